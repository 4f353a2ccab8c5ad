"""Make curves valid: non-decreasing, on the scale of the measurements, and within bounds."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compute.runtime import compiled

# Stands for no bound. It is finite, so that a chance of zero times a bound is zero.
HUGE = 1e300


@compiled()
def isotonic(curves: Array) -> None:
    """Project (batch, level, curve) values onto non-decreasing curves, in place.

    Adjacent violators are pooled. The pools' means are compared as they will be stored, so
    the result is ordered exactly, whatever the rounding.
    """
    _, levels, count = curves.shape
    falls = np.empty(count, np.bool_)
    # One curve's pools, as a stack: each is a stretch of levels that share their mean.
    means = np.empty(levels, curves.dtype)
    sizes = np.empty(levels, np.int64)
    for batch in curves:
        # Most curves rise already, and one pass in the order of memory finds the others.
        falls[:] = False
        for level in range(1, levels):
            below, above = batch[level - 1], batch[level]
            for curve in range(count):
                falls[curve] |= above[curve] < below[curve]
        for curve in range(count):
            if not falls[curve]:
                continue
            top = -1
            for level in range(levels):
                # Each level starts a pool, which joins the one before for as long as it is lower.
                top += 1
                means[top] = batch[level, curve]
                sizes[top] = 1
                while top > 0 and means[top] < means[top - 1]:
                    top -= 1
                    sizes[top] += sizes[top + 1]
                    weight = sizes[top + 1] / sizes[top]
                    means[top] += (means[top + 1] - means[top]) * weight
            level = 0
            for pool in range(top + 1):
                for _ in range(sizes[pool]):
                    batch[level, curve] = means[pool]
                    level += 1


class Scale(NamedTuple):
    """The transform that a model works under, and the bounds of the measurements."""

    transform: str | None = None
    bounds: tuple[float | None, float | None] = (None, None)

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds as finite numbers; either transform implies a lower one of zero."""
        low, high = self.bounds
        least = 0.0 if self.transform else -HUGE
        lower = least if low is None else max(low, least)
        upper = HUGE if high is None else float(high)
        return lower, upper

    def restore(self, values: Array) -> Array:
        """Undo the transform and apply the bounds, in place."""
        if self.transform == "sqrt":
            np.maximum(values, 0, out=values)
            np.square(values, out=values)
        elif self.transform == "log":
            # Short of overflow, with room left to sum the results.
            largest_log = 0.9 * np.log(np.finfo(values.dtype).max)
            np.minimum(values, largest_log, out=values)
            np.exp(values, out=values)
        if self.bounds != (None, None):
            np.clip(values, *self.bounds, out=values)
        return values
