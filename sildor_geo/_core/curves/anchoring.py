"""Make each curve leave a bound just where its mass ends.

The curves and the shares at the bounds are drawn apart. A curve that is above the bound at the end
of the mass would jump there, and light rain would be impossible. So the piece that holds the share
is turned about its inner end until it meets the bound at the share. The levels within the mass then
lie past the bound, where `Distributions` cuts them off.

In a dry month the share lies beyond the outermost level, and that piece is the other side's tail.
It then starts at the bound, with its usual scale, and holds just the days that are left.
"""

import numpy as np

from ..compute.runtime import compiled
from .distribution import LOWER, UPPER, Distributions
from .pareto import one_excess

# A piece spans at least this probability, which keeps its slope finite.
LEAST_WIDTH = 1e-6


def anchor(drawn: Distributions) -> None:
    """Change the curves and the tails' scales in place."""
    p, curves, scales, shapes, bends, shares, limits, departures, *_ = drawn
    for side in np.flatnonzero(departures) if drawn.anchored else ():
        _anchor(p, curves, scales, shapes, bends, shares, limits[side], side)


@compiled()
def _anchor(
    p: np.ndarray,
    curves: np.ndarray,
    scales: np.ndarray,
    shapes: np.ndarray,
    bends: np.ndarray,
    shares: np.ndarray,
    bound: float,
    side: int,
) -> None:
    """For one side's mass. Levels and their probabilities count from that side inwards."""
    targets, periods, count, draws = curves.shape
    other, inwards = (UPPER, 1) if side == LOWER else (LOWER, -1)
    order = np.arange(count)[::inwards]
    depths = p if side == LOWER else 1 - p[::-1]
    for target, period, draw in np.ndindex(targets, periods, draws):
        share = shares[target, period, side, draw]
        mass = share if side == LOWER else 1 - share
        within = np.searchsorted(depths, mass, "right")  # the number of levels in the mass
        if within == 0:
            continue
        if within < count:
            rise = max(inwards * (curves[target, period, order[within], draw] - bound), 0.0)
            slope = rise / max(depths[within] - mass, LEAST_WIDTH)
            overshoot = slope * (mass - depths[within - 1])
        else:
            # A tail of scale s, beyond the fraction f of it, is a tail of scale s f^-shape.
            left = max(1 - mass, LEAST_WIDTH) / max(1 - depths[-1], LEAST_WIDTH)
            shape, scale = shapes[period, other, draw], scales[target, period, other, draw]
            scales[target, period, other, draw] = scale * left**shape
            overshoot = scale * left**shape * one_excess(left, shape, bends[other])
        for level in order[:within]:
            curves[target, period, level, draw] = bound - inwards * overshoot
