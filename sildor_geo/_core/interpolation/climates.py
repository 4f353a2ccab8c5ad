"""Between a place's values and their normal scores, at any time.

A period's distribution pools its days, and all years. At one time it is read at a moved score, as
in `distribution.shifts`::

    value = Q(Phi(shift + stretch Z))

The shift follows the trend, and the season within the period. The second is a parabola with a mean
of zero, whose ends are chosen so that the mean value does not step from one period to the next.
The stretch takes out the variance that those explain, so the period keeps its distribution.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..answers.forecast import Forecast, Local
from ..answers.quantities import Quantiles
from ..answers.requests import Request
from ..answers.summary import estimated_at, summary_at
from ..arrays import Array, Targets
from ..distribution import LOWER, UPPER, Distribution
from ..distribution.shifts import outline_scores
from ..protocol import Scatter
from ..trends.climate import MOST_EXPLAINED

# Quantiles are tabulated at these scores. Beyond them a value goes on in a straight line, since a
# record may lie past the end of a fitted tail.
FARTHEST = 4.0
KNOTS = np.linspace(-FARTHEST, FARTHEST, 33)
# Sums over the knots with these weights are means over a normal score.
WEIGHTS = np.exp(-(KNOTS**2) / 2) / np.exp(-(KNOTS**2) / 2).sum()
# However strong a trend, a year keeps this part of its spread.
LEAST_STRETCH = 0.3


class Calendar(NamedTuple):
    """When the *slots* are; the first four are on (slot,).

    Attributes
    ----------
    numbers
        Time steps since 1970.
    periods
        Positions among the forecast's, or -1.
    phases
        How much of its period has passed.
    steps
        How far the year's x lies above that of the fitted years; see `Request`.
    following : (period,)
        The one that comes next, or -1 where there is none to join on to.
    """

    numbers: Array
    periods: Array
    phases: Array
    steps: Array
    following: Array

    def take(self, slots: Array | slice) -> "Calendar":
        """Select slots."""
        return Calendar(*(own[slots] for own in self[:-1]), self.following)  # type: ignore[call-arg]

    def by_period(self) -> Iterator[tuple[int, Array]]:
        """Each period that occurs, with its slots."""
        for period in np.unique(self.periods[self.periods >= 0]).tolist():
            yield period, np.flatnonzero(self.periods == period)


@dataclass(frozen=True)
class Climates:
    """Those of some places.

    Attributes
    ----------
    distributions : (period, place, 1)
    tables : (statistic, period, place, knot)
        The estimated quantiles, and the ends of their band if one was asked for.
    seasons : (2, period, place)
        The shift at the start and at the end of the period.
    rates : (2, period, place)
        The trend's shift and stretch per unit of x.
    variance
        That of x over the fitted years.
    """

    distributions: Distribution
    tables: Array
    seasons: Array
    rates: Array
    variance: float

    @classmethod
    def of(cls, local: Local, following: Array, level: float | None) -> "Climates":
        """For the places of one tile."""
        p, distributions = local.forecast.p, estimated_at(local)
        tables = distributions.take(np.s_[..., 0]).quantile(ndtr(KNOTS)[:, None, None])[None]
        if level:
            # Beyond the fitted levels the band keeps its width, as the day's own error is larger.
            summary, scores = summary_at(local, Request(Quantiles(p), level)), outline_scores(p)
            to_knots = np.array([np.interp(KNOTS, scores[1:-1], own) for own in np.eye(len(p))]).T
            errors = (summary - summary[0]).reshape(3, len(p), -1)
            tables = tables + (to_knots @ errors).reshape(3, *tables.shape[1:])
        tables = np.ascontiguousarray(np.moveaxis(tables, 1, -1))
        # By Stein's lemma, a small shift moves the mean by that times E[Z Q(Z)].
        means, slopes = tables[0] @ WEIGHTS, tables[0] @ (KNOTS * WEIGHTS)
        seasons, (before,) = np.zeros((2, *means.shape)), np.nonzero(following >= 0)
        after = following[before]
        halfway = (means[after] - means[before]) / (slopes[before] + slopes[after] + 1e-300)
        seasons[1, before], seasons[0, after] = halfway.clip(-1, 1), -halfway.clip(-1, 1)

        climate = local.forecast.climate
        if climate is None:
            return cls(distributions, tables, seasons, np.zeros(seasons.shape), 0.0)
        by_knot = climate.rates(local.targets, local.curves.mean, None, None)[0][1:-1, ..., 0]
        line = np.linalg.pinv(np.vander(outline_scores(climate.p)[1:-1], 2, increasing=True))
        return cls(distributions, tables, seasons, np.tensordot(line, by_knot, 1), climate.variance)

    def moves(self, period: int, calendar: Calendar) -> tuple[Array, Array]:
        """The (place, slot) shift and stretch, in slots of one period."""
        (start, end), (rate, widening) = (
            self.seasons[:, period, :, None],
            self.rates[:, period, :, None],
        )
        u = calendar.phases
        shift = start * (1 - 4 * u + 3 * u**2) + end * (3 * u**2 - 2 * u) + rate * calendar.steps
        explained = (2 * start**2 - start * end + 2 * end**2) / 15 + self.variance * rate**2
        stretch = np.sqrt(1 - np.minimum(explained, MOST_EXPLAINED)) + widening * calendar.steps
        return shift, np.maximum(stretch, LEAST_STRETCH)

    def outer_slopes(self, period: int) -> Array:
        """The (side, place) value per unit of score beyond the knots.

        It is no less than the mean slope of all periods, so that neither a short tail nor a month
        that is always dry makes scores explode.
        """
        table = self.tables[0, period]
        outermost = [table[:, 4] - table[:, 0], table[:, -1] - table[:, -5]] / (KNOTS[4] - KNOTS[0])
        return (
            np.maximum(outermost, np.ptp(self.tables[0], axis=-1).mean(axis=0) / np.ptp(KNOTS))
            + 1e-20
        )


class Scores(NamedTuple):
    """On (site, slot). A value within a mass is *censored*: its score only lies beyond a limit.

    Attributes
    ----------
    values
        The score or that limit; NaN where there is none.
    sides
        -1 where the score lies below the limit, 1 where above, and otherwise 0.
    """

    values: Array
    sides: Array


def normal_scores(forecast: Forecast, sites: Targets, values: Array, calendar: Calendar) -> Scores:
    """Those of (site, slot) values."""
    scores = Scores(np.full(values.shape, np.nan, np.float32), np.zeros(values.shape, np.int8))
    for local in forecast.marginal(sites, Scatter.POINTWISE):
        climates = Climates.of(local, calendar.following, None)
        for period, slots in calendar.by_period():
            cells = np.ix_(local.run, slots)
            own = climates.distributions.take(np.s_[..., period, :, 0])
            found, sides = _scores(own, values[cells].T, climates.outer_slopes(period))
            shift, stretch = climates.moves(period, calendar.take(slots))
            scores.values[cells], scores.sides[cells] = (found.T - shift) / stretch, sides.T
    return scores


def _scores(distribution: Distribution, values: Array, slopes: Array) -> tuple[Array, Array]:
    """The scores and sides of (slot, place) values."""
    values = values.clip(*distribution.scale.limits)
    low, high = (distribution.quantile(level) for level in ndtr(KNOTS[[0, -1]]))
    scores = ndtri(distribution.cdf(values)).clip(-FARTHEST, FARTHEST)
    scores += (
        np.minimum(values - low, 0) / slopes[LOWER] + np.maximum(values - high, 0) / slopes[UPPER]
    )
    sides = np.zeros(values.shape, np.int8)
    for side, mass in distribution.masses.items():
        within = values == distribution.scale.limits[side]
        scores = np.where(within, ndtri(mass.edge).clip(-FARTHEST, FARTHEST), scores)
        sides[within] = -1 if side == LOWER else 1
    return scores, sides


def values_at(distribution: Distribution, scores: Array, slopes: Array) -> Array:
    """The way back. A side's `slopes` broadcast to the scores."""
    within = scores.clip(-FARTHEST, FARTHEST)
    values = distribution.quantile(ndtr(within))
    if (far := scores != within).any():
        beyond = (scores - within) * np.where(scores < 0, slopes[LOWER], slopes[UPPER])
        values[far] = (values + beyond)[far].clip(*distribution.scale.limits)
    # Beside a mass the gauges' steps are coarse, and decide what counts as a wet day.
    return distribution.scale.steps.recorded(values) if distribution.masses else values
