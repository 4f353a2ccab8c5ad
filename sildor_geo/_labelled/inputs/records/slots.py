"""Put a network's measurements on common times, whatever their sampling."""

from dataclasses import dataclass

import numpy as np

from ...._core.records.completion import GOLDEN
from ...._core.records.series import Series
from ...axes.periods import Dates

# The lengths in days that a slot may have; the last stands for a calendar month.
LENGTHS = np.array([1 / 1440, 1 / 144, 1 / 48, 1 / 24, 1 / 8, 1 / 4, 1 / 2, 1, 3, 7, np.inf])
# Slots are as short as this part of the stations, those that measure most often, can fill.
BEST_SAMPLED = 0.1
# Each value of (site, slot) takes about this many bytes while the records are completed.
BYTES_PER_VALUE, MAX_BYTES = 100, 16e9


def _days(dates: Dates) -> np.ndarray:
    """Days since 1970. Another calendar's months are laid over ours, which keeps their order."""
    months = (12 * (dates.year - 1970) + dates.month - 1).astype("datetime64[M]")
    # Rounding to the minute undoes the single precision of the day.
    return months.astype("datetime64[D]").astype(float) + np.round(dates.day * 1440.0) / 1440


def slot_length(sites: np.ndarray, days: np.ndarray) -> float:
    """The shortest of `LENGTHS` that spans the best-sampled stations' usual gap."""
    order = np.lexsort([days, sites])
    gaps = np.diff(days[order])
    own = (np.diff(sites[order]) == 0) & (gaps > 0)
    if not own.any():
        return np.inf
    by_site = np.split(gaps[own], 1 + np.flatnonzero(np.diff(sites[order][1:][own])))
    # A station of a few samples says little of how the network measures.
    fewest = np.median([len(own_gaps) for own_gaps in by_site]) / 2
    usual = [np.median(own_gaps) for own_gaps in by_site if len(own_gaps) >= fewest]
    gap = np.quantile(usual, BEST_SAMPLED, method="lower")
    return LENGTHS[np.searchsorted(LENGTHS, 0.9 * gap)]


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
        days = _days(dates)
        length = slot_length(sites, days)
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
