"""The mean and band of what is asked of the predicted curves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ..arrays import Array, Targets
from ..curves.distribution import between_levels
from ..curves.draws import tiles
from ..curves.masses import PERCENT
from ..curves.normal import Atoms, describe_normal
from ..protocol import HasMoments, Scatter
from .forecast import Forecast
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


def _atoms(forecast: Forecast, targets: Targets, observed: bool) -> Atoms | None:
    """The quantile at p is the lower bound if the share there exceeds p; likewise above."""
    if forecast.masses is None or not isinstance(forecast.masses.predictor, HasMoments):
        return None
    shares = forecast.masses.predictor.moments(targets)  # a "level" per side that has a mass
    sd = np.sqrt(shares.basis**2 @ shares.variances + observed * shares.noise)
    share_exceeds_p = [0.0, 1.0]  # by side, on (period, level, target)
    for row, side in enumerate(np.flatnonzero(forecast.masses.departures)):
        excess = shares.mean[:, [row]] - PERCENT * forecast.p[:, None]
        share_exceeds_p[side] = ndtr(excess / sd[:, [row]])
    return Atoms(low=share_exceeds_p[0], high=1 - share_exceeds_p[1])


def _from_moments(forecast: Forecast, targets: Targets, wanted: Array, request: Request) -> Array:
    """The fitted levels in closed form; others between them, or by drawn steps beyond them."""
    assert isinstance(forecast.predictor, HasMoments)
    p, moments = forecast.p, forecast.predictor.moments(targets)

    def at_fitted_levels(observed: bool) -> Array:
        atoms = _atoms(forecast, targets, observed)
        return describe_normal(moments, forecast.scale, request.level, atoms, observed)

    summary = at_fitted_levels(observed=False)  # (statistic, period, level, target)
    if request.level and request.band is Band.OBSERVED:
        _widen(summary, *at_fitted_levels(observed=True)[1:])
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
    for batch in forecast.marginal(targets, scatter):
        values = request.answer(forecast.distributions(batch))
        summary = describe(values, forecast.weights, request.level)
        if request.level and request.band is Band.OBSERVED:
            values = request.answer(forecast.distributions(batch, observed=True))
            _widen(summary, *band_ends(values, request.level))
        # Summation can round a value past its limit.
        yield batch.run, summary.clip(*request.quantity.limits(forecast.scale))


def simulate(
    forecast: Forecast, targets: Targets, request: Request, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Yield target positions with their jointly drawn (target, period, row, draw) values."""
    for batch in forecast.joint(targets, rng):
        yield batch.run, request.answer(forecast.distributions(batch))
