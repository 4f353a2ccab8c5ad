"""The solver for large networks: each site is conditioned on its nearest earlier ones."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, evenly_spaced
from ..spatial.kernels import Kernels
from ..spatial.space import coarse_to_fine
from .local import Neighbourhoods, Sources, local_weights
from .solver import Roots, Solver, Weighed

# A survey needs the conditionals under every covariance. To bound their time and memory, it
# takes those of at most this many sites.
SURVEYED = 3000
# It takes this many of them at a time, so that its working arrays stay small.
SURVEY_BLOCK = 16


class _Columns(NamedTuple):
    """The prepared roots, column after column; see `Roots`.

    Attributes
    ----------
    covariances : (root,)
        In rising order.
    entries : (root, entry)
    coordinates : (entry,)
    starts : (site + 1,)
        Where each site's column starts among the entries, and where the last one stops.
    """

    covariances: Array
    entries: Array
    coordinates: Array
    starts: Array


@dataclass(frozen=True)
class Vecchia(Solver):
    """Approximates ``K^-1`` by ``R' R``, with a sparse root R (Vecchia's approximation).

    Given its neighbours N, site i has the mean ``w' y_N`` and the variance v of simple kriging.
    R *whitens* y, by taking each site's standardised error::

        (R y)_i = (y_i - w' y_N) / sqrt(v)

    A site's *conditional* is the coefficients of that sum, ``(1, -w) / sqrt(v)``. They fill its
    *slots*: the first is for the site itself, and the rest are for its neighbours.
    Neighbours come earlier in one order, in which R is triangular, so
    ``log |K| = -2 sum_i log R_ii``.

    Attributes
    ----------
    around
        The neighbours of each site, which come earlier in the order of `coarse_to_fine`.
    surveyed_sites : (surveyed site,)
    surveyed : (surveyed site, covariance, slot)
        Their conditionals, under every covariance.
    conditionals
        Those of all sites, on (site, slot), for each prepared covariance.
    """

    kernels: Kernels
    shares: Array
    around: Neighbourhoods
    surveyed_sites: Array
    surveyed: Array
    conditionals: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, kernels: Kernels, shares: Array, neighbours: int) -> "Vecchia":
        """Order the sites, and find their neighbours."""
        points = kernels.nearness(kernels.sites)
        # Neighbours then surround a site, which loses less than a random order does.
        order = np.fromiter(coarse_to_fine(points), int)
        by_rank = Neighbourhoods.earlier(points[order], 0, neighbours)
        # Both the members and the places go back from ranks in that order to the sites' numbers.
        around = Neighbourhoods(order[by_rank.members], by_rank.damping).take(np.argsort(order))

        shares = np.broadcast_to(shares, (len(kernels), shares.shape[-1])).copy()
        # Evenly spaced: the sites are numbered by position, so the first ones are only a strip.
        sites = evenly_spaced(len(points), SURVEYED)
        by_covariance = _conditionals(kernels, shares, np.arange(shares.size), around, sites)
        by_site = by_covariance.swapaxes(0, 1).copy()
        return cls(kernels, shares, around, surveyed_sites=sites, surveyed=by_site)

    def prepared(self, covariances: Array) -> "Vecchia":
        wanted = np.unique(covariances).tolist()
        conditionals = {c: self.conditionals[c] for c in wanted if c in self.conditionals}
        missing = [c for c in wanted if c not in conditionals]
        if missing:
            sites = np.arange(self._n_sites)
            found = _conditionals(self.kernels, self.shares, np.array(missing), self.around, sites)
            for covariance, own in zip(missing, found, strict=True):
                # A view would keep the others in memory after they are dropped.
                conditionals[covariance] = own.copy()
        return replace(self, conditionals=conditionals)

    def survey(self, values: Array) -> tuple[Array, Array, Array]:
        by_site = values.T.copy()  # (site, row)
        white_ones = self.surveyed.sum(axis=-1)  # R 1, on (surveyed site, covariance)
        squares = np.zeros((self.shares.size, len(values)))  # (covariance, row)
        sums = np.zeros_like(squares)
        for start in range(0, len(self.surveyed_sites), SURVEY_BLOCK):
            block = slice(start, start + SURVEY_BLOCK)
            in_slots = by_site[self._slot_sites[self.surveyed_sites[block]]]  # (site, slot, row)
            white = self.surveyed[block] @ in_slots  # R y, on (site, covariance, row)
            squares += np.einsum("scr,scr->cr", white, white)
            sums += np.einsum("sc,scr->cr", white_ones[block], white)
        log_determinants = -2 * np.log(self.surveyed[..., 0]).sum(axis=0)

        # Each of the three is a sum over sites, so the surveyed ones stand for all.
        scale = self._n_sites / len(self.surveyed_sites)
        return scale * squares.T, scale * sums.T, scale * log_determinants

    def log_determinants(self, covariances: Array) -> Array:
        root_diagonals = (self.conditionals[c][:, 0] for c in covariances.tolist())
        return np.array([-2 * np.log(diagonal).sum() for diagonal in root_diagonals])

    def solve(self, covariances: Array, values: Array) -> Array:
        solved = np.empty_like(values)
        for rows, root in self._by_covariance(covariances):
            white = root @ values[rows].T  # (site, row)
            solved[rows] = (root.T @ white).T
        return solved

    def weigh(self, covariances: Array, values: Array) -> Weighed:
        by_option = [self.solve(option, values) for option in covariances.T]
        solved = np.stack(by_option, axis=1)  # (row, option, site)
        rows = np.arange(len(values))[:, None]
        return Weighed(
            squares=(solved @ values[..., None])[..., 0],
            sums=solved.sum(axis=-1),
            solve=lambda choices: solved[rows, choices],
        )

    def diagonals(self, covariances: Array) -> Array:
        diagonals = np.empty((len(covariances), self._n_sites))
        for rows, root in self._by_covariance(covariances):
            # The diagonal of R' R is the sum of squares of each column of R.
            diagonals[rows] = np.bincount(root.indices, weights=root.data**2)
        return diagonals

    def grams(self, covariances: Array, columns: Array) -> Array:
        grams = np.empty((len(covariances), len(columns), len(columns)))
        by_site = columns.T.copy()
        for rows, root in self._by_covariance(covariances):
            white = root @ by_site  # (site, column)
            grams[rows] = white.T @ white
        return grams

    def roots(self, covariances: Array, values: Array, sites: Array) -> Roots:
        white = np.empty_like(values)
        for rows, root in self._by_covariance(covariances):
            white[rows] = (root @ values[rows].T).T
        columns = self._columns
        return Roots(
            rotated=white,
            weights=np.ones((len(covariances), 1)),
            root=np.searchsorted(columns.covariances, covariances),
            entries=columns.entries,
            spans=np.column_stack([columns.starts[sites], columns.starts[sites + 1]]),
            coordinates=columns.coordinates,
        )

    @property
    def _n_sites(self) -> int:
        return len(self.kernels.sites.points)

    @cached_property
    def _slot_sites(self) -> Array:
        """The site in each slot, on (site, slot): the column of R where its coefficient lies."""
        slot_sites = np.column_stack([np.arange(self._n_sites), self.around.members.T])
        # In the type and order that the sparse matrices use, so that all of them share it.
        return slot_sites.astype(np.int32, order="C")

    @cached_property
    def _sparse_roots(self) -> dict[int, sparse.csr_array]:
        """The R of each prepared covariance."""
        n_sites, n_slots = self._slot_sites.shape
        columns = self._slot_sites.ravel()
        starts = np.arange(n_sites + 1, dtype=np.int32) * n_slots
        return {
            covariance: sparse.csr_array((own.ravel(), columns, starts), (n_sites, n_sites))
            for covariance, own in self.conditionals.items()
        }

    def _by_covariance(self, covariances: Array) -> Iterator[tuple[Array, sparse.csr_array]]:
        """For each covariance in use: the rows that have it, and its R."""
        for covariance in np.unique(covariances).tolist():
            yield np.flatnonzero(covariances == covariance), self._sparse_roots[covariance]

    @cached_property
    def _columns(self) -> _Columns:
        # An unused slot holds a zero, so a column may list a coordinate twice without harm.
        column = self._slot_sites.ravel()
        by_column = np.argsort(column, kind="stable")
        covariances = sorted(self.conditionals)
        n_slots = self._slot_sites.shape[1]
        return _Columns(
            covariances=np.array(covariances),
            entries=np.array([self.conditionals[c].ravel()[by_column] for c in covariances]),
            coordinates=by_column // n_slots,
            starts=np.r_[0, np.bincount(column).cumsum()],
        )


def _conditionals(
    kernels: Kernels, shares: Array, covariances: Array, around: Neighbourhoods, sites: Array
) -> Array:
    """``(1, -w) / sqrt(v)`` for these sites, on (covariance, site, slot)."""
    around = around.take(sites)
    sources = Sources(kernels.sites, kernels.nuggets)
    weights, explained = local_weights(
        kernels, shares, covariances, sources, kernels.sites.take(sites), around
    )
    kernel = covariances // shares.shape[1]
    share = shares.ravel()[covariances, None]
    nuggets = sources.nuggets[:, sites][kernel]  # (covariance, site)
    variance = share + (1 - share) * nuggets - explained

    # The first sites have too few earlier ones. Their unused slots must be exactly zero, or R
    # would not be triangular.
    weights *= around.damping == 0  # (covariance, neighbour, site)
    conditionals = np.empty((len(covariances), len(sites), 1 + len(around.members)))
    conditionals[..., 0] = 1
    conditionals[..., 1:] = -weights.mT
    conditionals /= np.sqrt(variance)[..., None]
    return conditionals
