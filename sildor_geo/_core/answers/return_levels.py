"""Return levels, as quantiles of the year's daily distribution at the levels that spells imply."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Targets
from ..curves.deviates import stratified_normal
from ..curves.distribution import Distributions
from ..protocol import Scatter
from ..records.clustering import YEARLY_RATES, Clustering
from .forecast import Forecast
from .requests import Quantity

# The daily rates at which a station's levels are tabulated, to place its own maxima among them.
RAREST, COMMONEST, STEPS = 2e-5, 200, 20
# The table of deviates that is the extremal index's own; see `student_coefficients`.
TABLE = 4


def _levels(
    drawn: Distributions, daily_rates: Array, values_a_year: float, pool: Array, below: bool
) -> Array:
    """The (target, 1, row, draw) levels that have these falling (row,) or (row, draw) rates."""
    chances = (-np.expm1(-daily_rates / values_a_year)).clip(1e-15, 1 - 1e-9)
    if below:
        return drawn.mixture_quantiles(chances[::-1], pool)[:, :, ::-1]
    return drawn.mixture_quantiles(1 - chances, pool)


@dataclass(frozen=True)
class ReturnLevels(Quantity):
    """What the year's largest value exceeds once in each of the increasing `return_periods`.

    With `below`, what its smallest falls under. It needs a request that pools the periods.
    If the model's first draw is its estimate, that draw gets the mean extremal index.
    """

    return_periods: Array
    clustering: Clustering
    values_a_year: float
    below: bool = False
    first_is_estimate: bool = False

    @property
    def rows(self) -> int:
        return len(self.return_periods)

    def of(self, drawn: Distributions, pool: Array | None) -> Array:
        assert pool is not None
        deviates = stratified_normal(drawn.curves.shape[-1], len(YEARLY_RATES), TABLE).T
        deviates[:, 0] *= not self.first_is_estimate
        rates = self.clustering.daily_rates(self.return_periods, deviates)
        return _levels(drawn, rates, self.values_a_year, pool, self.below)


def daily_rates_of(
    extremes: Array, forecast: Forecast, stations: Targets, whole_counts: Array, below: bool
) -> Array:
    """The daily rate that the forecast gives to each (station, year) maximum, or minimum."""
    values_a_year, sign = whole_counts.sum(), -1 if below else 1
    ladder = np.geomspace(min(COMMONEST, 10 * values_a_year), RAREST, STEPS)
    log_rates = np.empty(extremes.shape)
    for batch in forecast.marginal(stations, Scatter.COHERENT):
        drawn = forecast.distributions(batch)
        levels = _levels(drawn, ladder, values_a_year, whole_counts / values_a_year, below)
        for station, own in zip(batch.run, levels[:, 0] @ forecast.weights, strict=True):
            log_rates[station] = np.interp(sign * extremes[station], sign * own, np.log(ladder))
    return np.exp(log_rates)
