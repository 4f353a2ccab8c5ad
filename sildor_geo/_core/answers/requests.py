"""A quantity, with the band, the periods and the year that it is wanted for."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..arrays import Array
from ..distribution import Distribution, Mixture, Scale
from .quantities import Quantity


class Band(Enum):
    """What a band is meant to hold; the value is the name that users give."""

    LATENT = "latent"
    OBSERVED = "observed"
    LONG_RUN = "long_run"


@dataclass(frozen=True)
class Request:
    """What to report of the predicted distributions.

    Attributes
    ----------
    level
        The band's probability, or None for no band.
    pool : (period,), optional
        The weights of a mixture over the periods, which then count as one.
    step : optional
        Answer for the year whose x lies this far above the mean of the fitted years.
    change
        Give the change per unit of x instead.
    as_recorded
        Let the estimate of a quantile have the bias of an empirical one, as its observed band does.
    """

    quantity: Quantity
    level: float | None = None
    band: Band = Band.LATENT
    pool: Array | None = None
    step: float | None = None
    change: bool = False
    as_recorded: bool = False

    @property
    def needs_trend(self) -> bool:
        """Whether it asks about time."""
        return self.change or self.step is not None

    @property
    def has_further_errors(self) -> bool:
        """Whether its band holds more than the errors of the fitted distributions."""
        return self.needs_trend or self.band is not Band.LATENT

    @property
    def statistics(self) -> tuple[str, ...]:
        """What its summary holds, in order."""
        return (
            "estimate",
            *("lower", "upper") * bool(self.level),
            *("mark",) * self.quantity.marked,
        )

    def limits(self, scale: Scale) -> tuple[float, float]:
        """What no value can pass."""
        return (-np.inf, np.inf) if self.change else self.quantity.limits(scale)

    def pooled(self, by_period: Distribution) -> Distribution | Mixture:
        """What the quantity is taken of."""
        return by_period if self.pool is None else Mixture(by_period, self.pool)
