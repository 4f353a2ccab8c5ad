"""A tail's parameters, and the spread of a curve to which its scale is tied.

A curve's spread on one side is the distance from its outermost quantile to an inner one, such as
Q(0.95) - Q(0.75). A wider curve has a wider tail::

    tail's scale = scale * ((1 - blend) * curve's spread + blend * network's typical spread)
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Targets
from ..distribution import Tail
from ..ensemble import Ensemble
from .field import Field

# The shapes that a tail may have, in steps of 0.025. All are below 1, so means are finite.
SHAPES = np.linspace(-0.45, 0.6, 43)
# The blends to choose from. None is zero, so that a curve with no spread still has a tail.
BLENDS = (0.02, 0.25, 0.5, 0.75, 1.0)


class Tails(NamedTuple):
    """A tail's scale is ``scale * (own * spread + common)``, with the curve's own spread.

    One side's tail alone has the same fields without the last axis.

    Attributes
    ----------
    scale : (draw, period, side)
    shape : (draw, side)
    shape_offset : (period, side)
        What each period adds to the shape.
    bend, site_bend : (knot, side)
        At new places, and at the fitted sites; see `pareto` and `calibration`.
    own : (side,)
        The weight of the curve's own spread: one minus the blend.
    common : (side,)
        The blend times the network's typical spread.
    support : (side,)
        The measurements beyond the outermost level; zero if the tail rests on the levels.
    field : optional
        A further factor on the scale, by place.
    """

    scale: Array
    shape: Array
    shape_offset: Array
    bend: Array
    site_bend: Array
    own: Array
    common: Array
    support: Array
    field: Field | None = None

    def of_periods(self, periods: Array) -> "Tails":
        """Select periods by position."""
        return self._replace(
            scale=self.scale[:, periods],
            shape_offset=self.shape_offset[periods],
            field=self.field and self.field.of_periods(periods),
        )

    def drawn(self, ensemble: Ensemble) -> "Tails":
        """With an ensemble's draws, which take the shapes and the log scales as normal."""
        log_scales = np.log(np.maximum(self.scale, 1e-300)).reshape(len(self.scale), -1)
        drawn = ensemble.like("tails", np.hstack([self.shape, log_scales]))
        scale = np.exp(drawn[:, 2:]).reshape(-1, *self.scale.shape[1:])
        return self._replace(shape=drawn[:, :2], scale=scale)

    def mean(self) -> "Tails":
        """With one draw, which is the mean."""
        return self._replace(
            shape=self.shape.mean(axis=0)[None], scale=self.scale.mean(axis=0)[None]
        )

    def factors(self, targets: Targets) -> Array:
        """What each place multiplies the scales by, on (side, period, target)."""
        return (
            np.exp(self.field.at(targets).T) if self.field else np.ones((2, 1, len(targets.points)))
        )

    def unblended(self, curves: Array, p: Array) -> Array:
        """The factors that take the network's typical spread out of the scales of these curves."""
        spreads = np.array(_spreads(curves, p))  # (side, period, target, 1)
        own, common = (values[:, None, None, None] for values in (self.own, self.common))
        return (spreads + 1e-300) / (own * spreads + common + 1e-300)

    def of_curves(
        self, curves: Array, p: Array, factors: Array, at_sites: bool = False
    ) -> tuple[Tail, Tail]:
        """Those of (level, period, target, draw) curves, with (side, period, target, 1) factors."""
        spreads = _spreads(curves, p)
        scales = np.ascontiguousarray(self.scale.T)[:, :, None]  # (side, period, 1, draw)
        shapes = (self.shape.T[:, None] + self.shape_offset.T[..., None]).clip(
            SHAPES[0], SHAPES[-1]
        )
        lower, upper = (
            Tail(
                (self.own[side] * spread + self.common[side]) * scales[side] * factors[side],
                np.ascontiguousarray(shapes[side, :, None]),
                (self.site_bend if at_sites else self.bend)[:, side],
            )
            for side, spread in enumerate(spreads)
        )
        return lower, upper


def _spreads(curves: Array, p: Array) -> tuple[Array, Array]:
    """The lower and the upper one of (level, ...) curves."""
    # The lower side's inner level is found on the mirrored levels, so counts from the top.
    return curves[-1 - inner_level(1 - p[::-1])] - curves[0], curves[-1] - curves[inner_level(p)]


def both_sides(lower: Tails, upper: Tails) -> Tails:
    """Stack each field of two single tails along a last axis, the side."""

    def stacked(first: tuple, second: tuple) -> list[Array]:
        return [np.stack(pair, axis=-1) for pair in zip(first, second, strict=True)]

    both = Tails._make([*stacked(lower[:-1], upper[:-1]), None])
    if lower.field and upper.field and (lower.field.dual.any() or upper.field.dual.any()):
        field = Field(lower.field.points, *stacked(lower.field[1:], upper.field[1:]))
        return both._replace(field=field)
    return both


def inner_level(p: Array) -> int:
    """The index of the level from which the upper spread is measured: 0.75 for 0.95.

    It is the nearest to having five times the tail's probability above it, or to the median
    if that is higher.
    """
    wanted_above = min(5 * (1 - p[-1]), 0.5)
    chances_above = 1 - p[:-1]
    # Of two levels that are equally near, the 1e-9 picks the lower whatever the rounding.
    return int(np.abs(chances_above - wanted_above - 1e-9).argmin())


def upper_spread(curves: Array, p: Array) -> Array:
    """That of each (..., level) curve."""
    return curves[..., -1] - curves[..., inner_level(p)]


def typical_spread(curves: Array, p: Array) -> float:
    """The mean upper spread, kept above zero so that excesses can be divided by it."""
    least = 1e-6 * np.nanstd(curves)
    return float(max(np.nanmean(upper_spread(curves, p)), least))
