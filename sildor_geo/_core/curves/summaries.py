"""The mean and band of what is asked of the predicted curves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ..arrays import Array, Targets
from ..protocol import HasMoments, Scatter
from .distribution import between_levels
from .draws import tiles
from .forecast import Forecast, Request
from .masses import PERCENT
from .normal import Atoms, describe_normal

NORMAL_TILE = 256


def band_ends(values: Array, level: float) -> tuple[Array, Array]:
    """The ends of a band over the last axis, which is sorted in place.

    Weibull's position gives exact coverage for independent draws, and errs wide for
    stratified ones.
    """
    values.sort(axis=-1)
    draws = values.shape[-1]
    rank, above = divmod(max((1 - level) / 2 * (draws + 1) - 1, 0.0), 1)
    inner = min(int(rank) + 1, draws - 1)
    lower, upper = (
        (1 - above) * side[..., int(rank)] + above * side[..., inner]
        for side in (values, values[..., ::-1])
    )
    return lower, upper


def describe(values: Array, weights: Array, level: float | None) -> Array:
    """The mean over the last axis and, with a `level`, the ends of a band that holds it.

    A few large draws can pull the mean past a band that sits on a bound.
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
    if (
        isinstance(forecast.predictor, HasMoments)
        and request.quantity == "quantile"
        and request.pool is None
    ):
        for run in tiles(targets, NORMAL_TILE):
            yield run, _from_moments(forecast, targets.take(run), request)
    else:
        yield from _from_draws(forecast, targets, request)


def _atoms(forecast: Forecast, targets: Targets, observed: bool) -> Atoms | None:
    if forecast.masses is None or not isinstance(forecast.masses.predictor, HasMoments):
        return None
    shares, chances = forecast.masses.predictor.moments(targets), [0.0, 1.0]
    sd = np.sqrt(shares.basis**2 @ shares.variances + observed * shares.noise)
    for row, side in enumerate(np.flatnonzero(forecast.masses.departures)):
        chances[side] = ndtr((shares.mean[:, [row]] - PERCENT * forecast.p[:, None]) / sd[:, [row]])
    return Atoms(chances[0], 1 - chances[1])


def _from_moments(forecast: Forecast, targets: Targets, request: Request) -> Array:
    """The fitted levels in closed form; others between them, or by drawn steps beyond them."""
    assert isinstance(forecast.predictor, HasMoments)
    p, wanted, moments = forecast.p, request.at, forecast.predictor.moments(targets)
    summary = describe_normal(
        moments, forecast.scale, request.level, _atoms(forecast, targets, False), False
    )
    if request.level and request.observed:
        wide = describe_normal(
            moments, forecast.scale, request.level, _atoms(forecast, targets, True), True
        )
        summary[1:] = np.minimum(summary[1], wide[1]), np.maximum(summary[2], wide[2])
    summary = np.moveaxis(
        summary if np.array_equal(wanted, p) else between_levels(summary, p, wanted), -1, 1
    )
    if (beyond := (wanted < p[0]) | (wanted > p[-1])).any():
        levels = np.union1d(wanted[beyond], p[[0, -1]])
        rows, ends = (
            np.searchsorted(levels, own[beyond]) for own in (wanted, wanted.clip(p[0], p[-1]))
        )
        for run, drawn in _from_draws(forecast, targets, replace(request, at=levels)):
            summary[:, run[0] : run[-1] + 1, :, beyond] += drawn[..., rows] - drawn[..., ends]
        summary[1:2], summary[2:] = (
            np.minimum(summary[1:2], summary[0]),
            np.maximum(summary[2:], summary[0]),
        )
        summary.clip(*forecast.scale.limits, out=summary)
    return summary


def _from_draws(
    forecast: Forecast, targets: Targets, request: Request
) -> Iterator[tuple[Array, Array]]:
    scatter = Scatter.POINTWISE if request.pool is None else Scatter.COHERENT
    chances = request.quantity in ("above", "below")
    for batch in forecast.marginal(targets, scatter):
        values = request.answer(forecast.distributions(batch))
        summary = describe(values, forecast.weights, request.level)
        if request.level and request.observed:
            values = request.answer(forecast.distributions(batch, observed=True))
            # The observed band is made to hold the latent one.
            lower, upper = band_ends(values, request.level)
            summary[1:] = np.minimum(summary[1], lower), np.maximum(summary[2], upper)
        # Summation can round a value past its limit.
        yield batch.run, summary.clip(*((-1, 1) if chances else forecast.scale.limits))


def simulate(
    forecast: Forecast, targets: Targets, request: Request, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Yield target positions with their jointly drawn (target, period, row, draw) values."""
    for batch in forecast.joint(targets, rng):
        yield batch.run, request.answer(forecast.distributions(batch))
