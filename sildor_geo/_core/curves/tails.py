"""Learn generalised Pareto tails beyond the outermost levels.

Measurements are standardised by their cell's fitted curve, and the tail is matched to the rates
at which they then exceed it. That needs no independence between days, and makes up for any bias
in the outermost level. Each side is treated as an upper tail; the lower one is mirrored first.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ..arrays import Array
from .deviates import stratified_normal
from .distribution import pareto
from .empirical import Extremes

SHAPES = np.linspace(-0.45, 0.6, 43)
# The fractions of a tail at which it is matched, each if this many measurements lie beyond.
FRACTIONS, LEAST_BEYOND = np.array([0.6, 0.4, 0.2, 0.1, 0.04, 0.02, 0.008]), 10
# How far a cell's own spread may give way to the network's.
BLENDS = (0.02, 0.25, 0.5, 0.75, 1.0)
# Tail probabilities that cut a cell's measurements into groups.
EDGES = np.r_[np.geomspace(0.6, 2e-4, 48), 0]
# The standard deviations of a tail that rests on the levels alone: of its log scale and shape.
VAGUE = np.array([0.25, 0.15])


class Tails(NamedTuple):
    """A tail's scale is ``scale * (own * spread + common)``, with the curve's own `spreads`.

    Attributes
    ----------
    scale : (draw, period, side)
    shape : (draw, side)
    own, common : (side,)
    support : (side,)
        The measurements beyond the outermost level; zero if the tail rests on the levels.
    """

    scale: Array
    shape: Array
    own: Array
    common: Array
    support: Array

    def scales(self, curves: Array, p: Array) -> Array:
        """For (target, period, level, draw) curves, on (target, period, side, draw)."""
        spread = np.abs(curves[:, :, [0, -1]] - curves[:, :, _inner_levels(p)])
        return np.moveaxis(self.scale, 0, -1) * (self.own[:, None] * spread + self.common[:, None])


def _inner(p: Array) -> int:
    """The level from which the upper spread is measured: 0.75 for 0.95."""
    return int(np.abs(1 - p[:-1] - min(5 * (1 - p[-1]), 0.5) - 1e-9).argmin())


def _inner_levels(p: Array) -> list[int]:
    return [len(p) - 1 - _inner(1 - p[::-1]), _inner(p)]


def _typical(curves: Array, p: Array) -> float:
    """The usual upper spread, which is never quite zero."""
    return max(np.nanmean(curves[..., -1] - curves[..., _inner(p)]), 1e-6 * np.nanstd(curves))


def _joined(sides: list[Tails]) -> Tails:
    return Tails(*(np.stack(parts, axis=-1) for parts in zip(*sides, strict=True)))


def from_levels(q: Array, p: Array, draws: int) -> Tails:
    """The fallback: continue the bend of the mean (site, period, level) curve's outer levels."""
    return _joined([_from_levels(-q[..., ::-1], 1 - p[::-1], draws), _from_levels(q, p, draws)])


def _from_levels(q: Array, p: Array, draws: int) -> Tails:
    curve, inner, shape = np.nanmean(q, axis=(0, 1)), _inner(p), 0.0
    logs = np.log((1 - p[inner:-1]) / max(1 - p[-1], 1e-9))
    if len(logs) > 1 and curve[-1] > curve[inner]:
        falls = logs * exprel(-SHAPES[:, None] * logs)
        misfit = falls / falls[:, :1] - (curve[-1] - curve[inner:-1]) / (curve[-1] - curve[inner])
        # Inner levels bend more than the tail does: a normal's give -0.25, its tail -0.15.
        shape = 2 / 3 * SHAPES[(misfit**2).sum(axis=1).argmin()]
    doubts = stratified_normal(draws, 2) * VAGUE
    scale = np.exp(doubts[:, :1]) / (logs[0] * exprel(-shape * logs[0])) * np.ones(q.shape[1])
    shapes, blend = (shape + doubts[:, 1]).clip(*SHAPES[[0, -1]]), np.array(BLENDS[0])
    return Tails(scale, shapes, 1 - blend, blend * _typical(q, p), np.array(0.0))


class Measured(NamedTuple):
    """Cells' empirical (site, period, level) quantiles, with their counts and extremes."""

    q: Array
    p: Array
    counts: Array
    extremes: Extremes

    def mirrored(self) -> "Measured":
        """The same for minus the measurements."""
        return Measured(-self.q[..., ::-1], 1 - self.p[::-1], self.counts, self.extremes.mirrored())

    def groups(self) -> tuple[Array, Array]:
        """(site, period, group) values that stand for the larger measurements, and how many."""
        counts, beyond = np.nan_to_num(self.counts, nan=1)[..., None], 1 - self.p[-1]
        rank = np.ceil((EDGES[1:] + EDGES[:-1]) / 2 * counts)
        rarity, knots = -np.log(rank / (counts + 1)), -np.log(1 - self.p)
        position = np.interp(rarity, knots, np.arange(len(knots)))
        below, above = (
            np.take_along_axis(self.q, end(position).astype(int), -1) for end in (np.floor, np.ceil)
        )
        values = below + position % 1 * (above - below)
        # Two more knots: the quantile at a fifth of the tail, and the maximum.
        largest = np.maximum(np.log(counts + 1), knots[-1] + 1e-9)
        fifth = np.minimum(-np.log(beyond / 5), largest)
        near, far = self.extremes.excess_high[..., None], self.extremes.excess_max[..., None]
        values += near * ((rarity - knots[-1]) / (fifth - knots[-1])).clip(0, 1)
        values += (far - near) * ((rarity - fifth) / (largest - fifth + 1e-9)).clip(0, 1)
        return np.nan_to_num(values), ~np.isnan(values) * counts * -np.diff(EDGES)


