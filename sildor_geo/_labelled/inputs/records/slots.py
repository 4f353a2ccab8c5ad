"""Put a network's measurements on common times, whatever their sampling."""

from dataclasses import dataclass

import numpy as np

from ...._core.records.completion import GOLDEN
from ...._core.records.series import Series
from ...axes.periods import Dates
from .time_step import days_of, usual_gap

# A slot has the shortest of these lengths in days that spans the usual gap. The last stands for a
# calendar month.
LENGTHS = np.array([1 / 1440, 1 / 144, 1 / 48, 1 / 24, 1 / 8, 1 / 4, 1 / 2, 1, 3, 7, np.inf])
# Each value of (site, slot) takes about this many bytes while the records are completed.
BYTES_PER_VALUE, MAX_BYTES = 100, 16e9


@dataclass(frozen=True)
class Slots:
    """The slot of each measurement. Slots exist only where some station measured.

    Attributes
    ----------
    sites, slots : (measurement,)
    periods, dates : (slot,)
    turn : (measurement,)
        Among a site's measurements in one slot, the one with the smallest stands for it.
    """

    sites: np.ndarray
    slots: np.ndarray
    periods: np.ndarray
    dates: Dates
    turn: np.ndarray

    @classmethod
    def of(cls, sites: np.ndarray, periods: np.ndarray, dates: Dates) -> "Slots":
        """Slots never cross from one month or period into another."""
        days = days_of(dates)
        length = LENGTHS[np.searchsorted(LENGTHS, 0.9 * usual_gap(sites, days))]
        within = ((days + 1e-6) // length - (days - dates.day + 1e-3) // length).astype(np.int64)
        months = (12 * dates.year + dates.month).astype(np.int64)
        within, months = within - within.min(), months - months.min()
        keys = (periods * (months.max() + 1) + months) * (within.max() + 1) + within
        slots = np.unique(keys, return_inverse=True)[1]
        # Each slot is dated by its earliest measurement, whatever the order of the rows.
        earliest = np.full(slots.max() + 1, np.inf)
        np.minimum.at(earliest, slots, days)
        first = np.empty(len(earliest), int)
        first[slots[days == earliest[slots]]] = np.flatnonzero(days == earliest[slots])
        # Unlike the earliest or the mean, this pick favours no hour and keeps the spread.
        turn = np.round(days * 1440) * GOLDEN % 1
        return cls(sites, slots, periods[first], dates.take(first), turn)

    def series(self, values: np.ndarray, site_count: int, years: tuple[int, int]) -> Series:
        """The measurements as a matrix, with the slots in these years wanted."""
        size = site_count * len(self.periods)
        if size * BYTES_PER_VALUE > MAX_BYTES:
            raise ValueError(
                f"reference= would need about {size * BYTES_PER_VALUE / 1e9:,.0f} GB of memory for "
                f"{site_count:,} stations at {len(self.periods):,} times, above the limit of "
                f"{MAX_BYTES / 1e9:.0f} GB. Take daily values first, or regions separately."
            )
        index, first_turn = self.sites * len(self.periods) + self.slots, np.ones(size)
        np.minimum.at(first_turn, index, self.turn)
        picked = self.turn == first_turn[index]
        counts, sums = (np.bincount(index[picked], w, size) for w in (None, values[picked]))
        matrix = (sums / np.where(counts > 0, counts, np.nan)).reshape(site_count, -1)
        wanted = (years[0] <= self.dates.year) & (self.dates.year <= years[1])
        period = np.unique(self.periods, return_inverse=True)[1]
        return Series(matrix, period, self.dates.year, wanted)
