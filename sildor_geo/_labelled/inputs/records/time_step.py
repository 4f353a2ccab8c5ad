"""How often a network measures, which a total needs to know."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...axes.periods import Dates
from ..units import conversion, known_unit

# ACDD's attribute, which holds an ISO 8601 duration.
RESOLUTION = "time_coverage_resolution"
# The step is that of this part of the stations, those that measure most often.
BEST_SAMPLED = 0.1
# It is found from about so many rows, of at least so many stations.
ENOUGH_ROWS, LEAST_SITES = 30_000, 12
# The length in days of each unit that a step may be counted in, longest first, and its spelling.
DAYS = {"year": 365.25, "month": 365.25 / 12, "week": 7, "d": 1, "h": 1 / 24, "min": 1 / 1440}
_SPELLED = dict(zip(DAYS, ("P{}Y", "P{}M", "P{}W", "P{}D", "PT{}H", "PT{}M"), strict=True))

_PER_DAY = {"s": 86_400, "min": 1440, "h": 24, "hr": 24, "d": 1, "day": 1}
_RATE = re.compile(rf"(.+?)\s*(?:/\s*({'|'.join(_PER_DAY)})|\s({'|'.join(_PER_DAY)})\^?-1)")


class TimeStep(NamedTuple):
    """So many of one of the units in `DAYS`."""

    number: int
    unit: str

    @classmethod
    def read(cls, attrs: Mapping[Any, Any]) -> "TimeStep | None":
        """From the attributes of quantiles, or of a fit."""
        for unit, spelled in _SPELLED.items():
            if match := re.fullmatch(spelled.format(r"([1-9]\d*)"), str(attrs.get(RESOLUTION))):
                return cls(int(match[1]), unit)
        return None

    @property
    def is_of_calendar(self) -> bool:
        """Whether its length varies with the month."""
        return self.unit in ("year", "month")

    def units_in(self, days: np.ndarray) -> np.ndarray:
        """How many of its unit there are in calendar periods of these lengths."""
        if not self.is_of_calendar:
            return days / DAYS[self.unit]
        return np.rint(days / DAYS["month"]) / (12 if self.unit == "year" else 1)

    def summed(self, unit: str, days: np.ndarray) -> tuple[np.ndarray, str]:
        """What takes a mean in this unit to its total over so many days, and the unit of that."""
        unit = known_unit(unit) or unit
        if rate := _RATE.fullmatch(unit):
            return days * _PER_DAY[rate[2] or rate[3]], rate[1]
        # An amount, such as rain, is that of one self.
        if unit in ("", "1") or any(
            conversion(unit, amount) for amount in ("mm", "kg m-2", "h", "J m-2")
        ):
            return self.units_in(days) / self.number, unit
        # Anything else lasts through its self. A difference of degrees Celsius is one of kelvins.
        return self.units_in(days), f"{'K' if unit == 'degC' else unit} {self.unit}"


def days_of(dates: Dates) -> np.ndarray:
    """Days since 1970. Another calendar's months are laid over ours, which keeps their order."""
    months = (12 * (dates.year - 1970) + dates.month - 1).astype("datetime64[M]")
    # Rounding to the minute undoes the single precision of the day.
    return months.astype("datetime64[D]").astype(float) + np.round(dates.day * 1440.0) / 1440


def usual_gap(sites: np.ndarray, days: np.ndarray) -> float:
    """The days between measurements at the best-sampled stations; infinite if none has two."""
    order = np.lexsort([days, sites])
    gaps = np.diff(days[order])
    own = (np.diff(sites[order]) == 0) & (gaps > 0)
    if not own.any():
        return np.inf
    by_site = np.split(gaps[own], 1 + np.flatnonzero(np.diff(sites[order][1:][own])))
    # A station of a few samples says little of how the network measures.
    fewest = np.median([len(own_gaps) for own_gaps in by_site]) / 2
    usual = [np.median(own_gaps) for own_gaps in by_site if len(own_gaps) >= fewest]
    return float(np.quantile(usual, BEST_SAMPLED, method="lower"))


def resolution(dates: Dates, sites: np.ndarray | None = None) -> dict[str, str]:
    """The attribute for rows of these times and site numbers, or for one shared time axis."""
    sites = np.zeros(len(dates.month), int) if sites is None else sites
    every = max(min(len(sites) // ENOUGH_ROWS, (sites.max() + 1) // LEAST_SITES), 1)
    rows = np.flatnonzero((np.arange(sites.max() + 1) % every == 0)[sites] & (dates.month > 0))
    gap = usual_gap(sites[rows], days_of(dates.take(rows)))
    for unit, length in DAYS.items() if np.isfinite(gap) else ():
        # Months differ in length, and samples are seldom taken on the dot.
        slack = 0.1 if unit in ("year", "month") else 0.02
        if (number := round(gap / length)) and abs(gap / length - number) <= slack:
            return {RESOLUTION: _SPELLED[unit].format(number)}
    return {}
