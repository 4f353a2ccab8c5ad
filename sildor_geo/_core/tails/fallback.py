"""Tails from the levels alone, by continuing the bend of the network's mean curve.

Suppose that the upper tail's formula held inside the outermost level too. The quantile at a level
p would then lie below the outermost one by ``scale * drop``, where::

    drop = -pareto((1 - p) / (1 - p_last), shape)

The ratios of the drops give the shape, and the drop at the inner level gives the scale.
"""

import numpy as np

from ..arrays import Array
from ..distribution.pareto import KNOTS, pareto
from ..ensemble import Ensemble
from .parameters import BLENDS, SHAPES, Tails, both_sides, inner_level, typical_spread

# The levels do not say how uncertain such a tail is, so these standard deviations are set.
LOG_SCALE_SD = 0.25
SHAPE_SD = 0.15
# Inner levels bend more than the tail does: a normal's give a shape of -0.25, its tail -0.15.
SHAPE_SHRINKAGE = 2 / 3


def from_levels(q: Array, p: Array, draws: int) -> Tails:
    """The fallback: continue the bend of the mean (site, period, level) curve's outer levels."""
    lower = upper_from_levels(-q[..., ::-1], 1 - p[::-1], draws)
    upper = upper_from_levels(q, p, draws)
    return both_sides(lower, upper)


def upper_from_levels(q: Array, p: Array, draws: int) -> Tails:
    """The same for the upper side alone."""
    inner = inner_level(p)
    tail_probability = max(1 - p[-1], 1e-9)  # the outermost level may be 1
    # At each level from the inner one up to, but without, the outermost:
    tail_multiples = (1 - p[inner:-1]) / tail_probability
    mean_curve = np.nanmean(q, axis=(0, 1))
    drops = mean_curve[-1] - mean_curve[inner:-1]

    shape = SHAPE_SHRINKAGE * _best_shape(drops, tail_multiples)
    # The drop at the inner level is the spread, in whose units a scale is given.
    scale = 1 / -pareto(tail_multiples[0], np.array(shape))

    deviates = Ensemble(draws, draws).normal("tails", np.ones(2)).T
    scales = scale * np.exp(LOG_SCALE_SD * deviates[:, 0])  # (draw,)
    shapes = (shape + SHAPE_SD * deviates[:, 1]).clip(SHAPES[0], SHAPES[-1])
    blend = np.array(min(BLENDS))
    return Tails(
        scale=np.outer(scales, np.ones(q.shape[1])),  # the same in every period
        shape=shapes,
        shape_offset=np.zeros(q.shape[1]),
        bend=KNOTS,
        site_bend=KNOTS,
        own=1 - blend,
        common=blend * typical_spread(q, p),
        support=np.array(0.0),
    )


def _best_shape(drops: Array, tail_multiples: Array) -> float:
    """The shape whose drops, relative to the first, are nearest to these by least squares."""
    if len(drops) > 1 and drops[0] > 0:
        unit_drops = -pareto(tail_multiples, SHAPES[:, None])  # (shape, level)
        misfit = unit_drops / unit_drops[:, :1] - drops / drops[0]
        return SHAPES[(misfit**2).sum(axis=1).argmin()]
    # One drop, or a flat curve, shows no bend: the tail is taken as exponential.
    return 0.0
