"""Kriging weights from a few neighbours, for many places and covariances at once.

A *place* is kriged to, and a *source* is kriged from. A place's *neighbours* are some sources.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from ..compute.runtime import compiled
from ..spatial.kernels import Kernels, Places

# The damping that leaves a neighbour no weight. Compiled code needs it to be finite.
SHUT = 1e12
# The outer part of a neighbourhood over which weights fade. More would make maps smoother, and
# leave fewer neighbours their full weight.
FADE = 0.4
# The places that are solved side by side. One system is too small to fill the processor's
# vector instructions, but the same step of many systems does.
LANES = 32


class Neighbourhoods(NamedTuple):
    """Each place's neighbours.

    Attributes
    ----------
    members : (neighbour, place)
        The number of each neighbour among the sources.
    damping : (neighbour, place)
        From 0 for a neighbour that counts in full, to `SHUT` for one that does not count.
        A neighbour is kriged from as if it had further noise, whose variance is its damping times
        its semivariance to the place, ``1 - r c`` for the share r and the correlation c.
    """

    members: Array
    damping: Array

    @classmethod
    def around(
        cls, tree: KDTree, places: Array, count: int, own: Array | None = None
    ) -> "Neighbourhoods":
        """The `count` nearest sources in the tree, less each place's `own`.

        A neighbour's weight fades to zero as it is about to be replaced, so maps have no seams.
        """
        # One more marks the edge of the neighbourhood, and another makes up for a place's own.
        n_sought = count + 1 if own is None else count + 2
        ranks = np.arange(1, min(n_sought, tree.n) + 1)
        distances, members = tree.query(places, ranks)  # (place, rank)
        if own is not None:
            own_last = np.argsort(members == own[:, None], axis=1, kind="stable")
            distances = np.take_along_axis(distances, own_last[:, :-1], axis=1)
            members = np.take_along_axis(members, own_last[:, :-1], axis=1)
        if members.shape[1] <= count:
            # Every source is a neighbour, so none is ever replaced.
            return cls(members.T, np.zeros(members.T.shape))
        return cls(members[:, :-1].T, _fading(distances).T)

    @classmethod
    def earlier(cls, points: Array, first: int, count: int) -> "Neighbourhoods":
        """For each of ``points[first:]``, the `count` nearest of the points before it.

        Where fewer are found, the rest of the neighbours are shut.
        """
        count = min(count, len(points) - 1)
        members = np.zeros((len(points), count), int)
        damping = np.full((len(points), count), SHUT)
        start = first
        while start < len(points):
            # One tree serves a batch of points. A batch is a quarter of those done, so most points
            # in its tree come earlier, and seeking twice the count nearly always finds enough.
            stop = min(start + max(count, (start - first) // 4), len(points))
            ranks = np.arange(1, min(2 * count + 1, stop) + 1)
            _, nearest = KDTree(points[:stop]).query(points[start:stop], ranks)  # (point, rank)
            too_late = nearest >= np.arange(start, stop)[:, None]
            # A stable sort puts the earlier points first, and keeps them in order of distance.
            kept = np.argsort(too_late, axis=1, kind="stable")[:, :count]
            n_kept = kept.shape[1]
            members[start:stop, :n_kept] = np.take_along_axis(nearest, kept, axis=1)
            damping[start:stop, :n_kept] = SHUT * np.take_along_axis(too_late, kept, axis=1)
            start = stop
        return cls(members[first:].T, damping[first:].T)

    def take(self, index: Array) -> "Neighbourhoods":
        """Select places by position."""
        return Neighbourhoods(self.members[:, index], self.damping[:, index])


def _fading(distances: Array) -> Array:
    """The damping on (place, neighbour), from the rising distances to them and to one more source.

    That last source is the edge of the neighbourhood: the next to become a neighbour.
    """
    edge = distances[:, -1:]
    # The tiny term avoids 0 / 0 where all sources are equally far.
    width = edge - distances[:, :1] + 1e-300
    depth = (edge - distances[:, :-1]) / width  # 0 at the edge, and 1 at the nearest neighbour
    x = np.minimum(depth / FADE, 1)
    # This cubic goes from 0 to 1 and is flat at both ends, so fading adds no kink to a map.
    presence = x * x * (3 - 2 * x)
    return 1 / (presence + 1 / SHUT) - 1


class Sources(NamedTuple):
    """The places kriged from, and the relative size of their nuggets on (kernel, source)."""

    places: Places
    nuggets: Array


class _Tile(NamedTuple):
    """Places that lie together, and so share most of their neighbours.

    Attributes
    ----------
    places, sources
        The numbers of its places, and of every source that is a neighbour of one of them.
    members : (neighbour, place)
        The position of each neighbour among the tile's `sources`.
    """

    places: Array
    sources: Array
    members: Array


def _tiles(points: Array, members: Array, places: Array) -> Iterator[_Tile]:
    """Halve these places until it pays to compute all correlations among a tile's sources once."""
    count, n_places = len(members), len(places)
    sources, positions = np.unique(members[:, places], return_inverse=True)
    # The correlations that they need as one tile, and as a triangular matrix for each place.
    together = len(sources) * (len(sources) + n_places)
    apart = n_places * count**2 / 2
    if n_places <= LANES or together <= apart / 2:
        yield _Tile(places, sources, positions.reshape(count, n_places))
        return
    widest_axis = np.ptp(points[places], axis=0).argmax()
    ordered = places[np.argsort(points[places, widest_axis], kind="stable")]
    # Rounded up, so that the first half leaves no lane idle.
    middle = LANES * math.ceil(n_places / 2 / LANES)
    yield from _tiles(points, members, ordered[:middle])
    yield from _tiles(points, members, ordered[middle:])


