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


def believable(minima: Array, maxima: Array, middle: float, span: float) -> tuple[float, float]:
    """The least and the greatest value to believe, from each (site,)'s extremes.

    Distances are from the `middle`. They are measured by the extreme that one station in five
    passes, so that a few wild values cannot vouch for each other. `span` is a usual curve's.
    """
    distances = np.array([middle - minima, maxima - middle]).clip(0)  # (side, site)
    usual, far = np.quantile(distances, [0.4, 0.8], axis=1, method="lower")
    if not far.any():
        return -np.inf, np.inf
    variety = np.minimum(far / (usual + 1e-9 * far.max()), MOST_FACTOR) ** POWER
    reach = np.minimum(far / (span + 1e-9 * far.max()), LONG_TAIL_FACTOR)
    factors = np.maximum(variety, reach).clip(LEAST_FACTOR, MOST_FACTOR)
    # A side that ends at a bound has no extremes to measure by, and borrows the other's.
    below, above = np.maximum(factors * far, LEAST_FACTOR * far.max())
    return middle - below, middle + above
