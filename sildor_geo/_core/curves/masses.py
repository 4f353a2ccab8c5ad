"""The share of each cell's measurements that lies at a bound, such as its dry days."""

import numpy as np

from ..arrays import Array
from .empirical import Extremes

# A bound that holds less than this share of all measurements is left to clipping.
LEAST_SHARE = 0.01
# Shares are modelled in percent, the scale for which the paper's priors are vague.
PERCENT = 100.0


def share_up_to(bound: float, q: Array, p: Array, extremes: Extremes | None) -> Array:
    """The share of values at or below `bound`, from (..., level) quantiles; NaN as they are."""
    slack = 1e-7 * np.nanmax(np.abs(q))
    levels, reached = np.r_[0, p, 1], (q <= bound + slack).sum(axis=-1)
    # The levels alone tell only which two of them the share lies between.
    share = np.where(reached > 0, (levels[reached] + levels[reached + 1]) / 2, 0)
    if extremes is not None:
        least = q[..., 0] - extremes.excess_min
        last = np.take_along_axis(q, np.maximum(reached - 1, 0)[..., None], -1)[..., 0]
        tied = (least <= bound + slack) & ((reached == 0) | (last <= least + slack))
        share = np.where(tied & ~np.isnan(extremes.share_min), extremes.share_min, share)
    return np.where(np.isnan(q[..., 0]), np.nan, share)


def bound_shares(
    q: Array, p: Array, extremes: Extremes | None, bounds: tuple[float | None, float | None]
) -> dict[int, Array]:
    """For each side with a mass: the share at the lower bound, or that below the upper one."""
    (low, high), shares = bounds, {}
    if low is not None:
        shares[0] = share_up_to(low, q, p, extremes)
    if high is not None:
        shares[1] = share_up_to(-high, -q[..., ::-1], 1 - p[::-1], extremes and extremes.mirrored())
    return {
        side: np.abs(side - share)
        for side, share in shares.items()
        if np.nanmean(share) >= LEAST_SHARE
    }
