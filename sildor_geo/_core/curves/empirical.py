"""Empirical quantiles (Hyndman and Fan's type 6), clamped to the extremes.

Among n sorted values, the quantile at level p has rank ``(n + 1) p``, and is linear between ranks.
Many samples are handled at once, each as a sorted run ``ordered[start : start + count]``.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, runs

# So many samples are interpolated together, so that the working arrays stay in the cache.
RUNS_AT_ONCE = 2048
# The fractions of the way from a run's least to its greatest rank at which values are sampled.
# They crowd towards both ends, where few values must show the steps in which all are recorded.
SAMPLED = np.sin(np.linspace(0, np.pi / 2, 24)) ** 2


class Extremes(NamedTuple):
    """What a cell's measurements hold beyond its outermost levels.

    Attributes
    ----------
    excess_min, excess_low, excess_high, excess_max
        The distance from the nearer outermost quantile to the minimum, to the quantiles at a
        fifth of each tail, and to the maximum.
    share_min, share_max
        The shares of measurements that equal the minimum and the maximum.
    excess_min2, excess_min4, excess_max2, excess_max4
        The distance to the second and fourth value from each end, which may be negative. They
        show whether an extreme stands alone. They are NaN where the data lack them.
    """

    excess_min: Array
    excess_low: Array
    excess_high: Array
    excess_max: Array
    share_min: Array
    share_max: Array
    excess_min2: Array
    excess_min4: Array
    excess_max2: Array
    excess_max4: Array

    def mirrored(self) -> "Extremes":
        """The same for minus the measurements."""
        return Extremes(
            excess_min=self.excess_max,
            excess_low=self.excess_high,
            excess_high=self.excess_low,
            excess_max=self.excess_min,
            share_min=self.share_max,
            share_max=self.share_min,
            excess_min2=self.excess_max2,
            excess_min4=self.excess_max4,
            excess_max2=self.excess_min2,
            excess_max4=self.excess_min4,
        )


# The columns that may follow a run's quantiles: its `Extremes`, its mean and its sampled values.
FURTHER_COLUMNS = len(Extremes._fields) + 1 + len(SAMPLED)


def quantiles_and_maxima(found: Array) -> tuple[Array, Array]:
    """From (run, column) quantiles that the `FURTHER_COLUMNS` follow."""
    q, further = np.split(found, [-FURTHER_COLUMNS], axis=1)
    return q, q[:, -1] + further[:, Extremes._fields.index("excess_max")]


def _interpolate(ordered: Array, starts: Array, counts: Array, p: Array, least: int) -> Array:
    """The (run, level) quantiles; NaN for a run of fewer than `least` values.

    The levels `p` are the same for all runs, or on (run, level).
    """
    quantiles = np.full((len(counts), p.shape[-1]), np.nan)
    for some in runs(np.flatnonzero(counts >= least), RUNS_AT_ONCE):
        start, count, levels = starts[some, None], counts[some, None], p if p.ndim == 1 else p[some]
        position = np.clip((count + 1) * levels - 1, 0, count - 1)  # the rank, counted from zero
        below = position.astype(np.int64)
        above = np.minimum(below + 1, count - 1)
        low, high = ordered[start + below], ordered[start + above]
        # Rounding could carry a quantile past the next value, and make the curve fall.
        quantiles[some] = np.minimum(low + (position - below) * (high - low), high)
    return quantiles


def _tied_at_ends(ordered: Array, starts: Array, counts: Array) -> tuple[Array, Array]:
    """How many values of each run equal its minimum, and how many its maximum."""
    stops = starts + counts
    # The positions at which one stretch of equal values ends and the next begins.
    breaks = np.r_[0, 1 + np.flatnonzero(ordered[1:] != ordered[:-1]), len(ordered)]
    # An empty run at the very end has no break after it.
    after_start = np.searchsorted(breaks, starts, "right").clip(max=len(breaks) - 1)
    before_stop = np.searchsorted(breaks, stops) - 1
    # A stretch may carry on into the neighbouring run, whose values do not count.
    at_minimum = np.minimum(breaks[after_start] - starts, counts)
    at_maximum = np.minimum(stops - breaks[before_stop], counts)
    return at_minimum, at_maximum


def _with_extremes(ordered: Array, starts: Array, counts: Array, p: Array, least: int) -> Array:
    """The (run, level) quantiles, followed by the `FURTHER_COLUMNS`."""
    levels = np.r_[0, p[0] / 5, p, 1 - (1 - p[-1]) / 5, 1]
    quantiles = _interpolate(ordered, starts, counts, levels, least)
    minimum, low, q, high, maximum = np.split(quantiles, [1, 2, -2, -1], axis=1)
    first, last = q[:, :1], q[:, -1:]
    at_minimum, at_maximum = _tied_at_ends(ordered, starts, counts)
    sizes = np.where(counts >= least, counts, np.nan)
    # (run, 2): levels at which the quantile is the second, and the fourth, smallest value.
    ranked = np.array([2, 4]) / (counts[:, None] + 1)
    near_min = first - _interpolate(ordered, starts, counts, ranked, least)
    near_max = _interpolate(ordered, starts, counts, 1 - ranked, least) - last
    extremes = Extremes(
        excess_min=first - minimum,
        excess_low=first - low,
        excess_high=high - last,
        excess_max=maximum - last,
        share_min=at_minimum / sizes,
        share_max=at_maximum / sizes,
        excess_min2=near_min[:, 0],
        excess_min4=near_min[:, 1],
        excess_max2=near_max[:, 0],
        excess_max4=near_max[:, 1],
    )
    means, sampled = _mean_and_sample(ordered, starts, counts, least)
    return np.column_stack([q, *extremes, means, sampled])


def _mean_and_sample(
    ordered: Array, starts: Array, counts: Array, least: int
) -> tuple[Array, Array]:
    """Each run's mean, and its values at the `SAMPLED` ranks; NaN for a rank that is repeated."""
    means, sampled = np.full(len(counts), np.nan), np.full((len(counts), len(SAMPLED)), np.nan)
    if len(full := np.flatnonzero(counts >= least)):
        # Every other sum is of a run. The last stop may be the end, which is no position.
        ends = np.column_stack([starts, starts + counts])[full].ravel()
        means[full] = np.add.reduceat(ordered, ends[ends < len(ordered)])[::2] / counts[full]
        ranks = np.rint((counts[full, None] - 1) * SAMPLED).astype(np.int64)
        repeated = np.diff(ranks, prepend=-1) == 0
        sampled[full] = np.where(repeated, np.nan, ordered[starts[full, None] + ranks])
    return means, sampled


