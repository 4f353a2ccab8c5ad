"""From a model's draws to valid quantile functions and their summaries."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from . import lanes
from .arrays import Array, Targets
from .lanes import HUGE
from .protocol import Block, Predictor
from .simd import LANES

INVERSES = {None: lanes.IDENTITY, "sqrt": lanes.SQUARE, "log": lanes.EXPONENTIAL}


@dataclass(frozen=True)
class Request:
    """What to report of the predicted curves.

    `level` is the band's probability, or None for no band. With `thresholds`, the rows of
    the result are the chances of exceeding them, then the side on which they miss the curve.
    """

    p: Array
    transform: str | None = None
    bounds: tuple[float | None, float | None] = (None, None)
    level: float | None = None
    observed: bool = False
    thresholds: Array = field(default_factory=lambda: np.empty(0))

    @property
    def rows(self) -> int:
        """The number of values per target and period."""
        return 2 * len(self.thresholds) or len(self.p)

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds as finite numbers."""
        low, high = self.bounds
        return -HUGE if low is None else float(low), HUGE if high is None else float(high)


def band_rank(level: float, draws: int) -> tuple[int, float]:
    """Where the lower end of a band lies among sorted draws: an index and a fraction above it.

    This position gives exact coverage for independent draws, and errs wide for stratified ones.
    """
    position = max((1 - level) / 2 * (draws + 1) - 1, 0.0)
    return int(position), position % 1


def _tiles(index: Array) -> Iterator[tuple[Array, Array]]:
    """Split positions into runs, each also given padded to the lane count."""
    for start in range(0, len(index), LANES):
        run = index[start : start + LANES]
        yield run, np.resize(run, LANES)


def _reduce(
    predictor: Predictor,
    targets: Targets,
    block: Block,
    request: Request,
    *,
    observed: bool = False,
    depth: int = 0,
    keep: bool = False,
) -> tuple[Array, Array, Array]:
    curves = predictor.curves
    periods, draws, _ = curves.intercept.shape
    mean = np.zeros((periods, request.rows, LANES))
    tails = np.full((periods, 2, request.rows, depth, LANES), HUGE)
    every = np.empty((periods, draws if keep else 0, request.rows, LANES))
    silence = np.zeros_like(curves.noise[0])
    for j in range(periods):
        lanes.reduce_draws(
            curves.intercept[j],
            curves.slopes,
            targets.z[j],
            curves.basis,
            block.loadings[j],
            curves.noise[j] if observed else silence,
            block.spread,
            INVERSES[request.transform],
            *request.limits,
            request.p,
            request.thresholds,
            curves.weights,
            mean[j],
            tails[j],
            every[j],
        )
    return mean, tails, every


def _summarise_tile(predictor: Predictor, tile: Targets, request: Request) -> Array:
    block = predictor.marginal(tile)
    rank, above = band_rank(request.level or 0.0, len(predictor.curves.weights))
    depth = min(rank + 2, len(predictor.curves.weights)) if request.level else 0
    mean, tails, _ = _reduce(predictor, tile, block, request, depth=depth)
    summary = [mean]
    if request.level:
        tails = tails[..., [rank, -1], :]
        if request.observed:
            noisy = _reduce(predictor, tile, block, request, observed=True, depth=depth)[1]
            tails = np.minimum(tails, noisy[..., [rank, -1], :])
        ends = (1 - above) * tails[..., 0, :] + above * tails[..., 1, :]
        # A few large draws can pull the mean past a band that sits on a bound.
        summary += [np.minimum(ends[:, 0], mean), np.maximum(-ends[:, 1], mean)]
    result = np.array(summary)
    # Summation can round a value past its limit.
    if count := len(request.thresholds):
        result[:, :, :count] = result[:, :, :count].clip(1 - request.p[-1], 1 - request.p[0])
        return result
    return result.clip(*request.limits)


def summarise(
    predictor: Predictor, targets: Targets, request: Request
) -> Iterator[tuple[Array, Array]]:
    """Yield target positions with their (statistic, period, row, target) summary.

    The statistics are the mean and, with a band, its lower and upper ends.
    """
    for kind in (targets.station >= 0, targets.station < 0):
        for run, padded in _tiles(np.flatnonzero(kind)):
            yield run, _summarise_tile(predictor, targets.take(padded), request)[..., : len(run)]


def simulate(
    predictor: Predictor, targets: Targets, request: Request, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Yield target positions with their jointly drawn (period, draw, level, target) curves."""
    if not len(targets.points):
        return
    joint = predictor.joint(targets, rng)
    for run, padded in _tiles(np.arange(len(targets.points))):
        block = Block(*(np.ascontiguousarray(part[..., padded]) for part in joint))
        every = _reduce(predictor, targets.take(padded), block, request, keep=True)[2]
        yield run, every[..., : len(run)]
