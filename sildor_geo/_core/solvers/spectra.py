"""The exact solver: one eigendecomposition per kernel."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Targets
from ..compute.stopping import stop_if_abandoned
from ..spatial.kernels import Kernels
from .solver import Roots, Solver, Weighed


@dataclass(frozen=True)
class Spectra(Solver):
    """Diagonalising ``D^-1/2 C D^-1/2`` serves every share, which only shifts the eigenvalues.

    If that matrix is ``U diag(eigenvalues) U'``, and ``V = D^-1/2 U``, then::

        K^-1 = V diag(precisions) V'
        precisions = 1 / (r eigenvalues + 1 - r)

    To *rotate* y is to take ``V' y``.

    Attributes
    ----------
    shares : (kernel, share)
    eigenvalues : (kernel, eigenvector)
    vectors : (kernel, site, eigenvector)
        Each kernel's V.
    """

    kernels: Kernels
    shares: Array
    eigenvalues: Array
    vectors: Array

    @classmethod
    def of(cls, kernels: Kernels, shares: Array, known: "Spectra | None" = None) -> "Spectra":
        """Factorise the kernels; `known` may hold the first of them already."""
        n_sites = len(kernels.sites.points)
        eigenvalues = np.empty((len(kernels), n_sites))
        vectors = np.empty((len(kernels), n_sites, n_sites))
        n_known = 0
        if known is not None:
            n_known = len(known.eigenvalues)
            eigenvalues[:n_known] = known.eigenvalues
            vectors[:n_known] = known.vectors

        wanted = np.arange(n_known, len(kernels))
        correlations = kernels.between(kernels.sites, kernels.sites, wanted)
        scales = kernels.nuggets**-0.5  # the diagonal of D^-1/2, on (kernel, site)
        for k, correlation in zip(wanted, correlations, strict=True):
            stop_if_abandoned()
            scale = scales[k]
            eigenvalues[k], vectors[k] = np.linalg.eigh(correlation * scale[:, None] * scale)
            vectors[k] *= scale[:, None]

        shares = np.broadcast_to(shares, (len(kernels), shares.shape[-1])).copy()
        # Rounding can take an eigenvalue of a singular correlation below zero.
        return cls(kernels, shares, np.maximum(eigenvalues, 0), vectors)

    @cached_property
    def precisions(self) -> Array:
        """The weight of each eigenvector in ``K^-1``, on (kernel, share, eigenvector)."""
        share = self.shares[..., None]
        return 1 / (share * self.eigenvalues[:, None, :] + (1 - share))

    @property
    def _precisions_by_covariance(self) -> Array:
        """The same, on (covariance, eigenvector)."""
        return self.precisions.reshape(self.shares.size, -1)

    @cached_property
    def _weighted_ones(self) -> Array:
        """``diag(precisions) V' 1``, on (kernel, share, eigenvector)."""
        return self.precisions * self.vectors.sum(axis=1, keepdims=True)

    def log_determinants(self, covariances: Array) -> Array:
        # log |K| = log |D| - sum(log precisions)
        of_nuggets = np.log(self.kernels.nuggets).sum(axis=1, keepdims=True)  # (kernel, 1)
        of_precisions = np.log(self.precisions).sum(axis=-1)  # (kernel, share)
        return (of_nuggets - of_precisions).ravel()[covariances]

    def survey(self, values: Array) -> tuple[Array, Array, Array]:
        squares, sums = np.empty((2, len(values), *self.shares.shape))
        for k, vectors in enumerate(self.vectors):
            squares[:, k], sums[:, k] = self._under_every_share(k, values @ vectors)
        flat = (len(values), self.shares.size)
        log_determinants = self.log_determinants(np.arange(self.shares.size))
        return squares.reshape(flat), sums.reshape(flat), log_determinants

    def solve(self, covariances: Array, values: Array) -> Array:
        rotated = _products(values, self.vectors, self.kernel_of(covariances))
        return self._solve_rotated(covariances, rotated)

    def weigh(self, covariances: Array, values: Array) -> Weighed:
        rows = np.arange(len(values))[:, None]
        kernel, share = np.divmod(covariances, self.shares.shape[1])  # (row, option)

        # A row is rotated once per kernel, however many of its options share that kernel.
        needed = np.zeros((len(self.kernels), len(values)), bool)  # (kernel, row)
        needed[kernel, rows] = True
        numbers = needed.cumsum().reshape(needed.shape) - 1  # counts the rotations in that order
        rotation = numbers[kernel, rows]  # (row, option)
        needed_kernels, needed_rows = np.nonzero(needed)
        rotated = values[needed_rows]  # (rotation, eigenvector), once the loop is through
        squares, sums = np.empty((2, len(rotated), self.shares.shape[1]))  # (rotation, share)
        for k, run in _runs(needed_kernels):
            rotated[run] = rotated[run] @ self.vectors[k]
            squares[run], sums[run] = self._under_every_share(k, rotated[run])

        def solve(choices: Array) -> Array:
            chosen_covariances = covariances[rows, choices].ravel()
            chosen_rotations = rotation[rows, choices].ravel()
            solved = self._solve_rotated(chosen_covariances, rotated[chosen_rotations])
            return solved.reshape(*choices.shape, -1)

        return Weighed(squares[rotation, share], sums[rotation, share], solve)

    def diagonals(self, covariances: Array) -> Array:
        diagonals = np.empty((len(covariances), len(self.kernels.sites.points)))
        for rows, vectors, precisions in self._by_kernel(covariances):
            # (K^-1)_ii = sum_e precisions_e V_ie^2
            diagonals[rows] = precisions @ (vectors**2).T
        return diagonals

    def grams(self, covariances: Array, columns: Array) -> Array:
        grams = np.empty((len(covariances), len(columns), len(columns)))
        for rows, vectors, precisions in self._by_kernel(covariances):
            rotated = columns @ vectors  # (column, eigenvector)
            weighted = rotated * precisions[:, None]  # (row, column, eigenvector)
            products = weighted.reshape(-1, len(vectors)) @ rotated.T
            grams[rows] = products.reshape(len(rows), len(columns), len(columns))
        return grams

    def roots(self, covariances: Array, values: Array, sites: Array) -> Roots:
        # R is V', so a site's column of R is its row of V, and all shares of a kernel have one R.
        kernel = self.kernel_of(covariances)
        n_sites = values.shape[1]
        return Roots(
            rotated=_products(values, self.vectors, kernel),
            weights=self._precisions_by_covariance[covariances],
            root=kernel,
            entries=self.vectors.reshape(len(self.kernels), -1),
            spans=n_sites * np.column_stack([sites, sites + 1]),
            coordinates=np.empty(0, int),
        )

    def correlations(self, targets: Targets) -> tuple[Array, Array]:
        """The sites' correlations c with each target, and ``V' c``.

        They are on (kernel, site, target) and (kernel, eigenvector, target).
        """
        kernels = self.kernels
        shape = (len(kernels), len(kernels.sites.points), len(targets.points))
        cross, rotated = np.empty((2, *shape))
        for k, correlation in enumerate(kernels.between(kernels.sites, kernels.locate(targets))):
            cross[k] = correlation
        np.matmul(self.vectors.mT, cross, out=rotated)
        return cross, rotated

    def _by_kernel(self, covariances: Array) -> Iterator[tuple[Array, Array, Array]]:
        """For each kernel in use: its rows, its V, and those rows' precisions."""
        order = np.argsort(covariances)
        precisions = self._precisions_by_covariance[covariances[order]]
        for k, run in _runs(self.kernel_of(covariances[order])):
            yield order[run], self.vectors[k], precisions[run]

    def _under_every_share(self, kernel: int, rotated: Array) -> tuple[Array, Array]:
        """``y' K^-1 y`` and ``1' K^-1 y`` on (row, share), from each row's ``V' y``."""
        return rotated**2 @ self.precisions[kernel].T, rotated @ self._weighted_ones[kernel].T

    def _solve_rotated(self, covariances: Array, rotated: Array) -> Array:
        """``K^-1 y = V diag(precisions) V' y``, from each row's ``V' y``."""
        weighted = rotated * self._precisions_by_covariance[covariances]
        return _products(weighted, self.vectors.mT, self.kernel_of(covariances))


def _runs(numbers: Array) -> Iterator[tuple[int, slice]]:
    """Each distinct one of some sorted whole numbers, and the stretch that it fills."""
    start = 0
    for number, count in enumerate(np.bincount(numbers).tolist()):
        if count:
            yield number, slice(start, start + count)
            start += count


def _products(values: Array, matrices: Array, which: Array) -> Array:
    """``values[i] @ matrices[which[i]]`` for each i; rows that share a matrix take one product."""
    order = np.argsort(which, kind="stable")
    gathered, products = values[order], np.empty(values.shape)
    for k, run in _runs(which[order]):
        products[order[run]] = gathered[run] @ matrices[k]
    return products
