"""Values that are recorded in steps, such as whole degrees, or knots that are given in km/h.

The distribution is that of a continuous value Y, which a gauge rounds. So a recorded value is above
a threshold if Y is above a *boundary*, which lies midway between two values that can be recorded.

The steps need not be even, nor the same at all gauges. Each recorded value is spread back over the
interval that rounds to it. A boundary is then the point that has as much below it, once they are
spread, as the threshold has before.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .pareto import LOWER, UPPER

# A value that is seen so often is one of a few that can be recorded.
LEAST_TIES = 3
# A *heap* is seen this many times as often as both of its neighbours: some gauges round more
# coarsely. It reaches to the next value that is not so much rarer, among this many on either side.
HEAP_RATIO, HEAP_NEIGHBOURS = 3, 30
# A tail thins out. So an extreme that is seen this often is the end of the gauges' range, and all
# that lies beyond is recorded as it.
LEAST_AT_CAP, BEYOND_CAP = 20, 1e99
# Two values are the same if they differ by this part of their size, or of the usual distance.
TOLERANCE = 1e-6
# This part of the values beside a mass may be strays within its gap.
STRAYS = 0.005


class Steps(NamedTuple):
    """The values that are recorded again and again; there may be none.

    Attributes
    ----------
    values : (step,)
        Increasing.
    boundaries : (step, side)
        Between which continuous values each is recorded.
    """

    values: Array = np.empty(0)
    boundaries: Array = np.empty((0, 2))

    def mirrored(self) -> "Steps":
        """The same for minus the measurements."""
        return Steps(-self.values[::-1], -self.boundaries[::-1, ::-1])

    def boundary(self, threshold: Array, *, strict: bool = False) -> Array:
        """The continuous value up to which one is recorded up to, or `strict`ly below, this one."""
        if not len(self.values):
            return threshold
        nudged = threshold + (-1 if strict else 1) * _tolerance(threshold, self.values)
        ends = self.boundaries.ravel()
        within = np.interp(nudged, self.values.repeat(2), ends)
        within = np.where(nudged > self.values[-1], np.maximum(threshold, ends[-1]), within)
        return np.where(nudged < self.values[0], np.minimum(threshold, ends[0]), within)

    def recorded(self, continuous: Array) -> Array:
        """What a gauge makes of these values; those between its steps stay as they are."""
        if not len(self.values):
            return continuous
        step = np.searchsorted(self.boundaries[:, UPPER], continuous).clip(max=len(self.values) - 1)
        low, high = (self.boundaries[:, side].take(step) for side in (LOWER, UPPER))
        return np.where(
            (low <= continuous) & (continuous <= high), self.values.take(step), continuous
        )


def _tolerance(x: Array, values: Array) -> Array:
    return TOLERANCE * (np.abs(x) + np.abs(values - np.median(values)).mean())


def learn_steps(sample: Array, masses: dict[int, float]) -> tuple[Steps, Array]:
    """From some of a network's measurements, and the bounds that have a mass, by side.

    Also gives the (side,) gaps: how far from each mass the other values start.
    """
    ordered = np.sort(sample.clip(masses.get(LOWER, -np.inf), masses.get(UPPER, np.inf)))
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > _tolerance(ordered, ordered))
    values, counts = ordered[starts], np.diff(starts, append=len(ordered))
    # A mass is exactly at its bound, and is not rounded to it.
    is_mass = np.zeros(len(values), bool)
    for side, bound in masses.items():
        end = 0 if side == LOWER else -1
        if abs(values[end] - bound) <= _tolerance(values[end], ordered):
            values[end], is_mass[end] = bound, True
    if (~is_mass).sum() < 2:
        return Steps(), np.zeros(2)

    down, up = _reaches(values, counts, is_mass)
    free, free_counts = values[~is_mass], counts[~is_mass]
    corners, spread = _spread(free - down[~is_mass], free + up[~is_mass], free_counts)
    up_to = np.cumsum(free_counts)
    boundaries = np.column_stack([values, values])
    boundaries[~is_mass] = np.interp(np.column_stack([up_to - free_counts, up_to]), spread, corners)
    for side, end in ((LOWER, 0), (UPPER, -1)):
        if counts[end] >= LEAST_AT_CAP and not is_mass[end]:
            boundaries[end, side] = BEYOND_CAP if side == UPPER else -BEYOND_CAP
    boundaries = boundaries.clip(masses.get(LOWER, -np.inf), masses.get(UPPER, np.inf))

    first, last = np.interp(up_to[-1] * np.array([STRAYS, 1 - STRAYS]), spread, corners)
    gaps = np.maximum([first - masses.get(LOWER, first), masses.get(UPPER, last) - last], 0)
    tied = is_mass | (counts >= LEAST_TIES)
    return Steps(values[tied], boundaries[tied]), gaps


def _reaches(values: Array, counts: Array, is_mass: Array) -> tuple[Array, Array]:
    """How far down and up each distinct value's interval reaches."""
    halves = np.diff(values) / 2
    down, up = np.r_[halves[0], halves], np.r_[halves, halves[-1]]
    # A gauge may report nothing under some amount, which is no step of its scale.
    if is_mass[0]:
        down[1] = min(down[1], up[1])
    if is_mass[-1]:
        up[-2] = min(up[-2], down[-2])

    beside = np.maximum(counts[:-2], counts[2:]) + 1
    for heap in (1 + np.flatnonzero(counts[1:-1] > HEAP_RATIO * beside)).tolist():
        near = slice(max(heap - HEAP_NEIGHBOURS, 0), heap + HEAP_NEIGHBOURS + 1)
        distances = values[near][HEAP_RATIO * counts[near] >= counts[heap]] - values[heap]
        nearest = [*-distances[distances < 0][-1:], *distances[distances > 0][:1]]
        if nearest:
            down[heap] = up[heap] = max(nearest) / 2
    return down, up


def _spread(starts: Array, stops: Array, counts: Array) -> tuple[Array, Array]:
    """The corners of the distribution function of counts that are spread evenly over intervals."""
    corners, densities = np.r_[starts, stops], counts / (stops - starts)
    order = np.argsort(corners, kind="stable")
    between = np.maximum(np.cumsum(np.r_[densities, -densities][order])[:-1], 0)
    return corners[order], np.r_[0, np.cumsum(between * np.diff(corners[order]))]
