"""The exact solver: one eigendecomposition per kernel."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Targets
from ..compute.scratch import scratch
from .kernels import Kernels


class Weighed(NamedTuple):
    """``y' K^-1 y`` and ``1' K^-1 y`` on (row, option), and ``K^-1 y`` for chosen options."""

    squares: Array
    sums: Array
    solve: Callable[[Array], Array]


@dataclass(frozen=True)
class Spectra:
    """Solves with ``r C + (1 - r) D``, for each kernel's C and D and each spatial share r.

    Such a pair of kernel and share is a *law*, numbered kernel by kernel. Diagonalising
    ``D^-1/2 C D^-1/2`` serves every share, since a share only shifts the eigenvalues.

    Attributes
    ----------
    shares : (kernel, share)
    values : (kernel, eigenvector)
    vectors : (kernel, site, eigenvector)
        Divided by the root of the nugget D, so that the inverse is
        ``vectors diag(precisions) vectors'``.
    """

    kernels: Kernels
    shares: Array
    values: Array
    vectors: Array

    @classmethod
    def of(cls, kernels: Kernels, shares: Array, known: "Spectra | None" = None) -> "Spectra":
        """Factorise the kernels; `known` may hold the first of them already."""
        sites, done = kernels.sites, 0 if known is None else len(known.values)
        values = np.empty((len(kernels), len(sites.points)))
        vectors = np.empty((*values.shape, len(sites.points)))
        if known is not None:
            values[:done], vectors[:done] = known.values, known.vectors
        wanted, roots = np.arange(done, len(kernels)), kernels.nuggets[..., None] ** -0.5
        for k, correlation in zip(wanted, kernels.between(sites, sites, wanted), strict=True):
            values[k], vectors[k] = np.linalg.eigh(correlation * roots[k] * roots[k].T)
            vectors[k] *= roots[k]
        shares = np.broadcast_to(shares, (len(kernels), shares.shape[-1])).copy()
        return cls(kernels, shares, np.maximum(values, 0), vectors)

    @cached_property
    def precisions(self) -> Array:
        """The weight of each eigenvector in the inverse, on (kernel, share, eigenvector)."""
        share = self.shares[..., None]
        return 1 / (share * self.values[:, None, :] + (1 - share))

    @cached_property
    def log_determinants(self) -> Array:
        """Of each law's correlation matrix, on (law,)."""
        nuggets = np.log(self.kernels.nuggets).sum(axis=1, keepdims=True)
        return (nuggets - np.log(self.precisions).sum(axis=-1)).ravel()

    def kernel_of(self, laws: Array) -> Array:
        """The kernel of each law."""
        return laws // self.shares.shape[1]

    def _by_kernel(self, laws: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Each kernel's positions among `laws`, its vectors, and those laws' precisions."""
        kernel, share = np.divmod(laws, self.shares.shape[1])
        for k in np.unique(kernel):
            rows = np.flatnonzero(kernel == k)
            yield rows, self.vectors[k], self.precisions[k, share[rows]]

    def solve(self, laws: Array, values: Array) -> Array:
        """Multiply each row of (row, site) `values` by the inverse of its own law."""
        solved = np.empty_like(values)
        for rows, vectors, precisions in self._by_kernel(laws):
            solved[rows] = (values[rows] @ vectors * precisions) @ vectors.T
        return solved

    def rotate(self, laws: Array, values: Array) -> tuple[Array, Array]:
        """Each row in its own law's eigenbasis, and the precision of each coordinate."""
        rotated = np.empty_like(values)
        for rows, vectors, _ in self._by_kernel(laws):
            rotated[rows] = values[rows] @ vectors
        return rotated, self.precisions.reshape(-1, values.shape[1])[laws]

    def diagonals(self, laws: Array) -> Array:
        """The diagonal of each law's inverse, on (row, site)."""
        diagonals = np.empty((len(laws), self.values.shape[1]))
        for rows, vectors, precisions in self._by_kernel(laws):
            diagonals[rows] = precisions @ (vectors**2).T
        return diagonals

    def grams(self, laws: Array, columns: Array) -> Array:
        """``X K^-1 X'`` for one (column, site) matrix X and each law's K."""
        grams = np.empty((len(laws), len(columns), len(columns)))
        for rows, vectors, precisions in self._by_kernel(laws):
            rotated = columns @ vectors
            grams[rows] = (rotated * precisions[:, None]) @ rotated.T
        return grams

    def weigh(self, laws: Array, values: Array) -> Weighed:
        """Measure each row of (row, site) `values` under each of its (row, option) laws."""
        kernel, share = np.divmod(laws, self.shares.shape[1])
        used = np.zeros((len(self.values), len(values)), bool)
        used[kernel, np.arange(len(values))[:, None]] = True
        # One row per pair of kernel and row, kernel by kernel.
        pair = (used.cumsum() - 1).reshape(used.shape)[kernel, np.arange(len(values))[:, None]]
        rotated, edges = values[used.nonzero()[1]], np.r_[0, used.sum(axis=1).cumsum()]
        squares, sums = np.empty((2, len(rotated), self.shares.shape[1]))
        for k in np.flatnonzero(np.diff(edges)):
            part = slice(edges[k], edges[k + 1])
            own = rotated[part] = rotated[part] @ self.vectors[k]
            squares[part], sums[part] = own**2 @ self.precisions[k].T, own @ self._ones[k].T

        def solve(options: Array) -> Array:
            own = np.arange(len(values))[:, None], options
            solved = rotated[pair[own].ravel()]
            for rows, vectors, precisions in self._by_kernel(laws[own].ravel()):
                solved[rows] = (solved[rows] * precisions) @ vectors.T
            return solved.reshape(*options.shape, -1)

        return Weighed(squares[pair, share], sums[pair, share], solve)

    @cached_property
    def _ones(self) -> Array:
        return self.precisions * self.vectors.sum(axis=1, keepdims=True)

    def correlations(self, targets: Targets, count: int | None = None) -> tuple[Array, Array]:
        """The sites' correlation with the targets, as it is and in each kernel's eigenbasis.

        Both are scratch arrays on (kernel, site, target), for the first `count` kernels.
        """
        kernels, vectors = self.kernels, self.vectors[:count]
        shape = (*vectors.shape[:2], len(targets.points))
        cross, rotated = scratch(f"correlations {count}", 2, *shape)
        parts = kernels.between(kernels.sites, kernels.locate(targets), np.arange(len(vectors)))
        for k, correlation in enumerate(parts):
            cross[k] = correlation
        return cross, np.matmul(vectors.mT, cross, out=rotated)
