"""How far a single measurement may lie from the rest of a network, and still be believed."""

import numpy as np

from ..arrays import Array

# A value may lie this many times as far from the middle as the stations' own extremes do: the least
# for a tail whose extremes are alike, and the most for one in which they differ widely.
LEAST_FACTOR, MOST_FACTOR = 3, 25
# Between those, the factor is this power of how much the extremes differ. In any Pareto tail, a
# sound value then passes it at about one station in 20,000.
POWER = 6
# Where extremes lie many spans out, as storms do, it is at least that many, up to this.
LONG_TAIL_FACTOR = 8


def believable(
    minima: Array, maxima: Array, own_middles: Array, middle: float, span: float
) -> tuple[float, float]:
    """The least and the greatest value to believe, from each (site,)'s extremes and median.

    `middle` is the network's median, and `span` a usual curve's.

    Seen from the network's middle, stations at many heights have extremes as varied as a long
    tail's. So where the medians differ by more than a usual station's extremes reach, those are
    also measured from each station's own median. That reach is added to the outermost medians,
    and the nearer limit holds.
    """
    below, above = _reach(middle - minima, maxima - middle, span)
    if np.ptp(own_middles) <= np.median(maxima - minima) / 2:
        return middle - below, middle + above
    own_below, own_above = _reach(own_middles - minima, maxima - own_middles, span)
    least = max(middle - below, own_middles.min() - own_below)
    greatest = min(middle + above, own_middles.max() + own_above)
    return least, greatest


def _reach(downward: Array, upward: Array, span: float) -> tuple[float, float]:
    """How far below and above a value may lie, given how far each (site,)'s extremes do.

    The measure is the extreme that one station in five passes, so that a few wild values cannot
    vouch for each other.
    """
    distances = np.array([downward, upward]).clip(0)  # (side, site)
    usual, far = np.quantile(distances, [0.4, 0.8], axis=1, method="lower")
    if not far.any():
        return np.inf, np.inf
    variety = np.minimum(far / (usual + 1e-9 * far.max()), MOST_FACTOR) ** POWER
    spans_out = np.minimum(far / (span + 1e-9 * far.max()), LONG_TAIL_FACTOR)
    factors = np.maximum(variety, spans_out).clip(LEAST_FACTOR, MOST_FACTOR)
    # A side that ends at a bound has no extremes to measure by, and borrows the other's.
    below, above = np.maximum(factors * far, LEAST_FACTOR * far.max())
    return below, above
