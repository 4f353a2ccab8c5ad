"""From a model's draws to valid quantile functions and their summaries."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, Targets
from ..compute.scratch import scratch
from ..compute.simd import LANES
from ..protocol import Block, Curves, Predictor
from ..spatial.noise import count_factor
from . import lanes
from .lanes import HUGE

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


class _Tally:
    """Running summaries of one tile's curves, on (period, ..., row, ..., lane)."""

    def __init__(
        self,
        curves: Curves,
        request: Request,
        depth: int = 0,
        *,
        observed: bool = False,
        keep: bool = False,
    ) -> None:
        periods, draws, _ = curves.intercept.shape
        self.curves, self.request, self.observed = curves, request, observed
        self.mean = scratch(f"mean {observed}", periods, request.rows, LANES)
        self.tails = scratch(f"tails {observed}", periods, 2, request.rows, depth, LANES)
        self.mean[:], self.tails[:] = 0, HUGE
        self.every = np.empty((periods, draws if keep else 0, request.rows, LANES))

    def add(self, targets: Targets, block: Block) -> None:
        curves, request = self.curves, self.request
        counts = np.nan if targets.counts is None else targets.counts
        noise_scale = np.ones((len(targets.z), LANES))
        noise_scale *= np.sqrt(count_factor(counts, curves.typical_count, curves.count_share))
        lanes.reduce_draws(
            block.first,
            curves.intercept,
            curves.slopes,
            targets.z,
            curves.basis,
            block.loadings,
            curves.noise,
            block.spread,
            noise_scale * self.observed,
            INVERSES[request.transform],
            *request.limits,
            request.p,
            request.thresholds,
            curves.weights,
            self.mean,
            self.tails,
            self.every,
        )


def _summarise_tile(predictor: Predictor, tile: Targets, request: Request) -> Array:
    curves = predictor.curves
    rank, above = band_rank(request.level or 0.0, len(curves.weights))
    depth = min(rank + 2, len(curves.weights)) if request.level else 0
    latent = _Tally(curves, request, depth)
    tallies = (
        [latent, _Tally(curves, request, depth, observed=True)]
        if depth and request.observed
        else [latent]
    )
    for block in predictor.marginal(tile):
        for tally in tallies:
            tally.add(tile, block)
    result = scratch("summary", 3 if depth else 1, *latent.mean.shape)
    result[:] = latent.mean
    # The observed band is made to hold the latent one. And both hold the mean, which a few
    # large draws can pull past a band that sits on a bound.
    for tally in tallies if depth else ():
        for side, (sign, outermost) in enumerate([(1, np.minimum), (-1, np.maximum)]):
            tail = tally.tails[:, side]
            end = sign * ((1 - above) * tail[:, :, rank] + above * tail[:, :, -1])
            outermost(result[1 + side], end, out=result[1 + side])
    # Summation can round a value past its limit.
    if count := len(request.thresholds):
        result[:, :, :count] = result[:, :, :count].clip(1 - request.p[-1], 1 - request.p[0])
        return result
    return result.clip(*request.limits, out=result)


def summarise(
    predictor: Predictor, targets: Targets, request: Request
) -> Iterator[tuple[Array, Array]]:
    """Yield target positions with their (statistic, period, row, target) summary.

    The statistics are the mean and, with a band, its lower and upper ends. A summary is
    valid only until the next is asked for.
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
        tally = _Tally(predictor.curves, request, keep=True)
        loadings, spread = (
            np.ascontiguousarray(part[..., padded]) for part in (joint.loadings, joint.spread)
        )
        tally.add(targets.take(padded), Block(loadings, spread))
        yield run, tally.every[..., : len(run)]
