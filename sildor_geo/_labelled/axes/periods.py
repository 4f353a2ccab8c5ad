"""Pooling periods: which one a time falls in, and how they follow each other."""

import calendar
import re
import warnings
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.bases import is_evenly_spaced
from ..messages import CellError, listing, warn
from .dates import parse_dates
from .names import as_labels, find_name

SEASONS = ("DJF", "MAM", "JJA", "SON")
CALENDAR = ("month", "season", "year", "year_month")
_CYCLES = {"month": 12, "season": 4, "quarter": 4, "hour": 24, "dayofweek": 7, "weekday": 7}
# The columns that make up a date, each with its least and greatest value.
DATE_PARTS = {"year": (1000, 9999), "month": (1, 12), "day": (1, 31)}
_MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr)}


class Dates(NamedTuple):
    """Each time's calendar year, its month, and the days since that began; -1 where missing."""

    year: np.ndarray
    month: np.ndarray
    day: np.ndarray

    def take(self, index: np.ndarray) -> "Dates":
        """Select times."""
        return Dates(*(part[index] for part in self))

    def coverage(self) -> dict[str, str]:
        """The first and last month, as ACDD attributes."""
        months = (12 * self.year + self.month - 1)[self.month > 0]
        first, last = (f"{m // 12:04d}-{m % 12 + 1:02d}" for m in (months.min(), months.max()))
        return {"time_coverage_start": first, "time_coverage_end": last}


def decoded(times: xr.DataArray) -> pd.Index:
    """A time axis as an index, decoded first if it still holds CF numbers."""
    variable = times.variable
    if times.dtype.kind in "iuf" and "since" in times.attrs.get("units", ""):
        if times.attrs["units"].strip().lower().startswith("month"):
            # Files mean calendar months by this, and only that calendar has them equally long.
            variable = xr.Variable(
                variable.dims, variable.data, times.attrs | {"calendar": "360_day"}
            )
        with warnings.catch_warnings():
            # Climatologies date from the year "1", which xarray warns about and reads rightly.
            warnings.simplefilter("ignore", xr.SerializationWarning)
            variable = xr.coders.CFDatetimeCoder(use_cftime=True).decode(variable).load()
    return variable.to_index()


def dates_of(times: pd.Series | pd.Index, name: str = "time") -> Dates:
    """Read datetimes of any calendar, on the clock of their own time zone."""
    codes, distinct = pd.factorize(times)
    distinct = pd.Index(distinct)
    if isinstance(distinct, pd.DatetimeIndex | pd.PeriodIndex):
        dates = _parts(distinct)
    else:
        dates = _spelled(distinct, name)
    # A missing time has the code -1, and so takes the entry that is appended.
    typed = zip(dates, (np.int32, np.int32, np.float32), strict=True)
    return Dates(*(np.append(part, -1).astype(dtype) for part, dtype in typed)).take(codes)


def table_dates(table: pd.DataFrame, time: str | None = None) -> Dates | None:
    """The dates in a table's time column, or else in its columns of years, months and days."""
    when = find_name("time", table.columns, time)
    if when is not None and find_name("year", [when]) is None:
        return dates_of(table[when], str(when))
    year, month = (_part(table, name) for name in ("year", "month"))
    if year is None or month is None:
        return None if when is None else dates_of(table[when], str(when))
    day, known = _part(table, "day"), (year > 0) & (month > 0)
    day = np.zeros(len(table)) if day is None else np.maximum(day - 1, 0)
    parts = ((year, np.int32), (month, np.int32), (day, np.float32))
    return Dates(*(np.where(known, part, -1).astype(dtype) for part, dtype in parts))


