"""The part of the years' luck that stations share, at any place.

A map averages away what is each station's own, but not what all have lived through together. The
replicates show both. Their correlation between near stations, continued to no distance, is the
shared part. Kriging them carries it to any place, and keeps its links between places, periods and
levels.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..arrays import Array, evenly_spaced
from ..distribution import Distribution
from ..ensemble import Ensemble, student_factor
from ..spatial.process import Process
from ..spatial.space import Space, others_near
from .correlogram import MOST_SHARE, RANKS, Correlogram, Pairs, fit_correlogram
from .replicates import shift_per_share

# Weather is smooth, so it is kriged from at most so many *anchors*, spread over the network.
ANCHORS = 400


class Sharing(NamedTuple):
    """The correlogram of all replicates together, and the shared part of each (row,)."""

    correlogram: Correlogram
    shares: Array


def sharing(replicates: Array, space: Space) -> Sharing:
    """From (site, period, row, group) replicates, which are NaN in a cell that has none."""
    pairs = Pairs.among(space.points, others_near(space.points, RANKS[-1] + 1)[1])
    products, squares = np.zeros((2, len(pairs.first), replicates.shape[2]))
    counts = np.zeros(len(pairs.first))
    for period in replicates.swapaxes(0, 1):
        first, second = period[pairs.first], period[pairs.second]  # (pair, row, group)
        both = ~np.isnan(first[:, 0, 0] + second[:, 0, 0])
        first, second = first[both], second[both]
        products[both] += (first * second).sum(axis=-1)
        squares[both] += (first**2 + second**2).sum(axis=-1) / 2
        counts += both * replicates.shape[-1]

    correlation = products.sum(axis=1) / (squares.sum(axis=1) + 1e-300)
    correlogram = fit_correlogram(space, pairs.distance, correlation, counts)
    # Least squares of each row's products on what they would be if all of it were shared.
    decay = np.exp(-pairs.distance / correlogram.range)
    shares = (decay @ products) / (decay**2 @ squares + 1e-300)
    return Sharing(correlogram, shares.clip(0, MOST_SHARE))


class Weather(NamedTuple):
    """What a fit keeps of the replicates.

    Attributes
    ----------
    points : (anchor, axis)
    replicates : (anchor, period, level, group)
    share : (level,)
    range : ()
    """

    points: Array
    replicates: Array
    share: Array
    range: Array

    @classmethod
    def learn(cls, replicates: Array, space: Space) -> "Weather | None":
        """From (site, period, level, group) replicates; None if a period has none."""
        known = ~np.isnan(replicates[:, :, 0, 0])
        if not known.any(axis=0).all():
            return None
        correlogram, shares = sharing(replicates, space)
        # Sites are ordered by position, so evenly spaced numbers cover the network.
        points = space.points[evenly_spaced(len(known), ANCHORS)]
        kept = np.empty((len(points), *replicates.shape[1:]), np.float32)
        for period, sources in enumerate(map(np.flatnonzero, known.T)):
            # An anchor without replicates in this period takes the nearest that there are.
            nearest = sources[KDTree(space.points[sources]).query(points)[1]]
            kept[:, period] = replicates[nearest, period]
        return cls(points, kept, shares, np.array(correlogram.range))

    def without_trend(self, x: Array) -> "Weather":
        """Less the part of the replicates that is a line in the groups' x."""
        groups, line = len(x), x - x.mean()
        if groups < 3 or not line.any():
            return self
        residual_maker = np.eye(groups) - np.outer(line, line) / (line @ line)
        residual_maker *= np.sqrt((groups - 1) / (groups - 2))
        return self._replace(replicates=self.replicates @ residual_maker.astype(np.float32))


class SharedWeather:
    """Kriges the replicates of some periods."""

    def __init__(self, weather: Weather, periods: Array) -> None:
        self.points, self.shares, self.range = weather.points, weather.share, float(weather.range)
        replicates = weather.replicates[:, periods]
        self.shape, self.replicates = replicates.shape[1:], replicates.reshape(len(replicates), -1)
        # The variance of a jackknife over G groups has G - 1 degrees of freedom.
        groups = weather.replicates.any(axis=(0, 2)).sum(axis=-1)  # (period,)
        self.dof = max(float(np.median(groups)) - 1, 1)

        # A place's kriging weights are what it predicts for a value of one at each anchor in turn.
        self.correlation = np.exp(-cdist(self.points, self.points) / self.range)
        share, units = self.shares.mean(), np.eye(len(self.points))
        posterior = Process.of(self.correlation).given(units, share, 1 - share, mean=np.inf)
        self.gains, self.offset = posterior.gains, posterior.mean

    def at(self, points: Array) -> Array:
        """The shared part of the replicates, on (place, period, level, group).

        Kriging smooths the shared part and lets some of the stations' own through. With the
        correlations C and the shared part c, it leaves ``c w'Cw + (1 - c) w'w`` of a station's
        variance. The result is rescaled to c, as a place feels its weather in full.
        """
        weights = np.exp(-cdist(points, self.points) / self.range) @ self.gains + self.offset
        of_shared = ((weights @ self.correlation) * weights).sum(axis=1, keepdims=True)
        of_own = (weights**2).sum(axis=1, keepdims=True)
        left = self.shares * of_shared + (1 - self.shares) * of_own  # (place, level)
        kriged = (weights.astype(np.float32) @ self.replicates).reshape(-1, *self.shape)
        return kriged * np.sqrt(self.shares / left)[:, None, :, None]

    def errors(
        self, points: Array, central: Distribution, level: float | None, ensemble: Ensemble | None
    ) -> Array:
        """The luck of the years as offsets in normal scores, on (knot, period, place, :).

        The last axis holds an `ensemble`'s draws, or else independent standard deviations. A draw
        combines the replicates alike at all places. They are few, so it is Student's t.
        """
        of_shares = self.at(points).transpose(2, 1, 0, 3)  # (level, period, place, group)
        errors = np.pad(
            of_shares * shift_per_share(central.levels), [(1, 1), *[(0, 0)] * 3], "edge"
        )
        if ensemble is None:
            return student_factor(self.dof, level) * errors
        return errors @ ensemble.student("weather", np.ones(self.shape[-1]), self.dof, level)
