"""Whether a network's yearly anomalies plainly hold a trend."""

import numpy as np
from scipy.special import stdtr

from ..arrays import Array
from .memory import Memory

LEAST_YEARS = 5


def plain_trend(anomalies: Array, measured: Array, years: Array) -> tuple[float, float]:
    """The change over the record, and the two-sided chance of one as large from weather alone.

    `anomalies` and `measured` are on (period, year). A year counts if it has half the periods.
    """
    periods = measured.sum(axis=0)
    used = periods >= max(periods.max() / 2, 1)
    if used.sum() < LEAST_YEARS:
        return 0.0, 1.0
    annual, x = (anomalies * measured).sum(axis=0)[used] / periods[used], years[used]
    annual, x = annual - annual.mean(), x - x.mean()
    slope = x @ annual / (x @ x)
    residuals = annual - slope * x
    inflation, dof = Memory.of(annual[None], years[used], x)
    variance = residuals @ residuals / (len(x) - 2) * inflation / (x @ x) + 1e-300
    chance = 2 * stdtr(dof, -abs(slope) / np.sqrt(variance))
    return float(slope * np.ptp(x)), float(chance)
