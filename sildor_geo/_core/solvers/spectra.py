"""The exact solver: one eigendecomposition per kernel."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Targets
from ..compute.runtime import compiled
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
        kernel = self.kernel_of(laws)
        for k in np.unique(kernel):
            rows = np.flatnonzero(kernel == k)
            yield rows, self.vectors[k], self._law_precisions[laws[rows]]

    def _rotate(self, values: Array, rows: Array, kernel: Array, back: bool = False) -> Array:
        """Take each of these rows into the eigenbasis of its kernel, or back from it."""
        return _products(np.ascontiguousarray(values), rows, self.vectors, kernel, back)

    def _finish(self, laws: Array, rotated: Array) -> Array:
        """``K^-1 y``, from each y in the eigenbasis of its law."""
        weighted = rotated * self._law_precisions[laws]
        return self._rotate(weighted, np.arange(len(laws)), self.kernel_of(laws), back=True)

    def solve(self, laws: Array, values: Array) -> Array:
        return self._finish(laws, self._rotate(values, np.arange(len(laws)), self.kernel_of(laws)))

    def roots(self, laws: Array, values: Array, sites: Array) -> Roots:
        kernel = self.kernel_of(laws)
        return Roots(
            rotated=self._rotate(values, np.arange(len(laws)), kernel),
            weights=self._law_precisions[laws],
            root=kernel,
            entries=self.vectors.reshape(len(self.values), -1),
            spans=values.shape[1] * np.column_stack([sites, sites + 1]),
            coordinates=np.empty(0, int),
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
        kernel, rows = self.kernel_of(laws), np.arange(len(values))[:, None]
        used = np.zeros((len(values), len(self.values)), bool)
        used[rows, kernel] = True
        # A row is rotated once per kernel, however many of its laws share that kernel.
        pair = (used.cumsum() - 1).reshape(used.shape)[rows, kernel]
        pair_row, pair_kernel = np.divmod(np.flatnonzero(used), len(self.values))
        rotated = self._rotate(values, pair_row, pair_kernel)
        squares, sums = _forms(
            rotated, pair, self._law_precisions, self._ones, np.ascontiguousarray(laws)
        )

        def solve(options: Array) -> Array:
            solved = self._finish(laws[rows, options].ravel(), rotated[pair[rows, options].ravel()])
            return solved.reshape(*options.shape, -1)

        return Weighed(squares, sums, solve)

    @property
    def _law_precisions(self) -> Array:
        return self.precisions.reshape(self.shares.size, -1)

    @cached_property
    def _ones(self) -> Array:
        """A row of ones, rotated and weighted, on (law, eigenvector)."""
        ones = self.precisions * self.vectors.sum(axis=1, keepdims=True)
        return ones.reshape(self.shares.size, -1)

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


# Compiled because a sweep makes many small products, and chains in threads share the GIL.
@compiled()
def _products(values: Array, rows: Array, matrices: Array, which: Array, transpose: bool) -> Array:
    """``values[rows[i]] @ matrices[which[i]]`` for each i, in one product per matrix."""
    size = values.shape[1]
    products = np.empty((len(rows), size))
    for k in range(len(matrices)):
        own = np.flatnonzero(which == k)
        block = np.empty((len(own), size))
        for i in range(len(own)):
            for j in range(size):
                block[i, j] = values[rows[own[i]], j]
        block = block @ matrices[k].T if transpose else block @ matrices[k]
        for i in range(len(own)):
            for j in range(size):
                products[own[i], j] = block[i, j]
    return products


@compiled(reorder=True)
def _forms(rotated: Array, pair: Array, precisions: Array, ones: Array, laws: Array) -> Array:
    """``y' K^-1 y`` and ``1' K^-1 y`` for each (row, option), whose y is ``rotated[pair]``."""
    forms = np.empty((2, *laws.shape))
    for row in range(laws.shape[0]):
        for option in range(laws.shape[1]):
            y, law = rotated[pair[row, option]], laws[row, option]
            square = total = 0.0
            for j in range(len(y)):
                square += precisions[law, j] * y[j] ** 2
                total += ones[law, j] * y[j]
            forms[0, row, option], forms[1, row, option] = square, total
    return forms