def local_weights(
    kernels: Kernels,
    shares: Array,
    covariances: Array,
    sources: Sources,
    places: Places,
    around: Neighbourhoods,
) -> tuple[Array, Array]:
    """Simple kriging of each place from its neighbours, for a field of unit variance.

    Among the neighbours, K is ``r C + (1 - r) D`` plus their damping; c is their correlation
    with the place.

    Returns
    -------
    weights : (covariance, neighbour, place)
        ``K^-1 r c``.
    explained : (covariance, place)
        ``r c' K^-1 r c``, by which the neighbours reduce the place's variance.
    """
    kernel = covariances // shares.shape[1]
    share = shares.ravel()[covariances]
    wanted = np.unique(kernel)
    count, n_places = around.members.shape
    weights = np.empty((len(covariances), count, n_places))
    explained = np.empty((len(covariances), n_places))

    for tile in _tiles(places.points, around.members, np.arange(n_places)):
        near = sources.places.take(tile.sources)
        correlations = kernels.between(near, joined(near, places.take(tile.places)), wanted)
        tile_around = Neighbourhoods(
            np.ascontiguousarray(tile.members), np.ascontiguousarray(around.damping[:, tile.places])
        )
        tile_weights = np.empty((len(covariances), count, len(tile.places)))
        tile_explained = np.empty((len(covariances), len(tile.places)))
        for k, correlation in zip(wanted, correlations, strict=True):
            nuggets = sources.nuggets[k, tile.sources]
            for i in np.flatnonzero(kernel == k):
                _krige_tile(
                    correlation, nuggets, share[i], tile_around, tile_weights[i], tile_explained[i]
                )
        weights[..., tile.places] = tile_weights
        explained[:, tile.places] = tile_explained
    return weights, explained


def joined(first: Places, second: Places) -> Places:
    """The first places, and then the second."""
    return Places(
        np.concatenate([first.points, second.points]),
        np.concatenate([first.features, second.features]),
    )


@compiled(reorder=True)
def _krige_tile(
    correlation: Array,
    nuggets: Array,
    share: float,
    around: Neighbourhoods,
    weights: Array,
    explained: Array,
) -> None:
    """Fill the (neighbour, place) `weights` and the (place,) `explained`, for one covariance.

    `correlation` is on (source, source then place). With the Cholesky factor ``K = L L'`` and
    ``z = L^-1 r c``, what is explained is ``z' z``, and the weights solve ``L' w = z``.

    Each lane holds one place's system: the lower triangle of K, and ``r c`` as a further row.
    The innermost loops all run over the lanes, so that they become vector instructions.
    """
    count, n_places = around.members.shape
    systems = np.ones((count + 1, count, LANES))
    total = np.empty(LANES)
    for start in range(0, n_places, LANES):
        stop = min(start + LANES, n_places)
        _fill(systems, correlation, nuggets, share, around, start)
        _factorise(systems, total)

        total[:] = 0
        for a in range(count):
            for lane in range(LANES):
                total[lane] += systems[count, a, lane] ** 2
        explained[start:stop] = total[: stop - start]

        # Back substitution: find the last weight, take its part out of z, and so on.
        for a in range(count - 1, -1, -1):
            for lane in range(LANES):
                total[lane] = systems[count, a, lane] * systems[a, a, lane]
            for b in range(a):
                for lane in range(LANES):
                    systems[count, b, lane] -= systems[a, b, lane] * total[lane]
            weights[a, start:stop] = total[: stop - start]


@compiled(reorder=True, inline=True)
def _fill(
    systems: Array,
    correlation: Array,
    nuggets: Array,
    share: float,
    around: Neighbourhoods,
    start: int,
) -> None:
    """Write K and ``r c`` for the places from `start` on. Spare lanes repeat the last place."""
    count, n_places = around.members.shape
    n_sources = len(nuggets)
    for a in range(count):
        for lane in range(LANES):
            place = min(start + lane, n_places - 1)
            source = around.members[a, place]
            for b in range(a):
                systems[a, b, lane] = share * correlation[source, around.members[b, place]]
            cross = share * correlation[source, n_sources + place]
            further_noise = (1 - cross) * around.damping[a, place]
            systems[count, a, lane] = cross
            systems[a, a, lane] = share + (1 - share) * nuggets[source] + further_noise


@compiled(reorder=True, inline=True)
def _factorise(systems: Array, total: Array) -> None:
    """Replace K by L, and ``r c`` by z, which follows the same recurrence as a row of L.

    That is ``L_ab = (K_ab - sum_{c < b} L_ac L_bc) / L_bb``. The diagonal is held as ``1 / L_aa``,
    since multiplying is faster than dividing. `total` is working space, on (lane,).
    """
    count = systems.shape[1]
    for a in range(count + 1):
        for b in range(min(a + 1, count)):
            for lane in range(LANES):
                total[lane] = systems[a, b, lane]
            # Four terms at a time, so that the total is read and written less often.
            for c in range(0, b - 3, 4):
                for lane in range(LANES):
                    total[lane] -= (
                        systems[a, c, lane] * systems[b, c, lane]
                        + systems[a, c + 1, lane] * systems[b, c + 1, lane]
                        + systems[a, c + 2, lane] * systems[b, c + 2, lane]
                        + systems[a, c + 3, lane] * systems[b, c + 3, lane]
                    )
            for c in range(b - b % 4, b):
                for lane in range(LANES):
                    total[lane] -= systems[a, c, lane] * systems[b, c, lane]
            if a == b:
                for lane in range(LANES):
                    systems[a, a, lane] = 1 / np.sqrt(total[lane])
            else:
                for lane in range(LANES):
                    systems[a, b, lane] = total[lane] * systems[b, b, lane]
