"""Bend a tail so that a map gives the network's own rates of rare events.

A tail is learned around the fitted curves, but used around uncertain ones. Their spread raises the
chance of a rare event, and part of that spread is in the tail already. And one shape may not suit
both the near and the far tail. So the bend is chosen to match the predicted numbers beyond a ladder
of thresholds to the measured ones. A station's own curve is known far better than a new place's,
so each of the two has its own bend.

A bend only maps one rarity to another. So the predictions are made once, without it, and tallied by
their rarity; any bend's numbers follow from that tally.
"""

import numpy as np
from scipy.optimize import least_squares

from ..arrays import Array
from ..distribution.pareto import KNOTS

# The fractions of a tail that lie beyond the thresholds.
RARE_FRACTIONS = np.array([0.4, 0.2, 0.1, 0.04, 0.01, 0.002, 0.0004])
# The prior standard deviation of the log slope of each piece of the bend.
SLOPE_SD = 0.6
# By how much, in logs, the commonest rate may be missed for no fault of the tail. The rarer
# thresholds are passed at a few places only, and speak less for all: their variance is greater, as
# one over their share of the events.
RATE_SD = 0.02
# Rare values come in groups of about this many, on one day at several stations.
GROUP_SIZE = 3
# The rarities of a tally. Those below zero lie inside the outermost level, and are never bent.
STEP = 0.02
RARITIES = np.arange(-10, 30, STEP)


def tally(fractions: Array, weights: Array) -> Array:
    """Sum weights by (threshold, rarity), for (threshold, ...) chances over the tail's own."""
    rarities = -np.log(np.maximum(fractions, 1e-300))
    bins = np.rint((rarities - RARITIES[0]) / STEP).clip(0, len(RARITIES) - 1).astype(int)
    return np.array([np.bincount(own.ravel(), weights.ravel(), len(RARITIES)) for own in bins])


def matching_bend(tallied: Array, observed: Array) -> Array:
    """The bend whose (threshold,) numbers are nearest the `observed`, by penalised least squares.

    The weights in `tallied` are numbers of measurements times the tail's probability.
    """
    rate_sds = np.sqrt(RATE_SD**2 * observed.max() / observed + GROUP_SIZE / observed)

    def bend_of(log_slopes: Array) -> Array:
        return np.r_[0, np.cumsum(np.diff(KNOTS) * np.exp(log_slopes))]

    def misses(log_slopes: Array) -> Array:
        bend = bend_of(log_slopes)
        rarities = RARITIES + np.interp(RARITIES, bend, KNOTS - bend)
        expected = tallied @ np.exp(-rarities)
        return np.r_[np.log((expected + 0.5) / observed) / rate_sds, log_slopes / SLOPE_SD]

    return bend_of(least_squares(misses, np.zeros(len(KNOTS) - 1), bounds=(-3, 3)).x)
