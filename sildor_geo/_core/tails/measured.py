"""Stand-ins for a network's measurements, which a fit does not keep.

Each cell's measurements are cut by rank into groups. A group has one value, read off the cell's
quantiles and extremes, and its size, which may be zero.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..curves.empirical import Extremes
from ..distribution.pareto import pareto
from ..distribution.steps import Steps

# The chances of being exceeded at which groups are cut; they narrow towards the maximum. They
# start at one, since all of a hot place's summer may lie above a value that is rare in the network.
GROUP_EDGES = np.r_[1, 0.9, 0.8, 0.7, np.geomspace(0.6, 2e-4, 48), 0]
# The least and greatest shape by which values are interpolated.
ROUGH_SHAPES = (-0.3, 0.4)
# A rate of exceeding a threshold is used only if it rests on this many measurements.
LEAST_BEYOND = 10
# Stands for the chance beyond a level of one.
TINY = 1e-12


class Measured(NamedTuple):
    """Cells' empirical (site, period, level) quantiles, with their counts and extremes.

    All are NaN in an empty cell, the count included.
    """

    q: Array
    p: Array
    counts: Array
    extremes: Extremes

    def mirrored(self) -> "Measured":
        """The same for minus the measurements."""
        return Measured(-self.q[..., ::-1], 1 - self.p[::-1], self.counts, self.extremes.mirrored())

    @property
    def tail_probabilities(self) -> Array:
        """The (site, period) share above the highest quantile: in a dry month, the wet days."""
        return np.fmin(1 - self.p[-1], 1 - self.extremes.share_min)

    def groups(self) -> tuple[Array, Array]:
        """The (site, period, group) values and sizes; both are zero in an empty cell.

        A group's value is that of its middle measurement. Values are interpolated in rarity,
        ``-log(chance of being exceeded)``.
        """
        counts = np.nan_to_num(self.counts, nan=1)[..., None]
        beyond = np.rint(GROUP_EDGES * counts)
        rank_from_top = np.maximum((beyond[..., 1:] + beyond[..., :-1] + 1) / 2, 1)
        rarity = -np.log(rank_from_top / (counts + 1))
        values = self._within_levels(rarity) + self._beyond_levels(rarity, counts)
        sizes = np.where(np.isnan(values), 0, -np.diff(beyond))
        return np.nan_to_num(values), sizes

    def _within_levels(self, rarity: Array) -> Array:
        """The quantiles at (site, period, group) rarities, held beyond the outermost levels."""
        position = np.interp(rarity, -np.log(np.maximum(1 - self.p, TINY)), np.arange(len(self.p)))
        below = np.take_along_axis(self.q, np.floor(position).astype(int), axis=-1)
        above = np.take_along_axis(self.q, np.ceil(position).astype(int), axis=-1)
        return below + position % 1 * (above - below)

    def _rough_shape(self) -> Array:
        """On (period, 1): a tail's step to a fifth of the chance is 5^shape times the last."""
        inner = np.interp(1 - 5 * (1 - self.p[-1]), self.p, np.arange(len(self.p)), left=np.nan)
        if np.isnan(inner):
            return np.zeros(())
        step_before = self.q[..., -1] - self.q[..., round(float(inner))]
        # Cells without dry days there, and large enough to reach a fifth of their tail.
        plain = (self.extremes.share_min < self.p[int(inner)]) & (self.extremes.excess_high > 0)
        plain &= self.extremes.excess_high < self.extremes.excess_max4
        after, before = (
            np.sum(step, axis=0, where=plain) + 1e-300
            for step in (self.extremes.excess_high, step_before)
        )
        return np.clip((np.log(after) - np.log(before)) / np.log(5), *ROUGH_SHAPES)[:, None]

    def _beyond_levels(self, rarity: Array, counts: Array) -> Array:
        """The excess over the highest quantile at those rarities.

        It rises from zero through the knots that are known: the quantile at a fifth of the tail,
        and the fourth, second and first value from the top.
        """
        known, tail_probability = self.extremes, max(1 - self.p[-1], TINY)
        start = -np.log(self.tail_probabilities + TINY)[..., None]
        at_fifth = np.broadcast_to(-np.log(tail_probability / 5), counts.shape)
        # (site, period, knot)
        rarities = np.concatenate([start, at_fifth, np.log((counts + 1) / [4, 2, 1])], axis=-1)
        by_rank = known.excess_max4, known.excess_max2, known.excess_max
        excesses = np.stack([0 * known.excess_max, known.excess_high, *by_rank], axis=-1)
        # An unknown knot joins the maximum, and one inside the levels joins the start. In a small
        # cell the first two lie past the maximum, and join it too.
        rarities = np.where(np.isnan(excesses), np.inf, rarities)
        rarities = np.sort(np.minimum(rarities, np.log(counts + 1)).clip(start), axis=-1)
        excesses = np.where(np.isnan(excesses), known.excess_max[..., None], excesses)
        rises = np.diff(np.sort(excesses.clip(0), axis=-1))

        # Between knots the excess is a straight line in a unit tail's, of about the right shape.
        shape = self._rough_shape()
        rarity, rarities = (pareto(np.exp(-own), shape) for own in (rarity, rarities))
        excess = np.zeros(rarity.shape)
        for knot in range(rises.shape[-1]):
            before, after = rarities[..., [knot]], rarities[..., [knot + 1]]
            # The 1e-9 parts knots that coincide.
            way = (rarity - before + 1e-9) / (after - before + 1e-9)
            excess += rises[..., [knot]] * way.clip(0, 1)
        return excess


def exceeded_by(counts: Array, values: Array, sizes: Array) -> Array:
    """The thresholds that `counts` measurements exceed, among groups of these values and sizes."""
    falling = np.argsort(-values, axis=None)
    return np.interp(counts, sizes.ravel()[falling].cumsum(), values.ravel()[falling])


def rare_values(measured: Measured, steps: Steps, fractions: Array) -> tuple[Array, Array]:
    """Continuous values that about these fractions of the measurements exceed, and how many do."""
    values, sizes = measured.groups()
    # The stand-ins are interpolated, so they are counted midway between two steps.
    thresholds = steps.boundary(exceeded_by(fractions * np.nansum(measured.counts), values, sizes))
    return thresholds, np.array([sizes[values > threshold].sum() for threshold in thresholds])
