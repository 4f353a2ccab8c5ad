"""Kriging of many independent spatial fields, for every posterior draw at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array, Targets
from ..compute.runtime import compiled
from ..compute.scratch import scratch
from ..spatial.kernels import Places
from .spectra import Spectra


class _Rows(NamedTuple):
    """Where each field is held, and its variance there in factored form.

    That is ``offset[row] * table[0, covariance[row]] + factor[row] * table[1, covariance[row]]``.
    """

    rows: Array
    covariance: Array
    offset: Array
    factor: Array


class Fields:
    """Gaussian fields with covariance ``variance (r C + (1 - r) D)``, known at the sites.

    The nugget belongs to a site's identity: a new point never shares one, even at the
    same position. Its own is that of a site with the typical count.

    Parameters
    ----------
    spectra
    covariance : (field,)
        Each field's kernel and share, as `spectra` numbers them.
    variance : (field,)
    noise : (field,)
        The part of the nugget's variance that is measurement noise, and is not predicted.
    values : (field, site)
    """

    def __init__(
        self, spectra: Spectra, covariance: Array, variance: Array, noise: Array, values: Array
    ) -> None:
        # Fields are held in order of kernel, so that each kernel is one matrix product.
        order = np.argsort(covariance, kind="stable")
        self.rows = np.argsort(order)
        self.spectra, self.nuggets = spectra, spectra.kernels.nuggets
        self.covariance, self.variance, self.noise = (
            covariance[order],
            variance[order],
            noise[order],
        )
        self.share, self.kernel = (
            spectra.shares.ravel()[self.covariance],
            spectra.kernel_of(self.covariance),
        )
        self.at_sites = values[order]
        self.weights = np.empty_like(self.at_sites)
        for g, part in self._kernels():
            solved = spectra.solve(self.covariance[part], self.at_sites[part])
            self.weights[part] = self.share[part, None] * solved
            solved *= self.nuggets[g]
            self.at_sites[part] -= (self.noise[part] / self.variance[part])[:, None] * solved

    def _kernels(self) -> Iterator[tuple[int, Array]]:
        for g in np.unique(self.kernel).tolist():
            yield g, np.flatnonzero(self.kernel == g)

    def moments(self, targets: Targets) -> Array:
        """Conditional means and variances at targets that are all fitted or all new.

        They are a scratch array on (2, target, field).
        """
        spectra, fitted = self.spectra, targets.station[0] >= 0
        if fitted:
            nuggets = self.nuggets[:, None, targets.station]
            rotated = spectra.vectors[:, targets.station].mT * nuggets
        else:
            nuggets, (cross, rotated) = np.ones(1), spectra.correlations(targets)
        explained = spectra.precisions @ np.square(rotated, out=rotated)
        table = np.array(np.broadcast_arrays(nuggets, explained)).reshape(
            2, spectra.shares.size, -1
        )
        if fitted:
            means, offset = self.at_sites.take(targets.station, axis=1), self.noise
            factor = -(self.noise**2) / self.variance
        else:
            means = scratch("means", len(self.covariance), len(targets.points))
            _krige(self.weights, self.kernel, cross, means)
            factor, offset = -self.variance * self.share**2, self.variance - self.noise
        moments = scratch("moments", 2, *means.shape[::-1])
        _by_target(means, table, _Rows(self.rows, self.covariance, offset, factor), moments)
        return moments

    def simulate(self, targets: Targets, rng: np.random.Generator) -> tuple[Array, Array]:
        """Conditional means, and joint deviations from them, both on (field, target).

        An unconditional draw at sites and targets is corrected by kriging its own values
        at the sites, which needs one factorisation per kernel rather than per field.
        """
        spectra, sites = self.spectra, self.at_sites.shape[1]
        new = targets.station < 0
        own = targets.station[~new]
        kernels = spectra.kernels
        pairs = zip(kernels.sites, kernels.locate(targets.take(np.flatnonzero(new))), strict=True)
        everywhere = Places(*map(np.concatenate, pairs))
        correlations = kernels.between(everywhere, everywhere, np.unique(self.kernel))
        means = np.empty((len(self.covariance), len(new)))
        deviations = np.empty_like(means)
        for (g, part), correlation in zip(self._kernels(), correlations, strict=True):
            nuggets = self.nuggets[g]
            cross, root = correlation[:sites, sites:], _root(correlation)
            variance, noise, share = (
                a[part, None] for a in (self.variance, self.noise, self.share)
            )
            normal = rng.standard_normal((len(share), 2 * len(root) + sites))
            smooth, rough, white = np.split(normal, [len(root), 2 * len(root)], axis=1)
            rough[:, :sites] *= np.sqrt(nuggets)
            latent = np.sqrt(variance * share) * (smooth @ root.T)
            latent += np.sqrt(np.maximum(variance * (1 - share) - noise, 0)) * rough
            white = np.sqrt(noise * nuggets) * white
            solved = spectra.solve(self.covariance[part], latent[:, :sites] + white)
            means[np.ix_(part, new)] = self.weights[part] @ cross
            means[np.ix_(part, ~new)] = self.at_sites[part][:, own]
            deviations[np.ix_(part, new)] = latent[:, sites:] - (share * solved) @ cross
            deviations[np.ix_(part, ~new)] = (noise / variance * nuggets * solved - white)[:, own]
        return means[self.rows], deviations[self.rows]


@compiled()
def _krige(weights: Array, kernels: Array, cross: Array, means: Array) -> None:
    """Multiply each run of weights by the (site, target) correlations of its kernel."""
    first = 0
    for stop in range(1, len(kernels) + 1):
        if stop == len(kernels) or kernels[stop] != kernels[first]:
            np.dot(weights[first:stop], cross[kernels[first]], means[first:stop])
            first = stop


@compiled()
def _by_target(means: Array, table: Array, held: _Rows, moments: Array) -> None:
    """Transpose, a few targets at a time so that their rows stay in cache."""
    for first in range(0, means.shape[1], 8):
        for field, row in enumerate(held.rows):
            covariance, offset, factor = held.covariance[row], held.offset[row], held.factor[row]
            for t in range(first, min(first + 8, means.shape[1])):
                moments[0, t, field] = means[row, t]
                moments[1, t, field] = max(
                    offset * table[0, covariance, t] + factor * table[1, covariance, t], 0
                )


def _root(correlation: Array) -> Array:
    """A square root by pivoted Cholesky, which coincident points cannot break."""
    factor, pivots, rank, _ = lapack.dpstrf(correlation, lower=1)
    factor = np.tril(factor)
    factor[:, rank:] = 0
    return factor[np.argsort(pivots)]
