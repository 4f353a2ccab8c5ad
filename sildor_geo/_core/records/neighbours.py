"""What a station's neighbours say of its weather, at every time: its *reference series*.

At each slot a site's anomaly is kriged from the nearest sites that measured then. Their anomalies
are departures from their own means, which are off by the weather of their own years. So those
*era effects* are solved for first, all together; sites with whole records anchor the rest.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from ..compute.runtime import compiled
from .correlogram import Correlogram
from .series import Series

# A site is kriged from the first `USED` of its `CANDIDATES` nearest that have a value.
USED, CANDIDATES = 10, 60
# Each round passes an era effect one neighbour further.
ROUNDS = 60


class Reference(NamedTuple):
    """The kriged anomalies and their error variances, on (site, slot)."""

    anomaly: Array
    variance: Array


class _Sources(NamedTuple):
    """What is kriged from.

    Attributes
    ----------
    anomalies, usable : (site, slot)
    extra_nugget : (site, period)
        The error variance of the mean that a cell's anomalies are measured from.
    """

    points: Array
    neighbours: Array
    anomalies: Array
    usable: Array
    extra_nugget: Array
    period: Array


def reference_series(
    series: Series, anomalies: Array, points: Array, neighbours: Array, correlogram: Correlogram
) -> Reference:
    """Krige (site, slot) `anomalies` of unit variance, each site from the others."""
    measured, counts = series.measured, series.sums(series.measured)
    # A cell's only value is its own mean, and says nothing of the weather.
    usable = measured & (counts > 1)[:, series.period]
    whole = series.sums(np.ones(len(series.period)))
    extra_nugget = (1 - correlogram.share) * (1 / np.maximum(counts, 1) - 1 / whole)
    sources = _Sources(points, neighbours, anomalies, usable, extra_nugget, series.period)

    # A cell's era effect is the mean of its reference series over its own slots, less that over
    # all. Those are linear in the neighbours' era effects, through the `links`.
    contrast = measured / np.maximum(counts, 1)[:, series.period] - 1 / whole[series.period]
    first, _, links = _krige(sources, correlogram, contrast)
    direct = era = series.sums(contrast * first)
    # Sites that follow each other in a tree share their neighbours, which then stay in the cache.
    order = KDTree(points).indices
    for _ in range(ROUNDS):
        era = direct + _linked(links, neighbours, era, order)
    corrected = sources._replace(anomalies=anomalies + era[:, series.period])
    return Reference(*_krige(corrected, correlogram, contrast)[:2])


@compiled(reorder=True)
def _linked(links: Array, neighbours: Array, era: Array, order: Array) -> Array:
    """Sum the neighbours' (site, period) era effects under (site, neighbour, period) weights."""
    sums = np.zeros_like(era)
    for site in order:
        for rank in range(neighbours.shape[1]):
            other = neighbours[site, rank]
            for period in range(era.shape[1]):
                sums[site, period] += links[site, rank, period] * era[other, period]
    return sums


@compiled(reorder=True)
def _krige(
    sources: _Sources, correlogram: Correlogram, contrast: Array
) -> tuple[Array, Array, Array]:
    """Simple kriging of every (site, slot): the means, the variances, and the `links`.

    Those are the kriging weights summed over each period's slots under `contrast`, on
    (site, neighbour, period).
    """
    points, neighbours, anomalies, usable, extra_nugget, periods = sources
    sites, candidates = neighbours.shape
    means, variances = np.zeros(anomalies.shape), np.ones(anomalies.shape)
    links = np.zeros((sites, candidates, extra_nugget.shape[1]))
    ranks, weights, root = np.zeros(USED, np.int64), np.zeros(USED), np.zeros((USED, USED))
    for site in range(sites):
        near = neighbours[site]
        correlation = _among(points, near, site, correlogram)
        count, variance = -1, 1.0
        for slot in range(anomalies.shape[1]):
            period, found = periods[slot], 0
            # The weights of the last slot serve again if the same sites measured.
            same = slot > 0 and period == periods[slot - 1]
            for rank in range(candidates):
                if usable[near[rank], slot]:
                    same &= ranks[found] == rank
                    ranks[found] = rank
                    found += 1
                    if found == USED:
                        break
            if not (same and found == count):
                count = found
                for a in range(count):
                    root[a, a] = 1 + extra_nugget[near[ranks[a]], period]
                variance = _solve(correlation, ranks, count, root, weights)
            for a in range(count):
                means[site, slot] += weights[a] * anomalies[near[ranks[a]], slot]
                links[site, ranks[a], period] += weights[a] * contrast[site, slot]
            variances[site, slot] = variance
    return means, variances, links


@compiled(inline=True)
def _among(points: Array, near: Array, site: int, correlogram: Correlogram) -> Array:
    """The correlations among the `near` sites, below the diagonal; the last row is with `site`."""
    correlation = np.zeros((len(near) + 1, len(near)))
    for a in range(len(near) + 1):
        for b in range(a):
            square = 0.0
            for axis in range(points.shape[1]):
                here = points[near[a] if a < len(near) else site, axis]
                square += (here - points[near[b], axis]) ** 2
            correlation[a, b] = correlogram.share * np.exp(-np.sqrt(square) / correlogram.range)
    return correlation


@compiled(reorder=True, inline=True)
def _solve(correlation: Array, ranks: Array, count: int, root: Array, weights: Array) -> float:
    """Fill in the weights by a Cholesky factor, and give the kriging variance.

    On entry the diagonal of `root` holds that of the matrix.
    """
    variance = 1.0
    for a in range(count):
        for b in range(a + 1):
            value = root[a, a] if a == b else correlation[ranks[a], ranks[b]]
            for c in range(b):
                value -= root[a, c] * root[b, c]
            root[a, b] = np.sqrt(value) if a == b else value / root[b, b]
        value = correlation[-1, ranks[a]]
        for c in range(a):
            value -= root[a, c] * weights[c]
        weights[a] = value / root[a, a]
        variance -= weights[a] ** 2
    for a in range(count - 1, -1, -1):
        for c in range(a + 1, count):
            weights[a] -= root[c, a] * weights[c]
        weights[a] /= root[a, a]
    return variance
