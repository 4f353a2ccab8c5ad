"""How the luck of the measured years moves a predicted distribution: the long-run band.

The shared weather says by how much the share of values below each quantile is off, as a sum of
replicates with independent coefficients. A quantile moves against that share, by the curve's slope.
The variance rests on few groups of years, so the coefficients are Student's t.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, ndtri, stdtrit

from ..arrays import Array
from ..curves.deviates import stratified_normal
from ..curves.masses import PERCENT
from ..records.replicates import normal_slopes, shift_per_share
from ..records.weather import SharedWeather


class Luck(NamedTuple):
    """Errors in the share below each quantile, on (target, period, level, replicate or draw)."""

    errors: Array
    p: Array

    def in_curves(self, curves: Array) -> Array:
        """The shifts of curves that are, on average, these (target, period, level) ones."""
        slopes = np.maximum(normal_slopes(curves, self.p, axis=-1), 0)
        return (slopes * shift_per_share(self.p))[..., None] * self.errors

    def in_shares(self, percents: Array, sides: Array) -> Array:
        """The shifts of (target, period, side) shares at the bounds, in percent.

        Every level within a mass has the mass's own error, so the innermost of them is taken.
        """
        above = np.searchsorted(self.p, percents / PERCENT)
        level = (above - (sides == 0)).clip(0, len(self.p) - 1)
        return PERCENT * np.take_along_axis(self.errors, level[..., None], axis=2)


@dataclass(frozen=True)
class LongRun:
    """The shared weather, for curves at the levels `p`."""

    weather: SharedWeather
    p: Array

    def replicates(self, points: Array, level: float) -> Luck:
        """For a band from moments: their squares add up to a variance that allows for the t."""
        end = (1 + level) / 2
        return Luck(self.weather.at(points) * stdtrit(self.weather.dof, end) / ndtri(end), self.p)

    def coefficients(self, draws: int, rng: np.random.Generator | None = None) -> Array:
        """On (group, draw), and the same at all places. Stratified, unless `rng` is given."""
        columns = 1 + self.weather.shape[-1]
        if rng is None:
            # Another seed than that of the predictors' own tables, to be independent of them.
            deviates = stratified_normal(draws, columns, seed=1).T
        else:
            deviates = rng.standard_normal((columns, draws))
        chi_squares = chdtri(self.weather.dof, ndtr(deviates[0]))
        return deviates[1:] * np.sqrt(self.weather.dof / chi_squares)

    def drawn(self, points: Array, coefficients: Array) -> Luck:
        """For draws."""
        return Luck(self.weather.at(points) @ coefficients, self.p)
