"""Stand-ins for a network's larger measurements, which a fit does not keep.

Each cell's measurements are cut by rank into groups. A group has one value, read off the cell's
quantiles and extremes, and its size, which need not be a whole number.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..empirical import Extremes

# The chances of being exceeded at which groups are cut; they narrow towards the maximum.
GROUP_EDGES = np.r_[np.geomspace(0.6, 2e-4, 48), 0]
# A rate of exceeding a threshold is used only if it rests on this many measurements.
LEAST_BEYOND = 10
# The fractions of a tail that lie beyond the `rare_values`.
RARE_FRACTIONS = np.array([0.4, 0.2, 0.04])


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

    def groups(self) -> tuple[Array, Array]:
        """The (site, period, group) values and sizes; both are zero in an empty cell.

        A group's value is that of its middle measurement. Values are interpolated linearly in
        rarity, ``-log(chance of being exceeded)``, which is exact for an exponential tail.
        """
        counts = np.nan_to_num(self.counts, nan=1)[..., None]
        middles = (GROUP_EDGES[1:] + GROUP_EDGES[:-1]) / 2
        rank_from_top = np.ceil(middles * counts)
        rarity = -np.log(rank_from_top / (counts + 1))
        values = self._within_levels(rarity) + self._beyond_levels(rarity, counts)
        sizes = np.where(np.isnan(values), 0, counts * -np.diff(GROUP_EDGES))
        return np.nan_to_num(values), sizes

    def _within_levels(self, rarity: Array) -> Array:
        """The quantiles at (site, period, group) rarities, held beyond the outermost levels."""
        position = np.interp(rarity, -np.log(1 - self.p), np.arange(len(self.p)))
        below = np.take_along_axis(self.q, np.floor(position).astype(int), axis=-1)
        above = np.take_along_axis(self.q, np.ceil(position).astype(int), axis=-1)
        return below + position % 1 * (above - below)

    def _beyond_levels(self, rarity: Array, counts: Array) -> Array:
        """The excess over the highest quantile at those rarities.

        It rises from zero to `excess_high` at a fifth of the tail, and on to `excess_max`.
        """
        tail_probability = 1 - self.p[-1]
        # The rarities of those three points. In a small cell they coincide; 1e-9 parts them.
        at_level = -np.log(tail_probability)
        at_maximum = np.maximum(np.log(counts + 1), at_level + 1e-9)
        at_fifth = np.minimum(-np.log(tail_probability / 5), at_maximum)
        way_to_fifth = ((rarity - at_level) / (at_fifth - at_level)).clip(0, 1)
        way_to_maximum = ((rarity - at_fifth) / (at_maximum - at_fifth + 1e-9)).clip(0, 1)
        excess_high = self.extremes.excess_high[..., None]
        excess_max = self.extremes.excess_max[..., None]
        return excess_high * way_to_fifth + (excess_max - excess_high) * way_to_maximum


def exceeded_by(counts: Array, values: Array, sizes: Array) -> Array:
    """The thresholds that `counts` measurements exceed, among groups of these values and sizes."""
    falling = np.argsort(-values, axis=None)
    return np.interp(counts, sizes.ravel()[falling].cumsum(), values.ravel()[falling])


def rare_values(measured: Measured) -> tuple[Array, Array]:
    """Values that few of the whole network's measurements exceed, and how many do."""
    values, sizes = measured.groups()
    tail_count = np.nansum(measured.counts) * (1 - measured.p[-1])
    thresholds = exceeded_by(tail_count * RARE_FRACTIONS, values, sizes)
    # Counted afresh, since ties can leave fewer above a threshold than were asked for.
    beyond = np.array([sizes[values > threshold].sum() for threshold in thresholds])
    enough = beyond >= LEAST_BEYOND
    return thresholds[enough], beyond[enough]
