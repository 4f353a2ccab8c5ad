"""Cut a large network into regions whose records can be completed one at a time.

Each region is completed together with a margin that holds its stations' neighbours. So it also
learns for itself how far weather is shared, which differs across a continent.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .space import Space, others_near

# A site's neighbours are chosen among so many of the nearest.
CANDIDATES = 60
# The margin holds so many of the nearest to each of a region's sites.
MARGIN = 30
# A region has about so many (site, slot) values at most, but it is not cut below so many sites.
VALUES, LEAST_SITES = 2_500_000, 32
# Each value of a region and its margin takes about this many bytes while it is completed.
BYTES_PER_VALUE, MAX_BYTES = 100, 16e9


class Tile(NamedTuple):
    """The numbers of its `sites`, and their positions. The first `own` are not of the margin."""

    sites: Array
    own: int
    space: Space


def tiles_of(points: Array, slots: int) -> list[Tile]:
    """They depend on the positions and the number of slots alone."""
    most = max(VALUES // max(slots, 1), LEAST_SITES)
    # A margin adds about half to a region, so cutting a network of this size would save nothing.
    if len(points) <= 1.5 * most + MARGIN:
        tiles = [Tile(np.arange(len(points)), len(points), Space(points))]
    else:
        neighbours, tiles = others_near(points, MARGIN)[1], []
        for own in regions(points, -(-len(points) // most)):
            sites = np.r_[own, np.setdiff1d(neighbours[own], own)]
            tiles.append(Tile(sites, len(own), Space(points[sites])))
    largest = max(len(tile.sites) for tile in tiles)
    if (needed := largest * slots * BYTES_PER_VALUE) > MAX_BYTES:
        raise ValueError(
            f"reference= would need about {needed / 1e9:,.0f} GB of memory for {largest:,} "
            f"neighbouring stations at {slots:,} times, above the limit of {MAX_BYTES / 1e9:.0f} "
            "GB. Take daily values first."
        )
    return tiles


def regions(points: Array, count: int) -> list[Array]:
    """The numbers of the points in so many compact regions of about equal size."""
    if count <= 1:
        return [np.arange(len(points))]
    order = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
    halves = np.split(order, [len(order) * (count // 2) // count])
    return [
        np.sort(half[own])
        for half, share in zip(halves, (count // 2, count - count // 2), strict=True)
        for own in regions(points[half], share)
    ]
