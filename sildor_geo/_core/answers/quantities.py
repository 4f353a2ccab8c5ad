"""What can be asked of a distribution: one small class per quantity.

A new one needs `of`, and `rows` if it has several. It then works by period and pooled, in one year,
as a trend, and over regions; docs/architecture.md has an example.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..arrays import Array, Targets
from ..distribution import Distribution, Mixture, Scale
from ..distribution.steps import Steps
from ..ensemble import Ensemble
from .marks import marks_of_values


@dataclass(frozen=True)
class Quantity(ABC):
    """Some numbers, the *rows*, that describe one distribution. Its fields make its dask key."""

    marked: ClassVar[bool] = False
    """Whether it has `marks`."""

    @abstractmethod
    def of(self, distribution: Distribution | Mixture) -> Iterable[Array]:
        """Each row in turn, on (period, target, draw) as the distribution's methods give it."""

    @property
    def rows(self) -> int:
        """How many there are."""
        return 1

    @property
    def quantile_levels(self) -> Array | None:
        """Only for rows that are just quantiles, which a closed form gives in place of `of`."""
        return None

    @property
    def rising(self) -> list[int]:
        """Any rows whose values cannot fall from one to the next, in that order."""
        return [] if self.quantile_levels is None else list(range(self.rows))

    @property
    def alternatives(self) -> list["Quantity"]:
        """Other readings that the data cannot rule out, whose bands its own must hold."""
        return []

    def limits(self, scale: Scale) -> tuple[float, float]:
        """What no value can pass."""
        return -np.inf, np.inf

    def at(self, targets: Targets, ensemble: Ensemble) -> "Quantity":
        """With any arguments that differ between these places, or between the draws."""
        return self

    def marks(self, distribution: Distribution | Mixture) -> Iterable[Array]:
        """For each row: -1 where it comes from the lower tail, 1 from the upper, or else 0."""
        raise NotImplementedError


@dataclass(frozen=True)
class Quantiles(Quantity):
    """The quantiles at increasing levels."""

    p: Array

    def of(self, distribution: Distribution | Mixture) -> Iterable[Array]:
        return map(distribution.quantile, self.p)

    @property
    def rows(self) -> int:
        return len(self.p)

    @property
    def quantile_levels(self) -> Array:
        return self.p

    def limits(self, scale: Scale) -> tuple[float, float]:
        return scale.limits


@dataclass(frozen=True)
class Chances(Quantity):
    """The chance of a value strictly above each threshold, or strictly `below` it.

    The thresholds are on (row,), (row, period) or (row, period, target). NaN gives NaN. The value
    is one that was `recorded`, in the gauges' steps, or else the continuous one behind it.
    """

    thresholds: Array
    below: bool = False
    recorded: bool = True
    marked: ClassVar[bool] = True

    @property
    def _each(self) -> Array:
        """The thresholds on (row, period, target, draw), which may each have a length of one."""
        return self.thresholds.reshape(*self.thresholds.shape, *[1] * (4 - self.thresholds.ndim))

    def of(self, distribution: Distribution | Mixture) -> Iterable[Array]:
        steps = distribution.scale.steps if self.recorded else Steps()
        for threshold in self._each:
            boundary = steps.boundary(threshold, strict=self.below)
            up_to = distribution.cdf(boundary, strict=self.below)
            yield up_to if self.below else 1 - up_to

    @property
    def rows(self) -> int:
        return len(self.thresholds)

    def limits(self, scale: Scale) -> tuple[float, float]:
        return 0, 1

    @property
    def rising(self) -> list[int]:
        if self.thresholds.ndim > 1 or np.isnan(self.thresholds).any():
            return []
        return np.argsort(self.thresholds if self.below else -self.thresholds).tolist()

    def at(self, targets: Targets, ensemble: Ensemble) -> "Chances":
        return self if targets.thresholds is None else replace(self, thresholds=targets.thresholds)

    def marks(self, distribution: Distribution | Mixture) -> Iterable[Array]:
        return (marks_of_values(distribution, x, strict=self.below) for x in self._each)


@dataclass(frozen=True)
class Excesses(Chances):
    """The mean amount by which a value passes each threshold; zero counts if it does not."""

    def of(self, distribution: Distribution | Mixture) -> Iterable[Array]:
        for threshold in self._each:
            excess = distribution.mean_excess(np.nan_to_num(threshold), below=self.below)
            missing = np.isnan(threshold)
            if missing.any() and isinstance(distribution, Mixture):
                missing = missing.any(axis=0, keepdims=True)
            yield np.where(missing, np.nan, excess) if missing.any() else excess

    def limits(self, scale: Scale) -> tuple[float, float]:
        return 0, np.inf


@dataclass(frozen=True)
class Mean(Quantity):
    """The mean measurement.

    If the lower bound is a detection limit, the values under it count as this `fraction` of it.
    They may be anything from nothing to the limit, and the band allows for that.
    """

    fraction: float | None = None

    def of(self, distribution: Distribution | Mixture) -> Iterable[Array]:
        if self.fraction is None:
            return [distribution.mean()]
        limit = distribution.scale.limits[0]
        return [distribution.mean() - (1 - self.fraction) * limit * distribution.cdf(limit)]

    @property
    def alternatives(self) -> list[Quantity]:
        return [] if self.fraction is None else [Mean(0.0), Mean(1.0)]

    def limits(self, scale: Scale) -> tuple[float, float]:
        return scale.limits if self.fraction is None else (0, scale.limits[1])