def rare_values(measured: Measured) -> tuple[Array, Array]:
    """Values that few of the whole network's measurements exceed, and how many do."""
    values, weights = measured.groups()
    total = np.nansum(measured.counts) * (1 - measured.p[-1])
    thresholds = _exceeded(values, weights, total * FRACTIONS[[1, 2, 4]])
    beyond = np.array([weights[values > threshold].sum() for threshold in thresholds])
    return thresholds[beyond >= LEAST_BEYOND], beyond[beyond >= LEAST_BEYOND]


def from_measurements(measured: Measured, fitted: Array, draws: int) -> Tails:
    """Tails for the (site, period, level) `fitted` curves of the measured cells."""
    rng = np.random.default_rng(0)
    sides = [(measured.mirrored(), -fitted[..., ::-1]), (measured, fitted)]
    return _joined([_from_measurements(*side, draws, rng) for side in sides])


def _exceeded(values: Array, weights: Array, counts: Array) -> Array:
    """The values that these weighted counts exceed."""
    order = np.argsort(-values, axis=None)
    return np.interp(counts, weights.ravel()[order].cumsum(), values.ravel()[order])


def _from_measurements(
    measured: Measured, fitted: Array, draws: int, rng: np.random.Generator
) -> Tails:
    q, p, counts, extremes = measured
    expected = (1 - p[-1]) * np.where(np.isnan(q[..., 0] + extremes.excess_max), 0, counts)
    fractions = FRACTIONS[FRACTIONS * expected.sum() >= LEAST_BEYOND]
    if len(fractions) < 3 or p[-1] < 0.5:
        return _from_levels(q, p, draws)
    values, weights = measured.groups()
    excess, typical = values - fitted[..., -1:], _typical(fitted, p)
    spread = (fitted[..., -1] - fitted[..., _inner(p)])[..., None]

    def pinball(blend: float) -> float:
        unit = (1 - blend) * spread + blend * typical
        ends = _exceeded(excess / unit, weights, fractions * expected.sum())
        misses = (
            (excess - end * unit, f * (1 - p[-1])) for end, f in zip(ends, fractions, strict=True)
        )
        return sum((weights * (np.maximum(miss, 0) / a - miss)).sum() for miss, a in misses)

    blend = np.array(min(BLENDS, key=pinball))
    excess /= (1 - blend) * spread + blend * typical
    # The largest few would drown the differences between periods and sites.
    cap = max(_exceeded(excess, weights, fractions[-2:-1] * expected.sum())[0], 1e-6)
    by_period, between_sites = _unevenness((weights * excess.clip(0, cap)).sum(axis=-1), expected)
    excess /= np.exp(by_period[0])[:, None]

    ends = _exceeded(excess, weights, fractions * expected.sum())
    beyond = np.stack([expected, *((weights * (excess >= end)).sum(axis=-1) for end in ends)], -1)
    # Stations share their weather, so the bootstrap reweights both sites and periods.
    sites, periods = (rng.exponential(size=(draws, size)) for size in expected.shape)
    totals = np.einsum("dj,djm->dm", periods, np.tensordot(sites, beyond, 1))
    # Ties make a rate exceed its fraction, and that is no evidence about the tail.
    drift = totals[:, 1:] / totals[:, :1] / (beyond[..., 1:].sum(axis=(0, 1)) / expected.sum())
    scale, shape = _match(ends, (fractions * drift).clip(1e-6, 0.95), fractions)
    deviates = stratified_normal(draws, 1 + expected.shape[1])
    local = by_period[0] + by_period[1] * deviates[:, 1:] + between_sites * deviates[:, :1]
    return Tails(scale[:, None] * np.exp(local), shape, 1 - blend, blend * typical, expected.sum())


def _match(ends: Array, rates: Array, fractions: Array) -> tuple[Array, Array]:
    """Each draw's scale and shape, by least squares on about the log of its (draw, end) rates."""
    shapes = SHAPES[:, None, None]
    unit, weights = pareto(rates, shapes), np.sqrt(fractions) * fractions ** (2 * shapes)
    scales = np.maximum(
        (weights * unit * ends).sum(axis=-1) / (weights * unit**2).sum(axis=-1), 1e-6
    )
    best = (weights * (ends / scales[..., None] - unit) ** 2).sum(axis=-1).argmin(axis=0)
    return scales[best, np.arange(len(best))], SHAPES[best]


def _unevenness(sums: Array, expected: Array) -> tuple[Array, float]:
    """From cells' summed excesses: each period's shrunken log ratio with its sd; the sites' sd."""
    sums = sums * expected.sum() / (sums.sum() + 1e-300)
    sizes = expected.sum(axis=0) + 1e-9
    ratio = (sums.sum(axis=0) / sizes).clip(0.3, 3)
    noise = ((sums - ratio * expected) ** 2).sum(axis=0) / (sizes * ratio) ** 2 + 1 / sizes
    signal = max(np.mean(np.log(ratio) ** 2) - np.median(noise), 0)
    trust = signal / (signal + noise)
    # What a site's odd and even periods share is its own, and not sampling noise.
    odd, even = ((sums - ratio * expected)[:, first::2].sum(axis=1) for first in (0, 1))
    pairs = (ratio * expected)[:, ::2].sum(axis=1) @ (ratio * expected)[:, 1::2].sum(axis=1)
    between = np.sqrt(np.log1p(max(odd @ even, 0) / (pairs + 1e-9)))
    return np.array([trust * np.log(ratio), np.sqrt(trust * noise)]), float(between)
