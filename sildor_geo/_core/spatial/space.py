"""Distances and the Matern correlation."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..compute.scratch import scratch

EARTH_RADIUS_KM = 6371.0088


def on_sphere(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Turn degrees into Earth-centred points, in km."""
    lon, lat = np.radians(lon), np.radians(lat)
    axes = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return EARTH_RADIUS_KM * np.stack(axes, axis=-1)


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
        distance = self.distances(0.5)
        width = float(distance.max())
        # Twin stations say nothing about the spacing of the network.
        neighbour = np.where(distance > 1e-4 * width, distance, np.inf).min(axis=1)
        return float(np.median(neighbour)), width


def matern(distance: np.ndarray, range_: float, smoothness: float) -> np.ndarray:
    """The Matern correlation ``2^(1-nu) / Gamma(nu) x^nu K_nu(x)`` of ``x = distance / range``.

    This is ``exp(-x)`` at smoothness 1/2 and ``(1 + x) exp(-x)`` at 3/2.
    """
    x = distance * (1 / range_)
    if smoothness == 0.5:
        return np.exp(-x)
    if smoothness == 1.5:
        return (1 + x) * np.exp(-x)
    if smoothness == 2.5:
        return (1 + x + x * x / 3) * np.exp(-x)
    x = np.minimum(x, 1e6)
    with np.errstate(divide="ignore", invalid="ignore"):
        log = smoothness * np.log(x / 2) + np.log(2 * special.kve(smoothness, x)) - x
    # The Bessel function overflows only where the correlation is 1 to many digits.
    return np.where(np.isfinite(log), np.exp(np.minimum(log - special.gammaln(smoothness), 0)), 1)


@dataclass(frozen=True)
class Spectra:
    """Eigendecompositions of the sites' Matern correlation, one per range.

    A nugget only shifts the eigenvalues, so these serve every spatial share.
    """

    space: Space
    smoothness: float
    ranges: np.ndarray
    values: np.ndarray
    vectors: np.ndarray

    @classmethod
    def of(cls, space: Space, smoothness: float, ranges: np.ndarray) -> "Spectra":
        """Factorise the correlation at each range."""
        distance = space.distances(smoothness)
        values = np.empty((len(ranges), len(distance)))
        vectors = np.empty((len(ranges), *distance.shape))
        for g, range_ in enumerate(ranges):
            values[g], vectors[g] = np.linalg.eigh(matern(distance, range_, smoothness))
        return cls(space, smoothness, ranges, np.maximum(values, 0), vectors)

    def correlations(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sites' correlation with other points, as it is and in each range's eigenbasis.

        Both are on (range, site, point), and are scratch arrays.
        """
        distance = self.space.distances(self.smoothness, points)
        cross, rotated = scratch("correlations", 2, len(self.ranges), *distance.shape)
        for g, range_ in enumerate(self.ranges):
            cross[g] = matern(distance, range_, self.smoothness)
        return cross, np.matmul(self.vectors.mT, cross, out=rotated)

    def precisions(self, shares: np.ndarray) -> np.ndarray:
        """Eigenvalues of ``(r C + (1 - r) I)^-1`` on (range, share, eigenvector)."""
        share = shares[..., None]
        return 1 / (share * self.values[:, None, :] + (1 - share))
