"""Kriging of many independent spatial fields, for every posterior draw at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array, Targets
from ..compute.runtime import compiled
from ..compute.scratch import scratch
from .space import Space, Spectra, matern


class Moments(NamedTuple):
    """The conditional laws of a batch of fields; its field f is in row ``rows[f]``.

    The means are on (row, target). The variances are kept in the factored form
    ``offset[row] + factor[row] * table[law[row], target]``.
    """

    means: Array
    table: Array
    factor: Array
    offset: Array
    law: Array
    rows: Array

    def expanded(self) -> Array:
        """Means and variances in full, on (2, field, target)."""
        variances = self.offset[:, None] + self.factor[:, None] * self.table[self.law]
        return np.array([self.means, variances])[:, self.rows]


class Fields:
    """Gaussian fields with covariance ``variance (r C + (1 - r) I)``, known at the sites.

    The nugget belongs to a site's identity: a new point never shares one, even at the
    same position.

    Parameters
    ----------
    spectra
    shares : (range, share)
        The values of r on offer at each range.
    law : (field,)
        Each field's (range, share), as a flat index into `shares`.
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
        shares: Array,
        law: Array,
        variance: Array,
        noise: Array,
        values: Array,
        batch: int,
    ) -> None:
        # Within a batch, fields are held in order of range: each range is one matrix product.
        order = np.lexsort([law, np.arange(len(law)) // batch])
        self.rows = np.argsort(order)
        self.spectra, self.shares = spectra, shares
        self.law, self.variance, self.noise = law[order], variance[order], noise[order]
        self.share, self.range = shares.ravel()[self.law], self.law // shares.shape[1]
        self.batches = [slice(first, first + batch) for first in range(0, len(law), batch)]
        self.precisions = spectra.precisions(shares)
        self.at_sites = values[order]
        self.weights = np.empty_like(self.at_sites)
        for g, part in self._ranges():
            solved = self._solve(g, part, self.at_sites[part])
            self.weights[part] = self.share[part, None] * solved
            self.at_sites[part] -= (self.noise[part] / self.variance[part])[:, None] * solved

    def _ranges(self) -> Iterator[tuple[int, Array]]:
        for g in np.unique(self.range).tolist():
            yield g, np.flatnonzero(self.range == g)

    def _solve(self, g: int, part: Array, values: Array) -> Array:
        vectors = self.spectra.vectors[g]
        precision = self.precisions[g][self.law[part] % self.shares.shape[1]]
        return ((values @ vectors) * precision) @ vectors.T

    def moments(self, targets: Targets) -> Iterator[Moments]:
        """Conditional means and variances, batch by batch, at targets all fitted or all new.

        A batch is valid only until the next is asked for.
        """
        spectra, fitted = self.spectra, targets.station[0] >= 0
        if fitted:
            rotated = spectra.vectors[:, targets.station].mT
        else:
            cross, rotated = spectra.correlations(targets.points)
        table = (self.precisions @ np.square(rotated, out=rotated)).reshape(self.shares.size, -1)
        for part in self.batches:
            variance, noise = self.variance[part], self.noise[part]
            if fitted:
                means = self.at_sites[part][:, targets.station]
                factor, offset = -(noise**2) / variance, noise
            else:
                means = scratch("means", len(noise), len(targets.points))
                _krige(self.weights[part], self.range[part], cross, means)
                factor, offset = -variance * self.share[part] ** 2, variance - noise
            yield Moments(
                means, table, factor, offset, self.law[part], self.rows[part] - part.start
            )

    def simulate(self, targets: Targets, rng: np.random.Generator) -> tuple[Array, Array]:
        """Conditional means, and joint deviations from them, both on (field, target).

        An unconditional draw at sites and targets is corrected by kriging its own values
        at the sites, which needs one factorisation per range rather than per field.
        """
        spectra, sites = self.spectra, self.at_sites.shape[1]
        new = targets.station < 0
        own = targets.station[~new]
        everywhere = Space(np.concatenate([spectra.space.points, targets.points[new]]))
        distance = everywhere.distances(spectra.smoothness)
        means = np.empty((len(self.law), len(new)))
        deviations = np.empty_like(means)
        for g, part in self._ranges():
            correlation = matern(distance, spectra.ranges[g], spectra.smoothness)
            cross, root = correlation[:sites, sites:], _root(correlation)
            variance, noise, share = (
                a[part, None] for a in (self.variance, self.noise, self.share)
            )
            normal = rng.standard_normal((len(share), 2 * len(root) + sites))
            smooth, rough, white = np.split(normal, [len(root), 2 * len(root)], axis=1)
            latent = np.sqrt(variance * share) * (smooth @ root.T)
            latent += np.sqrt(np.maximum(variance * (1 - share) - noise, 0)) * rough
            white = np.sqrt(noise) * white
            solved = self._solve(g, part, latent[:, :sites] + white)
            means[np.ix_(part, new)] = self.weights[part] @ cross
            means[np.ix_(part, ~new)] = self.at_sites[part][:, own]
            deviations[np.ix_(part, new)] = latent[:, sites:] - (share * solved) @ cross
            deviations[np.ix_(part, ~new)] = (noise / variance * solved - white)[:, own]
        return means[self.rows], deviations[self.rows]


@compiled()
def _krige(weights: Array, ranges: Array, cross: Array, means: Array) -> None:
    """Multiply each run of weights by the (site, target) correlations of its range."""
    first = 0
    for stop in range(1, len(ranges) + 1):
        if stop == len(ranges) or ranges[stop] != ranges[first]:
            np.dot(weights[first:stop], cross[ranges[first]], means[first:stop])
            first = stop


def _root(correlation: Array) -> Array:
    """A square root by pivoted Cholesky, which coincident points cannot break."""
    factor, pivots, rank, _ = lapack.dpstrf(correlation, lower=1)
    factor = np.tril(factor)
    factor[:, rank:] = 0
    return factor[np.argsort(pivots)]
