"""How much each cell's quantiles owe to the luck of its years.

The years are cut into a few groups, the same at every station. If group g has n_g of a cell's n
measurements, and N_g of them lie at or below a quantile that has the share F below it, then::

    replicate_g = sqrt(G / (G - 1)) (N_g - n_g F) / n

The sum of their squares is the jackknife variance of F over the cell's G groups, and their products
between two stations give the covariance. Being shares, they survive any change of unit.
"""

import numpy as np
from scipy.special import ndtri

from ..arrays import Array
from ..compute.runtime import compiled

# The levels 0 and 1 have no normal score, and count as these.
OUTERMOST = 0.005, 0.995


def share_replicates(
    values: Array, cells: Array, groups: Array, q: Array, maxima: Array, group_count: int
) -> Array:
    """The (cell, level, group) replicates of finite values, whose cells have the quantiles `q`.

    They are NaN where a cell has no quantiles, or lies in a single group.
    """
    below, sizes = counts_below(values, cells, groups, q, maxima, group_count)
    total, used = np.maximum(sizes.sum(axis=1, keepdims=True), 1), np.count_nonzero(sizes, axis=1)
    below -= sizes * (below.sum(axis=1, keepdims=True) / total)
    below *= np.sqrt(used / np.maximum(used - 1, 1))[..., None] / total
    below[np.isnan(q[:, 0]) | (used[:, 0] < 2)] = np.nan
    return below.swapaxes(1, 2)


def counts_below(
    values: Array, cells: Array, groups: Array, q: Array, maxima: Array, group_count: int
) -> tuple[Array, Array]:
    """How many values lie at or below each quantile, on (cell, group, level); and in all."""
    # Everything is at or below the maximum, so there the values strictly below are counted.
    thresholds = np.where(q >= maxima[:, None], np.nextafter(q, -np.inf), q)
    below = np.zeros((len(q), group_count, q.shape[1]), np.float32)
    _count_below(values, cells, groups, np.nan_to_num(thresholds), below)
    sizes = np.bincount(cells * group_count + groups, minlength=len(q) * group_count)
    return below, sizes.reshape(len(q), group_count, 1).astype(np.float32)


@compiled()
def _count_below(values: Array, cells: Array, groups: Array, q: Array, below: Array) -> None:
    for row in range(len(values)):
        counts, own = below[cells[row], groups[row]], q[cells[row]]
        for level in range(len(own)):
            counts[level] += values[row] <= own[level]


def normal_scores(p: Array) -> Array:
    """The z of each level, kept strictly increasing."""
    return ndtri(p.clip(*OUTERMOST)) + 1e-6 * np.arange(len(p))


def normal_slopes(curves: Array, p: Array, axis: int) -> Array:
    """The derivative of quantiles in the normal score z of their level.

    For a normal distribution that is its standard deviation. Unlike the derivative in p, it
    changes slowly even at the outermost levels, so differences between levels find it well.
    """
    return np.gradient(curves, normal_scores(p), axis=axis)


def shift_per_share(p: Array) -> Array:
    """How far in z a quantile moves per unit of the share below it: ``-1 / phi(z)``."""
    return -np.sqrt(2 * np.pi) * np.exp(ndtri(p.clip(*OUTERMOST)) ** 2 / 2)
