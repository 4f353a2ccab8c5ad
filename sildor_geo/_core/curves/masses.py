"""The share of each cell's measurements that lies at a bound, such as its dry days."""

import numpy as np
from scipy.special import ndtri

from ..arrays import Array
from ..distribution import LOWER, UPPER
from .empirical import Extremes

# A bound that holds less than this share of all measurements is left to clipping.
LEAST_SHARE = 0.01
# Shares are modelled in percent, the scale for which the paper's priors are vague.
PERCENT = 100.0
# A value this near a bound, relative to the largest quantile, is on it: single precision's error.
ROUNDING = 1e-7
# A predicted share is at least this many of its standard deviations from none and from all.
LEAST_ROOM = 0.005


def share_up_to(bound: float, q: Array, p: Array, extremes: Extremes | None) -> Array:
    """The share of values at or below `bound`, from (..., level) quantiles; NaN as they are."""
    slack = ROUNDING * np.nanmax(np.abs(q))
    levels_reached = (q <= bound + slack).sum(axis=-1)
    # The levels alone tell only which two of them the share lies between.
    edges = np.r_[0, p, 1]
    midway = (edges[levels_reached] + edges[levels_reached + 1]) / 2
    share = np.where(levels_reached > 0, midway, 0)
    if extremes is not None:
        # If all that is known to reach the bound equals the minimum, the share was counted.
        minimum = q[..., 0] - extremes.excess_min
        last_level = np.maximum(levels_reached - 1, 0)
        last_quantile = np.take_along_axis(q, last_level[..., None], axis=-1)[..., 0]
        only_minimum = (levels_reached == 0) | (last_quantile <= minimum + slack)
        counted = (minimum <= bound + slack) & only_minimum & ~np.isnan(extremes.share_min)
        share = np.where(counted, extremes.share_min, share)
    return np.where(np.isnan(q[..., 0]), np.nan, share)


def shares_at(
    side: int,
    q: Array,
    p: Array,
    extremes: Extremes | None,
    bounds: tuple[float | None, float | None],
) -> Array:
    """The share at the lower bound, or that below the upper one."""
    bound = bounds[side]
    assert bound is not None
    if side == LOWER:
        return share_up_to(bound, q, p, extremes)
    # An upper bound is a lower one for minus the measurements.
    mirrored = None if extremes is None else extremes.mirrored()
    return 1 - share_up_to(-bound, -q[..., ::-1], 1 - p[::-1], mirrored)


def bound_shares(
    q: Array, p: Array, extremes: Extremes | None, bounds: tuple[float | None, float | None]
) -> dict[int, Array]:
    """Those shares, for each side that has a mass."""
    shares = {}
    for side in (LOWER, UPPER):
        if bounds[side] is not None:
            own = shares_at(side, q, p, extremes, bounds)
            if np.nanmean(own if side == LOWER else 1 - own) >= LEAST_SHARE:
                shares[side] = own
    return shares


def share_scores(percents: Array, sd: Array) -> tuple[Array, Array]:
    """Give a share with this mean and standard deviation as ``Phi(centre + spread * Z)``.

    Shares are kriged as they are, which keeps their mean right. But their errors cannot be normal:
    clipping those would make a nearly dry month twice as wet. The mean here is exactly
    ``Phi(centre / sqrt(1 + spread^2))``. The spread is that of a lognormal near either end.
    """
    sd = sd / PERCENT + 1e-12
    least = np.minimum(LEAST_ROOM * sd, 0.5)
    mean = np.clip(percents / PERCENT, least, 1 - least)
    room, score = np.minimum(mean, 1 - mean), ndtri(mean)
    density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    spread = np.sqrt(np.log1p((sd / room) ** 2)) * room / density
    return score * np.sqrt(1 + spread**2), spread
