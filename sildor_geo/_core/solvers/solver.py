"""What a sampler needs of a solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from ..arrays import Array
from ..spatial.kernels import Kernels


class Weighed(NamedTuple):
    """Each row y of some values, under each of the covariances that are its options.

    Attributes
    ----------
    squares : (row, option)
        ``y' K^-1 y``.
    sums : (row, option)
        ``1' K^-1 y``.
    solve
        Takes (row, choice) positions among the options, and gives ``K^-1 y`` on
        (row, choice, site).
    """

    squares: Array
    sums: Array
    solve: Callable[[Array], Array]


class Roots(NamedTuple):
    """Each row's ``K^-1`` as ``R' diag(weights) R``, with the columns of R for some sites.

    The *root* R is on (coordinate, site). Changing a row's value at one site adds a multiple
    of that site's column to ``R y``, so nothing need be solved again. The column of the i-th
    site that was asked for is ``entries[root[row], start:stop]``, with ``start, stop = spans[i]``.

    Attributes
    ----------
    rotated : (row, coordinate)
        ``R y``, for the row's values y.
    weights : (row, coordinate), or (row, 1) if they are the same for every coordinate
    root : (row,)
        Which R a row has.
    entries : (root, entry)
        The entries of each R, column after column.
    spans : (site asked for, 2)
        Where a site's column starts and stops among the entries.
    coordinates : (entry,)
        The coordinate of each entry, if R is sparse; empty if its columns are held in full.
    """

    rotated: Array
    weights: Array
    root: Array
    entries: Array
    spans: Array
    coordinates: Array


class Solver(ABC):
    """Solves with the (site, site) matrix ``K = r C + (1 - r) D``.

    A kernel gives the correlation C and the diagonal D of relative nuggets; r is a spatial share.
    A pair of kernel and share is a *covariance*, and is known by its number: its position in
    ``shares.ravel()``.

    Unless a method says otherwise, `values` is on (row, site) and `covariances` on (row,):
    each row y has its own K.

    Attributes
    ----------
    shares : (kernel, share)
    """

    kernels: Kernels
    shares: Array

    def kernel_of(self, covariances: Array) -> Array:
        """The kernel of each covariance."""
        return covariances // self.shares.shape[1]

    def prepared(self, covariances: Array) -> "Solver":
        """A solver that is ready for these covariances; only `survey` needs no preparation."""
        return self

    @abstractmethod
    def survey(self, values: Array) -> tuple[Array, Array, Array]:
        """The terms of each row's normal likelihood, under every covariance.

        They are ``y' K^-1 y`` and ``1' K^-1 y`` on (row, covariance), and ``log |K|``
        on (covariance,).
        """

    @abstractmethod
    def log_determinants(self, covariances: Array) -> Array:
        """``log |K|``, on (row,)."""

    @abstractmethod
    def solve(self, covariances: Array, values: Array) -> Array:
        """``K^-1 y``, on (row, site)."""

    @abstractmethod
    def weigh(self, covariances: Array, values: Array) -> Weighed:
        """Measure each row under several covariances, which are on (row, option)."""

    @abstractmethod
    def diagonals(self, covariances: Array) -> Array:
        """The diagonal of ``K^-1``, on (row, site)."""

    @abstractmethod
    def grams(self, covariances: Array, columns: Array) -> Array:
        """``X K^-1 X'`` on (row, column, column), for one (column, site) matrix X."""

    @abstractmethod
    def roots(self, covariances: Array, values: Array, sites: Array) -> Roots:
        """What is needed to change the values at these sites, one site at a time."""
