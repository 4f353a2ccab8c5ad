"""The one way to move a distribution, as a trend or the luck of the years does.

Both are known as *offsets* in normal scores: the quantile at the score z becomes the one that was
at ``z + offset(z)``. Reading a distribution there moves its body, its tails and its masses alike,
whatever its skew. The offsets are given at the *outline*: the fitted levels, and one far out in
each tail.

What that does to one distribution is kept as a `Shift`, which can be added to every draw of it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array
from .pareto import LOWER, UPPER
from .whole import Distribution, Mass

# The fraction of a tail that lies beyond its level of the outline.
FAR = 0.02
# A shift changes the scale of a tail by at most this factor.
MOST_STRETCH = 20
# A share of zero or one counts as having this score.
FARTHEST_SCORE = 8


def outline_scores(p: Array) -> Array:
    """The (knot,) normal scores of the outline of these levels."""
    # The levels 0 and 1 have none, and count as nine tenths of the way to them.
    inner = np.where(p == 0, p[1] / 10, np.where(p == 1, 1 - (1 - p[-2]) / 10, p))
    return np.r_[ndtri(FAR * inner[0]), ndtri(inner), -ndtri(FAR * (1 - inner[-1]))]


@dataclass(frozen=True)
class Shift:
    """By how much a batch of distributions moves. Shifts add, and may be multiplied by a number.

    Attributes
    ----------
    values : (knot, *batch)
        What is added to the quantiles of the outline, on the model's scale.
    edges : (mass, *batch)
        What is added to the normal score at which each mass ends.
    """

    values: Array
    edges: Array

    def __add__(self, other: "Shift") -> "Shift":
        return Shift(self.values + other.values, self.edges + other.edges)

    def __rmul__(self, factor: float) -> "Shift":
        return Shift(factor * self.values, factor * self.edges)

    def applied_to(self, distribution: Distribution) -> Distribution:
        """The moved distribution. Each tail is stretched to pass through its far quantile."""
        scale, far_levels = distribution.scale, ndtr(outline_scores(distribution.p)[[0, -1]])
        masses = {
            side: Mass(moved_edge(mass.edge, change), mass.gap)
            for (side, mass), change in zip(distribution.masses.items(), self.edges, strict=True)
        }
        body = scale.valid(scale.transformed(distribution.body) + self.values[1:-1])
        moved, tails = replace(distribution, body=body, masses=masses), list(distribution.tails)
        for side, end in ((LOWER, 0), (UPPER, -1)):
            far = scale.transformed(distribution.quantile(far_levels[side])) + self.values[end]
            start = moved.quantile(distribution.p[end])
            wanted = scale.restore(far) - start
            unstretched = moved.quantile(far_levels[side]) - start
            # A tail that lies on a bound says nothing of its scale.
            stretch = np.divide(
                wanted, unstretched, out=np.ones(start.shape), where=unstretched != 0
            )
            stretch = stretch.clip(1 / MOST_STRETCH, MOST_STRETCH)
            tails[side] = replace(tails[side], scale=tails[side].scale * stretch)
        return replace(moved, tails=(tails[LOWER], tails[UPPER]))


def moved_edge(edge: Array, change: Array) -> Array:
    """The level at which a mass ends, once its normal score has changed by so much."""
    return ndtr(ndtri(edge) + change)


@dataclass(frozen=True)
class Outline:
    """That of some distributions, whose batch ends in an axis of length one."""

    distribution: Distribution

    @cached_property
    def scores(self) -> Array:
        """On (knot, *batch), with a length of one along the batch."""
        return outline_scores(self.distribution.p).reshape(
            -1, *[1] * (self.distribution.body.ndim - 1)
        )

    @cached_property
    def values(self) -> Array:
        """The quantiles there, on the model's scale."""
        return self._read(self.scores)

    def shift(self, offsets: Array | None) -> Shift:
        """What these (knot, *batch) offsets do; None does nothing."""
        if offsets is None:
            return Shift(np.zeros(self.values.shape), self._at_edges(0 * self.values, self.scores))
        read_at = self.scores + offsets
        # A mass now ends at the score whose quantile is read at its old end.
        return Shift(self._read(read_at) - self.values, -self._at_edges(offsets, read_at))

    def errors(self, errors: Array, shift: Shift) -> Shift:
        """What errors in a shift's offsets do, to first order. Their last axis has any length."""
        moved, scores = self.values + shift.values, self.scores.ravel()
        slopes = np.maximum(np.gradient(moved, scores, axis=0, edge_order=2), 0)
        return Shift(slopes * errors, -self._at_edges(errors, self.scores))

    def _read(self, scores: Array) -> Array:
        # Between two fitted levels a curve is much straighter in their scores than in the levels.
        p, fitted = self.distribution.p, self.scores.ravel()[1:-1]
        levels, beyond = np.interp(scores, fitted, p), (scores < fitted[0]) | (scores > fitted[-1])
        levels[beyond] = ndtr(scores[beyond].clip(-FARTHEST_SCORE, FARTHEST_SCORE))
        straight = replace(self.distribution, sag=0.0)
        return straight.scale.transformed(straight.quantile(levels))

    def _at_edges(self, by_knot: Array, scores: Array) -> Array:
        """Interpolate (knot, ...) values, which lie at these scores, to the end of each mass."""
        found = []
        for mass in self.distribution.masses.values():
            edge = ndtri(mass.edge).clip(-FARTHEST_SCORE, FARTHEST_SCORE)
            # (piece, *batch): how much of each piece lies below the edge.
            passed = ((edge - scores[:-1]) / np.maximum(np.diff(scores, axis=0), 1e-9)).clip(0, 1)
            found.append(by_knot[0] + (passed * np.diff(by_knot, axis=0)).sum(axis=0))
        return np.reshape(found, (len(found), *by_knot.shape[1:]))
