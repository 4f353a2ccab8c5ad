"""What a sampler needs of a solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from ..arrays import Array
from ..spatial.kernels import Kernels


class Weighed(NamedTuple):
    """``y' K^-1 y`` and ``1' K^-1 y`` on (row, option), and ``K^-1 y`` for chosen options."""

    squares: Array
    sums: Array
    solve: Callable[[Array], Array]


class Roots(NamedTuple):
    """Each row's inverse as ``R' diag(weights) R``, with the columns of R for some sites.

    Attributes
    ----------
    rotated : (row, coordinate)
        R times the row's values.
    weights : (row, coordinate), or (row, 1)
    root : (row,)
        Which R a row has.
    entries : (root, entry)
    spans : (site, 2)
        The run of entries that is a site's column.
    coordinates : (entry,)
        Where each entry lies in its column; empty if the columns are full.
    """

    rotated: Array
    weights: Array
    root: Array
    entries: Array
    spans: Array
    coordinates: Array


class Solver(ABC):
    """Solves with ``K = r C + (1 - r) D``, for each kernel's C and D and each spatial share r.

    Such a pair of kernel and share is a *law*, numbered kernel by kernel. `shares` is on
    (kernel, share). Values are on (row, site), and each row has its own law.
    """

    kernels: Kernels
    shares: Array

    def kernel_of(self, laws: Array) -> Array:
        """The kernel of each law."""
        return laws // self.shares.shape[1]

    def prepared(self, laws: Array) -> "Solver":
        """One that is ready for these laws; only `survey` needs no preparation."""
        return self

    @abstractmethod
    def survey(self, values: Array) -> tuple[Array, Array, Array]:
        """``y' K^-1 y`` and ``1' K^-1 y`` on (row, law), and ``log |K|``, under every law."""

    @abstractmethod
    def log_determinants(self, laws: Array) -> Array:
        """``log |K|``."""

    @abstractmethod
    def solve(self, laws: Array, values: Array) -> Array:
        """``K^-1 y``."""

    @abstractmethod
    def weigh(self, laws: Array, values: Array) -> Weighed:
        """Measure each row under each of its (row, option) laws."""

    @abstractmethod
    def diagonals(self, laws: Array) -> Array:
        """The diagonal of each law's inverse, on (row, site)."""

    @abstractmethod
    def grams(self, laws: Array, columns: Array) -> Array:
        """``X K^-1 X'`` for one (column, site) matrix X and each law's K."""

    @abstractmethod
    def roots(self, laws: Array, values: Array, sites: Array) -> Roots:
        """What is needed to change the values at these sites, one at a time."""
