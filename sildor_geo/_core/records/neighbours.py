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
from .kriging import Sources, krige
from .series import Series

# A site is kriged from so many of its nearest that have a value.
USED = 10
# Each round passes an era effect one neighbour further.
ROUNDS = 60


class Reference(NamedTuple):
    """The kriged anomalies and their error variances, on (site, slot)."""

    anomaly: Array
    variance: Array


def reference_series(
    series: Series, anomalies: Array, points: Array, neighbours: Array, correlogram: Correlogram
) -> Reference:
    """Krige (site, slot) `anomalies` of unit variance, each site from the others."""
    measured, counts = series.measured, series.sums(series.measured)
    # A cell's only value is its own mean, and says nothing of the weather.
    usable = measured & (counts > 1)[:, series.period]
    whole = series.sums(np.ones(len(series.period)))
    extra_nugget = (1 - correlogram.share) * (1 / np.maximum(counts, 1) - 1 / whole)
    sources = Sources(points, anomalies[..., None], usable, extra_nugget, series.period)

    # A cell's era effect is the mean of its reference series over its own slots, less that over
    # all. Those are linear in the neighbours' era effects, through the `links`.
    contrast = measured / np.maximum(counts, 1)[:, series.period] - 1 / whole[series.period]
    first, _, links = krige(sources, points, neighbours, correlogram.between, USED, contrast)
    direct = era = series.sums(contrast * first[..., 0])
    del first, contrast, _
    # Sites that follow each other in a tree share their neighbours, which then stay in the cache.
    order = KDTree(points).indices
    for _ in range(ROUNDS):
        era = direct + _linked(links, neighbours, era, order)
    corrected = sources._replace(anomalies=(anomalies + era[:, series.period])[..., None])
    means, variances, _ = krige(corrected, points, neighbours, correlogram.between, USED)
    return Reference(means[..., 0], variances)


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
