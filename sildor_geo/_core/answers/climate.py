"""A fit's trend as it acts on predicted curves: their climate in one year, and their change."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..arrays import Array, Targets
from ..curves.masses import PERCENT
from ..records.replicates import OUTERMOST, normal_slopes
from ..trends.fields import Trend
from ..trends.motion import Move
from ..trends.yearly import cell_spreads, terms_at
from .luck import at_masses, student_coefficients, student_factor

# A rate acts through the slope of a predicted curve, which is itself off by about this part. Over a
# long record that matters as much as the weather does.
SLOPE_ERROR = 0.1


class Rates(NamedTuple):
    """The rates of some targets on (target, period, level), and their errors with one more axis.

    That axis holds draws, or a single standard deviation.
    """

    means: Array
    errors: Array
    p: Array


class Motion(NamedTuple):
    """Those rates, over one move."""

    rates: Rates
    move: Move

    def curves(self, curves: Array) -> tuple[Array, Array]:
        """Where (target, period, level) curves go, and the errors of that."""
        means, errors, p = self.rates
        moved = self.move.of_curves(curves, means, p)
        slopes = np.maximum(normal_slopes(moved, p, axis=-1), 0)
        return moved, (slopes * self.move.step)[..., None] * errors

    def shares(self, percents: Array, sides: Array) -> tuple[Array, Array]:
        """The same for (target, period, side) shares at the bounds, in percent."""
        means, errors, p = self.rates
        rates = at_masses(means[..., None], p, percents, sides)[..., 0]
        moved = self.move.of_shares(percents / PERCENT, rates)
        densities = np.exp(-(ndtri(moved.clip(*OUTERMOST)) ** 2) / 2) / np.sqrt(2 * np.pi)
        slopes = -PERCENT * densities * self.move.step
        return PERCENT * moved, slopes[..., None] * at_masses(errors, p, percents, sides)

    def in_curves(self, curves: Array) -> Array:
        """See `Shift`."""
        moved, errors = self.curves(curves)
        return (moved - curves)[..., None] + errors

    def in_shares(self, percents: Array, sides: Array) -> Array:
        """See `Shift`."""
        moved, errors = self.shares(percents, sides)
        return (moved - percents)[..., None] + errors


@dataclass(frozen=True)
class Climate:
    """A trend for some periods and levels; `variance` is that of x over the fitted years."""

    trend: Trend
    variance: float
    periods: Array
    p: Array

    def to(self, step: float) -> Move:
        """The move to a single year, whose x is `step` above the fitted years' mean."""
        return Move(step, self.variance)

    @property
    def half_span(self) -> float:
        """A change is measured from minus this to plus this.

        Over evenly spread years, that equals the least-squares slope of any cubic.
        """
        return float(np.sqrt(1.8 * self.variance))

    def coefficients(self, weights: Array, rng: np.random.Generator | None = None) -> Array:
        """On (harmonic, term, draw), and the same at all places, as most of the error is.

        `weights` are those of the draws in the point prediction, which the errors must not move.
        """
        grid, draws = self.trend.mean.shape[::-1], len(weights)
        drawn = student_coefficients(int(np.prod(grid)), float(self.trend.dof), draws, 3, rng)
        drawn = (drawn - drawn.mean(axis=1, keepdims=True)) * (weights < 1)
        return drawn.reshape(*grid, draws)

    def rates(self, targets: Targets, curves: Array, errors: Array | float | None) -> Rates:
        """At targets with these mean curves on (target, period, level).

        `errors` are the `coefficients` for draws; or a band's probability, for a standard deviation
        that allows for the t; or None, without a band.
        """
        means, variances = self.trend.at(targets)  # (target, harmonic, term)
        variances = variances + (SLOPE_ERROR * means) ** 2
        time, terms = self.trend.time_basis[self.periods], terms_at(self.p, means.shape[-1])
        spreads = cell_spreads(curves, self.p, float(self.trend.spread_floor))[..., None]
        if isinstance(errors, np.ndarray):
            drawn = (np.sqrt(variances)[..., None] * errors).reshape(*means.shape[:2], -1)
            found = terms @ (time @ drawn).reshape(len(means), len(time), *errors.shape[1:])
        else:
            factor = student_factor(float(self.trend.dof), errors) if errors else 1
            found = factor * np.sqrt(time**2 @ variances @ terms.T**2)[..., None]
        return Rates(time @ means @ terms.T / spreads, found / spreads[..., None], self.p)
