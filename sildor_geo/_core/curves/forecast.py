"""From a fit's predictors to drawn distributions, and the answers that they give."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import Array, Targets
from ..protocol import Block, Predictor, Scatter
from .distribution import Distributions
from .draws import KRIGED, expand, parts, tiles
from .masses import PERCENT
from .monotone import Scale
from .tails import Tails

SHARES = Scale(None, (0, PERCENT))


@dataclass(frozen=True)
class Request:
    """What to report of the predicted distributions.

    Attributes
    ----------
    quantity
        Quantiles, the chance of a value strictly above or below thresholds, or the mean.
    at : (row,)
        The increasing levels, or the thresholds. As many rows again follow the chances: -1 where
        the threshold is below the lowest level, and 1 where it is above the highest.
    level
        The band's probability, or None for no band.
    pool : (period,), optional
        The weights of a mixture over the periods, which then count as one.
    """

    quantity: Literal["quantile", "above", "below", "mean"]
    at: Array
    level: float | None = None
    observed: bool = False
    pool: Array | None = None

    @property
    def rows(self) -> int:
        """The number of values per target and period."""
        return {"quantile": len(self.at), "mean": 1}.get(self.quantity, 2 * len(self.at))

    def answer(self, drawn: Distributions) -> Array:
        """The values on (target, period, row, draw)."""
        if self.quantity == "quantile":
            return (
                drawn.mixture_quantiles(self.at, self.pool)
                if self.pool is not None
                else drawn.quantiles(self.at)
            )
        if self.quantity == "mean":
            return self._mixed(drawn.means())
        chances = drawn.cumulative(self.at, self.quantity == "below")
        below, above = (chances < drawn.p[0]) | (chances == 0), chances >= drawn.p[-1]
        if self.pool is not None:
            below, above = (side.all(axis=1, keepdims=True) for side in (below, above))
        chances = self._mixed(chances if self.quantity == "below" else 1 - chances)
        return np.concatenate([chances, 1.0 * above - below], axis=2)

    def _mixed(self, values: Array) -> Array:
        return values if self.pool is None else np.einsum("j,tjrd->trd", self.pool, values)[:, None]


class Masses(NamedTuple):
    """The model of the shares at the bounds.

    Its levels are the sides whose `departures` are positive; see `Distributions`.
    """

    predictor: Predictor
    departures: Array


class Batch(NamedTuple):
    """Some targets, their positions among all, and a block from each of the predictors."""

    run: Array
    targets: Targets
    blocks: list[Block]

    def split(self) -> Iterator["Batch"]:
        """Parts that are small enough to expand."""
        for part in parts(self.blocks[0]):
            own = self.targets.take(np.arange(len(self.run))[part])
            yield Batch(self.run[part], own, [block.take(part) for block in self.blocks])


@dataclass(frozen=True)
class Forecast:
    """All that is needed to draw whole distributions at any target."""

    p: Array
    scale: Scale
    predictor: Predictor
    tails: Tails
    masses: Masses | None = None

    @property
    def weights(self) -> Array:
        """The weight of each draw in the point prediction."""
        return self.predictor.curves.weights

    def marginal(self, targets: Targets, scatter: Scatter) -> Iterator[Batch]:
        """Batches with the right law at each target; each is valid until the next."""
        for run in tiles(targets, KRIGED // len(self.weights)):
            tile = targets.take(run)
            # Copied, since the two predictors share their working arrays.
            shares = [self.masses.predictor.marginal(tile, scatter).copy()] if self.masses else []
            yield from Batch(run, tile, [self.predictor.marginal(tile, scatter), *shares]).split()

    def joint(self, targets: Targets, rng: np.random.Generator) -> Iterator[Batch]:
        """Batches with the right joint law across all targets."""
        if len(index := np.arange(len(targets.points))):
            shares = [self.masses.predictor.joint(targets, rng).copy()] if self.masses else []
            yield from Batch(index, targets, [self.predictor.joint(targets, rng), *shares]).split()

    def distributions(self, batch: Batch, *, observed: bool = False) -> Distributions:
        """The batch's distributions, valid until the next call."""
        shares, departures = np.empty((0, 0, 0, 0)), np.zeros(2)
        if self.masses:
            predictor, departures = self.masses
            drawn = expand(
                predictor.curves, batch.targets, batch.blocks[1], SHARES, observed=observed
            )
            shares = np.zeros((*drawn.shape[:2], 2, drawn.shape[-1]))
            shares[:, :, 1], shares[:, :, departures > 0] = 1, drawn / PERCENT
        curves = expand(
            self.predictor.curves, batch.targets, batch.blocks[0], self.scale, observed=observed
        )
        scales = np.ascontiguousarray(self.tails.scales(curves, self.p))
        shapes, limits = (
            np.ascontiguousarray(self.tails.shape.T),
            np.array(self.scale.limits, float),
        )
        return Distributions(self.p, curves, scales, shapes, shares, limits, departures)
