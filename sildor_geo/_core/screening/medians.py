"""Robust summaries: medians, and a standard deviation from them."""

import numpy as np

from ..arrays import Array

# The median absolute value of a standard normal.
NORMAL_MAD = 0.6745


def median_of_known(values: Array, axis: int) -> Array:
    """The median of those that are not NaN; NaN where none is known."""
    ordered = np.sort(values, axis=axis)  # NaN sorts last
    count = (~np.isnan(values)).sum(axis=axis, keepdims=True)
    below = np.take_along_axis(ordered, ((count - 1) // 2).clip(0), axis)
    above = np.take_along_axis(ordered, count // 2, axis)
    return ((below + above) / 2).squeeze(axis)


def robust_sd(errors: Array, axis: int = -1) -> Array:
    """That of errors around zero, from their median size."""
    return np.median(np.abs(errors), axis=axis) / NORMAL_MAD
