"""How often a network measures, which a total needs to know."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...axes.periods import Dates
from ...messages import listing
from ..units import conversion, known_unit

# ACDD's attribute, which holds an ISO 8601 duration.
RESOLUTION = "time_coverage_resolution"
# The step is that of this part of the stations, those that measure most often.
BEST_SAMPLED = 0.1
# A station measures regularly if this part of at least so many gaps are about the usual one.
REGULAR, LEAST_GAPS = 0.9, 10
# The steps that part hours from days, months and years. A day's sample is often taken every few
# days, so such steps are of one kind.
KINDS = np.array([0.9, 25, 300])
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

    @classmethod
    def of(cls, days: float) -> "TimeStep | None":
        """The step of about this length, if there is one."""
        for unit, length in DAYS.items() if np.isfinite(days) else ():
            # Months differ in length, and samples are seldom taken on the dot.
            slack = 0.1 if unit in ("year", "month") else 0.02
            if (number := round(days / length)) and abs(days / length - number) <= slack:
                return cls(number, unit)
        return None

    @property
    def days(self) -> float:
        """Its length."""
        return self.number * DAYS[self.unit]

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
        # An amount, such as rain, is that of one step.
        if unit in ("", "1") or any(
            conversion(unit, amount) for amount in ("mm", "kg m-2", "h", "J m-2")
        ):
            return self.units_in(days) / self.number, unit
        # Anything else lasts through its step. A difference of degrees Celsius is one of kelvins.
        return self.units_in(days), f"{'K' if unit == 'degC' else unit} {self.unit}"


def days_of(dates: Dates) -> np.ndarray:
    """Days since 1970. Another calendar's months are laid over ours, which keeps their order."""
    months = (12 * (dates.year - 1970) + dates.month - 1).astype("datetime64[M]")
    # Rounding to the minute undoes the single precision of the day.
    return months.astype("datetime64[D]").astype(float) + np.round(dates.day * 1440.0) / 1440


class Gaps(NamedTuple):
    """The days between each station's measurements; all on (site,).

    Attributes
    ----------
    usual
        Their median, which is infinite without any.
    counts, regular
        How many there are, and whether nearly all are the usual one.
    """

    usual: np.ndarray
    counts: np.ndarray
    regular: np.ndarray

    @classmethod
    def of(cls, sites: np.ndarray, days: np.ndarray, size: int) -> "Gaps":
        """From rows that are sorted by station, and then by time."""
        gaps = cls(np.full(size, np.inf), np.zeros(size, int), np.zeros(size, bool))
        for site, own in enumerate(np.split(days, np.searchsorted(sites, np.arange(1, size)))):
            if len(own := own[1:] - own[:-1]) and len(own := np.sort(own[own > 0])):
                usual = (own[len(own) // 2] + own[(len(own) - 1) // 2]) / 2
                first, last = np.searchsorted(own, [0.89 * usual, 1.11 * usual])
                gaps.usual[site], gaps.counts[site] = usual, len(own)
                gaps.regular[site] = len(own) >= LEAST_GAPS and last - first >= REGULAR * len(own)
        return gaps

    @classmethod
    def along(cls, dates: Dates | None) -> "Gaps":
        """As one station that measured at all these times."""
        days = np.zeros(0) if dates is None else np.sort(days_of(dates)[dates.month > 0])
        return cls.of(np.zeros(len(days), int), days, 1)

    @property
    def of_network(self) -> float:
        """The usual gap at the best-sampled stations; infinite if none has two measurements."""
        if not self.counts.any():
            return np.inf
        # A station of a few samples says little of how the network measures.
        enough = self.counts >= np.median(self.counts[self.counts > 0]) / 2
        return float(np.quantile(self.usual[enough], BEST_SAMPLED, method="lower"))


def mixed_steps(gaps: Gaps, ids: np.ndarray) -> list[str]:
    """A note if some stations' values are for hours, say, and those of others for days."""
    kinds = np.where(gaps.regular, np.searchsorted(KINDS, gaps.usual), -1)
    counts = np.bincount(kinds[kinds >= 0])
    if np.count_nonzero(counts) < 2:
        return []
    most, others = (kinds == kind for kind in np.argsort(-counts, kind="stable")[:2])
    steps = [
        in_words(float(np.quantile(gaps.usual[own], 0.5, method="lower"))) for own in (most, others)
    ]
    return [
        f"The stations differ in their time step: {most.sum()} measure every {steps[0]}, and "
        f"{listing(ids[others], 4)} every {steps[1]}. If their values are means or totals over "
        "those steps, they have different distributions; resample them to one step first."
    ]


def in_words(days: float) -> str:
    """Such as "hour", or "3 days"."""
    step = TimeStep.of(days)
    number, unit = step or (days, "d")
    word = {"d": "day", "h": "hour", "min": "minute"}.get(unit, unit)
    return word if number == 1 else f"{number:.3g} {word}s"


def resolution(gaps: Gaps) -> dict[str, str]:
    """The attribute, if the network has a step."""
    step = TimeStep.of(gaps.of_network)
    return {} if step is None else {RESOLUTION: _SPELLED[step.unit].format(step.number)}
