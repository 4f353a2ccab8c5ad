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


def student_factor(dof: float, level: float) -> float:
    """How much wider Student's band is than the normal's."""
    return stdtrit(dof, (1 + level) / 2) / ndtri((1 + level) / 2)


def student_coefficients(
    count: int, dof: float, draws: int, table: int, rng: np.random.Generator | None
) -> Array:
    """Multivariate t draws on (count, draw). Without `rng` they are stratified.

    Tables with different numbers are independent of each other; the predictors use 0 and 2.
    """
    if rng is None:
        deviates = stratified_normal(draws, 1 + count, seed=table).T
    else:
        deviates = rng.standard_normal((1 + count, draws))
    return deviates[1:] * np.sqrt(dof / chdtri(dof, ndtr(deviates[0])))


def at_masses(by_level: Array, p: Array, percents: Array, sides: Array) -> Array:
    """From (target, period, level, :) values, those of the masses on (target, period, side, :).

    Every level within a mass has the mass's own value, so the innermost of them is taken.
    """
    level = (np.searchsorted(p, percents / PERCENT) - (sides == 0)).clip(0, len(p) - 1)
    return np.take_along_axis(by_level, level[..., None], axis=2)


class Luck(NamedTuple):
    """Errors in the share below each quantile, on (target, period, level, replicate or draw)."""

    errors: Array
    p: Array

    def in_curves(self, curves: Array) -> Array:
        """The shifts of curves that are, on average, these (target, period, level) ones."""
        slopes = np.maximum(normal_slopes(curves, self.p, axis=-1), 0)
        return (slopes * shift_per_share(self.p))[..., None] * self.errors

    def in_shares(self, percents: Array, sides: Array) -> Array:
        """The shifts of (target, period, side) shares at the bounds, in percent."""
        return PERCENT * at_masses(self.errors, self.p, percents, sides)


@dataclass(frozen=True)
class LongRun:
    """The shared weather, for curves at the levels `p`."""

    weather: SharedWeather
    p: Array

    def replicates(self, points: Array, level: float) -> Luck:
        """For a band from moments: their squares add up to a variance that allows for the t."""
        return Luck(self.weather.at(points) * student_factor(self.weather.dof, level), self.p)

    def coefficients(self, draws: int, rng: np.random.Generator | None = None) -> Array:
        """On (group, draw), and the same at all places."""
        return student_coefficients(self.weather.shape[-1], self.weather.dof, draws, 1, rng)

    def drawn(self, points: Array, coefficients: Array) -> Luck:
        """For draws."""
        return Luck(self.weather.at(points) @ coefficients, self.p)
