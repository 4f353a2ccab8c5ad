"""Whole distributions: drawn curves, continued by tails and with masses at the bounds.

A curve is a quantile function Q at the levels `p`, and is linear between them. Beyond the
outermost levels it has `pareto` tails, each with its own scale, shape and bend::

    Q(u) = Q(p_first) - scale * pareto(u / p_first, shape)                  for u < p_first
    Q(u) = Q(p_last) + scale * pareto((1 - u) / (1 - p_last), shape)        for u > p_last

A mass at the lower bound overrides all that, and one at the upper bound mirrors it::

    Q(u) = bound                                                            for u < share
    Q(u) = max(Q(u), bound + departure * (u - share))                       otherwise

So the bound has just the share as its chance, even if the drawn curve stays on it for longer. A
curve that leaves it too early is bent by `anchoring`, and then passes the bound within the mass.

Under a logarithm no value may reach zero, so there the lower tail acts on the log, with the same
slope at its start: ``Q(u) = Q(p_first) exp(-scale * pareto(...) / Q(p_first))``.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compute.runtime import compiled
from .pareto import TAIL_PARTS, pareto, part_means, survival

# Positions on a `side` axis.
LOWER, UPPER = 0, 1
# The search for a mixture's quantile. Secant steps are quick where the distribution function is
# continuous but stall at a jump, so the later steps bisect. They are taken on the log-odds, which
# are nearly straight in a tail.
SECANT_STEPS = 12
MOST_STEPS = 60
# It ends when the chance is this close, as a fraction of the smaller of u and 1 - u, or when the
# bracket has shrunk to this fraction of its first width.
CHANCE_TOLERANCE = 1e-9
BRACKET_TOLERANCE = 1e-10
# A positive tail falls by at most this much in the log, so that single precision still holds it.
LARGEST_LOG_DROP = 50


def between_levels(values: Array, p: Array, wanted: Array, rising: bool = True) -> Array:
    """Interpolate (..., level, :) values linearly, holding them beyond the ends."""
    position = np.interp(wanted, p, np.arange(len(p)))  # (row,): a fractional index of a level
    below = values[..., np.floor(position).astype(int), :]
    above = values[..., np.ceil(position).astype(int), :]
    weight_above = position[:, None] % 1
    between = below + weight_above * (above - below)
    # Rounding could carry a value past the next level's, and make a rising curve fall.
    return np.minimum(between, above) if rising else between


class Distributions(NamedTuple):
    """One distribution per target, period and draw. A side is the lower, then the upper.

    A row is one of the levels or thresholds that are asked for.

    Attributes
    ----------
    p : (level,)
    curves : (target, period, level, draw)
    scales : (target, period, side, draw)
        The tails' scales.
    shapes : (period, side, draw)
    bends : (side, knot)
    shares : (target, period, side, draw)
        The chance of a value at the lower bound, and of one below the upper. Empty for no masses.
    limits : (side,)
        The bounds, as finite numbers.
    departures : (side,)
        The least slope at which a curve leaves a bound with a mass, or zero.
    positive
        Whether values stay above zero, as they do under a logarithm.
    anchored
        If not, as in a fit of format 2, a part that a mass cuts keeps the mean of all of it.
    """

    p: Array
    curves: Array
    scales: Array
    shapes: Array
    bends: Array
    shares: Array
    limits: Array
    departures: Array
    positive: bool = False
    anchored: bool = True

    def quantiles(self, wanted: Array) -> Array:
        """At increasing levels, on (target, period, row, draw)."""
        values = self.curves if np.array_equal(wanted, self.p) else self._continued(wanted)
        return self._with_masses(values, wanted) if self.shares.size else values

    def means(self) -> Array:
        """On (target, period, 1, draw); exact, but where a bound or a mass cuts a tail's part.

        A mean is the integral of Q over (0, 1). That range is cut into parts, at the levels and
        at the `TAIL_PARTS`, and each part adds its width times its mean.
        """
        p, (low, high) = self.p, self.limits
        at_low, below_high = self._shares() if self.shares.size else (np.zeros(1), np.ones(1))
        total = at_low * low + (1 - below_high) * high

        # (target, period, part, draw): what the masses leave of each part between two levels.
        edges = p[:, None].clip(at_low, below_high)
        middles = (edges[..., 1:, :] + edges[..., :-1, :]) / 2
        way_up = (middles - p[:-1, None]) / np.diff(p)[:, None] if self.anchored else 0.5
        body = (self.curves[:, :, :-1] + way_up * np.diff(self.curves, axis=2)).clip(low, high)
        total = total + (np.diff(edges, axis=-2) * body).sum(axis=2, keepdims=True)

        for side, tail_probability, own_mass, other_mass in (
            (LOWER, p[0], at_low, 1 - below_high),
            (UPPER, 1 - p[-1], 1 - below_high, at_low),
        ):
            # The other side's mass may reach into this tail, and leave only this fraction of it.
            left = np.clip((1 - other_mass) / (tail_probability + 1e-300), 1e-12, 1)
            left = left if self.anchored and left.min() < 1 else np.ones(1)  # far less work
            unit_means = part_means(left, self.shapes[:, side, None], self.bends[side])
            edges = (tail_probability * left * TAIL_PARTS[:, None]).clip(own_mass, 1 - other_mass)
            parts = -np.diff(edges, axis=-2) * self._tail(side, unit_means)
            total = total + parts.sum(axis=2, keepdims=True)
        return total

    def cumulative(self, thresholds: Array, strict: bool) -> Array:
        """The chance of a value up to, or `strict`ly below, each threshold.

        On (target, period, row, draw). The thresholds are on (row,), or anything else that
        broadcasts to (target, period, row); NaN gives NaN.
        """
        targets, periods, _, draws = self.curves.shape
        each = np.broadcast_to(thresholds, (targets, periods, thresholds.shape[-1]))
        chances, missing = np.empty((*each.shape, draws)), np.isnan(each)
        # The compiled loop takes only finite numbers.
        _cumulative(self, np.ascontiguousarray(np.where(missing, 0.0, each)), strict, chances)
        chances[missing] = np.nan
        return chances

    def mixture_quantiles(self, wanted: Array, weights: Array) -> Array:
        """Those of the periods' mixture with (period,) `weights`, on (target, 1, row, draw).

        The increasing levels are on (row,), or on (row, draw).
        """
        levels = wanted.reshape(len(wanted), -1) * np.ones(self.curves.shape[-1])
        low_ends = self.quantiles(levels.min(axis=1))
        high_ends = low_ends if wanted.ndim == 1 else self.quantiles(levels.max(axis=1))
        # A mixture's quantile lies among those of its periods, and their mean is a first guess.
        lowest, highest = low_ends.min(axis=1), high_ends.max(axis=1)
        found = weights @ high_ends.swapaxes(1, 2)  # (target, row, draw)
        _solve_mixture(self, levels, weights, lowest, highest, found)
        return found[:, None]

    def _shares(self) -> tuple[Array, Array]:
        """The chances at the lower bound and below the upper, on (target, period, 1, draw)."""
        return self.shares[:, :, LOWER, None], self.shares[:, :, UPPER, None]

    def _tail(self, side: int, unit_excess: Array) -> Array:
        """The (target, period, row, draw) values at these excesses of a unit tail."""
        excess, first = self.scales[:, :, side, None] * unit_excess, self.curves[:, :, :1]
        if side == UPPER:
            values = self.curves[:, :, -1:] + excess
        elif self.positive:
            first = np.maximum(first, 1e-300)  # within a mass it may lie past the bound
            values = first * np.exp(-np.minimum(excess, LARGEST_LOG_DROP * first) / first)
        else:
            values = first - excess
        return values.clip(*self.limits)

    def _continued(self, wanted: Array) -> Array:
        """The curves between their levels and in their tails, before any masses."""
        p = self.p
        values = between_levels(self.curves, p, wanted)
        for side, chance_beyond, tail_probability in (
            (LOWER, wanted, p[0]),
            (UPPER, 1 - wanted, 1 - p[-1]),
        ):
            in_tail = chance_beyond < tail_probability
            if in_tail.any():
                fractions = chance_beyond[in_tail, None] / tail_probability
                shapes = self.shapes[:, side, None]
                values[:, :, in_tail] = self._tail(
                    side, pareto(fractions, shapes, self.bends[side])
                )
        return values

    def _with_masses(self, values: Array, wanted: Array) -> Array:
        """Put (target, period, row, draw) quantiles on a bound within its mass, else off it."""
        low, high = self.limits
        at_low, below_high = self._shares()
        # How far, in probability, each level is clear of a mass; negative within it.
        clear_of_low = wanted[:, None] - at_low
        clear_of_high = below_high - wanted[:, None]
        values = np.maximum(values, low + self.departures[LOWER] * clear_of_low)
        values = np.minimum(values, high - self.departures[UPPER] * clear_of_high)
        values = np.where(clear_of_high < 0, high, values)
        values = np.where(clear_of_low < 0, low, values)
        return values.clip(low, high)


@compiled(inline=True)
def chance_up_to(
    drawn: Distributions, target: int, period: int, draw: int, x: float, strict: bool
) -> float:
    """One distribution's chance of a value up to, or `strict`ly below, `x`: Q inverted."""
    p, curves, scales, shapes, bends, shares, limits, departures, positive, _ = drawn
    if x < limits[LOWER] or (strict and x == limits[LOWER]):
        return 0.0
    if x > limits[UPPER] or (not strict and x == limits[UPPER]):
        return 1.0

    # Count, by bisection, the levels whose quantiles are up to (or strictly below) x.
    passed, at_most = 0, len(p)
    while passed < at_most:
        middle = (passed + at_most) // 2
        value = curves[target, period, middle, draw]
        if value < x or (value == x and not strict):
            passed = middle + 1
        else:
            at_most = middle

    if passed == 0:
        first = curves[target, period, 0, draw]
        excess = first * np.log(first / (x + 1e-300)) if positive else first - x
        scale = scales[target, period, LOWER, draw]
        chance = p[0] * survival(excess, scale, shapes[period, LOWER, draw], bends[LOWER])
    elif passed == len(p):
        excess = x - curves[target, period, -1, draw]
        scale = scales[target, period, UPPER, draw]
        chance = 1 - (1 - p[-1]) * survival(
            excess, scale, shapes[period, UPPER, draw], bends[UPPER]
        )
    else:
        below = curves[target, period, passed - 1, draw]
        above = curves[target, period, passed, draw]
        chance = p[passed - 1] + (p[passed] - p[passed - 1]) * (x - below) / (above - below)

    if shares.size:
        at_low = shares[target, period, LOWER, draw]
        below_high = shares[target, period, UPPER, draw]
        # A least slope of Q is a greatest slope of its inverse.
        if departures[LOWER]:
            chance = min(chance, at_low + (x - limits[LOWER]) / departures[LOWER])
        if departures[UPPER]:
            chance = max(chance, below_high - (limits[UPPER] - x) / departures[UPPER])
        chance = min(max(chance, at_low), below_high)
    return chance


