"""Read cells as clock times, deciding the order of day and month from the whole column."""

import datetime as dt
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from ..messages import CellError

_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:n]: i for i, name in enumerate(_NAMES.split(), 1) for n in (3, 4, 9)}

_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
_ZONE = r"\s*(?:z|utc|gmt|[a-z]{1,3}[sd]?t)?\s*(?:[+-]\d\d?(?::?\d\d)?)?"
_STAMP = re.compile(rf"(.+?)(?:(?:t|[\s,:_]+)({_CLOCK}){_ZONE})?")
_YEAR_FIRST = re.compile(r"(\d{4})\s*[-/.年]\s*(\d\d?)(?:\s*[-/.月]\s*(\d\d?)日?)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_PACKED = re.compile(r"(\d{4})(\d\d)(\d\d)(?:t?(\d\d)(\d\d)?(\d\d)?z?|\.0+)?")
_SERIAL = re.compile(r"[1-6]\d{4}(?:[.,]\d+)?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?"


def is_date(cell: str) -> bool:
    """Tell whether a cell is spelled as a date and could not be a number or a code."""
    day, _ = _split(cell)
    if match := _YEAR_FIRST.fullmatch(day):
        return match[3] is not None
    return bool(_YEAR_LAST.fullmatch(day) or _named(day))


def parse_clock(cell: str) -> dt.timedelta | None:
    """Read a time of day such as 09:30, 24:00 or 1:15 PM."""
    match = re.fullmatch(_CLOCK + _ZONE, cell.lower())
    if match is None:
        return None
    hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
    if hour > (12 if match[4] else 24) or minute > 59 or second >= 61:
        return None
    if match[4]:
        hour = hour % 12 + 12 * (match[4] == "p")
    return dt.timedelta(hours=hour, minutes=minute, seconds=second)


def parse_dates(
    cells: pd.Series, dayfirst: bool | None, note: Callable[[str], None], american: bool = False
) -> np.ndarray:
    """Read distinct, trimmed, non-missing cells; an offset from UTC is ignored.

    `american` says that the format is documented as MM/DD/YYYY, which settles a doubtful column.
    """
    if cells.str.fullmatch(_ISO).all():
        try:
            return cells.astype("timestamp[us][pyarrow]").to_numpy("datetime64[us]")
        except ValueError:
            pass  # The careful path takes 24:00, and names an impossible date.
    texts = cells.tolist()
    parts = [_split(cell) for cell in texts]
    distinct = list(dict.fromkeys(day for day, _ in parts))
    if dayfirst is None:
        dayfirst = _is_dayfirst(distinct, american)
    days = {day: _parse_day(day, dayfirst) for day in distinct}
    clocks = {clock: parse_clock(clock) for clock in {clock for _, clock in parts}}
    stamps = []
    for cell, (day, clock) in zip(texts, parts, strict=True):
        start, offset = days[day], clocks[clock]
        if start is None or offset is None:
            order = f" with dayfirst={dayfirst}" if _YEAR_LAST.fullmatch(day) else ""
            raise CellError(f"holds {cell!r}, which is not a date{order}; write it as YYYY-MM-DD")
        stamps.append(start + offset)
    if any(map(_SERIAL.fullmatch, distinct)):
        note("Five-digit dates were read as spreadsheet day numbers (45292 is 2024-01-01).")
    return pd.DatetimeIndex(stamps).as_unit("us").to_numpy()


def _split(cell: str) -> tuple[str, str]:
    match = _STAMP.fullmatch(_WEEKDAY.sub("", cell.strip().lower()))
    return (match[1], match[2] or "0:00") if match else (cell, "0:00")


def _is_dayfirst(days: list[str], american: bool) -> bool:
    found = [match for day in days if (match := _YEAR_LAST.fullmatch(day))]
    if short := next((m[0] for m in found if m[2] == "-" and len(m[4]) == 2), None):
        raise CellError(
            f"holds {short!r}, whose year may come first or last; if last, pass dayfirst=True "
            "or dayfirst=False, otherwise write the year in full"
        )
    by_day = next((m[0] for m in found if int(m[1]) > 12), None)
    by_month = next((m[0] for m in found if int(m[3]) > 12), None)
    if by_day and by_month:
        raise CellError(
            f"holds both {by_day!r} and {by_month!r}, so no dayfirst= fits; "
            "write the dates in one order"
        )
    if by_day or by_month:
        return bool(by_day)
    for match in found:
        if int(match[1]) != int(match[3]) and not (american and match[2] == "/"):
            raise CellError(
                f"holds {match[0]!r}, and no date in it shows whether the day or the month "
                "comes first; pass dayfirst=True or dayfirst=False"
            )
    return False


def _parse_day(day: str, dayfirst: bool) -> dt.datetime | None:
    if _SERIAL.fullmatch(day):
        seconds = round(float(day.replace(",", ".")) * 86400)
        return dt.datetime(1899, 12, 30) + dt.timedelta(seconds=seconds)
    fields: tuple[int, ...] | None
    if match := _YEAR_FIRST.fullmatch(day):
        # 2020.5 is a decimal year, not May.
        if match[3] is None and "." in day:
            return None
        fields = int(match[1]), int(match[2]), int(match[3] or 1)
    elif match := _YEAR_LAST.fullmatch(day):
        first, second = int(match[1]), int(match[3])
        fields = (_year(match[4]), *((second, first) if dayfirst else (first, second)))
    elif match := _PACKED.fullmatch(day):
        fields = tuple(int(part or 0) for part in match.groups())
    else:
        fields = _named(day)
    # A count of seconds can pass for a packed date, but only in a far-off year.
    if fields is None or not 1750 <= fields[0] <= 2500:
        return None
    year, month, date, hour, minute, second = (*fields, 0, 0, 0)[:6]
    try:
        if (hour, minute, second) == (24, 0, 0):
            return dt.datetime(year, month, date) + dt.timedelta(days=1)
        return dt.datetime(year, month, date, hour, minute, second)
    except ValueError:
        return None


def _named(day: str) -> tuple[int, int, int] | None:
    """Read a date whose month is an English word."""
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", day))
    months = [MONTHS[word] for word in words if word in MONTHS]
    numbers = [word for word in words if word.isdecimal()]
    if len(months) != 1 or len(numbers) != len(words) - 1:
        return None
    match [len(number) for number in numbers]:
        case [4]:
            return int(numbers[0]), months[0], 1
        case [4, 1 | 2]:
            return int(numbers[0]), months[0], int(numbers[1])
        case [1 | 2, 2 | 4]:
            return _year(numbers[1]), months[0], int(numbers[0])
    return None


def _year(digits: str) -> int:
    """Put a two-digit year in the past, where measurements are."""
    if len(digits) == 4:
        return int(digits)
    year = 2000 + int(digits)
    return year if year <= dt.date.today().year else year - 100
