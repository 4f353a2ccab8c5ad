"""How much of their weather stations share, as a function of the distance between them."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, evenly_spaced
from ..spatial.space import Space

# A correlogram needs no more sites than this, each paired with its neighbours of these ranks.
MOST_SITES, RANKS = 500, np.array([0, 1, 2, 3, 5, 7, 11, 17, 27, 43])
# Some nugget always remains, so that twin stations can be kriged together.
MOST_SHARE = 0.995
# A pair's correlation is taken to be no better known than from this many values, since real
# pairs differ for reasons other than distance.
MOST_VALUES = 100


class Correlogram(NamedTuple):
    """Two stations' anomalies have the correlation ``share * exp(-distance / range)``."""

    share: float
    range: float

    def at(self, distance: Array) -> Array:
        """The correlation between different stations."""
        return self.share * np.exp(-distance / self.range)


class Pairs(NamedTuple):
    """Pairs of sites that are near each other; all on (pair,)."""

    first: Array
    second: Array
    distance: Array

    @classmethod
    def among(cls, points: Array, neighbours: Array, most: int = MOST_SITES) -> "Pairs":
        """From the (site, neighbour) nearest others of at `most` so many sites."""
        sites = evenly_spaced(len(points), most)
        second = neighbours[sites][:, RANKS[neighbours.shape[1] > RANKS]]
        first = np.broadcast_to(sites[:, None], second.shape).ravel()
        distance = np.linalg.norm(points[first] - points[second.ravel()], axis=1)
        return cls(first, second.ravel(), distance)


def fit_correlogram(
    space: Space, distance: Array, correlation: Array, counts: Array
) -> Correlogram:
    """Least squares on Fisher's z, on which a correlation's error does not depend on its size."""
    if not counts.any() or not np.ptp(space.points, axis=0).any():
        return Correlogram(0.0, 1.0)
    spacing, width = space.extent()
    # Under a shorter range no pair could tell a shared part from none.
    ranges = np.geomspace(2 * spacing, 200 * width, 40)
    shares = np.tanh(np.linspace(0, np.arctanh(MOST_SHARE), 61))
    observed = np.arctanh(correlation.clip(-MOST_SHARE, MOST_SHARE))
    weights = np.minimum(counts, MOST_VALUES)
    misfits = np.array(
        [
            (np.arctanh(shares[:, None] * np.exp(-distance / r)) - observed) ** 2 @ weights
            for r in ranges
        ]
    )
    best_range, best_share = np.unravel_index(misfits.argmin(), misfits.shape)
    return Correlogram(float(shares[best_share]), float(ranges[best_range]))