def dates_if_any(table: pd.DataFrame, time: str | None) -> Dates | None:
    """The dates of a table that is pooled by something else, if it has any that can be read."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            return table_dates(table, time)
        except (ValueError, Warning):
            return None


def _part(table: pd.DataFrame, part: str) -> np.ndarray | None:
    """The column of this part of a date, with -1 in its gaps; None if it holds anything else."""
    if (name := find_name(part, table.columns)) is None:
        return None
    codes, distinct = pd.factorize(table[name])
    numbers = pd.to_numeric(tidy_labels(part, distinct), errors="coerce")
    least, most = DATE_PARTS[part]
    if numbers.dtype.kind not in "iu" or not ((least <= numbers) & (numbers <= most)).all():
        return None
    return np.append(numbers.astype(int), -1)[codes]


def _parts(times: pd.DatetimeIndex | pd.PeriodIndex) -> Dates:
    day = times.day - 1 + times.hour / 24 + times.minute / 1440
    return Dates(times.year.to_numpy(), times.month.to_numpy(), day.to_numpy())


def _day(item: Any) -> float:
    """The days since the month began, of a date object or of text in year-month-day order."""
    if hasattr(item, "month"):
        day, hour, minute = (getattr(item, part, 0) for part in ("day", "hour", "minute"))
    else:
        found = re.match(r"\d{4}.\d\d(?:.(\d\d?)(?:[T ](\d\d?)(?::(\d\d))?)?)?", str(item).strip())
        day, hour, minute = (int(part or 0) for part in found.groups()) if found else (0, 0, 0)
    return max(day - 1, 0) + hour / 24 + minute / 1440


def _spelled(distinct: pd.Index, name: str) -> Dates:
    """The dates of date objects, or of text in any spelling that a file may have."""
    texts = [str(item).strip() for item in distinct]
    # Text that starts with a year and a month may be of any calendar, unless it has an hour 24.
    simple = all(re.match(r"\d{4}[-/]\d\d\b(?!.*[T ]24:)", text) for text in texts)
    # A small number may count from any origin.
    counts = any(re.fullmatch(r"-?\d{1,7}(\.\d*)?", text) for text in texts)
    if simple or counts or all(hasattr(item, "month") for item in distinct):
        year, month = np.array([_date(item, name) for item in distinct], int).reshape(-1, 2).T
        return Dates(year, month, np.array([_day(item) for item in distinct]))
    try:
        times = pd.DatetimeIndex(parse_dates(pd.Series(texts, dtype="string[pyarrow]"), None, warn))
    except CellError as error:
        problem = str(error).split(";")[0]
        raise ValueError(f"{name!r} {problem}. Convert it with pandas.to_datetime.") from None
    return _parts(times)


def _date(item: Any, name: str) -> tuple[int, int]:
    if hasattr(item, "month"):
        return item.year, item.month
    text = str(item).strip()
    year, month = text[:4], text[5:7]
    if year.isdigit() and text[4:5] in ("-", "/") and month.isdigit() and 1 <= int(month) <= 12:
        return int(year), int(month)
    raise ValueError(
        f"{name!r} holds {item!r}, which is not a date in year-month-day order. Convert it with "
        "pandas.to_datetime, or read the file with sg.read_table."
    )


def year_span(given: Any) -> tuple[int, int] | None:
    """A first and a last year; None if `given` is anything else."""
    ends = list(given) if isinstance(given, tuple | list | np.ndarray) else []
    whole = all(isinstance(end, Integral) and not isinstance(end, bool) for end in ends)
    return (int(ends[0]), int(ends[1])) if len(ends) == 2 and whole and ends[0] <= ends[1] else None


def calendar_periods(dates: Dates, by: str) -> tuple[np.ndarray, np.ndarray]:
    """Each time's position among the periods that occur (-1 if missing), and their labels."""
    year, month, _ = dates
    key = {
        "month": lambda: month,
        "season": lambda: month % 12 // 3,
        "year": lambda: year,
        "year_month": lambda: 12 * year + month - 1,
    }[by]()
    keys = np.unique(pd.unique(key[month > 0])).astype(np.int64)
    codes = np.where(month > 0, np.searchsorted(keys, key), -1)
    if by == "season":
        return codes, np.array(SEASONS)[keys]
    if by == "year_month":
        return codes, np.array([f"{k // 12:04d}-{k % 12 + 1:02d}" for k in keys], dtype=str)
    return codes, keys


def warn_if_annual(dates: Dates, by: str, name: str) -> None:
    """Say so if there is one time a year, which pooling by parts of the year takes literally."""
    known = dates.month > 0
    if by == "year" or not known.any() or np.ptp(dates.month[known]) > 1:
        return
    years = np.unique(dates.year[known])
    times = pd.DataFrame(dates.take(known)._asdict()).drop_duplicates()
    if len(times) == len(years) > 1:
        warn(
            f"{name!r} has one time a year, so pooling by {by} puts all its values in "
            f"{calendar.month_name[dates.month[known][0]]}. For a covariate that is annual, take "
            "its mean over time first."
        )


