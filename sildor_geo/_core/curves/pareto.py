"""The unit tail: a generalised Pareto, which may be bent.

Measure how far out a value lies by its *rarity*, ``r = -log(fraction of the tail beyond it)``. A
generalised Pareto tail has the excess ``(exp(shape r) - 1) / shape`` there. One shape cannot follow
a mixture, such as ordinary days and wildfire smoke. So r is first passed through a rising broken
line, the *bend*, which is given by its values at the `KNOTS` and goes on with a slope of one.
"""

import numpy as np
from scipy.special import exprel

from ..arrays import Array
from ..compute.runtime import compiled

# The edges, in fractions of a tail's probability, of the parts over which a mean is summed.
# The last stands for zero, whose logarithm is not finite.
TAIL_PARTS = np.array([1, 0.7, 0.45, 0.25, 0.1, 0.03, 0.005, 1e-100])
# As a bend, these rarities leave the tail as it is. They are edges of parts, so means are exact.
KNOTS = np.abs(np.log(TAIL_PARTS[[0, 2, 4, 5, 6]]))


def _excess(rarity: Array, shape: Array) -> Array:
    # Written with exprel(x) = (e^x - 1) / x, it also holds at a shape of zero.
    return rarity * exprel(shape * rarity)


def _bent(fraction: Array, bend: Array) -> Array:
    rarity = -np.log(fraction)
    return rarity + np.interp(rarity, KNOTS, bend - KNOTS)


def pareto(fraction: Array, shape: Array, bend: Array = KNOTS) -> Array:
    """The excess that this fraction of a unit tail exceeds."""
    return _excess(_bent(fraction, bend), shape)


def part_means(left: Array, shape: Array, bend: Array) -> Array:
    """The (..., part, draw) mean excesses between the fractions ``left * TAIL_PARTS``.

    Within a part the bend has a slope c. From the part's start at the bent rarity b, the excess
    grows as ``c exp(shape b)`` times a plain unit tail of the shape ``a = c shape``. The mean of
    that, up to the fraction f, is ``(1 - f pareto(f) / (1 - f)) / (1 - a)``.
    """
    edges = _bent(left * TAIL_PARTS[:, None], bend)
    starts, beyond = edges[..., :-1, :], (TAIL_PARTS[1:] / TAIL_PARTS[:-1])[:, None]
    slopes = np.diff(edges, axis=-2) / -np.log(beyond)
    own_shape = np.minimum(slopes * shape, 0.99)
    within = (1 - beyond * pareto(beyond, own_shape) / (1 - beyond)) / (1 - own_shape)
    return _excess(starts, shape) + slopes * np.exp(shape * starts) * within


@compiled(inline=True)
def _along(x: float, knots: Array, values: Array) -> float:
    """The broken line through these points, which goes on with a slope of one."""
    for knot in range(1, len(knots)):
        if x < knots[knot]:
            slope = (values[knot] - values[knot - 1]) / (knots[knot] - knots[knot - 1])
            return values[knot - 1] + slope * (x - knots[knot - 1])
    return values[-1] + x - knots[-1]


@compiled(inline=True)
def one_excess(fraction: float, shape: float, bend: Array) -> float:
    """`pareto`, for compiled code."""
    rarity = _along(-np.log(fraction), KNOTS, bend)
    return rarity if abs(shape) < 1e-9 else np.expm1(shape * rarity) / shape


@compiled(inline=True)
def survival(excess: float, scale: float, shape: float, bend: Array) -> float:
    """The fraction of a tail beyond an excess: `pareto` inverted."""
    unit_excess = excess / (scale + 1e-300)  # a flat curve's tail has a scale of zero
    if shape * unit_excess <= -1:  # past the end of a tail whose shape is negative
        return 0.0
    rarity = unit_excess if abs(shape) < 1e-9 else np.log1p(shape * unit_excess) / shape
    return np.exp(-_along(rarity, bend, KNOTS))
