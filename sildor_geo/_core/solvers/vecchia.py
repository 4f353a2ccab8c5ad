"""The solver for large networks: each site is conditioned on its nearest earlier ones."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..spatial.kernels import Kernels
from ..spatial.space import coarse_to_fine
from .local import Neighbourhoods, Sources, local_weights
from .solver import Roots, Solver, Weighed

# Laws are compared on the conditionals of at most this many sites.
SURVEYED = 3000


@dataclass(frozen=True)
class Vecchia(Solver):
    """Approximates ``K^-1`` by ``R' R``, where row i of R whitens site i given its neighbours.

    Attributes
    ----------
    around
        The neighbours of each site, which come earlier in the order of `coarse_to_fine`.
    factors
        The rows of R on (site, itself then its neighbours), for each prepared law.
    surveyed : (site, law, itself then its neighbours)
        Those of every law, at some of the `sites`.
    """

    kernels: Kernels
    shares: Array
    around: Neighbourhoods
    sites: Array
    surveyed: Array
    factors: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, kernels: Kernels, shares: Array, neighbours: int) -> "Vecchia":
        """Order the sites, and find their neighbours."""
        points = kernels.nearness(kernels.sites)
        # Neighbours then surround a site, which loses less than a random order does.
        order = np.fromiter(coarse_to_fine(points), int)
        members, damping = Neighbourhoods.earlier(points[order], 0, neighbours)
        around = Neighbourhoods(order[members], damping).take(np.argsort(order))
        shares = np.broadcast_to(shares, (len(kernels), shares.shape[-1])).copy()
        # A strip of the network would not do; its sites are ordered by position.
        sites = np.unique(np.arange(SURVEYED) * len(order) // SURVEYED)
        solver = cls(kernels, shares, around, sites, np.empty(0))
        return replace(
            solver, surveyed=solver._rows(np.arange(shares.size), sites).swapaxes(0, 1).copy()
        )

    def _rows(self, laws: Array, sites: Array) -> Array:
        kernels, around = self.kernels, self.around.take(sites)
        sources = Sources(kernels.sites, kernels.nuggets)
        weights, explained = local_weights(
            kernels, self.shares, laws, sources, sources.places.take(sites), around
        )
        share = self.shares.ravel()[laws, None]
        variance = share + (1 - share) * sources.nuggets[:, sites][self.kernel_of(laws)] - explained
        rows = np.empty((*variance.shape, 1 + len(around.members)))
        rows[..., 0], rows[..., 1:] = 1, -weights.mT * (around.damping.T == 0)
        rows /= np.sqrt(variance)[..., None]
        return rows

    def prepared(self, laws: Array) -> "Vecchia":
        factors = {law: self.factors[law] for law in laws.ravel().tolist() if law in self.factors}
        if len(new := np.setdiff1d(laws, list(factors))):
            rows = self._rows(new, np.arange(len(self._columns)))
            factors |= {law: own.copy() for law, own in zip(new.tolist(), rows, strict=True)}
        return replace(self, factors=factors)

    @cached_property
    def _columns(self) -> Array:
        members = self.around.members
        return np.vstack([np.arange(members.shape[1]), members]).T.astype(np.int32, order="C")

    @cached_property
    def _matrices(self) -> dict[int, sparse.csr_array]:
        sites, width = self._columns.shape
        pattern = self._columns.ravel(), np.arange(sites + 1, dtype=np.int32) * width
        return {
            law: sparse.csr_array((rows.ravel(), *pattern), (sites, sites))
            for law, rows in self.factors.items()
        }

    def _by_law(self, laws: Array) -> Iterator[tuple[Array, sparse.csr_array]]:
        for law in np.unique(laws).tolist():
            yield np.flatnonzero(laws == law), self._matrices[law]

    def survey(self, values: Array) -> tuple[Array, Array, Array]:
        by_site, ones = values.T.copy(), self.surveyed.sum(axis=-1)
        squares, sums = np.zeros((2, self.shares.size, len(values)))
        for first in range(0, len(self.sites), 16):
            part = slice(first, first + 16)
            white = self.surveyed[part] @ by_site[self._columns[self.sites[part]]]
            squares += np.einsum("ilr,ilr->lr", white, white)
            sums += np.einsum("il,ilr->lr", ones[part], white)
        factor = len(by_site) / len(self.sites)
        return (
            factor * squares.T,
            factor * sums.T,
            -2 * factor * np.log(self.surveyed[..., 0]).sum(axis=0),
        )

    def log_determinants(self, laws: Array) -> Array:
        return np.array([-2 * np.log(self.factors[law][:, 0]).sum() for law in laws.tolist()])

    def solve(self, laws: Array, values: Array) -> Array:
        solved = np.empty_like(values)
        for rows, root in self._by_law(laws):
            solved[rows] = (root.T @ (root @ values[rows].T)).T
        return solved

    def weigh(self, laws: Array, values: Array) -> Weighed:
        solved = np.stack([self.solve(option, values) for option in laws.T], axis=1)
        squares, rows = (solved @ values[..., None])[..., 0], np.arange(len(values))[:, None]
        return Weighed(squares, solved.sum(axis=-1), lambda options: solved[rows, options])

    def diagonals(self, laws: Array) -> Array:
        diagonals = np.empty((len(laws), len(self._columns)))
        for rows, root in self._by_law(laws):
            diagonals[rows] = np.bincount(root.indices, root.data**2)
        return diagonals

    def grams(self, laws: Array, columns: Array) -> Array:
        grams, by_site = np.empty((len(laws), len(columns), len(columns))), columns.T.copy()
        for rows, root in self._by_law(laws):
            white = root @ by_site
            grams[rows] = white.T @ white
        return grams

    @cached_property
    def _by_column(self) -> tuple[Array, Array, Array]:
        """The prepared factors' entries, each one's row, and where each column starts."""
        order = np.argsort(self._columns, axis=None, kind="stable")
        # Unused neighbours have zero entries, and may repeat a row.
        entries = np.array([self.factors[law].ravel()[order] for law in sorted(self.factors)])
        return (
            entries,
            order // self._columns.shape[1],
            np.r_[0, np.bincount(self._columns.ravel()).cumsum()],
        )

    def roots(self, laws: Array, values: Array, sites: Array) -> Roots:
        white, (entries, rows_of, starts) = np.empty_like(values), self._by_column
        for rows, root in self._by_law(laws):
            white[rows] = (root @ values[rows].T).T
        which, spans = (
            np.searchsorted(sorted(self.factors), laws),
            np.c_[starts[sites], starts[sites + 1]],
        )
        return Roots(white, np.ones((len(laws), 1)), which, entries, spans, rows_of)
