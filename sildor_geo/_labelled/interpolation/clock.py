"""The time steps of the measurements and of the result, in any calendar."""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.interpolation.climates import Calendar
from ..axes import periods
from ..fitting.companions import TREND
from ..fitting.derived.trend import steps_of_years
from ..fitting.posterior import Fitted
from ..inputs.gate.time_step import KINDS, TimeStep
from ..inputs.gate.timeline import Timeline
from ..messages import listing, warn

MICROSECONDS_A_DAY = 86_400 * 10**6
# The gaps in the measured times are filled if that makes at most so many times as many.
MOST_FILLING = 20


def times_of(timeline: Timeline) -> Any:
    """The dated moments, as a DatetimeIndex on their own clock, or a CFTimeIndex."""
    dated, dates = timeline.dated, timeline.dates
    assert dates is not None
    if timeline.stamps is not None:
        given = pd.Index(timeline.stamps[dated])
        if isinstance(given, pd.DatetimeIndex) or hasattr(given[0], "calendar"):
            return _as_times(given)
    year, month, day = dates.take(dated)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    return pd.DatetimeIndex(months + np.rint(day * 1440.0).astype("timedelta64[m]")).as_unit("us")


def _as_times(given: Any) -> Any:
    if len(given) and hasattr(given[0], "calendar"):
        return xr.CFTimeIndex(given)
    return pd.DatetimeIndex(given).tz_localize(None).as_unit("us")


class Clock(NamedTuple):
    """A step of so many months, or else of so many microseconds."""

    months: int
    microseconds: int

    @classmethod
    def of(cls, gap: float) -> "Clock":
        """For stations that measure every so many days. A day's sample keeps its own day."""
        if gap > KINDS[1] and np.isfinite(gap):
            return cls(12 if gap > KINDS[2] else 1, 0)
        step = TimeStep.of(gap) if gap < KINDS[0] else None
        return cls(
            0, round(MICROSECONDS_A_DAY * (step.days if step else 1 if gap >= KINDS[0] else 1 / 24))
        )

    @property
    def frequency(self) -> str:
        """As xarray spells it."""
        return {0: f"{self.microseconds}us", 1: "MS", 12: "YS"}[self.months]

    def numbers(self, times: Any) -> np.ndarray:
        """The step that each time lies in, counted from 1970."""
        if self.months:
            months = 12 * (np.asarray(times.year, np.int64) - 1970) + np.asarray(times.month) - 1
            return months // self.months
        return times.asi8 // self.microseconds

    def starts(self, first: int, last: int, like: Any) -> Any:
        """The times at which these steps and all between them start, in the calendar of `like`."""
        own = (
            {"calendar": like.calendar, "use_cftime": True}
            if isinstance(like, xr.CFTimeIndex)
            else {}
        )
        if self.months:
            year, month = divmod(first * self.months, 12)
            start = f"{1970 + year:04d}-{month + 1:02d}-01"
        else:
            since = first * self.microseconds - int(like[:1].asi8[0])
            start = like[0] + dt.timedelta(microseconds=since)
        return _as_times(
            xr.date_range(start, periods=last - first + 1, freq=self.frequency, unit="us", **own)
        )


