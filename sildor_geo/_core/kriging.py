"""Kriging of many independent spatial fields, for every posterior draw at once."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from .arrays import Array, Targets
from .space import Space, Spectra, matern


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
    """

    def __init__(
        self,
        spectra: Spectra,
        shares: Array,
        law: Array,
        variance: Array,
        noise: Array,
        values: Array,
    ) -> None:
        # Fields are held in order of range, so that each range is one matrix product.
        order = np.argsort(law, kind="stable")
        self.rows = np.argsort(order)
        self.spectra, self.shares = spectra, shares
        self.law, self.variance, self.noise = law[order], variance[order], noise[order]
        self.share = shares.ravel()[self.law]
        self.precisions = spectra.precisions(shares)
        self.edges = np.searchsorted(self.law // shares.shape[1], np.arange(len(shares) + 1))
        self.at_sites = values[order]
        self.weights = np.empty_like(self.at_sites)
        for g, part in self._ranges():
            solved = self._solve(g, part, self.at_sites[part])
            self.weights[part] = self.share[part, None] * solved
            self.at_sites[part] -= (self.noise[part] / self.variance[part])[:, None] * solved

    def _ranges(self) -> Iterator[tuple[int, slice]]:
        for g in np.flatnonzero(np.diff(self.edges)).tolist():
            yield g, slice(self.edges[g], self.edges[g + 1])

    def _solve(self, g: int, part: slice, values: Array) -> Array:
        vectors = self.spectra.vectors[g]
        precision = self.precisions[g][self.law[part] % self.shares.shape[1]]
        return ((values @ vectors) * precision) @ vectors.T

    def moments(self, targets: Targets) -> tuple[Array, Array, Array, Array]:
        """Conditional means and variances at targets that are all sites or all new.

        Returns `means` (row, target), and the variances in the factored form
        ``offset[row] + factor[row] * table[law[row], target]`` as `table`, `factor` and
        `offset`. Field f is in row ``rows[f]``.
        """
        spectra = self.spectra
        table = np.zeros((*self.shares.shape, len(targets.points)))
        if targets.station[0] >= 0:
            for g, _ in self._ranges():
                table[g] = self.precisions[g] @ spectra.vectors[g][targets.station].T ** 2
            means = np.ascontiguousarray(self.at_sites[:, targets.station])
            factor, offset = -(self.noise**2) / self.variance, self.noise
        else:
            distance = spectra.space.distances(spectra.smoothness, targets.points)
            means = np.empty((len(self.law), len(targets.points)))
            for g, part in self._ranges():
                cross = matern(distance, spectra.ranges[g], spectra.smoothness)
                np.matmul(self.weights[part], cross, out=means[part])
                table[g] = self.precisions[g] @ (spectra.vectors[g].T @ cross) ** 2
            factor, offset = -self.variance * self.share**2, self.variance - self.noise
        return means, table.reshape(self.shares.size, -1), factor, offset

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
            means[part, new] = self.weights[part] @ cross
            means[part, ~new] = self.at_sites[part][:, own]
            deviations[part, new] = latent[:, sites:] - (share * solved) @ cross
            deviations[part, ~new] = (noise / variance * solved - white)[:, own]
        return means[self.rows], deviations[self.rows]


def _root(correlation: Array) -> Array:
    """A square root by pivoted Cholesky, which coincident points cannot break."""
    factor, pivots, rank, _ = lapack.dpstrf(correlation, lower=1)
    factor = np.tril(factor)
    factor[:, rank:] = 0
    return factor[np.argsort(pivots)]
