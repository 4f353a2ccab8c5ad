"""The fitted levels of single periods, and their change, from moments and without draws.

Every summary here is on (statistic, period, level, target).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array, Targets
from ..curves.masses import PERCENT, MassEdges
from ..curves.normal import Atoms, chances_below, describe_normal
from ..protocol import HasMoments, Moments
from ..records.replicates import normal_slopes
from .climate import Motion
from .forecast import Forecast
from .requests import Band, Request

USUAL_LEVEL = 0.95


def widen(summary: Array, lower: Array, upper: Array) -> None:
    """Make a summary's band hold these ends too, in place."""
    np.minimum(summary[1:2], lower, out=summary[1:2])
    np.maximum(summary[2:], upper, out=summary[2:])


class _Predicted(NamedTuple):
    """The moments of the curves, and of any shares: those have a "level" per side with a mass."""

    curves: Moments
    shares: Moments | None
    sides: Array

    @classmethod
    def of(cls, forecast: Forecast, targets: Targets) -> "_Predicted":
        assert isinstance(forecast.predictor, HasMoments)
        curves, masses = forecast.predictor.moments(targets), forecast.masses
        shares, sides = None, np.empty(0, int)
        if masses is not None and isinstance(masses.predictor, HasMoments):
            shares, sides = masses.predictor.moments(targets), masses.sides
        if pinned := forecast.pinned and forecast.pinned.at(targets):
            curves = _shifted(curves, pinned.in_curves(_means(curves)))
            shares = shares and _shifted(shares, pinned.in_shares(_means(shares), sides))
        return cls(curves, shares, sides)

    def moved(self, motion: Motion) -> "_Predicted":
        curves = _moved(self.curves, *motion.curves(_means(self.curves)))
        shares = self.shares and _moved(
            self.shares, *motion.shares(_means(self.shares), self.sides)
        )
        return _Predicted(curves, shares, self.sides)

    def atoms(self, p: Array, noisy: bool) -> Atoms | None:
        """The quantile at p is the lower bound if the share there exceeds p; likewise above."""
        if (shares := self.shares) is None:
            return None
        sd = np.sqrt(shares.level_variances + noisy * shares.noise)
        share_exceeds_p = [0.0, 1.0]  # by side, on (period, level, target)
        for row, side in enumerate(self.sides):
            excess = shares.mean[:, [row]] - PERCENT * p[:, None]
            share_exceeds_p[side] = ndtr(excess / sd[:, [row]])
        return Atoms(low=share_exceeds_p[0], high=1 - share_exceeds_p[1])

    def edges(self, forecast: Forecast, level: float | None, noisy: bool) -> MassEdges | None:
        """The levels at which the `atoms` stop holding each statistic.

        A larger share makes a quantile smaller, so the statistic with the chance c below it has
        its edge at the share with the chance c above it.
        """
        if (shares := self.shares) is None or forecast.masses is None:
            return None
        sd = np.sqrt(shares.level_variances + noisy * shares.noise)
        deviates = ndtri(chances_below(level))[:, None, None, None]
        found = (shares.mean - deviates * sd) / PERCENT  # (statistic, period, side, target)
        by_side = [np.full_like(found[:, :, :1], never) for never in (-np.inf, np.inf)]
        for row, side in enumerate(self.sides):
            by_side[side] = found[:, :, [row]]
        return MassEdges(by_side[0], by_side[1], forecast.scale.limits, forecast.masses.departures)


def _means(moments: Moments) -> Array:
    """On (target, period, level)."""
    return np.moveaxis(moments.mean, -1, 0)


def _variance(errors: Array) -> Array:
    """From independent (target, period, level, :) errors to a (period, level, target) variance."""
    return np.moveaxis((errors**2).sum(axis=-1), 0, -1)


def _shifted(moments: Moments, shift: Array) -> Moments:
    """By a (target, period, level, 1) shift."""
    return moments._replace(mean=moments.mean + np.moveaxis(shift[..., 0], 0, -1))


def _moved(moments: Moments, means: Array, errors: Array) -> Moments:
    return moments._replace(mean=np.moveaxis(means, 0, -1), further=_variance(errors))


def quantiles(
    forecast: Forecast, targets: Targets, request: Request
) -> tuple[Array, MassEdges | None]:
    """The estimate and any band, with the edges of any masses."""
    predicted = _Predicted.of(forecast, targets)
    if request.step is not None:
        assert forecast.climate is not None
        # The mean must not depend on the band, so the t is allowed for as at the usual level.
        rates = forecast.climate.rates(targets, _means(predicted.curves), USUAL_LEVEL)
        predicted = predicted.moved(Motion(rates, forecast.climate.to(request.step)))
    curves, shares, sides = predicted
    if request.level and request.band is Band.LONG_RUN:
        assert forecast.long_run is not None
        luck = forecast.long_run.replicates(targets.points, request.level)
        curves = curves._replace(noise=_variance(luck.in_curves(_means(curves))))
        shares = shares and shares._replace(noise=_variance(luck.in_shares(_means(shares), sides)))
    predicted = _Predicted(curves, shares, sides)

    def described(noisy: bool) -> Array:
        atoms = predicted.atoms(forecast.p, noisy)
        return describe_normal(curves, forecast.scale, request.level, atoms, noisy)

    summary = described(noisy=False)
    has_noise = bool(request.level) and request.band is not Band.LATENT
    if has_noise:
        widen(summary, *described(noisy=True)[1:])
    return summary, predicted.edges(forecast, request.level, has_noise)


def changes(forecast: Forecast, targets: Targets, request: Request) -> Array:
    """The change per unit of x, and any band."""
    climate, predicted = forecast.climate, _Predicted.of(forecast, targets)
    assert climate is not None
    rates = climate.rates(targets, _means(predicted.curves), request.level)
    ends = []  # before and after, on (period, level, target)
    for step in (-climate.half_span, climate.half_span):
        moved = predicted.moved(Motion(rates, climate.to(step)))
        values = forecast.scale.restore(moved.curves.mean)
        if (atoms := moved.atoms(forecast.p, noisy=False)) is not None:
            low, high = forecast.scale.limits
            values = np.where(atoms.low > 0.5, low, np.where(atoms.high > 0.5, high, values))
        ends.append(values)
    estimate = (ends[1] - ends[0]) / (2 * climate.half_span)
    if not request.level:
        return estimate[None]
    slopes = np.maximum(normal_slopes((ends[0] + ends[1]) / 2, forecast.p, axis=1), 0)
    half_width = ndtri((1 + request.level) / 2) * slopes * np.sqrt(_variance(rates.errors))
    return np.array([estimate, estimate - half_width, estimate + half_width])
