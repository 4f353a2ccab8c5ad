"""The quantile function of `whole.py`, inverted, in compiled loops.

A *case* is one distribution of a batch. Each loop runs over cases, and has no branch but a choice
between two numbers, so that the processor takes several at once.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compute.elementary import decay, logarithm
from ..compute.runtime import compiled
from .pareto import LOWER, UPPER, Knots, unit_rarity

# The rows of the cases' parameters; each has the lower side, and then the upper.
SCALE, SHAPE, EDGE = 0, 2, 4
# So many cases fit the fastest cache.
RUN = 128


class Cases(NamedTuple):
    """A batch of distributions, laid flat. Pairs are by side.

    Attributes
    ----------
    p : (level,)
    sags : (level - 1,)
    knots : (level, case)
    parameters : (row, case)
    gaps
        Zero where there is no mass.
    on_log
        Whether the lower tail is a `LogTail`.
    """

    p: Array
    sags: Array
    knots: Array
    parameters: Array
    limits: tuple[float, float]
    gaps: tuple[float, float]
    bends: tuple[Knots, Knots]
    on_log: bool


def chances_up_to(values: Array, cases: Cases) -> Array:
    """From (row, case) values to the chance of one up to each."""
    chances = np.empty(values.shape)
    _fill_chances(values, cases, np.empty(RUN, np.int64), chances)
    return chances


@compiled()
def _fill_chances(values: Array, cases: Cases, passed: Array, chances: Array) -> None:
    p, sags, knots, own, (low, high), gaps, bends, on_log = cases
    last = len(p) - 1
    for row in range(len(values)):
        for first in range(0, values.shape[1], RUN):
            run = slice(first, first + RUN)
            x, chance = values[row, run], chances[row, run]
            at_low, below_high = own[EDGE + LOWER, run], own[EDGE + UPPER, run]

            for i in range(len(x)):
                passed[i] = 0
            for level in range(len(p)):
                quantiles = knots[level, run]
                for i in range(len(x)):
                    passed[i] += quantiles[i] <= x[i]
            fewest, most = last + 1, 0
            for i in range(len(x)):
                fewest, most = min(fewest, passed[i]), max(most, passed[i])

            # Between two knots, Q is a parabola. In a tail, this is replaced below.
            for i in range(len(x) if most > 0 and fewest <= last else 0):
                piece = min(max(passed[i], 1), last) - 1
                bottom, top = knots[piece, first + i], knots[piece + 1, first + i]
                start, stop = max(p[piece], at_low[i]), min(p[piece + 1], below_high[i])
                # The root of square t^2 + linear t = risen, in the form that allows for no sag.
                risen = min(max(x[i] - bottom, 0.0), top - bottom)
                square, linear = sags[piece] * (top - bottom), (1 - sags[piece]) * (top - bottom)
                way = 2 * risen / (linear + np.sqrt(linear * linear + 4 * square * risen) + 1e-300)
                chance[i] = start + (stop - start) * way

            for side, level, outwards in ((LOWER, 0, -1.0), (UPPER, last, 1.0)):
                starts = knots[level, run]
                scales = own[SCALE + side, run]
                shapes = own[SHAPE + side, run]
                bend, in_tail, takes_log = bends[side], side * (last + 1), on_log and side == LOWER
                for i in range(len(x) if fewest <= in_tail <= most else 0):
                    excess = max(outwards * (x[i] - starts[i]), 0.0)
                    if takes_log:
                        excess = starts[i] * logarithm(1 + excess / max(x[i], 1e-150))
                    # A flat curve's tail has a scale of zero.
                    rarity = unit_rarity(min(excess, 1e100) / (scales[i] + 1e-200), shapes[i], bend)
                    at_start = min(max(p[level], at_low[i]), below_high[i])
                    in_tail_chance = side + (at_start - side) * decay(rarity)
                    chance[i] = in_tail_chance if passed[i] == in_tail else chance[i]

            for i in range(len(x)):
                within = min(max(chance[i], at_low[i]), below_high[i])
                within = at_low[i] if x[i] < low + gaps[LOWER] else within
                within = below_high[i] if x[i] >= high - gaps[UPPER] else within
                chance[i] = 0.0 if x[i] < low else 1.0 if x[i] >= high else within
