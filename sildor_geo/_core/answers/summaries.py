"""The mean and band of what is asked of the predicted curves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ..arrays import Array, Targets
from ..curves.distribution import Distributions, between_levels
from ..curves.draws import tiles
from ..curves.masses import PERCENT
from ..curves.normal import Atoms, describe_normal
from ..protocol import HasMoments, Moments, Scatter
from .forecast import Batch, Forecast
from .requests import Band, Quantiles, Request

NORMAL_TILE = 256


def band_ends(values: Array, level: float) -> tuple[Array, Array]:
    """The ends of a band over the last axis, which is sorted in place.

    Weibull's position gives exact coverage for independent draws, and errs wide for
    stratified ones.
    """
    values.sort(axis=-1)
    draws = values.shape[-1]
    # Counted from zero and from either end, the band's end lies between two draws.
    position = max((1 - level) / 2 * (draws + 1) - 1, 0.0)
    outer, way_in = int(position), position % 1
    inner = min(outer + 1, draws - 1)
    lower, upper = (
        (1 - way_in) * side[..., outer] + way_in * side[..., inner]
        for side in (values, values[..., ::-1])
    )
    return lower, upper


def describe(values: Array, weights: Array, level: float | None) -> Array:
    """The mean over the last axis and, with a `level`, the ends of a band that holds it.

    A few large draws can drag the mean past a band that sits on a bound.
    """
    # Unlike a matrix product this adds every row in the same order, which keeps curves rising.
    mean = np.einsum("...d,d->...", values, weights)
    if not level:
        return mean[None]
    lower, upper = band_ends(values, level)
    return np.array([mean, np.minimum(lower, mean), np.maximum(upper, mean)])


def summarise(
    forecast: Forecast, targets: Targets, request: Request
) -> Iterator[tuple[Array, Array]]:
    """Yield target positions with their (statistic, target, period, row) summary.

    The statistics are the mean and, with a band, its lower and upper ends.
    """
    quantity = request.quantity
    closed_form = isinstance(quantity, Quantiles) and request.pool is None
    if closed_form and isinstance(forecast.predictor, HasMoments):
        assert isinstance(quantity, Quantiles)
        for run in tiles(targets, NORMAL_TILE):
            yield run, _from_moments(forecast, targets.take(run), quantity.p, request)
    else:
        yield from _from_draws(forecast, targets, request)


def _widen(summary: Array, lower: Array, upper: Array) -> None:
    """Make a summary's band hold these ends too, in place."""
    np.minimum(summary[1:2], lower, out=summary[1:2])
    np.maximum(summary[2:], upper, out=summary[2:])


def _with_noise(moments: Moments, shifts: Array) -> Moments:
    """With the variance of (target, period, level, replicate) shifts in place of the noise."""
    return moments._replace(noise=np.moveaxis((shifts**2).sum(axis=-1), 0, -1))


def _atoms(forecast: Forecast, shares: Moments | None, noisy: bool) -> Atoms | None:
    """The quantile at p is the lower bound if the share there exceeds p; likewise above."""
    if forecast.masses is None or shares is None:
        return None
    sd = np.sqrt(shares.basis**2 @ shares.variances + noisy * shares.noise)
    share_exceeds_p = [0.0, 1.0]  # by side, on (period, level, target)
    for row, side in enumerate(forecast.masses.sides):
        excess = shares.mean[:, [row]] - PERCENT * forecast.p[:, None]
        share_exceeds_p[side] = ndtr(excess / sd[:, [row]])
    return Atoms(low=share_exceeds_p[0], high=1 - share_exceeds_p[1])


