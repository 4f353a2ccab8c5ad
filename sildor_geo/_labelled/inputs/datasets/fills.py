"""The customary codes for a missing value, judged from an array or from an archive's parts."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

# Single precision stores -999.9 a little off, so values are compared in that.
CODES = np.array(
    [-99999, -32768, -32767, -9999.9, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99], "f4"
)
# A code means missing where it lies this many times as far below zero as all other values.
FAR_BELOW = 1.5
# These may be real, so they are only named: where they are this many times as large as all others.
HIGH_CODES, FAR_ABOVE = np.array([99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999], "f4"), 3

# What rasters use, with anything of this size or more.
VOIDS, HUGE = np.array([-32768, -32767, -9999, 32767]), 1e30
# A file that declares its own code may hold the smaller ones as values, such as -9.9 in tenths.
LEAST_SURE = 999


class Fills(NamedTuple):
    """What some values show of fill values.

    Attributes
    ----------
    counts : (code,)
        How many equal each of the `CODES`.
    lowest, highest
        The least of the others, and the greatest value. Neither is beyond zero.
    at_highest, next_largest
        If that is one of the `HIGH_CODES`: its count, and the largest size of any other value.
    infinite
        How many are.
    declared
        Whether the file's own code is known, and has been applied.
    """

    counts: np.ndarray
    lowest: float
    highest: float
    at_highest: int
    next_largest: float
    infinite: int
    declared: bool = False

    @classmethod
    def of(cls, values: np.ndarray) -> "Fills":
        """From numbers of any shape."""
        lowest = float(np.fmin.reduce(values, axis=None, initial=0))
        highest = float(np.fmax.reduce(values, axis=None, initial=0))
        infinite = int(np.isinf(values).sum()) if np.isinf([lowest, highest]).any() else 0
        counts, at_highest, next_largest = np.zeros(len(CODES), int), 0, max(-lowest, highest)
        if np.float32(min(highest, 1e9)) in HIGH_CODES:
            others = np.abs(values[values < highest].astype(float))
            at_highest, next_largest = int((values == highest).sum()), others.max(initial=-np.inf)
        if lowest <= CODES.max():
            negative = values[values < 0]
            matches = [_single(negative) == code for code in CODES]
            counts = np.sum(matches, axis=1)
            lowest = float(negative[~np.any(matches, axis=0)].min(initial=0))
        return cls(counts, lowest, highest, at_highest, next_largest, infinite)

    @classmethod
    def joined(cls, parts: Sequence["Fills"]) -> "Fills":
        """That of all these parts together."""
        highest = max(part.highest for part in parts)
        lesser = [part.highest for part in parts if part.highest < highest]
        return cls(
            counts=np.sum([part.counts for part in parts], axis=0),
            lowest=min(part.lowest for part in parts),
            highest=highest,
            at_highest=sum(part.at_highest for part in parts if part.highest == highest),
            next_largest=max([part.next_largest for part in parts] + lesser),
            infinite=sum(part.infinite for part in parts),
        )

    @property
    def missing(self) -> np.ndarray:
        """Which of the `CODES` occur, and mean missing."""
        sure = (CODES <= -LEAST_SURE) | (not self.declared)
        return (self.counts > 0) & (FAR_BELOW * self.lowest > CODES) & sure

    def report(self, column: str, note: Callable[[str], None]) -> None:
        """Say what is blanked, and what may need to be."""
        if self.at_highest and 0 <= FAR_ABOVE * self.next_largest < self.highest:
            note(
                f"{self.at_highest:,} cell(s) of {column} hold {self.highest:g}, far above all "
                "others. If that means missing, set them to NaN, or read the file with missing=."
            )
        if self.missing.any():
            note(
                f"{self.counts[self.missing].sum():,} cell(s) of {column} hold "
                f"{CODES[self.missing][0]:g}, which was taken to mean missing."
            )

    def blanked(self, values: np.ndarray) -> np.ndarray:
        """With NaN for the codes that mean missing; the same array if there are none."""
        if not self.missing.any():
            return values
        return np.where(np.isin(_single(values), CODES[self.missing]), np.nan, values)


def _single(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return values.astype(np.float32)


def without_fill(
    values: np.ndarray, column: str, note: Callable[[str], None], declared: bool = False
) -> np.ndarray:
    """Blank the customary codes for a missing value, where they lie far below all others."""
    fills = Fills.of(values)._replace(declared=declared)
    fills.report(column, note)
    return fills.blanked(values)


def without_voids(values: np.ndarray, name: str, note: Callable[[str], None]) -> np.ndarray:
    """Blank a raster's undeclared voids, in the whole of it or in a chunk."""
    lowest = np.fmin.reduce(values, None, float, initial=0)
    highest = np.fmax.reduce(values, None, float, initial=0)
    if max(-lowest, highest) < np.abs(VOIDS).min():
        return values
    sizes = np.abs(values.astype(float))
    coded, huge = np.isin(values, VOIDS), (sizes >= HUGE) & (sizes < np.inf)
    # A count or a pressure may be such a number, but then so are the others.
    others = np.fmax.reduce(sizes[~coded & ~huge], initial=0)
    if not (void := huge | (coded & (sizes > 1.1 * others))).any():
        return values
    note(f"Cells of {name} hold {values[void][0]:g}, which was taken to mean missing.")
    return np.where(void, np.nan, values)
