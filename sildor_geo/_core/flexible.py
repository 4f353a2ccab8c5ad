"""Columns by which an effect may depart from a straight line.

Each function gives blocks of columns, along a last axis, for which independent coefficients
of one variance are the intended prior. All are fixed by their arguments, signs included,
since stored coefficients refer to them.
"""

from functools import cache
from itertools import islice

import numpy as np
from scipy.interpolate import BSpline
from scipy.spatial.distance import cdist

from .arrays import Array
from .bases import polynomial_span
from .spatial.kernels import matern
from .spatial.space import coarse_to_fine

SPLINES = 18
# A surface uses the products of marginal functions up to this combined frequency.
FREQUENCY = 7.3
# The knots of a broad and of a fine pattern in space, and their ranges over the network's width.
KNOTS, RANGES = (12, 40), (0.3, 0.08)
PROFILE_DEGREE = 8


@cache
def _modes() -> tuple[BSpline, Array]:
    """Cubic splines on [0, 1] in order of roughness, a line first; and their penalties."""
    differences = np.diff(np.eye(SPLINES), 2, axis=0)
    penalties, vectors = np.linalg.eigh(differences.T @ differences)
    line = np.linspace(1, -1, SPLINES)
    coefficients = np.c_[line / np.linalg.norm(line), vectors[:, 2:] * np.sign(vectors[0, 2:])]
    return BSpline(np.arange(-3, SPLINES + 1) / (SPLINES - 3), coefficients, 3), penalties[2:]


def _marginals(x: Array) -> Array:
    """The modes at `x`, continued along their tangents outside [0, 1]."""
    spline, inside = _modes()[0], np.nan_to_num(x).clip(0, 1)
    slopes = np.where((x < 0)[..., None], spline(0, 1), spline(1, 1))
    return spline(inside) + (x - inside)[..., None] * slopes


def curve(x: Array) -> list[Array]:
    """P-splines with a second-difference penalty, less the line that it leaves free."""
    return [_marginals(x)[..., 1:] / np.sqrt(_modes()[1])]


def interaction(a: Array, b: Array) -> list[Array]:
    """The plain product, and the rougher products of a tensor spline."""
    k = np.arange(1, SPLINES)
    i, j = np.nonzero(np.hypot(k[:, None], k) < FREQUENCY)
    products = _marginals(a)[..., i] * _marginals(b)[..., j] / (k[i] ** 2 + k[j] ** 2)
    return [products[..., :1], products[..., 1:]]


def spread_knots(points: Array) -> Array:
    """Distinct sites that cover the network, each as far as can be from those before it."""
    count = min(KNOTS[-1], len(np.unique(points, axis=0)))
    return points[list(islice(coarse_to_fine(points), count))]


def pattern(points: Array, knots: Array) -> list[Array]:
    """Smooth Gaussian fields as their knots determine them: a broad one and a fine one."""
    between, blocks = cdist(knots, knots), []
    for count, share in zip(KNOTS, RANGES, strict=True):
        range_ = share * between.max()
        values, vectors = np.linalg.eigh(matern(between[:count, :count], range_, 2.5))
        whiten = (vectors / np.sqrt(values + 1e-6)) @ vectors.T
        blocks.append(matern(cdist(points, knots[:count]), range_, 2.5) @ whiten)
    return blocks


def profile(p: Array) -> Array:
    """Orthonormal (level, function) polynomials, whose scores describe a curve beyond its mean."""
    span = polynomial_span(p, min(PROFILE_DEGREE + 1, len(p)))[:, 1:]
    return span * np.sign(span[-1])
