"""Empirical quantiles (Hyndman and Fan's type 6), clamped to the extremes."""

import numpy as np

from ..arrays import Array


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
    values: Array, groups: Array, size: int, p: Array, least: int
) -> tuple[Array, Array]:
    """Quantiles (group, level) and counts (group,) of finite values in numbered groups."""
    counts = np.bincount(groups, minlength=size)
    starts = np.cumsum(counts) - counts
    # Small integers sort in linear time, and each group's own sort stays in cache.
    ordered = values[np.argsort(groups.astype(np.min_scalar_type(size)), kind="stable")]
    for start, count in zip(starts.tolist(), counts.tolist(), strict=True):
        ordered[start : start + count].sort()
    return _interpolate(ordered, starts, counts, p, least), counts


def row_quantiles(values: Array, p: Array, least: int) -> Array:
    """Quantiles along the last axis, ignoring NaN."""
    if np.isinf(values).any():
        raise ValueError("The measurements hold infinite values; set them to NaN.")
    rows = np.sort(values.reshape(-1, values.shape[-1]).astype(float), axis=-1)
    starts, counts = np.arange(len(rows)) * rows.shape[1], (~np.isnan(rows)).sum(axis=-1)
    return _interpolate(rows.ravel(), starts, counts, p, least).reshape(*values.shape[:-1], len(p))
