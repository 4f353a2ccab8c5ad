"""How far a station may have differed from its neighbours in the years that it did not measure.

Instruments, surroundings and local emissions change. No neighbour shows that, but the network's
longer records show how large it usually is: by the variogram of their yearly mean residuals.
"""

import numpy as np
from scipy.optimize import nnls

from ..arrays import Array
from .series import Series


def drift_variance(series: Series, residuals: Array) -> Array:
    """Per site: the variance of its mean residual over the wanted years, less that over its own.

    `residuals` are standardised, on (site, slot), and zero where missing. With c the difference
    between the two sets of weights on the years, that is ``-sum_yz c_y c_z variogram(|y - z|)``.
    """
    years, position = np.unique(series.year, return_inverse=True)
    in_year = (position[:, None] == np.arange(len(years))).astype(np.float32)  # (slot, year)
    counts = series.measured @ in_year  # (site, year)
    means = residuals @ in_year / np.maximum(counts, 1)
    lags = np.abs(years[:, None] - years)

    wanted = series.wanted @ in_year
    contrast = wanted / wanted.sum() - counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    variance = -((contrast @ _variogram(means, counts, lags)) * contrast).sum(axis=1)
    return np.maximum(variance, 0)


def intercept_variance(series: Series, residuals: Array, missing: Array) -> Array:
    """Per (site, period): the variance of its mean residual in the gaps, less that in its record.

    Residuals are independent, but for a part that a whole month shares in one year. With w a
    year's part of the gaps less its part of the record, the variance is::

        1 / measured + 1 / missing + shared * sum_y w_y^2
    """
    starts = np.flatnonzero(np.diff(series.period, prepend=-1) | np.diff(series.year, prepend=-1))
    counts, gaps, sums = (
        np.add.reduceat(values, starts, axis=1, dtype=float)
        for values in (series.measured, missing, residuals)
    )  # on (site, year of a period)
    yearly = series._replace(period=series.period[starts])
    measured, lacking = (np.maximum(yearly.sums(own), 1) for own in (counts, gaps))

    # One-way analysis of variance between the years of each cell, pooled over all cells.
    between = (sums**2 / np.maximum(counts, 1)).sum()
    dof = np.count_nonzero(counts) - np.count_nonzero(yearly.sums(counts))
    weight = (yearly.sums(counts) - yearly.sums(counts**2) / measured).sum()
    # With one value a year the two parts cannot be told apart, and need not be.
    shared = max(between - dof, 0) / weight if weight and counts.max() > 1 else 0.0

    differences = gaps / lacking[:, yearly.period] - counts / measured[:, yearly.period]
    return 1 / measured + 1 / lacking + shared * yearly.sums(differences**2)


def _variogram(means: Array, counts: Array, lags: Array) -> Array:
    """Half the expected squared difference between two years' lasting parts, as a line in the lag.

    Only years that are at least half as full as a site's fullest are compared.
    """
    used = (counts > 0) & (counts >= counts.max(axis=1, keepdims=True) / 2)
    weights, means = used.astype(float), np.where(used, means, 0)
    # Independent residuals alone would give a yearly mean the variance 1 / count.
    lasting_squares = weights * (means**2 - 1 / np.maximum(counts, 1))
    pairs = weights.T @ weights  # (year, year)
    halves = (lasting_squares.T @ weights + weights.T @ lasting_squares) / 2 - means.T @ means
    known = (lags > 0) & (pairs > 0)
    if not known.any():
        return np.zeros(lags.shape)
    root = np.sqrt(pairs[known])
    design = np.c_[root, root * lags[known]]
    (sill, growth), _ = nnls(design, halves[known] / root)
    return np.where(lags > 0, sill + growth * lags, 0)