def _from_moments(forecast: Forecast, targets: Targets, wanted: Array, request: Request) -> Array:
    """The fitted levels in closed form; others between them, or by drawn steps beyond them."""
    assert isinstance(forecast.predictor, HasMoments)
    p, masses, moments = forecast.p, forecast.masses, forecast.predictor.moments(targets)
    shares = None  # has a "level" for each side with a mass
    if masses is not None and isinstance(masses.predictor, HasMoments):
        shares = masses.predictor.moments(targets)
    if request.level and request.band is Band.LONG_RUN:
        assert forecast.long_run is not None
        luck = forecast.long_run.replicates(targets.points, request.level)
        moments = _with_noise(moments, luck.in_curves(np.moveaxis(moments.mean, -1, 0)))
        if masses is not None and shares is not None:
            percents = np.moveaxis(shares.mean, -1, 0)
            shares = _with_noise(shares, luck.in_shares(percents, masses.sides))

    def at_fitted_levels(noisy: bool) -> Array:
        atoms = _atoms(forecast, shares, noisy)
        return describe_normal(moments, forecast.scale, request.level, atoms, noisy)

    summary = at_fitted_levels(noisy=False)  # (statistic, period, level, target)
    if request.level and request.band is not Band.LATENT:
        _widen(summary, *at_fitted_levels(noisy=True)[1:])
    if not np.array_equal(wanted, p):
        summary = between_levels(summary, p, wanted)
    summary = np.moveaxis(summary, -1, 1)

    if (beyond := (wanted < p[0]) | (wanted > p[-1])).any():
        # These rows hold the outermost level so far. Draws say how much further the tail goes.
        levels = np.union1d(wanted[beyond], p[[0, -1]])
        in_tail = np.searchsorted(levels, wanted[beyond])
        outermost = np.searchsorted(levels, wanted[beyond].clip(p[0], p[-1]))
        drawn_request = replace(request, quantity=Quantiles(levels))
        for run, drawn in _from_draws(forecast, targets, drawn_request):
            steps = drawn[..., in_tail] - drawn[..., outermost]
            summary[:, run[0] : run[-1] + 1, :, beyond] += steps
        _widen(summary, summary[0], summary[0])
        summary.clip(*forecast.scale.limits, out=summary)
    return summary


def _from_draws(
    forecast: Forecast, targets: Targets, request: Request
) -> Iterator[tuple[Array, Array]]:
    scatter = Scatter.POINTWISE if request.pool is None else Scatter.COHERENT
    wider = _Wider(forecast, request.band)
    for batch in forecast.marginal(targets, scatter):
        values = request.answer(forecast.distributions(batch))
        summary = describe(values, forecast.weights, request.level)
        if request.level and request.band is not Band.LATENT:
            _widen(summary, *band_ends(request.answer(wider.of(batch)), request.level))
        # Summation can round a value past its limit.
        yield batch.run, summary.clip(*request.quantity.limits(forecast.scale))


class _Wider:
    """Draws the distributions that a band is meant to hold."""

    def __init__(
        self, forecast: Forecast, band: Band, rng: np.random.Generator | None = None
    ) -> None:
        self.forecast, self.band = forecast, band
        if band is Band.LONG_RUN:
            assert forecast.long_run is not None
            self.long_run = forecast.long_run
            self.coefficients = self.long_run.coefficients(len(forecast.weights), rng)

    def of(self, batch: Batch) -> Distributions:
        if self.band is not Band.LONG_RUN:
            return self.forecast.distributions(batch, observed=self.band is Band.OBSERVED)
        luck = self.long_run.drawn(batch.targets.points, self.coefficients)
        return self.forecast.distributions(batch, luck=luck)


def simulate(
    forecast: Forecast, targets: Targets, request: Request, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Yield target positions with their jointly drawn (target, period, row, draw) values."""
    # A stream of its own leaves the latent part of the draws as it is without the weather.
    wider = _Wider(forecast, request.band, rng.spawn(1)[0])
    for batch in forecast.joint(targets, rng):
        yield batch.run, request.answer(wider.of(batch))


def summarise_mean(
    forecast: Forecast, targets: Targets, weights: Array, request: Request, rng: np.random.Generator
) -> Array:
    """The (statistic, period, row) summary of a weighted mean over targets, from joint draws."""
    wider, latent, widened = _Wider(forecast, request.band), np.zeros(()), np.zeros(())
    for batch in forecast.joint(targets, rng):
        own = weights[batch.run]
        latent = latent + np.tensordot(own, request.answer(forecast.distributions(batch)), 1)
        if request.band is not Band.LATENT:
            widened = widened + np.tensordot(own, request.answer(wider.of(batch)), 1)
    summary = describe(latent, forecast.weights, request.level)
    if request.level and request.band is not Band.LATENT:
        _widen(summary, *band_ends(widened, request.level))
    # A matrix product may round two equal levels apart.
    rising = isinstance(request.quantity, Quantiles)
    return np.maximum.accumulate(summary, axis=-1) if rising else summary
