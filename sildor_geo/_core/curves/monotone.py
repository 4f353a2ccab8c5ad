"""Make curves valid: non-decreasing, on the scale of the measurements, and within bounds."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compute.runtime import compiled

HUGE = 1e300


@compiled()
def isotonic(curves: Array) -> None:
    """Project (batch, level, curve) values onto non-decreasing curves, in place.

    Adjacent violators are pooled. The pools' means are compared as they will be stored, so
    the result is ordered exactly, whatever the rounding.
    """
    _, levels, count = curves.shape
    falls = np.empty(count, np.bool_)
    means, sizes = np.empty(levels, curves.dtype), np.empty(levels, np.int64)
    for batch in curves:
        falls[:] = False
        for s in range(1, levels):
            below, above = batch[s - 1], batch[s]
            for i in range(count):
                falls[i] |= above[i] < below[i]
        for i in range(count):
            if not falls[i]:
                continue
            top = -1
            for s in range(levels):
                top += 1
                means[top], sizes[top] = batch[s, i], 1
                while top and means[top] < means[top - 1]:
                    top -= 1
                    sizes[top] += sizes[top + 1]
                    means[top] += (means[top + 1] - means[top]) * (sizes[top + 1] / sizes[top])
            s = 0
            for pool in range(top + 1):
                for _ in range(sizes[pool]):
                    batch[s, i] = means[pool]
                    s += 1


class Scale(NamedTuple):
    """The transform that a model works under, and the bounds of the measurements."""

    transform: str | None = None
    bounds: tuple[float | None, float | None] = (None, None)

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds as finite numbers; either transform implies a lower one of zero."""
        low, high = self.bounds
        least = 0.0 if self.transform else -HUGE
        return least if low is None else max(low, least), HUGE if high is None else float(high)

    def restore(self, values: Array) -> Array:
        """Undo the transform and apply the bounds, in place."""
        if self.transform == "sqrt":
            np.square(np.maximum(values, 0, out=values), out=values)
        elif self.transform == "log":
            most = 0.9 * np.log(np.finfo(values.dtype).max)
            np.exp(np.minimum(values, most, out=values), out=values)
        return values if self.bounds == (None, None) else np.clip(values, *self.bounds, out=values)