@compiled()
def _cumulative(drawn: Distributions, thresholds: Array, strict: bool, chances: Array) -> None:
    """Fill the (target, period, row, draw) `chances`."""
    for target, period, row, draw in np.ndindex(chances.shape):
        x = thresholds[target, period, row]
        chances[target, period, row, draw] = chance_up_to(drawn, target, period, draw, x, strict)


@compiled(inline=True)
def _log_odds(chance: float) -> float:
    """Kept finite at the ends."""
    return np.log((chance + 1e-17) / (max(1 - chance, 0.0) + 1e-17))


@compiled()
def _solve_mixture(
    drawn: Distributions, wanted: Array, weights: Array, lowest: Array, highest: Array, found: Array
) -> None:
    """Solve ``sum over periods of weight * F(x) = level`` for x; at a jump, find the jump.

    The levels are on (row, draw). The bracket from `lowest` to `highest`, and the first guesses in
    `found`, which the solutions replace, are on (target, row, draw).
    """
    targets, rows, draws = found.shape
    for target, draw, row in np.ndindex(targets, draws, rows):
        level = wanted[row, draw]
        low, high = lowest[target, row, draw], highest[target, row, draw]
        if row > 0:
            # Starting from the quantile before keeps the results rising.
            low = max(low, found[target, row - 1, draw])
            high = max(high, low)
        # A mass may hold the level, and bisection would never quite reach its bound.
        on_bound = low == drawn.limits[LOWER]
        x = low if on_bound else min(max(found[target, row, draw], low), high)
        least_width = BRACKET_TOLERANCE * (high - low)
        previous_x, previous_miss = np.inf, 0.0
        for step in range(MOST_STEPS):
            chance = 0.0
            for period in range(len(weights)):
                chance += weights[period] * chance_up_to(drawn, target, period, draw, x, False)
            miss = chance - level
            if miss < 0:
                low = x
            else:
                high = x
            if abs(miss) < CHANCE_TOLERANCE * min(level, 1 - level):
                break
            if high - low <= least_width or step == MOST_STEPS - 1:
                x = high  # the least value known to reach the level
                break
            next_x = (low + high) / 2
            miss = _log_odds(chance) - _log_odds(level)
            if 0 < step < SECANT_STEPS and miss != previous_miss:
                secant = x - miss * (x - previous_x) / (miss - previous_miss)
                if low < secant < high:
                    next_x = secant
            previous_x, previous_miss = float(x), float(miss)
            x = next_x
        found[target, row, draw] = x