def tidy_labels(name: str, values: Any) -> np.ndarray:
    """Period labels in one form: whole numbers as integers, and month names as numbers."""
    labels = as_labels(values)
    if labels.dtype.kind == "f" and np.isfinite(labels).all() and (labels % 1 == 0).all():
        return labels.astype(np.int64)
    if name == "month" and labels.dtype.kind == "U":
        numbers = [int(t) if t.isdigit() else _MONTHS.get(t[:3].lower(), 0) for t in labels]
        return np.array(numbers) if all(numbers) else labels
    return labels


def positions(name: str, labels: np.ndarray) -> np.ndarray:
    """Where each period lies in time. Labels that are not times are evenly spaced by name."""
    if labels.dtype.kind == "M":
        return (labels - labels.min()) / np.timedelta64(1, "D")
    if labels.dtype.kind != "U":
        return labels.astype(float)
    if set(labels) <= set(SEASONS):
        return np.array([SEASONS.index(label) for label in labels], float)
    if name == "year_month":
        return np.array([12 * y + m for y, m in (_date(t, name) for t in labels)], float)
    return np.argsort(np.argsort(labels)).astype(float)


def time_axis(periods: xr.DataArray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The order in which sorted periods follow each other, their times, and if they cycle."""
    name, labels = str(periods.name), periods.values
    time, order = positions(name, labels), np.arange(len(labels))
    if "cyclic" in periods.attrs:
        return order, time, bool(periods.attrs["cyclic"])
    cycle = _CYCLES.get(name)
    if cycle is None or np.ptp(time) >= cycle or (name == "season" and labels[0] not in SEASONS):
        return order, time, False
    gaps = np.diff(time, prepend=time[-1] - cycle)
    if (gaps == 1).all():
        return order, time, True
    # Part of a cycle starts after its longest gap, so that November to March is in one piece.
    order = np.roll(order, -gaps.argmax())
    return order, (time[order] - time[order[0]]) % cycle, False


def warn_if_spacing_is_lost(periods: xr.DataArray) -> None:
    """Say so if sorted labels are numbers whose spacing `time_axis` does not pass on."""
    _, time, cyclic = time_axis(periods)
    text = periods.dtype.kind == "U"
    numbers = pd.to_numeric(periods.values, errors="coerce") if text else time
    gaps = np.diff(numbers)
    if not (text or cyclic) or np.isnan(gaps).any() or is_evenly_spaced(numbers):
        return
    start = f"The {periods.name} labels {listing(periods.values, 5)} are"
    if text:
        warn(f"{start} text, so they are evenly spaced in that order. Convert them to numbers.")
    else:
        warn(
            f"{start} uneven, but a cycle is taken as evenly spaced. To use their spacing, set "
            "their attribute cyclic to 0."
        )


def lengths(name: str, labels: np.ndarray) -> np.ndarray | None:
    """The days in each period, or None if the periods are not the calendar's."""
    days, whole = (
        np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]),
        labels.dtype.kind in "iu",
    )
    if name == "month" and whole and set(labels) <= set(range(1, 13)):
        return days[labels - 1]
    if name == "season" and set(labels) <= set(SEASONS):
        return np.roll(days, 1).reshape(4, 3).sum(axis=1)[positions(name, labels).astype(int)]
    if name == "year" and whole:
        return np.array([365.0 + calendar.isleap(year) for year in labels])
    if name == "year_month" and labels.dtype.kind == "U":
        return np.array([calendar.monthrange(*_date(label, name))[1] for label in labels], float)
    return None


def select(name: str, labels: np.ndarray, wanted: Any) -> np.ndarray:
    """The positions of the `wanted` labels, with an error for any that is not there."""
    wanted = tidy_labels(name, np.atleast_1d(wanted))
    index = pd.Index(labels).get_indexer(pd.Index(wanted))
    if (index < 0).any() or not len(index):
        raise ValueError(
            f"The fit has no {name} {listing(wanted[index < 0])}; it has {listing(labels, 12)}."
        )
    return index


def coordinate(name: str, labels: np.ndarray, cyclic: bool | None = None) -> xr.Variable:
    """The coordinate of a period dimension; `cyclic` overrides what its name implies."""
    meaning = {"month": "calendar month, pooled over years", "season": "season, pooled over years"}
    attrs = {"long_name": meaning.get(name, name.replace("_", " "))}
    return xr.Variable(name, labels, attrs | ({} if cyclic is None else {"cyclic": int(cyclic)}))
