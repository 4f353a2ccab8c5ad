"""Kriging of many independent spatial fields, for every posterior draw at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array, Targets
from ..compute.runtime import compiled
from ..compute.scratch import scratch
from .kernels import Places
from .spectra import Spectra


class Moments(NamedTuple):
    """The conditional laws of a batch of fields; its field f is in row ``rows[f]``.

    The means are on (row, target). The variances are kept in the factored form
    ``offset[row] * table[0, law[row], target] + factor[row] * table[1, law[row], target]``.
    """

    means: Array
    table: Array
    factor: Array
    offset: Array
    law: Array
    rows: Array

    def expanded(self) -> Array:
        """Means and variances in full, on (2, field, target)."""
        nuggets, explained = self.table[:, self.law]
        variances = self.offset[:, None] * nuggets + self.factor[:, None] * explained
        return np.array([self.means, variances])[:, self.rows]


class Fields:
    """Gaussian fields with covariance ``variance (r C + (1 - r) D)``, known at the sites.

    The nugget belongs to a site's identity: a new point never shares one, even at the
    same position. Its own is that of a site with the typical count.

    Parameters
    ----------
    spectra
    law : (field,)
        Each field's kernel and share, as `spectra` numbers them.
    variance : (field,)
    noise : (field,)
        The part of the nugget's variance that is measurement noise, and is not predicted.
    values : (field, site)
    batch : int
        Means are kriged for this many consecutive fields at a time, so that they stay in cache.
    """

    def __init__(
        self,
        spectra: Spectra,
        law: Array,
        variance: Array,
        noise: Array,
        values: Array,
        batch: int,
    ) -> None:
        # Within a batch, fields are held in order of kernel: each kernel is one matrix product.
        order = np.lexsort([law, np.arange(len(law)) // batch])
        self.rows = np.argsort(order)
        self.spectra, self.nuggets = spectra, spectra.kernels.nuggets
        self.law, self.variance, self.noise = law[order], variance[order], noise[order]
        self.share, self.kernel = spectra.shares.ravel()[self.law], spectra.kernel_of(self.law)
        self.batches = [slice(first, first + batch) for first in range(0, len(law), batch)]
        self.at_sites = values[order]
        self.weights = np.empty_like(self.at_sites)
        for g, part in self._kernels():
            solved = spectra.solve(self.law[part], self.at_sites[part])
            self.weights[part] = self.share[part, None] * solved
            solved *= self.nuggets[g]
            self.at_sites[part] -= (self.noise[part] / self.variance[part])[:, None] * solved

    def _kernels(self) -> Iterator[tuple[int, Array]]:
        for g in np.unique(self.kernel).tolist():
            yield g, np.flatnonzero(self.kernel == g)

    def moments(self, targets: Targets) -> Iterator[Moments]:
        """Conditional means and variances, batch by batch, at targets all fitted or all new.

        A batch is valid only until the next is asked for.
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
        for part in self.batches:
            variance, noise = self.variance[part], self.noise[part]
            if fitted:
                means = self.at_sites[part][:, targets.station]
                factor, offset = -(noise**2) / variance, noise
            else:
                means = scratch("means", len(noise), len(targets.points))
                _krige(self.weights[part], self.kernel[part], cross, means)
                factor, offset = -variance * self.share[part] ** 2, variance - noise
            yield Moments(
                means, table, factor, offset, self.law[part], self.rows[part] - part.start
            )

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
        means = np.empty((len(self.law), len(new)))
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
            solved = spectra.solve(self.law[part], latent[:, :sites] + white)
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


def _root(correlation: Array) -> Array:
    """A square root by pivoted Cholesky, which coincident points cannot break."""
    factor, pivots, rank, _ = lapack.dpstrf(correlation, lower=1)
    factor = np.tril(factor)
    factor[:, rank:] = 0
    return factor[np.argsort(pivots)]
