"""Basis functions over quantile levels and over time."""

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import eigh_tridiagonal
from scipy.special import comb

from .arrays import Array


def bernstein(p: Array, degree: int) -> Array:
    """The ``degree + 1`` Bernstein polynomials at `p`, one per column."""
    k, p = np.arange(degree + 1), p[:, None]
    return comb(degree, k) * p**k * (1 - p) ** (degree - k)


def beta_densities(p: Array, count: int) -> Array:
    """The densities of Beta(m, count - m + 1): `count` times the Bernstein polynomials."""
    return count * bernstein(p, count - 1)


def raised_differences(degree: int, to: int) -> Array:
    """Map Bernstein coefficients to the first differences of the same curve at degree `to`."""
    j, k = np.arange(to + 1)[:, None], np.arange(degree + 1)
    steps = np.diff(comb(degree, k) * comb(to - degree, j - k) / comb(to, j), axis=0)
    return np.where(np.abs(steps) < 1e-13, 0.0, steps)


def polynomial_span(p: Array, count: int) -> Array:
    """An orthonormal basis of what `count` Bernstein polynomials span on the range of `p`."""
    # Legendre polynomials have the same span and a far better condition number.
    x = np.interp(p, p[[0, -1]], [-1, 1])
    return np.linalg.qr(np.polynomial.legendre.legvander(x, count - 1))[0]


def splines(time: Array, count: int, degree: int = 3, *, drop_first: bool = False) -> Array:
    """`count` B-splines with interior knots at quantiles of `time`.

    With `drop_first` this is R's ``bs(time, df=count)``, which vanishes at the first time.
    """
    total = count + drop_first
    if total == 1:
        return np.ones((len(time), 1))
    degree = min(degree, total - 1)
    inner = np.quantile(time, np.linspace(0, 1, total - degree + 1))
    knots = np.concatenate([[time[0]] * degree, inner, [time[-1]] * degree])
    return BSpline.design_matrix(time, knots, degree).toarray()[:, int(drop_first) :]


def periodic_splines(periods: int, count: int) -> Array:
    """`count` evenly spaced cubic B-splines wrapped around a cycle of `periods`."""
    x = np.arange(periods) * count / periods
    unwrapped = BSpline.design_matrix(x, np.arange(-3.0, count + 4), 3).toarray()
    return unwrapped @ np.eye(count)[np.arange(count + 3) % count]


def harmonics(periods: int, cyclic: bool) -> Array:
    """A complete orthonormal basis of time: Fourier on a cycle, otherwise cosines."""
    j, k = np.arange(periods)[:, None], np.arange(periods)
    if cyclic:
        angle = 2 * np.pi * j * ((k + 1) // 2) / periods
        basis = np.where((k % 2 == 0) & (k > 0), np.sin(angle), np.cos(angle))
    else:
        basis = np.cos(np.pi * (j + 0.5) * k / periods)
    return basis / np.linalg.norm(basis, axis=0)


def is_evenly_spaced(time: Array) -> bool:
    """Whether increasing times are as even as the months of a calendar, or more so."""
    gaps = np.diff(time)
    return not len(gaps) or bool(gaps.max() <= 1.25 * gaps.min())


def time_basis(time: Array, cyclic: bool) -> Array:
    """The `harmonics` of even times, and their like for uneven ones, slowest first.

    Cosines are the eigenvectors of a random walk's precision, ``sum (x[j+1] - x[j])^2 / gap[j]``,
    when all gaps are equal. With the true gaps, periods that lie close together move together.
    """
    if cyclic or is_evenly_spaced(time):
        return harmonics(len(time), cyclic)
    links = 1 / np.diff(time)
    vectors = eigh_tridiagonal(np.r_[links, 0] + np.r_[0, links], -links)[1]
    return vectors * np.where(vectors[0] < 0, -1, 1)
