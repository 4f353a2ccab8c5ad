"""Kriging weights from a few neighbours, for many places and laws at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from ..compute.runtime import compiled
from ..spatial.kernels import Kernels, Places

# Added to a neighbour's variance to give it no weight.
SHUT = 1e12
# The part of a neighbourhood's depth over which weights fade.
FADE = 0.4
LANES = 32


class Neighbourhoods(NamedTuple):
    """Each place's neighbours, on (neighbour, place).

    A neighbour's `damping` multiplies its semivariance to the place, and is added to its variance.
    """

    members: Array
    damping: Array

    @classmethod
    def around(
        cls, tree: KDTree, places: Array, count: int, own: Array | None = None
    ) -> "Neighbourhoods":
        """The nearest sources, less each place's `own`.

        A neighbour's weight fades to zero as it is about to be replaced, so maps have no seams.
        """
        spare = 1 + (own is not None)
        distance, members = tree.query(places, np.arange(1, min(count + spare, tree.n) + 1))
        if own is not None:
            others = np.argsort(members == own[:, None], axis=1, kind="stable")[:, :-1]
            distance, members = (np.take_along_axis(a, others, 1) for a in (distance, members))
        if members.shape[1] <= count:
            return cls(members.T, np.zeros(members.T.shape))
        depth = (distance[:, -1:] - distance[:, :-1]) / (np.ptp(distance, axis=1)[:, None] + 1e-300)
        x = np.minimum(depth / FADE, 1).T
        return cls(members[:, :-1].T, 1 / (x * x * (3 - 2 * x) + 1 / SHUT) - 1)

    @classmethod
    def earlier(cls, points: Array, first: int, count: int) -> "Neighbourhoods":
        """For each of ``points[first:]``, the nearest of those before it."""
        count, start = min(count, len(points) - 1), first
        members, damping = np.zeros((len(points), count), int), np.full((len(points), count), SHUT)
        while start < len(points):
            # Most points in the tree then come earlier, so twice the count nearly always suffices.
            stop = min(start + max(count, (start - first) // 4), len(points))
            ranks = np.arange(1, min(2 * count + 1, stop) + 1)
            found = KDTree(points[:stop]).query(points[start:stop], ranks)[1]
            later = found >= np.arange(start, stop)[:, None]
            kept = np.argsort(later, axis=1, kind="stable")[:, :count]
            members[start:stop, : kept.shape[1]] = np.take_along_axis(found, kept, 1)
            damping[start:stop, : kept.shape[1]] = SHUT * np.take_along_axis(later, kept, 1)
            start = stop
        return cls(members[first:].T, damping[first:].T)

    def take(self, index: Array) -> "Neighbourhoods":
        """Select places by position."""
        return Neighbourhoods(self.members[:, index], self.damping[:, index])


class Sources(NamedTuple):
    """The places kriged from, and the relative size of their nuggets on (kernel, source)."""

    places: Places
    nuggets: Array


def _tiles(points: Array, members: Array, run: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Compact runs of places, with the sources they use and their members among those.

    Near places share most neighbours, whose correlations are then computed once.
    """
    used, within = np.unique(members[:, run], return_inverse=True)
    if len(run) <= LANES or len(used) * (len(used) + len(run)) <= len(members) ** 2 * len(run) / 4:
        yield run, used, within.reshape(-1, len(run))
        return
    order = run[np.argsort(points[run, np.ptp(points[run], axis=0).argmax()], kind="stable")]
    for half in np.split(order, [-(-len(run) // (2 * LANES)) * LANES]):
        yield from _tiles(points, members, half)


def local_weights(
    kernels: Kernels,
    shares: Array,
    laws: Array,
    sources: Sources,
    places: Places,
    around: Neighbourhoods,
) -> tuple[Array, Array]:
    """Weights on (law, neighbour, place), and the (law, place) share of variance they explain."""
    kernel, share = np.divmod(laws, shares.shape[1])
    wanted = np.unique(kernel)
    weights = np.empty((len(laws), *around.members.shape))
    explained = np.empty((len(laws), len(places.points)))
    for run, used, members in _tiles(places.points, around.members, np.arange(len(places.points))):
        near, damping = sources.places.take(used), np.ascontiguousarray(around.damping[:, run])
        both = Places(*map(np.concatenate, zip(near, places.take(run), strict=True)))
        found = np.empty((len(laws), len(members) + 1, len(run)))
        for k, correlation in zip(wanted, kernels.between(near, both, wanted), strict=True):
            nuggets, own = (
                sources.nuggets[k, used],
                Neighbourhoods(np.ascontiguousarray(members), damping),
            )
            for row in np.flatnonzero(kernel == k):
                _solve(correlation, nuggets, shares[k, share[row]], own, found[row])
        weights[..., run], explained[:, run] = found[:, :-1], found[:, -1]
    return weights, explained


@compiled(reorder=True)
def _solve(
    correlation: Array, nuggets: Array, share: float, around: Neighbourhoods, found: Array
) -> None:
    """One Cholesky factorisation per place, with `LANES` places side by side in each vector.

    `correlation` is on (source, source then place). The last row of `found` is what is explained.
    """
    (count, places), sources = around.members.shape, len(nuggets)
    # Row `count` holds the place's own correlations, which the factorisation whitens.
    root, total = np.ones((count + 1, count, LANES)), np.empty(LANES)
    for first in range(0, places, LANES):
        lanes = min(LANES, places - first)
        for a in range(count):
            for t in range(LANES):
                place = first + min(t, lanes - 1)
                source = around.members[a, place]
                for b in range(a):
                    root[a, b, t] = share * correlation[source, around.members[b, place]]
                cross = root[count, a, t] = share * correlation[source, sources + place]
                damped = (1 - cross) * around.damping[a, place]
                root[a, a, t] = share + (1 - share) * nuggets[source] + damped
        for a in range(count + 1):
            for b in range(min(a + 1, count)):
                for t in range(LANES):
                    total[t] = root[a, b, t]
                for c in range(0, b - 3, 4):
                    for t in range(LANES):
                        total[t] -= (
                            root[a, c, t] * root[b, c, t]
                            + root[a, c + 1, t] * root[b, c + 1, t]
                            + root[a, c + 2, t] * root[b, c + 2, t]
                            + root[a, c + 3, t] * root[b, c + 3, t]
                        )
                for c in range(b - b % 4, b):
                    for t in range(LANES):
                        total[t] -= root[a, c, t] * root[b, c, t]
                # The diagonal is held inverted.
                if a == b:
                    for t in range(LANES):
                        root[a, a, t] = 1 / np.sqrt(total[t])
                else:
                    for t in range(LANES):
                        root[a, b, t] = total[t] * root[b, b, t]
        total[:] = 0
        for a in range(count):
            for t in range(LANES):
                total[t] += root[count, a, t] ** 2
        found[count, first : first + lanes] = total[:lanes]
        for a in range(count - 1, -1, -1):
            for t in range(LANES):
                total[t] = root[count, a, t] * root[a, a, t]
            for b in range(a):
                for t in range(LANES):
                    root[count, b, t] -= root[a, b, t] * total[t]
            found[a, first : first + lanes] = total[:lanes]
