"""Positions, and plain distances between them."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

EARTH_RADIUS_KM = 6371.0088


def on_sphere(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Turn degrees into Earth-centred points, in km."""
    lon, lat = np.radians(lon), np.radians(lat)
    axes = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return EARTH_RADIUS_KM * np.stack(axes, axis=-1)


def others_near(points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The (site, neighbour) distances and positions of the nearest other sites, nearest first."""
    ranks = np.arange(1, min(count + 1, len(points)) + 1)
    distance, index = KDTree(points).query(points, ranks)
    # A twin may come before the site itself, so that is moved to the end, and cut off.
    order = np.argsort(index == np.arange(len(points))[:, None], axis=1, kind="stable")[:, :-1]
    return np.take_along_axis(distance, order, 1), np.take_along_axis(index, order, 1)


def coarse_to_fine(points: np.ndarray) -> Iterator[int]:
    """From the middle, always take the point farthest from those taken (the maximin order)."""
    first = int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())
    yield first
    tree, gaps = KDTree(points), np.linalg.norm(points - points[first], axis=1)
    waiting = [(-gap, i) for i, gap in enumerate(gaps.tolist()) if i != first]
    heapq.heapify(waiting)
    while waiting:
        negated, i = heapq.heappop(waiting)
        if gaps[i] < -negated:
            heapq.heappush(waiting, (-float(gaps[i]), i))
            continue
        yield i
        # No gap is wider than this one, so farther points keep theirs.
        near = np.array(tree.query_ball_point(points[i], gaps[i]), int)
        gaps[near] = np.minimum(gaps[near], np.linalg.norm(points[near] - points[i], axis=1))


@dataclass(frozen=True)
class Space:
    """Points in the plane, or on the globe as `on_sphere` gives them."""

    points: np.ndarray
    in_km: bool = False

    def _arc(self, chord: np.ndarray) -> np.ndarray:
        if self.points.shape[1] == 2:
            return chord
        return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS_KM), 1))

    def distances(self, smoothness: float, to: np.ndarray | None = None) -> np.ndarray:
        """Distances to other points, in the metric that is valid for this smoothness.

        On the globe that is the great circle up to 1/2. Above it the Matern of arc
        length is not positive definite, so the chord takes its place.
        """
        chord = cdist(self.points, self.points if to is None else to)
        return self._arc(chord) if smoothness <= 0.5 else chord

    def describe(self, distance: float) -> str:
        """A distance for a message, with its unit if that is known."""
        number = f"{distance:,.0f}" if 100 <= distance < 1e9 else f"{distance:.3g}"
        return number + " km" * self.in_km

    def nearest(self, to: np.ndarray) -> np.ndarray:
        """Distance from each other point to the nearest of these."""
        return self._arc(KDTree(self.points).query(to)[0])

    def extent(self) -> tuple[float, float]:
        """The median distance to the nearest separate neighbour, and the largest distance."""
        points = np.unique(self.points, axis=0)
        outermost = np.argsort(-np.linalg.norm(points - points.mean(axis=0), axis=1))[:200]
        width = float(self.distances(0.5, points[outermost]).max())
        # Twin stations say nothing about the spacing of the network.
        distance = self._arc(
            KDTree(points).query(self.points, np.arange(1, min(16, len(points)) + 1))[0]
        )
        neighbour = np.where(distance > 1e-4 * width, distance, width).min(axis=1)
        return float(np.median(neighbour)), width
