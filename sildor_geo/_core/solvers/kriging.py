"""Kriging of many independent spatial fields, for every posterior draw at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Targets
from ..compute.runtime import compiled
from .spectra import Spectra

# Moments are written for this many targets at a time: one cache line of each field's means.
TARGET_BLOCK = 8


class _Variances(NamedTuple):
    """Conditional variances in factors, since the fields of one covariance share the costly part.

    With ``c = covariance[row]``, the variance of a row at target t is::

        prior[row] * sizes[c, t] - gain[row] * forms[c, t]

    Attributes
    ----------
    covariance, prior, gain : (row,)
    sizes : (covariance, target)
        The relative size of the target's nugget.
    forms : (covariance, target)
        A quadratic form in ``K^-1``.
    """

    covariance: Array
    prior: Array
    gain: Array
    sizes: Array
    forms: Array


class Fields:
    """Gaussian fields, each measured at the sites as a vector ``y ~ N(0, variance K)``.

    K is ``r C + (1 - r) D``, as in `Solver`. A measurement is the sum of three independent parts,
    of which the first two are predicted::

        smooth   variance r C
        rough    (variance (1 - r) - noise) D
        error    noise D

    The last two are the nugget. It belongs to a site's identity: a new point never shares one,
    even at the same position. Its own is that of a site with the typical count.

    Parameters
    ----------
    spectra
    covariance : (field,)
        The number of each field's pair of kernel and share in `spectra`.
    variance : (field,)
    noise : (field,)
        The part of the nugget's variance that is measurement noise, and is not predicted.
    values : (field, site)

    Attributes
    ----------
    rows : (field,)
        The row that holds each field in the other attributes. Rows are in order of kernel, so
        that each kernel takes one matrix product.
    dual : (row, site)
        ``r K^-1 y``, whose product with a new point's correlations is the mean there.
    at_sites : (row, site)
        The mean at the sites: y less its expected error, ``(noise / variance) D K^-1 y``.
    """

    def __init__(
        self, spectra: Spectra, covariance: Array, variance: Array, noise: Array, values: Array
    ) -> None:
        self.spectra = spectra
        self.nuggets = spectra.kernels.nuggets  # (kernel, site)

        order = np.argsort(covariance, kind="stable")
        self.rows = np.argsort(order)
        self.covariance = covariance[order]
        self.variance = variance[order]
        self.noise = noise[order]
        self.share = spectra.shares.ravel()[self.covariance]
        self.kernel = spectra.kernel_of(self.covariance)

        self.at_sites = values[order]
        self.dual = np.empty_like(self.at_sites)
        noise_ratio = self.noise / self.variance
        for k, rows in self._by_kernel():
            solved = spectra.solve(self.covariance[rows], self.at_sites[rows])
            self.dual[rows] = self.share[rows, None] * solved
            solved *= self.nuggets[k]
            self.at_sites[rows] -= noise_ratio[rows, None] * solved

    def _by_kernel(self) -> Iterator[tuple[int, Array]]:
        """Each kernel in use, and its rows."""
        for k in np.unique(self.kernel).tolist():
            yield k, np.flatnonzero(self.kernel == k)

    def moments(self, targets: Targets) -> Array:
        """Conditional means and variances at targets that are all fitted or all new.

        They are on (2, target, field).
        """
        fitted = targets.station[0] >= 0
        means, variances = self._at_fitted(targets.station) if fitted else self._at_new(targets)
        moments = np.empty((2, len(targets.points), len(self.rows)))
        _write_moments(means, variances, self.rows, moments)
        return moments

    def _at_fitted(self, sites: Array) -> tuple[Array, _Variances]:
        """The (row, target) means, and the variances, where only the error is unknown.

        At site i the variance is ``noise D_ii - (noise^2 / variance) D_ii^2 (K^-1)_ii``.
        """
        nuggets = self.nuggets[:, sites]  # (kernel, target)
        # Column i of D, rotated, on (kernel, eigenvector, target).
        rotated = self.spectra.vectors[:, sites].mT * nuggets[:, None]
        n_shares = self.spectra.shares.shape[1]
        variances = _Variances(
            self.covariance,
            prior=self.noise,
            gain=self.noise**2 / self.variance,
            sizes=np.repeat(nuggets, n_shares, axis=0),
            forms=self._forms(rotated),
        )
        return self.at_sites.take(sites, axis=1), variances

    def _at_new(self, targets: Targets) -> tuple[Array, _Variances]:
        """The (row, target) means, and the variances, at new points.

        With the correlations c to the sites, the mean is ``r c' K^-1 y`` and the variance is
        ``variance - noise - variance r^2 c' K^-1 c``.
        """
        cross, rotated = self.spectra.correlations(targets)
        means = np.empty((len(self.rows), len(targets.points)))
        _write_means(self.dual, self.kernel, cross, means)
        forms = self._forms(rotated)
        variances = _Variances(
            self.covariance,
            prior=self.variance - self.noise,
            gain=self.variance * self.share**2,
            sizes=np.ones_like(forms),
            forms=forms,
        )
        return means, variances

    def _forms(self, rotated: Array) -> Array:
        """``x' K^-1 x`` on (covariance, target), from each x rotated, which is overwritten."""
        squares = np.square(rotated, out=rotated)  # (kernel, eigenvector, target)
        forms = self.spectra.precisions @ squares  # (kernel, share, target)
        return forms.reshape(self.spectra.shares.size, -1)


@compiled()
def _write_means(dual: Array, kernel: Array, cross: Array, means: Array) -> None:
    """Multiply each kernel's run of rows of `dual` by its (site, target) correlations."""
    start = 0
    for stop in range(1, len(kernel) + 1):
        if stop == len(kernel) or kernel[stop] != kernel[start]:
            np.dot(dual[start:stop], cross[kernel[start]], means[start:stop])
            start = stop


@compiled()
def _write_moments(means: Array, variances: _Variances, rows: Array, moments: Array) -> None:
    """Write the (row, target) means, and the variances, to `moments` on (2, target, field)."""
    n_targets = means.shape[1]
    sizes, forms = variances.sizes, variances.forms
    for start in range(0, n_targets, TARGET_BLOCK):
        for field, row in enumerate(rows):
            covariance = variances.covariance[row]
            prior = variances.prior[row]
            gain = variances.gain[row]
            for t in range(start, min(start + TARGET_BLOCK, n_targets)):
                variance = prior * sizes[covariance, t] - gain * forms[covariance, t]
                moments[0, t, field] = means[row, t]
                moments[1, t, field] = max(variance, 0)
