"""Robust summaries, and the neighbours that they are taken over."""

import numpy as np
from scipy.spatial import KDTree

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


def others_near(points: Array, count: int) -> tuple[Array, Array]:
    """The (site, neighbour) distances and positions of the nearest other sites."""
    count = min(count, len(points) - 1)
    distance, index = KDTree(points).query(points, count + 1)
    # A twin may come before the site itself, so that is moved to the end, and cut off.
    order = np.argsort(index == np.arange(len(points))[:, None], axis=1, kind="stable")[:, :count]
    return np.take_along_axis(distance, order, 1), np.take_along_axis(index, order, 1)
