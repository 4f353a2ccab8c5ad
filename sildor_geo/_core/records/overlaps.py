"""What near stations show while they both measure: their correlation, and their spreads."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compute.runtime import compiled
from ..spatial.space import Space
from .correlogram import MOST_SHARE, MOST_SITES, MOST_VALUES, Correlogram, Pairs, fit_correlogram
from .series import Series

# A priori, the spread of a very short record is right to within this sd, in logs.
SPREAD_SD = 0.3
# Each round passes a correction one neighbour further.
ROUNDS = 60


class Overlaps(NamedTuple):
    """For each of the `pairs`, over the slots that it shares.

    Attributes
    ----------
    log_ratio
        Of the first site's standard deviation to the second's.
    dof
        The number of slots, less one for each period's mean.
    """

    pairs: Pairs
    correlation: Array
    log_ratio: Array
    dof: Array

    @classmethod
    def of(cls, series: Series, anomalies: Array, points: Array, neighbours: Array) -> "Overlaps":
        """Pair every site with some of its neighbours."""
        pairs = Pairs.among(points, neighbours, len(points))
        starts = np.r_[np.flatnonzero(np.diff(series.period, prepend=-1)), len(series.period)]
        first, second, product, dof = _sums(anomalies, series.measured, starts, *pairs[:2])
        known = (first > 1e-9) & (second > 1e-9)
        first, second = np.where(known, first, 1), np.where(known, second, 1)
        correlation = (known * product / np.sqrt(first * second)).clip(-MOST_SHARE, MOST_SHARE)
        return cls(pairs, correlation, np.log(first / second) / 2, known * dof)

    def correlogram(self, space: Space) -> Correlogram:
        """Fit one to the pairs of some of the sites."""
        used = self.pairs.first % (1 + len(space.points) // MOST_SITES) == 0
        # Fisher's z has the variance 1 / (dof - 2).
        counts = np.maximum(self.dof[used] - 2, 0)
        return fit_correlogram(space, self.pairs.distance[used], self.correlation[used], counts)

    def spread_factors(self, measured_part: Array) -> Array:
        """By how much each site's sd over all slots exceeds that over its own.

        A short record has not seen the trend, or the extreme years. With a the log factors, a pair
        says that ``a_first - a_second = log_ratio``, with the variance ``(1 - r^2) / dof``.
        These are solved by least squares; a whole record's a is zero.
        """
        sites, (first, second, _) = len(measured_part), self.pairs
        weights = np.minimum(self.dof, MOST_VALUES) / (1 - self.correlation**2)
        prior = 1 / (SPREAD_SD * np.maximum(1 - measured_part, 1e-6)) ** 2
        total, log_factors = np.bincount(first, weights, sites) + prior, np.zeros(sites)
        for _ in range(ROUNDS):
            suggested = self.log_ratio + log_factors[second]
            log_factors = np.bincount(first, weights * suggested, sites) / total
        return np.exp(log_factors)


@compiled(reorder=True)
def _sums(values: Array, measured: Array, starts: Array, first: Array, second: Array) -> Array:
    """On (4, pair): both sums of squares, that of products, and the dof, within the periods."""
    sums = np.zeros((4, len(first)))
    for pair in range(len(first)):
        i, k = first[pair], second[pair]
        for period in range(len(starts) - 1):
            n = sum_x = sum_y = xx = yy = xy = 0.0
            for slot in range(starts[period], starts[period + 1]):
                if measured[i, slot] and measured[k, slot]:
                    x, y = values[i, slot], values[k, slot]
                    n, sum_x, sum_y = n + 1, sum_x + x, sum_y + y
                    xx, yy, xy = xx + x * x, yy + y * y, xy + x * y
            if n > 1:
                sums[0, pair] += xx - sum_x * sum_x / n
                sums[1, pair] += yy - sum_y * sum_y / n
                sums[2, pair] += xy - sum_x * sum_y / n
                sums[3, pair] += n - 1
    return sums
