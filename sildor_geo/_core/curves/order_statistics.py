"""The bias of the empirical quantiles of few values.

Among n values, the one of rank r is ``Q(U)`` with U from a Beta(r, n + 1 - r) distribution. A
type 6 quantile puts the mean of U at its level p. Where Q bends upwards, the mean of Q(U) is then
above Q(p): by a quarter at the 95th percentile of twenty lognormal values.

That mean is a weighted sum of Q over a grid of levels, the `NODES`.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import expit, logit, softmax

from ..arrays import Array

# They are evenly spaced in their log-odds.
LOG_ODDS = np.arange(-60, 61) * 0.16
NODES = expit(LOG_ODDS)
# They resolve the distribution of U up to this count. Beyond it the bias falls as 1 / n.
LARGEST_COUNT = 100
# The weight of Q's squared third differences, beside its squared misses at the levels.
ROUGHNESS = 3
# A fit filters out a cell's own luck, and then estimates Q. But it keeps the weather that stations
# share, and then estimates the quantiles of the measurements themselves, of rank n p + 1/2. The two
# are close, and the bias is measured from midway between them.
KEPT = 0.5


def _of_rank(rank: Array, count: float) -> Array:
    """The weights of the nodes: the density of U, times the derivative of U in its log-odds."""
    return softmax(rank * np.log(NODES) + (count + 1 - rank) * np.log1p(-NODES), axis=-1)


def _at_ranks(ranks: Array, count: float) -> Array:
    """The (rank, node) weights of values that are interpolated between two ranks."""
    ranks = ranks.clip(1, count)[:, None]
    below, above = (_of_rank(own, count) for own in (np.floor(ranks), np.ceil(ranks)))
    return below + ranks % 1 * (above - below)


def _at_levels(p: Array) -> Array:
    """The (level, node) weights that interpolate Q."""
    return CubicSpline(LOG_ODDS, np.eye(len(NODES)))(logit(p.clip(NODES[0], NODES[-1])))


def bias_weights(p: Array, counts: Array) -> tuple[Array, Array, Array]:
    """A cell's bias at p is ``its factor * weights[its kind] @ Q(NODES)``.

    Gives the (kind, level, node) weights, and the kinds and the factors in the shape of `counts`.
    A count of NaN has a factor of zero.
    """
    # A rare level needs more values before its bias settles.
    largest = max(LARGEST_COUNT, round(5 / max(min(p[0], 1 - p[-1]), 0.005)))
    known = np.nan_to_num(counts, nan=np.inf)
    resolved, kinds = np.unique(known.round().clip(1, largest), return_inverse=True)
    weights = np.array(
        [_at_ranks((n + 1) * p, n) - KEPT * _at_ranks(n * p + 0.5, n) for n in resolved]
    )
    weights -= (1 - KEPT) * _at_levels(p)
    return weights, kinds.reshape(counts.shape), np.minimum(largest / known, 1)


class SmallCells(NamedTuple):
    """A cell is taken to have its period's shape, stretched. Its own curve would be too noisy.

    Attributes
    ----------
    shapes : (period, node)
    spans : (period,)
        Those of their outermost fitted levels.
    """

    shapes: Array
    spans: Array

    @classmethod
    def learn(cls, q: Array, p: Array, counts: Array) -> tuple["SmallCells", Array]:
        """From a network's cells, where the count is not NaN; also gives the cells' own `bias`.

        A shape is the smooth one which, with its bias, gives the period's mean curve. Each site
        stretches them by its spread over all periods.
        """
        seen = ~np.isnan(counts)  # (site, period)
        cells = np.maximum(seen.sum(axis=0), 1)
        curves = np.sum(q, axis=0, where=seen[..., None]) / cells[:, None]
        spans = np.sum(np.ptp(q, axis=-1), axis=1, where=seen)
        stretches = spans[:, None] / (seen @ np.ptp(curves, axis=-1)[:, None] + 1e-300)
        weights, kinds, factors = bias_weights(p, counts)

        at_levels, roughness = _at_levels(p), np.diff(np.eye(len(NODES)), 3, axis=0)
        # The trace of a ridge settles the shape where there are only two levels.
        penalty = ROUGHNESS * roughness.T @ roughness + 1e-10 * np.eye(len(NODES))
        shapes = np.empty((len(curves), len(NODES)))
        for period, curve in enumerate(curves - curves.mean(axis=1, keepdims=True)):
            sizes = stretches[:, 0] * factors[:, period] / cells[period]
            shares = np.bincount(kinds[:, period], sizes, len(weights))
            design = at_levels + np.tensordot(shares, weights, 1)  # (level, node)
            shapes[period] = np.linalg.solve(design.T @ design + penalty, design.T @ curve)
        learned = cls(shapes, np.maximum(shapes @ (at_levels[-1] - at_levels[0]), 0))
        return learned, stretches[..., None] * learned.bias(p, counts)

    def bias(self, p: Array, counts: Array) -> Array:
        """That of unstretched cells with these (site, period) counts, on (site, period, level)."""
        weights, kinds, factors = bias_weights(p, counts)
        by_kind = (weights @ self.shapes.T).mT  # (kind, period, level)
        return factors[..., None] * by_kind[kinds, np.arange(len(self.shapes))]


class Recording(NamedTuple):
    """Puts back the bias that a fit took out, to compare a prediction with a station's quantiles.

    A cell has at least the `least_count`, and the `typical_count` where none is given.
    """

    cells: SmallCells
    least_count: float
    typical_count: float
    least_span: float

    def bias(self, p: Array, curves: Array, counts: Array | None) -> Array:
        """That of (level, period, target) curves at the levels p, for (period, target) counts."""
        spans = np.maximum(curves[-1] - curves[0], 0)
        stretches = (spans + self.least_span) / (self.cells.spans[:, None] + self.least_span)
        counts = np.nan_to_num(np.nan if counts is None else counts, nan=self.typical_count)
        counts = np.broadcast_to(np.maximum(counts, self.least_count), spans.shape)
        return stretches * self.cells.bias(p, counts.T).T
