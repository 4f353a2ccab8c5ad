"""Empirical quantiles (Hyndman and Fan's type 6), clamped to the extremes."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Extremes(NamedTuple):
    """What a cell's measurements hold beyond its outermost levels.

    Attributes
    ----------
    excess_min, excess_low, excess_high, excess_max
        The distance from the nearer outermost quantile to the minimum, to the quantiles at a
        fifth of each tail, and to the maximum.
    share_min, share_max
        The shares of measurements that equal the minimum and the maximum.
    """

    excess_min: Array
    excess_low: Array
    excess_high: Array
    excess_max: Array
    share_min: Array
    share_max: Array

    def mirrored(self) -> "Extremes":
        """The same for minus the measurements."""
        return Extremes(*self[3::-1], self.share_max, self.share_min)


def _with_extremes(ordered: Array, starts: Array, counts: Array, p: Array, least: int) -> Array:
    """The quantiles of each sorted run, followed by its `Extremes`."""
    levels = np.r_[0, p[0] / 5, p, 1 - (1 - p[-1]) / 5, 1]
    low, q, high = np.split(_interpolate(ordered, starts, counts, levels, least), [2, -2], axis=1)
    # A tie ends where a value differs from the one before it.
    changes = np.r_[0, 1 + np.flatnonzero(ordered[1:] != ordered[:-1]), len(ordered)]
    stops = starts + counts
    first = changes[np.searchsorted(changes, starts, "right").clip(max=len(changes) - 1)] - starts
    last = stops - changes[np.searchsorted(changes, stops) - 1]
    shares = np.minimum([first, last], counts) / np.where(counts >= least, counts, np.nan)
    return np.hstack([q, q[:, :1] - low, high - q[:, -1:], shares.T])


def _interpolate(ordered: Array, starts: Array, counts: Array, p: Array, least: int) -> Array:
    """Quantiles of the sorted runs ``ordered[start : start + count]``; NaN for short runs."""
    quantiles = np.full((len(counts), len(p)), np.nan)
    enough = counts >= least
    start, count = starts[enough, None], counts[enough, None]
    position = np.clip((count + 1) * p - 1, 0, count - 1)
    below = position.astype(np.int64)
    low, high = ordered[start + below], ordered[start + np.minimum(below + 1, count - 1)]
    quantiles[enough] = np.minimum(low + (position - below) * (high - low), high)
    return quantiles


def grouped_quantiles(
    values: Array, groups: Array, size: int, p: Array, least: int, *, extremes: bool = False
) -> tuple[Array, Array]:
    """Quantiles (group, level) and counts (group,) of finite values in numbered groups.

    With `extremes`, those follow the levels.
    """
    counts = np.bincount(groups, minlength=size)
    starts = np.cumsum(counts) - counts
    # Small integers sort in linear time, and each group's own sort stays in cache.
    ordered = values[np.argsort(groups.astype(np.min_scalar_type(size)), kind="stable")]
    for start, count in zip(starts.tolist(), counts.tolist(), strict=True):
        ordered[start : start + count].sort()
    return (_with_extremes if extremes else _interpolate)(ordered, starts, counts, p, least), counts


def row_quantiles(values: Array, p: Array, least: int, *, extremes: bool = False) -> Array:
    """The same quantiles along the last axis, ignoring NaN."""
    if np.isinf(values).any():
        raise ValueError("The measurements hold infinite values; set them to NaN.")
    rows = np.sort(values.reshape(-1, values.shape[-1]).astype(float), axis=-1)
    starts, counts = np.arange(len(rows)) * rows.shape[1], (~np.isnan(rows)).sum(axis=-1)
    found = (_with_extremes if extremes else _interpolate)(rows.ravel(), starts, counts, p, least)
    return found.reshape(*values.shape[:-1], found.shape[-1])
