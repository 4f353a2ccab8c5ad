"""Where each value of a series lies in its own place and period's predicted distribution.

The rank of x is ``P(X < x) + P(X = x) / 2``, so a dry day gets half of the dry share. Off the
masses that is the chance of a continuous value up to x, as a recorded x is the middle of its step.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..answers.forecast import Forecast
from ..answers.quantities import Chances
from ..answers.requests import Request
from ..answers.summary import summarise
from ..arrays import Array, Targets
from ..arrays import runs as runs_of
from ..compute.runtime import compiled

# At most so many distinct values of one place and period are ranked exactly. They crowd towards
# both ends, and the others are interpolated between them on the log-odds, to about 0.001.
KNOTS = 128
# Keeps the log-odds of a value beyond the end of a tail finite.
TINY = 1e-12
# So many places are ranked at once.
PLACES = 256


class Runs(NamedTuple):
    """The values of many places, sorted by place, then period, then time.

    Attributes
    ----------
    values, present : (value,)
        Compiled code takes all numbers to be finite, so it is told which are.
    years : (value,)
        Positions among the series' years.
    starts, stops : (target, period)
        Where each run lies in those.
    """

    values: Array
    present: Array
    years: Array
    starts: Array
    stops: Array

    def take(self, targets: Array) -> "Runs":
        """Select targets by position; the values stay where they are."""
        return self._replace(starts=self.starts[targets], stops=self.stops[targets])


def ranks(forecast: Forecast, targets: Targets, runs: Runs) -> Array:
    """One per value; NaN where it is missing, or in no run."""
    found, (low, high) = np.full(len(runs.values), np.nan), forecast.scale.limits
    # As in the fit, a value beyond a bound is at it: a model's -1e-20 of rain is a dry day.
    runs = runs._replace(values=runs.values.clip(low, high))
    for tile in runs_of(np.arange(len(targets.points)), PLACES):
        own = runs.take(tile)
        knots, counts = _knots_of(own)  # (knot, period, target)
        knots = knots[: max(counts.max(), 1)]
        # The chances up to each knot; then up to the lower bound, and below the upper one.
        at_bounds = np.broadcast_to([[[low]], [[np.nextafter(high, low)]]], (2, *counts.shape))
        thresholds = np.concatenate([knots, at_bounds])
        places = replace(targets.take(tile), thresholds=thresholds)
        up_to = np.empty(thresholds.shape)
        for run, summary in summarise(
            forecast, places, Request(Chances(thresholds, recorded=False))
        ):
            up_to[..., run] = 1 - summary[0]
        chances = np.where(knots == high, (1 + up_to[-1]) / 2, up_to[:-2])
        chances = np.where(knots == low, up_to[-2] / 2, chances)
        _interpolate(own, knots, counts, np.log((chances + TINY) / (1 - chances + TINY)), found)
    return found


@compiled()
def _knots_of(runs: Runs) -> tuple[Array, Array]:
    """Some of each run's sorted values on (knot, period, target), and how many."""
    targets, periods = runs.starts.shape
    knots, counts = np.zeros((KNOTS, periods, targets)), np.zeros((periods, targets), np.int64)
    way = np.sin(np.linspace(0, np.pi / 2, KNOTS - 2)) ** 2
    for target, period in np.ndindex(targets, periods):
        start, stop = runs.starts[target, period], runs.stops[target, period]
        own = np.unique(runs.values[start:stop][runs.present[start:stop]])
        if len(own) > KNOTS:
            # Always the outer two at each end, as a mass makes a jump between them.
            inner = np.unique(1 + np.rint(way * (len(own) - 3)).astype(np.int64))
            own = np.concatenate((own[:1], own[inner], own[-1:]))
        counts[period, target] = len(own)
        for knot, value in enumerate(own):
            knots[knot, period, target] = value
    return knots, counts


@compiled()
def _interpolate(runs: Runs, knots: Array, counts: Array, log_odds: Array, found: Array) -> None:
    for target, period in np.ndindex(runs.starts.shape):
        start, stop = runs.starts[target, period], runs.stops[target, period]
        present, count = start + np.flatnonzero(runs.present[start:stop]), counts[period, target]
        if count:
            own = np.interp(
                runs.values[present],
                knots[:count, period, target],
                log_odds[:count, period, target],
            )
            found[present] = np.clip((1 + 2 * TINY) / (1 + np.exp(-own)) - TINY, 0, 1)
