"""From a fit's predictors to drawn distributions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array, Targets
from ..curves.anchoring import anchor
from ..curves.balanced.design import FOR_SHARES, FOR_TAILS, Design, balanced_tails, design_for
from ..curves.distribution import Distributions
from ..curves.draws import KRIGED, MOMENT_TILE, expand, mean_curves, parts, tiles
from ..curves.masses import PERCENT
from ..curves.monotone import Scale
from ..curves.pinned import Pinned
from ..curves.tails import Tails
from ..curves.tails.parameters import Scaler
from ..protocol import Block, Blocks, HasMoments, Predictor, Scatter
from .climate import Climate
from .luck import LongRun

SHARES = Scale(None, (0, PERCENT))
# The least slope at which a curve leaves a mass, in standard deviations of the quantiles.
DEPARTURE = 1e-3


class Shift(Protocol):
    """What moves the draws, as the luck of the years or a trend does; draws are the last axis."""

    def in_curves(self, curves: Array) -> Array:
        """For curves with these (target, period, level) means."""

    def in_shares(self, percents: Array, sides: Array) -> Array:
        """For masses with these (target, period, side) means."""


class Masses(NamedTuple):
    """The model of the shares at the bounds.

    Its levels are the sides whose `departures` are positive; see `Distributions`.
    """

    predictor: Predictor
    departures: Array

    @property
    def sides(self) -> Array:
        """Those sides."""
        return np.flatnonzero(self.departures)


class Batch(NamedTuple):
    """Some targets, their positions among all, and the blocks of the curves and the masses.

    `tail_factors` multiply the tails' scales, on (target, period, side).
    """

    run: Array
    targets: Targets
    curves: Block
    shares: Block | None
    tail_factors: Array


@dataclass(frozen=True)
class Forecast:
    """All that is needed to draw whole distributions at any target."""

    p: Array
    scale: Scale
    predictor: Predictor
    tails: Tails
    masses: Masses | None = None
    long_run: LongRun | None = None
    climate: Climate | None = None
    pinned: Pinned | None = None

    @property
    def weights(self) -> Array:
        """The weight of each draw in the point prediction."""
        return self.predictor.curves.weights

    @cached_property
    def _scaler(self) -> Scaler:
        return self.tails.scaler(self.p)

    @cached_property
    def _shapes(self) -> Array:
        return self.tails.shapes

    @cached_property
    def balanced(self) -> tuple["Forecast", Design]:
        """One of few draws, for latent, pooled answers at new places; it needs `HasMoments`."""
        assert isinstance(self.predictor, HasMoments)
        design, masses = design_for(round(self.predictor.log_scale_sd, 2)), self.masses
        for_curves, for_tails = np.split(design.contrasts, [-FOR_TAILS])
        if masses is not None:
            assert isinstance(masses.predictor, HasMoments)
            for_curves, for_shares = np.split(for_curves, [-FOR_SHARES])
            masses = masses._replace(predictor=masses.predictor.balanced(for_shares))
        predictor, tails = (
            self.predictor.balanced(for_curves),
            balanced_tails(self.tails, for_tails),
        )
        return replace(self, predictor=predictor, tails=tails, masses=masses), design

    def marginal(self, targets: Targets, scatter: Scatter) -> Iterator[Batch]:
        """Batches with the right distribution at each target; each is valid until the next."""
        from_moments = isinstance(self.predictor, HasMoments)
        for run in tiles(targets, MOMENT_TILE if from_moments else KRIGED // len(self.weights)):
            tile = targets.take(run)
            # Copied, since the two predictors share their working arrays.
            shares = self.masses.predictor.marginal(tile, scatter).copy() if self.masses else None
            yield from self._split(run, tile, self.predictor.marginal(tile, scatter), shares)

    def joint(self, targets: Targets, rng: np.random.Generator) -> Iterator[Batch]:
        """Batches with the right joint distribution across all targets."""
        if len(index := np.arange(len(targets.points))):
            shares = self.masses.predictor.joint(targets, rng).copy() if self.masses else None
            yield from self._split(index, targets, self.predictor.joint(targets, rng), shares)

    def _split(
        self, run: Array, targets: Targets, curves: Blocks, shares: Blocks | None
    ) -> Iterator[Batch]:
        """Into batches that are small enough to expand."""
        field = self.tails.field
        factors = np.exp(field.at(targets)) if field else np.ones((len(run), 1, 1))
        for part in parts(targets, len(self.weights)):
            # The curves' block is taken last, as only it lies in the shared working arrays.
            own_shares = None if shares is None else shares.take(part)
            own_curves, own_targets = curves.take(part), targets.take(np.arange(len(run))[part])
            yield Batch(run[part], own_targets, own_curves, own_shares, factors[part])

    def mean_curves(self, batch: Batch) -> Array:
        """On the model's scale, and on (target, period, level)."""
        return mean_curves(self.predictor.curves, batch.targets, batch.curves)

    def distributions(
        self, batch: Batch, *, observed: bool = False, shifts: Sequence[Shift] = ()
    ) -> Distributions:
        """The batch's distributions, valid until the next call; with noise, or shifted."""
        if pinned := self.pinned and self.pinned.at(batch.targets):
            shifts = [*shifts, pinned]
        shares, shift = np.empty((0, 0, 0, 0)), None
        if self.masses and batch.shares:
            predictor, sides = self.masses.predictor, self.masses.sides
            own = predictor.curves, batch.targets, batch.shares
            if shifts:
                shift = reduce(np.add, (s.in_shares(mean_curves(*own), sides) for s in shifts))
            percents = expand(*own, SHARES, observed=observed, shift=shift)
            # On (target, period, side, draw). Without a mass, none is at the lower bound and all
            # is below the upper.
            shares = np.zeros((*percents.shape[:2], 2, percents.shape[-1]))
            shares[:, :, 1] = 1
            shares[:, :, sides] = percents / PERCENT
        own = self.predictor.curves, batch.targets, batch.curves
        if shifts:
            shift = reduce(np.add, (s.in_curves(mean_curves(*own)) for s in shifts))
        curves = expand(*own, self.scale, observed=observed, shift=shift)
        drawn = Distributions(
            p=self.p,
            curves=curves,
            scales=self._scaler.scales(curves, batch.tail_factors),
            shapes=self._shapes,
            bends=np.ascontiguousarray(self.tails.bend.T),
            shares=shares,
            limits=np.array(self.scale.limits, float),
            departures=self.masses.departures if self.masses else np.zeros(2),
            positive=self.scale.transform == "log",
            anchored=self.tails.anchored,
        )
        anchor(drawn)
        return drawn
