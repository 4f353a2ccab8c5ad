"""The normal deviates that all places share in a pointwise summary."""

import numpy as np
from scipy.special import ndtri

from ..arrays import Array


def stratified_normal(draws: int, columns: int, seed: int = 0) -> Array:
    """A fixed (draw, column) Latin hypercube of standard normal deviates.

    The normal is cut into `draws` equally likely strata, and each column holds every stratum's
    median once. One table for all places gives each its right distribution, keeps maps smooth
    and makes results independent of chunking.
    """
    raw = np.random.default_rng(seed).standard_normal((draws, columns))
    if draws > columns:
        # Ranking orthogonal columns leaves them almost uncorrelated.
        raw = np.linalg.qr(raw - raw.mean(axis=0))[0]
    ranks = raw.argsort(axis=0).argsort(axis=0)  # within each column, from zero
    return ndtri((ranks + 0.5) / draws)
