"""The compiled loops of prediction, which work on `LANES` targets at a time.

Sorting and isotonic regression are written with min and max, so that no lane needs a branch.
"""

import numpy as np

from ..arrays import Array
from ..compute.runtime import compiled
from ..compute.simd import LANES, any_below, greater, lesser, load, store, times_root

IDENTITY, SQUARE, EXPONENTIAL = range(3)
HUGE = 1e300


@compiled()
def combine(
    means: Array,
    table: Array,
    factor: Array,
    offset: Array,
    law: Array,
    rows: Array,
    time: Array,
    edges: Array,
    constant: Array,
    deviates: Array,
    scale: Array,
    spread: Array,
    out: Array,
) -> None:
    """Sum kriged components over time, and draw one loading per level function.

    Components ``edges[m]:edges[m + 1]`` belong to level function m. They are independent,
    so a period's loading is normal and needs one deviate. Fills (period, draw, m, lane).
    """
    moments = np.empty((2, time.shape[1], LANES))
    for d in range(len(deviates)):
        for m in range(deviates.shape[1]):
            first, count = edges[m], edges[m + 1] - edges[m]
            for k in range(count):
                row = rows[d, first + k]
                variance = offset[row] * load(table, (0, law[row]))
                variance = variance + factor[row] * load(table, (1, law[row]))
                store(moments, (0, k), load(means, (row,)) + constant[d, first + k])
                store(moments, (1, k), greater(variance, 0.0))
            for j in range(len(time)):
                mean = total = lesser(0.0, 0.0)
                for k in range(count):
                    weight = time[j, first + k]
                    mean = mean + weight * load(moments, (0, k))
                    total = total + weight * weight * load(moments, (1, k))
                deviation = times_root(deviates[d, m] * load(spread, (d,)), total)
                store(out, (j, d, m), load(scale, (0,)) * mean + deviation)


@compiled()
def isotonic(curve: Array, work: Array) -> None:
    """Project the (level, lane) curves onto non-decreasing ones, in place.

    Uses ``y_s = max_{a <= s} min_{b >= s} mean(y_a..y_b)``, which is ordered exactly,
    whatever the rounding. Levels across which no lane falls split the work into runs.
    `work` is (3, level + 1, lane).
    """
    levels = len(curve)
    floor, ceiling, sums = 0, 1, 2
    least = lesser(HUGE, HUGE)
    for s in range(levels - 1, -1, -1):
        store(work, (ceiling, s), least)
        least = lesser(least, load(curve, (s,)))
    first, most = 0, lesser(-HUGE, -HUGE)
    store(work, (floor, 0), most)
    for last in range(levels):
        most = greater(most, load(curve, (last,)))
        if any_below(load(work, (ceiling, last)), most):
            continue
        if last > first:
            total = lesser(0.0, 0.0)
            for s in range(first, last + 1):
                store(work, (sums, s), total)
                total = total + load(curve, (s,))
                # Held between the neighbouring runs, so rounding cannot cross them.
                store(curve, (s,), load(work, (floor, 0)))
            store(work, (sums, last + 1), total)
            for a in range(first, last + 1):
                least, before = most, load(work, (sums, a))
                for b in range(last, a - 1, -1):
                    mean = (load(work, (sums, b + 1)) - before) * (1.0 / (b - a + 1))
                    least = lesser(least, mean)
                    store(curve, (b,), greater(load(curve, (b,)), least))
        first = last + 1
        store(work, (floor, 0), most)


@compiled()
def _restore(curve: Array, inverse: int, low: float, high: float) -> None:
    """Undo the transform and apply the bounds."""
    for s in range(len(curve)):
        if inverse == EXPONENTIAL:
            for i in range(LANES):
                curve[s, i] = np.exp(min(curve[s, i], 690.0))
        value = load(curve, (s,))
        if inverse == SQUARE:
            value = greater(value, 0.0) * greater(value, 0.0)
        store(curve, (s,), lesser(greater(value, low), high))


@compiled()
def _exceed(curve: Array, p: Array, thresholds: Array, out: Array) -> None:
    """One minus the curve's linear interpolant in p, held at the outermost levels.

    A second set of rows is 1 where the threshold is above the curve, and -1 where below.
    """
    count, top = len(thresholds), len(p) - 1
    for t in range(count):
        threshold = thresholds[t]
        for i in range(LANES):
            out[t, i] = 1 - p[0]
            out[count + t, i] = 1.0 * (curve[top, i] <= threshold) - (curve[0, i] > threshold)
        for s in range(len(p) - 1):
            width = p[s + 1] - p[s]
            for i in range(LANES):
                below, above = curve[s, i], curve[s + 1, i]
                part = max(threshold - below, 0.0) / max(above - below, 1e-300)
                out[t, i] -= width * (1.0 if above <= threshold else min(part, 1.0))


@compiled()
def reduce_draws(
    first: int,
    intercept: Array,
    slopes: Array,
    z: Array,
    basis: Array,
    loadings: Array,
    noise: Array,
    spread: Array,
    noise_scale: Array,
    inverse: int,
    low: float,
    high: float,
    p: Array,
    thresholds: Array,
    weights: Array,
    mean: Array,
    tails: Array,
    every: Array,
) -> None:
    """Build, project and summarise the draws from `first` on, without storing their curves.

    The summarised rows are the levels, or those of `_exceed` if there are `thresholds`.
    Adds to `mean` (period, row, lane) and to `tails` (period, side, row, rank, lane), the
    smallest values and the smallest negated values. Fills `every` if it is not empty.
    """
    curve, work = np.empty((len(p), LANES)), np.empty((3, len(p) + 1, LANES))
    rows = np.empty((2 * len(thresholds), LANES)) if len(thresholds) else curve
    depth = tails.shape[3]
    for j in range(len(intercept)):
        for b in range(len(spread)):
            d, falls, previous = first + b, False, lesser(-HUGE, -HUGE)
            size = load(spread, (b,)) * load(noise_scale, (j,))
            for s in range(len(p)):
                value = intercept[j, d, s] + noise[j, d, s] * size
                for c in range(z.shape[1]):
                    value = value + slopes[j % len(slopes), d, c, s] * load(z, (j, c))
                for m in range(basis.shape[1]):
                    value = value + basis[s, m] * load(loadings, (j, b, m))
                store(curve, (s,), value)
                falls, previous = falls | any_below(value, previous), value
            if falls:
                isotonic(curve, work)
            if inverse != IDENTITY or low > -HUGE or high < HUGE:
                _restore(curve, inverse, low, high)
            if len(thresholds):
                _exceed(curve, p, thresholds, rows)
            for r in range(len(rows)):
                value = load(rows, (r,))
                store(mean, (j, r), load(mean, (j, r)) + weights[d] * value)
                if every.shape[1]:
                    store(every, (j, d, r), value)
                for side in range(2 if depth else 0):
                    # Insertion into the sorted list of the smallest values so far.
                    offered = (1 - 2 * side) * value
                    if any_below(offered, load(tails, (j, side, r, depth - 1))):
                        for k in range(depth):
                            held = load(tails, (j, side, r, k))
                            store(tails, (j, side, r, k), lesser(held, offered))
                            offered = greater(held, offered)
