"""A distance that knows direction and terrain.

It is Euclidean in a space of features, so that every Matern of it is valid, on the globe too.
"""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from .space import Space

KNOTS = 17


def _frame(points: Array) -> Array:
    """Columns that point east, north and (on the globe) up, at the network's centre."""
    if points.shape[1] == 2:
        return np.eye(2)
    x, y, z = points.mean(axis=0)
    lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    east = np.array([-np.sin(lon), np.cos(lon), 0])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.column_stack([east, np.cross(up, east), up])


@dataclass(frozen=True)
class Embedding:
    """Gives a place its features: its position, then each fixed covariate's value and rank.

    Ranks resolve what values cannot, such as the first kilometres from a coast, where
    stations crowd. Both have about unit variance over the sites.

    Attributes
    ----------
    frame : (axis, axis)
    columns : (fixed,)
        Which slopes' covariates are used.
    points : (site, axis)
    values : (site, fixed)
    knots : (fixed, knot)
        Evenly spaced quantiles of `values`, between which the rank is linear.
    """

    frame: Array
    columns: Array
    points: Array
    values: Array
    knots: Array

    @classmethod
    def of(cls, space: Space, z: Array | None = None, used: Array | None = None) -> "Embedding":
        """Embed with those columns of the (site, slope) covariates that are `used`."""
        columns = np.flatnonzero([] if used is None else used)
        values = np.empty((len(space.points), 0)) if z is None else z[:, columns]
        knots = [np.quantile(column, np.linspace(0, 1, KNOTS)) for column in values.T]
        # Rounding keeps tied values tied, though each is a mean over other periods.
        return cls(_frame(space.points), columns, space.points, values, np.round(knots, 9))

    @property
    def sites(self) -> Array:
        """The features of the network's own sites."""
        return self.features(self.points, self.values)

    def features(self, points: Array, values: Array) -> Array:
        """(place, feature) from positions and (place, fixed) covariates."""
        features = [(points - self.points[0]) @ self.frame]
        for own, given, knots in zip(self.values.T, values.T, self.knots, strict=True):
            distinct, tie = np.unique(knots, return_inverse=True)
            ranks = np.bincount(tie, np.linspace(0, np.sqrt(12), KNOTS)) / np.bincount(tie)
            features += [given / own.std(), np.interp(given, distinct, ranks)]
        return np.column_stack(features)


@dataclass(frozen=True)
class Metric:
    """The distance ``d^2 = |A (s - s')|^2 + sum_l w_l^2 (f_l - f_l')^2`` between features.

    Attributes
    ----------
    anisotropy : (2,)
        (a, b) in ``A = expm([[a, b], [b, -a]])``, which acts on east and north and keeps areas.
    weights : (fixed, 2)
        The distance that one unit of each covariate's value, and of its rank, counts as.
    """

    anisotropy: Array = field(default_factory=lambda: np.zeros(2))
    weights: Array = field(default_factory=lambda: np.zeros((0, 2)))

    def stretch(self, axes: int) -> Array:
        """The matrix that takes features to where this distance is the Euclidean one."""
        a, b = self.anisotropy
        size = np.hypot(a, b) + 1e-300
        plane = np.cosh(size) * np.eye(2) + np.sinh(size) / size * np.array([[a, b], [b, -a]])
        matrix = np.diag(np.concatenate([np.ones(axes), self.weights.ravel()]))
        matrix[:2, :2] = plane
        return matrix

    @property
    def elongation(self) -> tuple[float, float]:
        """How many times farther correlation reaches along than across, and that bearing."""
        a, b = self.anisotropy
        return np.exp(2 * np.hypot(a, b)), -np.degrees(np.arctan2(b, a)) / 2 % 180
