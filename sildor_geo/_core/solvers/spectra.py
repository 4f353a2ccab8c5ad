"""The exact solver: one eigendecomposition per kernel."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Targets
from ..compute.scratch import scratch
from ..spatial.kernels import Kernels
from .solver import Roots, Solver, Weighed


@dataclass(frozen=True)
class Spectra(Solver):
    """Diagonalising ``D^-1/2 C D^-1/2`` serves every share, which only shifts the eigenvalues.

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

    def log_determinants(self, laws: Array) -> Array:
        nuggets = np.log(self.kernels.nuggets).sum(axis=1, keepdims=True)
        return (nuggets - np.log(self.precisions).sum(axis=-1)).ravel()[laws]

    def survey(self, values: Array) -> tuple[Array, Array, Array]:
        laws = np.arange(self.shares.size)
        squares, sums, _ = self.weigh(np.tile(laws, (len(values), 1)), values)
        return squares, sums, self.log_determinants(laws)

    def _by_kernel(self, laws: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Each kernel's positions among `laws`, its vectors, and those laws' precisions."""
        kernel, share = np.divmod(laws, self.shares.shape[1])
        for k in np.unique(kernel):
            rows = np.flatnonzero(kernel == k)
            yield rows, self.vectors[k], self.precisions[k, share[rows]]

    def solve(self, laws: Array, values: Array) -> Array:
        solved = np.empty_like(values)
        for rows, vectors, precisions in self._by_kernel(laws):
            solved[rows] = (values[rows] @ vectors * precisions) @ vectors.T
        return solved

    def roots(self, laws: Array, values: Array, sites: Array) -> Roots:
        rotated, size = np.empty_like(values), values.shape[1]
        for rows, vectors, _ in self._by_kernel(laws):
            rotated[rows] = values[rows] @ vectors
        weights, entries = (
            self.precisions.reshape(-1, size)[laws],
            self.vectors.reshape(len(self.values), -1),
        )
        return Roots(
            rotated,
            weights,
            self.kernel_of(laws),
            entries,
            size * np.c_[sites, sites + 1],
            np.empty(0, int),
        )

    def diagonals(self, laws: Array) -> Array:
        diagonals = np.empty((len(laws), self.values.shape[1]))
        for rows, vectors, precisions in self._by_kernel(laws):
            diagonals[rows] = precisions @ (vectors**2).T
        return diagonals

    def grams(self, laws: Array, columns: Array) -> Array:
        grams = np.empty((len(laws), len(columns), len(columns)))
        for rows, vectors, precisions in self._by_kernel(laws):
            rotated = columns @ vectors
            grams[rows] = (rotated * precisions[:, None]) @ rotated.T
        return grams

    def weigh(self, laws: Array, values: Array) -> Weighed:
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

    def correlations(self, targets: Targets) -> tuple[Array, Array]:
        """The sites' correlation with the targets, as it is and in each kernel's eigenbasis.

        Both are scratch arrays on (kernel, site, target).
        """
        kernels, vectors = self.kernels, self.vectors
        shape = (*vectors.shape[:2], len(targets.points))
        cross, rotated = scratch("correlations", 2, *shape)
        parts = kernels.between(kernels.sites, kernels.locate(targets))
        for k, correlation in enumerate(parts):
            cross[k] = correlation
        return cross, np.matmul(vectors.mT, cross, out=rotated)