@dataclass(frozen=True)
class Measured:
    """The measured `times`, with their steps' numbers."""

    clock: Clock
    times: Any
    numbers: np.ndarray

    def chosen(self, wanted: Any) -> Any:
        """The times of the result: see `interpolate`."""
        first, last = int(self.numbers.min()), int(self.numbers.max())
        if wanted is None:
            distinct = np.unique(self.numbers)
            # Sampled or seasonal records keep their gaps as times, which xclim needs.
            if last - first < MOST_FILLING * len(distinct):
                return self._between(first, last)
            return self._between(first, last)[distinct - first]
        if isinstance(wanted, str | slice):
            ends = (wanted, wanted) if isinstance(wanted, str) else (wanted.start, wanted.stop)
            first = first if ends[0] is None else self._number(ends[0], last=False)
            last = last if ends[1] is None else self._number(ends[1], last=True)
            if last < first or getattr(wanted, "step", None) is not None:
                raise ValueError(f"time={wanted!r} holds no time; give its first and its last.")
            return self._between(first, last)
        times = self._parsed(np.atleast_1d(np.asarray(wanted)).ravel())
        if not len(times) or times.hasnans:
            raise ValueError("time holds no times, or a missing one.")
        return times

    def _between(self, first: int, last: int) -> Any:
        """Labelled as the measurements are, if all of those lie equally far into their steps."""
        times = self.clock.starts(first, last, self.times)
        if self.clock.months:
            return times
        offsets = np.unique(self.times.asi8 % self.clock.microseconds)
        return times + dt.timedelta(microseconds=int(offsets[0])) if len(offsets) == 1 else times

    def _number(self, time: Any, *, last: bool) -> int:
        """The first or last step of a time such as "2003-08"."""
        if isinstance(time, str) and last:
            parts = [int(part) for part in re.findall(r"\d+", time)]
            if len(parts) < 3 and len(time.split("-")[0]) <= 4:
                year, month = divmod(12 * parts[0] + (parts[1] if parts[1:] else 12), 12)
                after = self._parsed([f"{year:04d}-{month + 1:02d}-01"])
            else:
                length = dt.timedelta(
                    minutes=1440 if len(parts) <= 3 else 60 if len(parts) == 4 else 1
                )
                after = self._parsed([time]) + length
            return int(self.clock.numbers(after + dt.timedelta(microseconds=-1))[0])
        return int(self.clock.numbers(self._parsed([time]))[0])

    def _parsed(self, given: Any) -> Any:
        """In the measurements' calendar."""
        try:
            if np.asarray(given).dtype.kind in "iufb":
                raise ValueError("they are numbers")
            if not isinstance(self.times, xr.CFTimeIndex):
                return _as_times(pd.to_datetime(given, format="ISO8601"))
            own = {"periods": 1, "calendar": self.times.calendar, "use_cftime": True}
            texts = [t.isoformat()[:19] if hasattr(t, "isoformat") else str(t)[:19] for t in given]
            return xr.CFTimeIndex([xr.date_range(text, **own)[0] for text in texts])
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"time must be a date such as '2003-08-12', a slice of two, or a list of them; "
                f"not {listing(given, 3)}."
            ) from error


def calendar_of(
    fitted: Fitted, chosen: np.ndarray, clock: Clock, times: Any, own_labels: pd.Series | None
) -> Calendar:
    """For a forecast of the `chosen` periods. `own_labels` are the data's, by step number."""
    by, numbers = fitted.setup.period, clock.numbers(times)
    fitted_labels = fitted.setup.data[by].values[chosen]
    year, month = np.asarray(times.year), np.asarray(times.month)
    following, phases = np.full(len(chosen), -1), np.zeros(len(times))
    if own_labels is not None:
        labels = own_labels.reindex(numbers).to_numpy()
        if by in ("hour", "quarter", "dayofweek", "weekday") and hasattr(times, by):
            labels = np.where(pd.isna(labels), getattr(times, by), labels)
    else:
        codes, distinct = periods.calendar_periods(periods.Dates(year, month, 0 * month), by)
        labels = distinct[codes]
    positions = pd.Index(fitted_labels).get_indexer(pd.Index(labels))

    length = {"month": 1, "season": 3, "year_month": 1}.get(by, 0)
    if own_labels is None and clock.months < length:
        days = np.asarray(times.day) - 1 + np.asarray(times.hour) / 24
        within = (days + 0.5 * (clock.microseconds == MICROSECONDS_A_DAY)) / np.asarray(
            times.days_in_month
        )
        phases = (month % length + (0.5 if clock.months else within)) / length
        order = periods.positions(by, fitted_labels)
        cycle = {"month": 12, "season": 4}.get(by, np.inf)
        following = pd.Index(order % cycle).get_indexer(pd.Index((order + 1) % cycle))
    steps = steps_of_years(fitted, year) if TREND in fitted.parts else np.zeros(len(times))
    return Calendar(numbers, positions, phases, steps, following)


def warn_of_unknown(fitted: Fitted, calendar: Calendar, times: Any) -> None:
    """Say so if times lie in no period that the fit and the target have; refuse if all do."""
    if not (unknown := calendar.periods < 0).any():
        return
    problem = f"lie in no {fitted.setup.period} that both the fit and the target have"
    if unknown.all():
        raise ValueError(f"The times {listing(times, 3)} {problem}.")
    warn(f"{unknown.sum():,} times, such as {times[unknown][0]}, {problem}; they are NaN.")
