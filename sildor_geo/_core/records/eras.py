"""How much each cell owes to the years that it happens to cover, from yearly means alone."""

import numpy as np

from ..arrays import Array
from ..spatial.space import Space
from .completion import Completion
from .series import Series

# Stations that open and close link the years only through each other, one link a round.
ROUNDS = 30


def network_anomalies(means: Array, counts: Array, spreads: Array) -> Array:
    """The whole network's anomaly on (period, year), in units of the (site, period) `spreads`.

    `means` and `counts` are on (site, period, year). This is a two-way analysis of variance, in
    which each site has its own level. A year without measurements gets zero.
    """
    found = np.zeros(counts.shape[1:])
    for period, spread in enumerate(spreads.T):
        weights = np.where((spread > 0)[:, None], counts[:, period], 0).astype(float)
        units = np.where(spread > 0, spread, 1)[:, None]
        values = np.where(weights > 0, means[:, period], 0) / units
        own_years = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)
        own_sites = weights / np.maximum(weights.sum(axis=0), 1)
        departures = values - (own_years * values).sum(axis=1, keepdims=True)
        anomalies = apparent = (own_sites * departures).sum(axis=0)  # (year,)
        for _ in range(ROUNDS):
            anomalies = apparent + (own_years @ anomalies) @ own_sites
        found[period] = anomalies
    return found


def era_effects(anomalies: Array, counts: Array) -> Array:
    """The mean of those anomalies over each (site, period)'s own years, less that over all."""

    def mean_under(weights: Array) -> Array:
        return (weights * anomalies).sum(axis=-1) / np.maximum(weights.sum(axis=-1), 1)

    return mean_under(counts) - mean_under(counts.max(axis=0))


def completed_means(
    means: Array, counts: Array, wanted: Array, years: Array, space: Space
) -> Array:
    """Each (site, period)'s mean over the `wanted` years, from its and its neighbours' yearly ones.

    It is NaN where a cell has no measurement, or the network none in those years.
    """
    sizes = counts.max(axis=0)  # (period, year): the count of a full cell
    period, year = np.nonzero(sizes)
    periods, period = np.unique(period, return_inverse=True)
    values = np.where(counts > 0, means, np.nan)[:, sizes > 0]
    series = Series(values, period, years[year], wanted[year])
    completion = Completion.of(series, space)
    values = values.copy()
    values[completion.missing] = completion.expected()

    weights = sizes[sizes > 0] * series.wanted
    totals = series.sums(weights)
    result = np.full(counts.shape[:2], np.nan)
    sums = series.sums(np.where(series.wanted, values, 0) * weights)
    result[:, periods] = sums / np.where(totals > 0, totals, np.nan)
    return result
