"""A whole distribution: a body of quantiles, continued by tails and with masses at the bounds.

The quantile function Q passes through its *knots*, which are the fitted levels with their
quantiles. At the fraction t of the way between two, it has risen by the fraction
``t - sag t (1 - t)``. Beyond the last knot, at the level v, it follows a tail::

    Q(u) = Q(v) + excess(-log((1 - u) / (1 - v)))

The lower tail mirrors this, and both stop at the bounds.

A mass holds a share of the values at a bound, as the dry days of rain. The knots within it move to
its end, and take the least value off the bound. So Q leaves the bound just where the mass ends, and
runs on to the next knot. In a month so dry that all knots move, the upper tail holds the wet days.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .inversion import EDGE, SCALE, SHAPE, Cases, chances_up_to
from .pareto import LOWER, RAREST, UPPER, LogTail, Tail
from .scale import HUGE, Scale

# The direction in which each side's tail runs.
OUTWARDS = {LOWER: -1, UPPER: 1}
# Keeps a ratio of two chances, or of two distances, finite where both are zero.
TINY = 1e-300


class Mass(NamedTuple):
    """The values at one bound.

    Attributes
    ----------
    edge
        The level at which the mass ends: its share for the lower bound, and the rest for the upper.
    gap
        No other value is nearer to the bound, as where gauges report nothing under 1 mm. It is
        never zero, so the bound has just the mass as its chance, even if the body stays on it.
    """

    edge: Array
    gap: float


@dataclass(frozen=True)
class Distribution:
    """A *batch* of distributions, usually one per period, target and draw.

    As in scipy, the argument of a method broadcasts against the batch.

    Attributes
    ----------
    p : (level,)
    body : (level, *batch)
        The quantiles, which do not fall and lie within the bounds.
    tails
        The lower and the upper one.
    masses
        By side, for the bounds that have one.
    scale
    sag : (level - 1,) or a number
        Between -1 and 1; zero for straight pieces.
    """

    p: Array
    body: Array
    tails: tuple[Tail, Tail]
    masses: dict[int, Mass]
    scale: Scale
    sag: Array | float = 0.0

    def quantile(self, level: Array | float) -> Array:
        """The value that has this chance below it."""
        level, p = np.asarray(level), self.p
        first, last = self._outer_levels
        below, above = level < first, level > last
        if below.all() or above.all():
            values = self._in_tail(LOWER if below.all() else UPPER, level)
        else:
            piece = (np.searchsorted(p, level, "right") - 1).clip(0, len(p) - 2)
            start, stop, bottom, top = self._piece(piece)
            way_up = ((level - start) / (stop - start + TINY)).clip(0, 1)
            way_up = way_up - self._sags[piece] * way_up * (1 - way_up)
            # Rounding could carry a value past the next knot's, and make the curve fall.
            values = np.where(way_up < 1, np.minimum(bottom + way_up * (top - bottom), top), top)
            for side, in_tail in ((LOWER, below), (UPPER, above)):
                if in_tail.any():
                    cases = np.broadcast_to(in_tail, values.shape)
                    values[cases] = self._in_tail(side, level, cases)
        values = self._with_masses(values, level)
        return values.clip(*self.scale.limits, out=values)

    def cdf(self, x: Array | float, *, strict: bool = False) -> Array:
        """The chance of a value up to x, or `strict`ly below it. NaN gives NaN."""
        x = np.asarray(np.nextafter(x, -np.inf) if strict else x)
        values = np.empty(np.broadcast_shapes(x.shape, self.body.shape[1:]))
        values[:] = np.where(np.isnan(x), 0, x)  # compiled code takes only numbers
        chances = chances_up_to(values.reshape(-1, self.body[0].size), self._cases).reshape(
            values.shape
        )
        return np.where(np.isnan(x), np.nan, chances) if np.isnan(x).any() else chances

    def mean(self) -> Array:
        """The integral of Q over all levels."""
        return self._mean_above(None)

    def mean_excess(self, threshold: Array | float, *, below: bool = False) -> Array:
        """The mean amount by which a value passes the threshold; zero counts if it does not."""
        raised = self._mean_above(np.asarray(threshold))  # the mean of max(value, threshold)
        return np.maximum(raised - (self.mean() if below else threshold), 0)

    @property
    def levels(self) -> Array:
        """Those of the knots, which broadcast to (level, *batch)."""
        return self._moved(self._along_levels(self.p))

    @property
    def sag_areas(self) -> Array:
        """By how much a unit of each piece's sag lowers the mean, on (piece, *batch)."""
        return np.diff(self.levels, axis=0) * np.diff(self._values, axis=0) / 6

    def tail_start(self, side: int) -> Array:
        """The value of the outermost knot."""
        return self._values[0 if side == LOWER else -1]

    def tail_chance(self, side: int) -> Array:
        """The chance that lies beyond the outermost knot."""
        first, last = self._outer_levels
        return first if side == LOWER else 1 - last

    def take(self, index: Any) -> "Distribution":
        """Select from the batch, by an index that starts with an ellipsis."""

        def taken(values: Array) -> Array:
            return np.broadcast_to(values, self.body.shape[1:])[index]

        lower, upper = (Tail(taken(t.scale), taken(t.shape), t.bend) for t in self.tails)
        masses = {side: mass._replace(edge=taken(mass.edge)) for side, mass in self.masses.items()}
        return replace(self, body=self.body[index], tails=(lower, upper), masses=masses)

    @cached_property
    def _cases(self) -> Cases:
        own, gaps = np.empty((6, *self.body.shape[1:])), [0.0, 0.0]
        for side, tail in enumerate(self.tails):
            own[SCALE + side], own[SHAPE + side] = tail.scale, tail.shape
            own[EDGE + side], gaps[side] = self.masses.get(side, (side, 0.0))
        low, high = self.scale.limits
        lower, upper = (tuple(t.bend.tolist()) for t in self.tails)
        return Cases(
            np.array(self.p),
            self._sags,
            self._values.reshape(len(self.p), -1),
            own.reshape(6, -1),
            (float(low), high),
            (float(gaps[LOWER]), float(gaps[UPPER])),
            (lower, upper),
            self.scale.transform == "log",
        )

    @cached_property
    def _sags(self) -> Array:
        return self.sag + np.zeros(len(self.p) - 1)

    @cached_property
    def _values(self) -> Array:
        """Those of the knots, on (level, *batch)."""
        values, p = self.body, self._along_levels(self.p)
        for side, mass in self.masses.items():
            within = p <= mass.edge if side == LOWER else p >= mass.edge
            values = self._off_bound(side, np.where(within, self.scale.limits[side], values))
        return np.ascontiguousarray(values)

    def _off_bound(self, side: int, values: Array | float) -> Array:
        """Move any values that lie on this side's mass, or in its gap, to the end of that."""
        nearest = self.scale.limits[side] - OUTWARDS[side] * self.masses[side].gap
        return (np.maximum if side == LOWER else np.minimum)(values, nearest)

    def _along_levels(self, values: Array) -> Array:
        return values.reshape(-1, *[1] * (self.body.ndim - 1))

    def _moved(self, levels: Array) -> Array:
        """The levels of knots, once those within a mass are at its end."""
        for side, mass in self.masses.items():
            levels = (np.maximum if side == LOWER else np.minimum)(levels, mass.edge)
        return levels

    @cached_property
    def _outer_levels(self) -> tuple[Array, Array]:
        """Those of the first and the last knot; plain numbers where no mass has moved them."""
        first, last = (np.asarray(level) for level in self.p[[0, -1]])
        moved_first, moved_last = self._moved(first), self._moved(last)
        return (
            first if (moved_first == first).all() else moved_first,
            last if (moved_last == last).all() else moved_last,
        )

    def _piece(self, piece: Array) -> tuple[Array, Array, Array, Array]:
        """The levels at which these pieces start and stop, and the values there."""
        if piece.ndim == 0:
            bottom, top = self._values[piece], self._values[piece + 1]
        else:
            size, piece = self.body[0].size, piece.astype(np.intp)
            positions = piece * size + np.arange(size).reshape(self.body.shape[1:])
            flat = self._values.reshape(-1)
            bottom, top = flat.take(positions), flat[size:].take(positions)
        return self._moved(self.p.take(piece)), self._moved(self.p[1:].take(piece)), bottom, top

    def _tail(self, side: int, cases: Array | None = None) -> Tail | LogTail:
        """One side's; only where the mask of `cases` is set, if there is one."""
        tail = self.tails[side]
        tail = Tail(_among(tail.scale, cases), _among(tail.shape, cases), tail.bend)
        if side == LOWER and self.scale.transform == "log":
            return LogTail(tail, np.maximum(_among(self._values[0], cases), 1e-150))
        return tail

    def _in_tail(self, side: int, level: Array, cases: Array | None = None) -> Array:
        """The quantiles in these `cases`, or in all, whose level lies in this side's tail."""
        chance_beyond = level if side == LOWER else 1 - level
        rarity = _rarity(_among(chance_beyond, cases), _among(self.tail_chance(side), cases))
        tail = self._tail(side, cases)
        if isinstance(tail, LogTail):
            return tail.value(rarity)
        start = _among(self.tail_start(side), cases)
        return start - tail.excess(rarity) if side == LOWER else start + tail.excess(rarity)

    def _with_masses(self, values: Array, level: Array) -> Array:
        """Put quantiles on a bound within its mass, and off it elsewhere."""
        for side, mass in self.masses.items():
            within = level <= mass.edge if side == LOWER else level >= mass.edge
            values = np.where(within, self.scale.limits[side], self._off_bound(side, values))
        return values

    def _mean_above(self, floor: Array | None) -> Array:
        """The mean, where a value under any `floor` counts as that."""
        values, levels = self._values, self.levels
        first, last = self._outer_levels
        total, widths = np.zeros(()), np.diff(levels, axis=0)
        if floor is not None:
            # The knots under the floor move to where Q crosses it, as they do for a mass.
            crossing = self.cdf(floor).clip(first, last)
            values, levels = np.maximum(values, floor), np.maximum(levels, crossing)
            total = floor * (crossing - first)
            widths = np.diff(levels, axis=0) ** 3 / (widths**2 + TINY)

        # A piece falls short of its trapezoid by sag * rise * width / 6. The part of it that is
        # above a floor does so by that, times the cube of its share of the width.
        shortfalls = np.diff(
            self._along_levels(self._sags) / 6 * widths, axis=0, prepend=0, append=0
        )
        total = total + np.einsum("k...,k...->...", shortfalls, self._values)
        ends = np.concatenate([levels[:1], levels, levels[-1:]])
        total = total + np.einsum("k...,k...->...", (ends[2:] - ends[:-2]) / 2, values)

        (low, high), lowest, highest = self.scale.limits, self._values[0], self._values[-1]
        fall, rise = self._reach(LOWER, low), self._reach(UPPER, high)
        if floor is not None:
            fall = self._reach(LOWER, np.maximum(floor, low))
            rise = rise - self._reach(UPPER, np.minimum(floor, high))
            lowest, highest = values[0], values[-1]
        return total + first * (lowest - fall) + (1 - last) * (highest + rise)

    def _reach(self, side: int, x: Array | float) -> Array:
        """The mean excess in one tail, where one beyond x counts as that of x."""
        tail, start = self._tail(side), self.tail_start(side)
        mass = self.masses.get(side)
        if mass is None and np.all(np.abs(x) == HUGE):
            return tail.mean_up_to(RAREST)
        distance = np.maximum(OUTWARDS[side] * (x - start), 0)
        if mass is None:
            return tail.mean_up_to(tail.rarity(distance))
        rarity = tail.rarity(np.maximum(OUTWARDS[side] * (self._off_bound(side, x) - start), 0))
        # The part of the tail that a mass holds jumps to the bound, and so reaches x too.
        share = mass.edge if side == LOWER else 1 - mass.edge
        rarity = np.minimum(rarity, of_mass := _rarity(share, self.tail_chance(side)))
        return tail.mean_up_to(rarity) + np.exp(-of_mass) * (distance - tail.excess(rarity))


def _rarity(chance: Array, tail_chance: Array) -> Array:
    """That of the value which has this chance beyond it; zero where it is not in the tail."""
    return np.log((tail_chance + TINY) / (chance + TINY)).clip(0, RAREST)


def _among(values: Array, cases: Array | None) -> Array:
    """The values where a mask is set, to whose shape they broadcast."""
    if cases is None or not np.ndim(values):
        return values
    return np.broadcast_to(values, cases.shape)[cases]
