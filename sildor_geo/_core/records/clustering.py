"""How the year's largest value relates to the daily distribution: the extremal index.

If a year held N independent values, its maximum would stay below the level that has the chance F
with the chance ``F^N = exp(-H)``. Call ``H = -N log F`` the level's *daily rate*: for a rare level
it is the number of days a year above it. But hot or wet days come in spells, so::

    P(year's maximum <= level) = exp(-C),       C = index * H

where C is the *yearly rate*, the number of spells, and the extremal index is one over their mean
length. It tends to 1 for rarer levels. It is measured at a ladder of yearly rates, from how often
the stations' own maxima pass their predicted levels, and smoothed by a Gaussian process in log C.
So it also takes up what the daily tail gets wrong. Minima are mirrored first.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..ensemble import Ensemble

# The ladder. Beyond its ends the index is held.
YEARLY_RATES = np.array([0.002, 0.005, 0.012, 0.03, 0.06, 0.12, 0.3, 0.7, 1.5, 3])
# The prior of the log index: a line in log C from the rarest rate, plus a random walk.
RAREST_MEAN, RAREST_SD = -0.2, 0.8
SLOPE_MEAN, SLOPE_SD, WALK_SD = -0.05, 0.2, 0.15
# What a measured log index is limited to; ties at a bound can give anything.
LOG_INDEX_LIMITS = (-8, 8)
# The least and greatest slope of log H in log C.
SLOPE_LIMITS = (0.1, 2)
# The yearly rates at which it is measured how far the stations' years repeat each other.
COMMON_RATES = np.array([0.15, 0.3, 0.7])
# A station's year is used if it covers this part of the season in which extremes occur.
LEAST_EXPOSURE = 0.6
# A period is whole in a year that has this part of the count which one in ten such cells reach.
WHOLE, FULLEST = 0.9, 0.9
# A station with over this many times that count has a finer time step, and other extremes.
FINER = 3.5


def whole_counts(counts: Array) -> Array:
    """The (period,) number of values in a year without gaps, from (site, period, year) counts."""
    whole = np.zeros(counts.shape[1])
    for period, own in enumerate(counts.swapaxes(0, 1)):
        if len(own := own[own > 0]):
            fullest = np.quantile(own, FULLEST, method="higher")
            whole[period] = own[(own >= WHOLE * fullest) & (own <= FINER * fullest)].mean()
    return whole


def exposures(maxima: Array, counts: Array, whole: Array) -> Array:
    """The (site, year) part of the risk of an extreme that was measured.

    `maxima` and `counts` are on (site, period, year). A period's part of the risk is how often it
    holds one of a station's largest values, of which there are twice as many as it has years.
    """
    covered = np.minimum(counts / np.maximum(whole, 1e-9)[:, None], 1)
    flat = np.nan_to_num(maxima, nan=-np.inf).reshape(len(maxima), -1)
    ranks = (-flat).argsort(axis=1).argsort(axis=1).reshape(maxima.shape)
    years = covered.sum(axis=(1, 2), keepdims=True) / len(whole)
    among_largest = (ranks < 2 * years) & (counts > 0)
    # The half keeps every period in play where the record is short.
    risk = (among_largest.sum(axis=(0, 2)) + 0.5 / len(whole)) / (covered.sum(axis=(0, 2)) + 1)
    comparable = counts.sum(axis=1) <= FINER * whole.sum()
    return comparable * np.einsum("j,sjy->sy", risk / risk.sum(), covered)


class Clustering(NamedTuple):
    """The normal posterior of the log extremal index at the `YEARLY_RATES`."""

    mean: Array
    covariance: Array

    @classmethod
    def learn(cls, daily_rates: Array, exposure: Array) -> "Clustering":
        """From the (site, year) daily rate of each maximum, and its exposure: zero if unused."""
        log_rates = np.log(YEARLY_RATES)
        along = log_rates - log_rates[0]
        prior_mean = RAREST_MEAN + SLOPE_MEAN * along
        prior = RAREST_SD**2 + SLOPE_SD**2 * np.outer(along, along)
        prior = prior + WALK_SD**2 * np.minimum.outer(along, along)

        years = _independent_years(daily_rates, exposure)
        # A rung counts if some of those years should pass it, and some should not.
        chances = -np.expm1(-YEARLY_RATES)
        rungs = np.flatnonzero(years * np.minimum(chances, 1 - chances) >= min(1, 0.4 * years))
        rates = YEARLY_RATES[rungs]
        log_daily = np.log(_matching_rates(YEARLY_RATES, daily_rates, exposure))
        measured = (log_rates - log_daily)[rungs]
        # Nelson and Aalen's covariance of estimated cumulative rates, here of their logs.
        per_year = np.expm1(np.minimum.outer(rates, rates)) / np.outer(rates, rates)
        # An error in log C is one in log H by the slope between them, which a poor tail bends.
        slope = np.polyfit(log_rates[rungs], log_daily[rungs], 1)[0] if len(rungs) > 3 else 1
        slope = np.clip(slope, *SLOPE_LIMITS)

        # Like every estimate of a fit, this one leans to the measured years: it takes much of what
        # the stations share as signal. Its error then counts all of that as noise.
        trusted = np.sqrt(years * np.count_nonzero(exposure)) / min(slope, 1) ** 2
        gain = np.linalg.solve(prior[np.ix_(rungs, rungs)] + per_year / trusted, prior[rungs]).T
        mean = prior_mean + gain @ (measured.clip(*LOG_INDEX_LIMITS) - prior_mean[rungs])
        unlearned = np.eye(len(mean)) - gain @ np.eye(len(mean))[rungs]
        noise = per_year * slope**2 / years
        return cls(mean, unlearned @ prior @ unlearned.T + gain @ noise @ gain.T)

    def daily_rates(self, return_periods: Array, ensemble: Ensemble) -> Array:
        """Those of the return levels, on (row, draw)."""
        variances, axes = np.linalg.eigh(self.covariance)
        loadings = axes * np.sign(axes[0]) * np.sqrt(variances.clip(0))  # (rung, error)
        log_index = self.mean[:, None] + loadings @ ensemble.normal("spells", variances)
        ladder = np.log(YEARLY_RATES)
        # A commoner level must have a higher daily rate; the small step keeps it strictly so.
        on_ladder = ladder[:, None] - log_index - SLOPE_LIMITS[0] * ladder[:, None]
        on_ladder = np.maximum.accumulate(on_ladder, axis=0) + SLOPE_LIMITS[0] * ladder[:, None]
        wanted = np.log(-np.log1p(-1 / return_periods))
        beyond = wanted - wanted.clip(ladder[0], ladder[-1])
        return np.exp([np.interp(wanted, ladder, own) + beyond for own in on_ladder.T]).T


def _matching_rates(yearly_rates: Array, daily_rates: Array, exposure: Array) -> Array:
    """The daily rates of the levels that as many maxima pass as these yearly rates imply."""
    used = exposure > 0
    expected = -np.expm1(-np.outer(yearly_rates, exposure[used])).sum(axis=1)
    rarest_first = np.sort(np.log(daily_rates[used]))
    return np.exp(np.interp(expected, np.arange(len(rarest_first)) + 0.5, rarest_first))


def _independent_years(daily_rates: Array, exposure: Array) -> float:
    """How many independent years the stations' years are worth.

    That is their number over the design effect: the variance between years of how many stations
    pass a level, over what it would be for independent stations.
    """
    used = exposure > 0
    stations = used.sum(axis=0)  # (year,)
    years = np.count_nonzero(stations)
    if years < 2:
        return 1.0
    levels = _matching_rates(COMMON_RATES, daily_rates, exposure)[:, None, None]
    chances = -np.expm1(-COMMON_RATES[:, None, None] * exposure)  # (rate, site, year)
    surplus = ((used & (daily_rates <= levels)) - chances).sum(axis=1)  # (rate, year)
    effects = (surplus**2).sum(axis=1) / (chances * (1 - chances)).sum(axis=(1, 2))
    # At worst all stations of a year are one. With few years that cannot be ruled out.
    worst = (stations**2).sum() / stations.sum()
    effect = (years * effects.mean() + worst / years) / (years - 1 + 1 / years)
    return float(used.sum() / np.clip(effect, 1, worst))
