"""Stand-in covariates for empty cells."""

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array


def fill_covariates(z: Array, observed: Array, points: Array) -> Array:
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
