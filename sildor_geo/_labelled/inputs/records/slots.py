"""Put a network's measurements on common times, whatever their sampling."""

from dataclasses import dataclass

import numpy as np

from ...._core.records.completion import GOLDEN
from ...._core.records.series import Series
from ...axes.periods import Dates
from ..gate.blocks import Block
from ..gate.time_step import days_of
from ..gate.timeline import Timeline

# A slot has the shortest of these lengths in days that spans the usual gap. The last stands for a
# calendar month.
LENGTHS = np.array([1 / 1440, 1 / 144, 1 / 48, 1 / 24, 1 / 8, 1 / 4, 1 / 2, 1, 3, 7, np.inf])


@dataclass(frozen=True)
class Slots:
    """The slot of each moment. Slots exist only where some station measured.

    Attributes
    ----------
    of_moment : (moment,)
    turn : (moment,)
        Among a site's measurements in one slot, the one with the smallest stands for it.
    moments, dates : (slot,)
        Its earliest.
    years
        The first and last that are wanted.
    """

    of_moment: np.ndarray
    turn: np.ndarray
    moments: np.ndarray
    dates: Dates
    years: tuple[int, int]

    @classmethod
    def of(
        cls, timeline: Timeline, measured: np.ndarray, gap: float, years: tuple[int, int]
    ) -> "Slots":
        """For the `measured` moments. Slots never cross from one month or period into another."""
        assert timeline.dates is not None
        moments, days = np.flatnonzero(measured), days_of(timeline.dates)
        dates, own = timeline.dates.take(moments), days[moments]
        length = LENGTHS[np.searchsorted(LENGTHS, 0.9 * gap)]
        within = (own + 1e-6) // length - (own - dates.day + 1e-3) // length
        keys = np.c_[timeline.periods[moments], dates.year, dates.month, within].astype(np.int64)
        _, first, slots = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        of_moment = np.full(len(measured), -1)
        of_moment[moments] = slots.ravel()
        # Unlike the earliest or the mean, this pick favours no hour and keeps the spread.
        turn = np.round(days * 1440) * GOLDEN % 1
        return cls(of_moment, turn, moments[first], dates.take(first), years)

    @property
    def wanted(self) -> np.ndarray:
        """Which slots lie in the wanted years."""
        return (self.years[0] <= self.dates.year) & (self.dates.year <= self.years[1])

    def series(self, block: Block) -> Series:
        """A block of dated values as a matrix."""
        (values,), size = block.values, block.size * len(self.moments)
        index = block.sites * len(self.moments) + self.of_moment[block.moments]
        if len(self.moments) < np.count_nonzero(self.of_moment >= 0):
            turn, first_turn = self.turn[block.moments], np.ones(size)
            np.minimum.at(first_turn, index, turn)
            picked = turn == first_turn[index]
            index, values = index[picked], values[picked]
        counts, sums = (np.bincount(index, weights, size) for weights in (None, values))
        matrix = (sums / np.where(counts > 0, counts, np.nan)).reshape(block.size, -1)
        period = np.unique(block.timeline.periods[self.moments], return_inverse=True)[1]
        return Series(matrix, period, self.dates.year, self.wanted)
