"""Return levels, as quantiles of the year's daily distribution at the levels that spells imply."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Targets
from ..distribution import Distribution, Mixture, Scale
from ..ensemble import Ensemble
from ..protocol import Scatter
from ..records.clustering import Clustering
from .forecast import Forecast
from .quantities import Quantity

# The daily rates at which a station's levels are tabulated, to place its own maxima among them.
RAREST, COMMONEST, STEPS = 2e-5, 200, 20


def _level(daily_rate: Array | float, values_a_year: float, below: bool) -> Array:
    """That of the quantile which has this daily rate beyond it."""
    chance = np.clip(-np.expm1(-daily_rate / values_a_year), 1e-15, 1 - 1e-9)
    return chance if below else 1 - chance


@dataclass(frozen=True)
class ReturnLevels(Quantity):
    """What the year's largest value exceeds once in each of the increasing `return_periods`.

    With `below`, what its smallest falls under. It needs a request that pools the periods.
    `daily_rates`, on (row, draw), come from `at`.
    """

    return_periods: Array
    clustering: Clustering
    values_a_year: float
    below: bool = False
    daily_rates: Array | None = None

    def at(self, targets: Targets, ensemble: Ensemble) -> "ReturnLevels":
        return replace(self, daily_rates=self.clustering.daily_rates(self.return_periods, ensemble))

    def of(self, distribution: Distribution | Mixture) -> Iterable[Array]:
        assert self.daily_rates is not None
        return map(distribution.quantile, _level(self.daily_rates, self.values_a_year, self.below))

    @property
    def rows(self) -> int:
        return len(self.return_periods)

    @property
    def rising(self) -> list[int]:
        return list(range(self.rows))[:: -1 if self.below else 1]

    def limits(self, scale: Scale) -> tuple[float, float]:
        return scale.limits


def daily_rates_of(
    extremes: Array, forecast: Forecast, stations: Targets, whole_counts: Array, below: bool
) -> Array:
    """The daily rate that the forecast gives to each (station, year) maximum, or minimum."""
    values_a_year, sign = whole_counts.sum(), -1 if below else 1
    ladder = np.geomspace(min(COMMONEST, 10 * values_a_year), RAREST, STEPS)
    log_rates = np.empty(extremes.shape)
    for local in forecast.marginal(stations, Scatter.COHERENT):
        for batch in local.batches():
            year = Mixture(batch.drawn(), whole_counts / values_a_year)
            drawn = [year.quantile(level)[0] for level in _level(ladder, values_a_year, below)]
            levels = np.transpose(drawn @ forecast.ensemble.weights)  # (station, step)
            for station, own in zip(batch.run, levels, strict=True):
                log_rates[station] = np.interp(sign * extremes[station], sign * own, np.log(ladder))
    return np.exp(log_rates)
