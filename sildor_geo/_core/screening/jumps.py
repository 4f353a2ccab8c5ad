"""A lasting step in a station's record that its neighbours do not share.

The station's yearly departures from the median of its neighbours are split in two at each year in
turn, as in the standard normal homogeneity test. The best split has the t statistic::

    t = (mean after - mean before) / (sd * sqrt(1 / years before + 1 / years after))
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..spatial.space import others_near
from .medians import median_of_known

NEIGHBOURS, LEAST_NEIGHBOURS = 7, 3
# The fewest years on each side of a step. A year counts with this part of the station's fullest.
LEAST_YEARS, WHOLE = 2, 0.5
# A step is reported from this t, and this many standard deviations of the measurements.
LEAST_T, LEAST_SIZE = 8.0, 0.2
# It must also leave at most this part of the squared error that a steady drift leaves.
BETTER_THAN_DRIFT = 0.6
# The network's usual variance counts as so many years of a station's own.
PRIOR_YEARS = 4


class Jumps(NamedTuple):
    """Each (site,)'s first year after a step, by position, and its size; -1 and 0 without one."""

    year: Array
    size: Array


def find_jumps(anomalies: Array, counts: Array, points: Array) -> Jumps:
    """From (site, period, year) anomalies in standard deviations, and the counts behind them."""
    sites, _, years = counts.shape
    if years < 2 * LEAST_YEARS + 1 or sites <= LEAST_NEIGHBOURS:
        return Jumps(np.full(sites, -1), np.zeros(sites))
    near = others_near(points, NEIGHBOURS)[1]
    sums, weights = np.zeros((2, sites, years))
    for own, count in zip(anomalies.swapaxes(0, 1), counts.swapaxes(0, 1), strict=True):
        own = np.where(count > 0, own, np.nan)
        around = own[near]  # (site, neighbour, year)
        known = (count > 0) & ((~np.isnan(around)).sum(axis=1) >= LEAST_NEIGHBOURS)
        sums += np.where(known, count * (own - median_of_known(around, 1)), 0)
        weights += known * count
    used = (weights > 0) & (weights >= WHOLE * weights.max(axis=1, keepdims=True))
    total = used.sum(axis=1, keepdims=True)

    def centred(values: Array) -> Array:
        return used * (values - (used * values).sum(axis=1, keepdims=True) / total.clip(1))

    departure, time = centred(sums / weights.clip(1)), centred(np.arange(years))
    # (site, year): for a step that starts in that year.
    before = used.cumsum(axis=1) - used
    allowed = used & (np.minimum(before, total - before) >= LEAST_YEARS)
    information = np.maximum(before * (total - before) / total.clip(1), 1e-9)
    sizes = allowed * (departure - departure.cumsum(axis=1)) / information
    best = (information * sizes**2).argmax(axis=1)

    size, information = sizes[np.arange(sites), best], information[np.arange(sites), best]
    squares, dof = (departure**2).sum(axis=1), (total[:, 0] - 2).clip(1)
    after_step = squares - information * size**2
    after_drift = squares - (time * departure).sum(axis=1) ** 2 / (time**2).sum(axis=1).clip(1)
    judged = allowed.any(axis=1)
    usual = np.median((after_step / dof)[judged]) if judged.any() else 0
    variance = (after_step + PRIOR_YEARS * usual) / (dof + PRIOR_YEARS)
    clear = (information * size**2 > LEAST_T**2 * variance) & (np.abs(size) > LEAST_SIZE)
    clear &= after_step < BETTER_THAN_DRIFT * after_drift
    return Jumps(np.where(clear, best, -1), clear * size)
