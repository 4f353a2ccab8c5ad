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

    def between(self, first: Array, second: Array) -> Array:
        """The same from their (..., axis) positions."""
        return self.at(np.linalg.norm(first - second, axis=-1))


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
    decays = np.exp(-distance / ranges[:, None])  # (range, pair)

    def misfits(shares: Array, decay: Array, dtype: type) -> Array:
        fitted: Array = shares.astype(dtype)[:, None] * decay.astype(dtype)  # (candidate, pair)
        misses = np.log((1 + fitted) / (1 - fitted)) / 2 - observed.astype(dtype)
        return misses**2 @ weights.astype(dtype)

    # Single precision is several times quicker, and finds the few that are worth an exact look.
    rough = np.array([misfits(shares, decay + 1e-12, np.float32) for decay in decays])
    at_range, at_share = np.nonzero(rough <= 1.001 * rough.min() + 1e-8 * weights.sum())
    best = misfits(shares[at_share], decays[at_range], float).argmin()
    return Correlogram(float(shares[at_share[best]]), float(ranges[at_range[best]]))