def grouped_quantiles(
    values: Array, groups: Array, size: int, p: Array, least: int, *, extremes: bool = False
) -> tuple[Array, Array]:
    """Quantiles (group, level) and counts (group,) of finite values in numbered groups.

    With `extremes`, the `FURTHER_COLUMNS` follow the levels.
    """
    counts = np.bincount(groups, minlength=size)
    starts = np.cumsum(counts) - counts
    # Small integers sort in linear time, and each group's own sort stays in cache.
    ordered = values[np.argsort(groups.astype(np.min_scalar_type(size)), kind="stable")]
    for start, count in zip(starts.tolist(), counts.tolist(), strict=True):
        ordered[start : start + count].sort()
    summarise = _with_extremes if extremes else _interpolate
    return summarise(ordered, starts, counts, p, least), counts


def row_quantiles(values: Array, p: Array, least: int, *, extremes: bool = False) -> Array:
    """The same quantiles along the last axis, ignoring NaN."""
    if np.isinf(values).any():
        raise ValueError("The measurements hold infinite values; set them to NaN.")
    # NaN sorts last, so each row begins with its run.
    rows = np.sort(values.reshape(-1, values.shape[-1]).astype(float), axis=-1)
    starts = np.arange(len(rows)) * rows.shape[1]
    counts = (~np.isnan(rows)).sum(axis=-1)
    summarise = _with_extremes if extremes else _interpolate
    found = summarise(rows.ravel(), starts, counts, p, least)
    return found.reshape(*values.shape[:-1], found.shape[-1])
