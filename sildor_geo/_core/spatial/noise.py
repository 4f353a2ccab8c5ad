"""How noise depends on the number of measurements behind a cell."""

from typing import Any

import numpy as np

from ..arrays import Array

# A cell is thin below this fraction of its site's upper-quartile count.
THIN = 0.6


def count_factor(counts: Any, typical: Any, share: Any) -> Array:
    """A cell's noise variance over a typical cell's: ``1 + share (typical / count - 1)``.

    A count that is NaN is taken as typical.
    """
    ratio = np.nan_to_num(typical / np.asarray(counts, float), nan=1)
    return np.maximum(1 + share * (ratio - 1), 0.1)


def split_counts(counts: Array) -> tuple[Array, Array]:
    """Split (site, period) counts, NaN where empty, into what a site shares and the rest.

    Returns
    -------
    sparseness : (site,)
        The log of the typical count over the harmonic mean of the site's ordinary cells.
    thinness : (site, period)
        By how much a thin cell's ``typical / count`` exceeds its site's; otherwise zero.
    """
    ratio = np.nanmedian(counts) / counts
    thin = counts < THIN * np.nanquantile(counts, 0.75, axis=1, keepdims=True)
    usual = np.mean(ratio, axis=1, keepdims=True, where=~thin & ~np.isnan(counts))
    return np.log(usual[:, 0]), np.where(thin, ratio - usual, 0)
