"""The way between the measurements and the scale that a model works on."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..projection.isotonic import isotonic, isotonic_draws
from .steps import Steps

# Stands for no bound. It is finite, so that a chance of zero times a bound is zero.
HUGE = 1e300


class Scale(NamedTuple):
    """The transform that a model works under, and the bounds and steps of the measurements."""

    transform: str | None = None
    bounds: tuple[float | None, float | None] = (None, None)
    steps: Steps = Steps()

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds as finite numbers; either transform implies a lower one of zero."""
        low, high = self.bounds
        least = 0.0 if self.transform else -HUGE
        lower = least if low is None else max(low, least)
        upper = HUGE if high is None else float(high)
        return lower, upper

    def transformed(self, values: Array) -> Array:
        """Measurements on the model's scale."""
        if self.transform == "sqrt":
            return np.sqrt(values)
        if self.transform == "log":
            return np.log(np.maximum(values, 1 / HUGE))
        return values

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

    def valid(self, curves: Array) -> Array:
        """Project (level, ...) curves so that they do not fall, and `restore` them."""
        curves = np.array(curves, float, order="C")
        isotonic(curves.reshape(1, len(curves), -1))
        return self.restore(curves)

    def valid_draws(self, centres: Array, errors: Array) -> Array:
        """The same, but faster, for (level, ...) curves plus (level, ..., draw) errors."""
        levels, limits = len(errors), (-HUGE, HUGE) if self.transform else self.limits
        flat = centres.reshape(levels, -1), errors.reshape(levels, -1, errors.shape[-1])
        curves = isotonic_draws(*flat, limits).reshape(errors.shape)
        return self.restore(curves) if self.transform else curves
