"""Whole distributions: drawn curves, continued by tails and with masses at the bounds.

Between levels a curve is linear. Beyond the outermost, at tail probability a, it is::

    Q(p) = Q_outer +- scale ((a / (1 - p or p))^shape - 1) / shape

A mass then overrides all that: up to its share, Q is the bound, and above it Q exceeds the bound.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ..arrays import Array
from ..compute.runtime import compiled

# The edges, in fractions of a tail's probability, of the parts over which a mean is summed.
TAIL_PARTS = np.array([1, 0.7, 0.45, 0.25, 0.1, 0.03, 0.005, 1e-300])


def pareto(fraction: Array, shape: Array) -> Array:
    """The unit generalised Pareto quantile that this fraction of a tail exceeds."""
    return -np.log(fraction) * exprel(-shape * np.log(fraction))


def between_levels(values: Array, p: Array, wanted: Array) -> Array:
    """Interpolate rising (..., level, :) values linearly, holding them beyond the ends."""
    position = np.interp(wanted, p, np.arange(len(p)))
    below, above = (values[..., end(position).astype(int), :] for end in (np.floor, np.ceil))
    return np.minimum(below + position[:, None] % 1 * (above - below), above)


class Distributions(NamedTuple):
    """One distribution per target, period and draw. A side is the lower, then the upper.

    Attributes
    ----------
    p : (level,)
    curves : (target, period, level, draw)
    scales : (target, period, side, draw)
    shapes : (side, draw)
    shares : (target, period, side, draw)
        The chance of a value at the lower bound, and of one below the upper. Empty for no masses.
    limits : (side,)
    departures : (side,)
        The least slope at which a curve leaves a bound with a mass, or zero.
    """

    p: Array
    curves: Array
    scales: Array
    shapes: Array
    shares: Array
    limits: Array
    departures: Array

    def _tail(self, side: int, excess: Array) -> Array:
        """Values at (row, draw) unit excesses beyond one end of the curves."""
        sign = 2 * side - 1
        values = self.curves[:, :, -side, None] + sign * self.scales[:, :, side, None] * excess
        return values.clip(*self.limits)

    def quantiles(self, wanted: Array) -> Array:
        """At increasing levels, on (target, period, row, draw)."""
        p, values = self.p, self.curves
        if not np.array_equal(wanted, p):
            values = between_levels(values, p, wanted)
            for side, (own, outer) in enumerate([(wanted, p[0]), (1 - wanted, 1 - p[-1])]):
                if (rows := own < outer).any():
                    excess = pareto(own[rows, None] / outer, self.shapes[side])
                    values[:, :, rows] = self._tail(side, excess)
        if self.shares.size:
            (low, high), (leaving, arriving) = self.limits, self.departures
            past, short = (
                wanted[:, None] - self.shares[:, :, :1],
                self.shares[:, :, 1:] - wanted[:, None],
            )
            values = np.minimum(np.maximum(values, low + leaving * past), high - arriving * short)
            values = np.where(past < 0, low, np.where(short < 0, high, values)).clip(low, high)
        return values

    def means(self) -> Array:
        """On (target, period, 1, draw); exact, but where a bound cuts a part of a tail."""
        p, fractions = self.p, TAIL_PARTS[:, None]
        tails = []
        for side, shape in enumerate(self.shapes):
            beyond = fractions * (pareto(fractions, shape) + 1) / (1 - shape)
            tails.append(self._tail(side, np.diff(beyond, axis=0) / np.diff(fractions, axis=0)))
        body = (self.curves[:, :, 1:] + self.curves[:, :, :-1]) / 2
        values = np.concatenate([tails[0][:, :, ::-1], body, tails[1]], axis=2)
        edges = np.r_[p[0] * TAIL_PARTS[:0:-1], p, 1 - (1 - p[-1]) * TAIL_PARTS[1:]]
        if not self.shares.size:
            return np.diff(edges)[None] @ values
        first, last = self.shares[:, :, :1], self.shares[:, :, 1:]
        widths = np.diff(edges[:, None].clip(first, last), axis=2)
        inner = (widths * values).sum(axis=2, keepdims=True)
        return inner + first * self.limits[0] + (1 - last) * self.limits[1]

    def cumulative(self, thresholds: Array, strict: bool) -> Array:
        """The chance of a value up to, or `strict`ly below, each threshold; in its own row."""
        chances = np.empty((*self.curves.shape[:2], len(thresholds), self.curves.shape[-1]))
        _cumulative(self, thresholds, strict, chances)
        return chances

    def mixture_quantiles(self, wanted: Array, weights: Array) -> Array:
        """Those of the periods' mixture, on (target, 1, row, draw)."""
        # A mixture's quantile lies among those of its parts.
        own = self.quantiles(wanted)
        ends, found = np.stack([own.min(axis=1), own.max(axis=1)]), weights @ own.swapaxes(1, 2)
        _invert(self, wanted, weights, ends, found)
        return found[:, None]


