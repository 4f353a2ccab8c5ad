"""The mean and band of what is asked of the predicted curves."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, Targets
from ..protocol import Scatter
from .forecast import Forecast, Request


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
