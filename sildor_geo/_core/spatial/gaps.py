"""Stand-in covariates for empty cells."""

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array


def fill_by_anomalies(z: Array, observed: Array, points: Array) -> Array:
    """Like `fill_from_neighbours`, but neighbours lend only their departures from their own level.

    A covariate that does not change over time, such as height, then keeps its value.
    """
    seen = observed[..., None]
    level = np.mean(z, axis=1, keepdims=True, where=seen)
    # A site that lacks its winter must not seem a warm one.
    season = np.mean(z - level, axis=0, where=seen)
    level = np.mean(z - season, axis=1, keepdims=True, where=seen)
    return np.where(seen, z, level + fill_from_neighbours(z - level, observed, points))


def fill_from_neighbours(z: Array, observed: Array, points: Array) -> Array:
    """Give each empty cell of (site, period, slope) `z` the values its neighbours suggest.

    Empty cells are imputed given their covariates, so any value leaves the posterior as it
    is. But one that contrasts with the neighbours ties the slopes to the imputations, and the
    chain then mixes slowly.
    """
    gaps, filled = np.flatnonzero(~observed.all(axis=1)), z.copy()
    if not (len(gaps) and z.size):
        return filled
    nearby = np.empty_like(z[gaps])
    for j, seen in enumerate(observed.T):
        sources = np.flatnonzero(seen)
        ranks = np.arange(1, min(9, len(sources)) + 1)
        distance, index = KDTree(points[sources]).query(points[gaps], ranks)
        weights = 1 / (distance / (distance.max() + 1e-300) + 1e-6) ** 2
        weights[sources[index] == gaps[:, None]] = 1e-12
        nearby[:, j] = np.einsum("ik,ikc->ic", weights, z[sources[index], j])
        nearby[:, j] /= weights.sum(axis=1, keepdims=True)
    seen = observed[gaps, :, None]
    offset = np.mean(z[gaps] - nearby, axis=1, keepdims=True, where=seen)
    filled[gaps] = np.where(seen, z[gaps], nearby + offset)
    return filled