@compiled(inline=True)
def _survival(excess: float, scale: float, shape: float) -> float:
    x = excess / (scale + 1e-300)
    if abs(shape) < 1e-9:
        return np.exp(-x)
    return np.exp(-np.log1p(shape * x) / shape) if shape * x > -1 else 0.0


@compiled(inline=True)
def _chance(of: Distributions, t: int, j: int, d: int, x: float, strict: bool) -> float:
    p, curves, scales, shapes, shares, limits, departures = of
    if x < limits[0] or (strict and x == limits[0]):
        return 0.0
    if x > limits[1] or (not strict and x == limits[1]):
        return 1.0
    k, stop = 0, len(p)
    while k < stop:
        middle = (k + stop) // 2
        value = curves[t, j, middle, d]
        k, stop = (middle + 1, stop) if value < x or (value == x and not strict) else (k, middle)
    if k == 0:
        chance = p[0] * _survival(curves[t, j, 0, d] - x, scales[t, j, 0, d], shapes[0, d])
    elif k == len(p):
        excess = x - curves[t, j, k - 1, d]
        chance = 1 - (1 - p[k - 1]) * _survival(excess, scales[t, j, 1, d], shapes[1, d])
    else:
        below, above = curves[t, j, k - 1, d], curves[t, j, k, d]
        chance = p[k - 1] + (p[k] - p[k - 1]) * (x - below) / (above - below)
    if shares.size:
        first, last = shares[t, j, 0, d], shares[t, j, 1, d]
        if departures[0]:
            chance = min(chance, first + (x - limits[0]) / departures[0])
        if departures[1]:
            chance = max(chance, last - (limits[1] - x) / departures[1])
        chance = min(max(chance, first), last)
    return chance


@compiled()
def _cumulative(of: Distributions, thresholds: Array, strict: bool, chances: Array) -> None:
    for t, j, row, d in np.ndindex(chances.shape):
        chances[t, j, row, d] = _chance(of, t, j, d, thresholds[row], strict)


@compiled()
def _invert(of: Distributions, wanted: Array, weights: Array, ends: Array, found: Array) -> None:
    """Secant steps from `found`, kept between the `ends`; bisection takes over at a jump."""
    for t, d, row in np.ndindex(len(found), found.shape[2], len(wanted)):
        low, high = ends[0, t, row, d], ends[1, t, row, d]
        if row:
            low = max(low, found[t, row - 1, d])
            high = max(high, low)
        x = low if low == of.limits[0] else min(max(found[t, row, d], low), high)
        tolerance, previous, missed = 1e-10 * (high - low), np.inf, 0.0
        for step in range(60):
            miss = -wanted[row]
            for j in range(len(weights)):
                miss += weights[j] * _chance(of, t, j, d, x, False)
            low, high = (x, high) if miss < 0 else (low, x)
            if abs(miss) < 1e-9 * min(wanted[row], 1 - wanted[row]):
                break
            if high - low <= tolerance or step == 59:
                x = high
                break
            offer = (low + high) / 2
            if 0 < step < 12 and miss != missed:
                secant = x - miss * (x - previous) / (miss - missed)
                offer = secant if low < secant < high else offer
            previous, missed, x = float(x), float(miss), offer
        found[t, row, d] = x
