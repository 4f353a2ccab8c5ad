"""The mean and band of what is asked of the predicted curves."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, Targets
from ..protocol import Predictor, Scatter
from .draws import KRIGED, expand, parts, tiles
from .monotone import Scale


@dataclass(frozen=True)
class Request:
    """What to report of the predicted curves.

    `level` is the band's probability, or None for no band. With `thresholds`, the rows of
    the result are the chances of exceeding them, then the side on which they miss the curve.
    """

    p: Array
    scale: Scale
    level: float | None = None
    observed: bool = False
    thresholds: Array = field(default_factory=lambda: np.empty(0))

    @property
    def rows(self) -> int:
        """The number of values per target and period."""
        return 2 * len(self.thresholds) or len(self.p)

    def answer(self, curves: Array) -> Array:
        """The rows for (target, period, level, draw) curves."""
        if not len(self.thresholds):
            return curves
        limits, low, high = (
            self.thresholds[:, None, None],
            curves[:, :, None, :-1],
            curves[:, :, None, 1:],
        )
        part = np.where(high <= limits, 1, (limits - low).clip(0) / (high - low + 1e-300))
        sides = 1.0 * (high <= limits)[..., -1, :] - (low > limits)[..., 0, :]
        return np.concatenate([1 - self.p[0] - np.diff(self.p) @ part, sides], axis=2)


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
    predictor: Predictor, targets: Targets, request: Request
) -> Iterator[tuple[Array, Array]]:
    """Yield target positions with their (statistic, target, period, row) summary.

    The statistics are the mean and, with a band, its lower and upper ends.
    """
    curves = predictor.curves
    for run in tiles(targets, KRIGED // len(curves.weights)):
        block = predictor.marginal(targets.take(run), Scatter.POINTWISE)
        for part in parts(block):
            inputs = curves, targets.take(run[part]), block.take(part), request.scale
            summary = describe(request.answer(expand(*inputs)), curves.weights, request.level)
            if request.level and request.observed:
                # The observed band is made to hold the latent one.
                lower, upper = band_ends(expand(*inputs, observed=True), request.level)
                summary[1:] = np.minimum(summary[1], lower), np.maximum(summary[2], upper)
            yield (
                run[part],
                summary if len(request.thresholds) else summary.clip(*request.scale.limits),
            )


def simulate(
    predictor: Predictor, targets: Targets, request: Request, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Yield target positions with their jointly drawn (target, period, row, draw) values."""
    if len(index := np.arange(len(targets.points))):
        block = predictor.joint(targets, rng)
        for part in parts(block):
            inputs = predictor.curves, targets.take(index[part]), block.take(part), request.scale
            yield index[part], request.answer(expand(*inputs))
