"""Move curves and masses from their pooled years to other ones, by the package's formula."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array
from ..compute.runtime import compiled
from ..records.replicates import normal_scores

# However strong a trend, it explains no more than this part of the pooled variance.
MOST_EXPLAINED = 0.75
# Nor does it bring two levels closer in z than this part of what they were.
LEAST_STEP = 0.2


class Move(NamedTuple):
    """By how much the mean of x rises, and its variance falls: to zero, for a single year."""

    step: Array | float
    variance: Array | float

    def of_scores(self, scores: Array, rates: Array) -> Array:
        """The normal scores that values with these scores have afterwards."""
        explained = np.minimum(self.variance * rates**2, MOST_EXPLAINED)
        return (scores - rates * self.step) / np.sqrt(1 - explained)

    def of_curves(self, curves: Array, rates: Array, p: Array) -> Array:
        """The (..., level) curves afterwards, at the same levels."""
        scores = normal_scores(p)
        rows = (
            np.ascontiguousarray(a).reshape(-1, len(p))
            for a in (curves, self.of_scores(scores, rates))
        )
        return _resampled(*rows, scores).reshape(curves.shape)

    def of_shares(self, shares: Array, rates: Array) -> Array:
        """The chances of a value up to a fixed one, afterwards."""
        return ndtr(self.of_scores(ndtri(shares.clip(1e-9, 1 - 1e-9)), rates))


@compiled()
def _resampled(values: Array, own_scores: Array, wanted: Array) -> Array:
    """Interpolate each row's values at the `wanted` scores; linearly, and beyond its ends too."""
    found, scores, levels = np.empty_like(values), np.empty_like(wanted), len(wanted)
    for row in range(len(values)):
        scores[0] = own_scores[row, 0]
        for level in range(1, levels):
            least = scores[level - 1] + LEAST_STEP * (wanted[level] - wanted[level - 1])
            scores[level] = max(own_scores[row, level], least)
        below = 0
        for level in range(levels):
            while below < levels - 2 and scores[below + 1] < wanted[level]:
                below += 1
            way = (wanted[level] - scores[below]) / (scores[below + 1] - scores[below])
            low, high = values[row, below], values[row, below + 1]
            found[row, level] = low + way * (high - low)
    return found
