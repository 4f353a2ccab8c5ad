"""Work out what the columns of a user's table hold: time, outcome and covariates."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ....._labelled.axes.dates import MONTHS, is_date, parse_clock
from ....._labelled.axes.names import ALIASES, plain
from ....._labelled.inputs.datasets.fills import without_fill
from ....._labelled.inputs.frames import UNIT_NAMES, one_unit
from ....._labelled.inputs.units import known_unit
from ....._labelled.messages import listing
from ...sheets.numbers import MISSING, UnclearMark, is_number
from ...sheets.sheet import Sheet
from .detection import with_non_detects
from .flags import beside, is_flag, is_repeated, is_uk_air
from .stored import declared_codes, without_declared_fill

PERIODS = ("month", "season", "year", "yearmonth", "quarter", "week", "period")
VALUE_NAMES = ("value", "values", "measurement", "concentration", "result")
_ADVICE = "correct that cell, or list it in missing="


def read_time(sheet: Sheet, given: str | None) -> tuple[np.ndarray | None, list[str]]:
    """Return the time of each row, if the table has one, and the columns it came from."""
    column = sheet.role("time", given)
    if column and plain(column) in ("year", "month") and _is_count(sheet, column):
        # One part of a date stands for all its parts.
        sheet, column = replace(sheet, claimed=sheet.claimed - {column}), None
    clock = next(
        (c for c in map(sheet.remarked, ("time", "hour")) if c and _is_clock(sheet, c)), None
    )
    if given is None and column and (column == clock or _is_count(sheet, column)):
        column = sheet.remarked("datetime", "timestamp", "date", "datelocal") or (
            None if column == clock else column
        )
    if column is None:
        year, month, day = (sheet.guess(name) for name in ("year", "month", "day"))
        if year and month and day:
            days = _from_parts(sheet, year, month, day)
            # A full time beside the parts may hold the hour too.
            if clock is None and (full := _full_time(sheet, days, "D")):
                return full[0], [day, full[1]]
            return _with_clock(sheet, days, [day], clock)
        if year and month and (months := _first_of_month(sheet, year, month)) is not None:
            if full := _full_time(sheet, months, "M"):
                return _with_clock(sheet, full[0], [full[1]], clock)
            return months, []
        if sheet.guess(*PERIODS):
            # Beside a period, a date of unfamiliar name may be when the station opened.
            return None, []
        dated = _dated(sheet)
        if len(dated) > 1:
            raise ValueError(f"Each of {listing(dated)} in {sheet.name} holds dates; pass time=.")
        if not dated:
            return None, []
        column = dated[0]
    return _with_clock(sheet, sheet.dates(column)[0], [column], clock)


def _dated(sheet: Sheet) -> list[str]:
    return [c for c in sheet.columns if c not in sheet.claimed and _holds_dates(sheet, c)]


def _full_time(sheet: Sheet, starts: np.ndarray, unit: str) -> tuple[np.ndarray, str] | None:
    """Find a column of times that fall in the days or months of `starts`."""
    for column in _dated(sheet):
        with suppress(ValueError):
            times = sheet.dates(column)[0]
            if np.array_equal(times.astype(f"datetime64[{unit}]"), starts):
                return times, column
    return None


def _first_of_month(sheet: Sheet, year: str, month: str) -> np.ndarray | None:
    """Date monthly rows; None where the two columns are labels, such as '1991-2020' or 13."""
    try:
        years, months = sheet.numbers(year), month_numbers(sheet, month)
    except ValueError:
        return None
    if not (
        np.isin(months, range(1, 13)) & (years >= 1000) & (years < 3000) & (years % 1 == 0)
    ).all():
        return None
    count = ((years - 1970) * 12 + months - 1).astype(np.int64)
    return count.astype("datetime64[M]").astype("datetime64[us]")


def _with_clock(
    sheet: Sheet, days: np.ndarray, used: list[str], clock: str | None
) -> tuple[np.ndarray, list[str]]:
    if clock is None or (days > days.astype("datetime64[D]")).any():
        return days, used
    cells = sheet.text(clock).cat
    offsets = [parse_clock(cell) for cell in cells.categories]
    for cell, offset in zip(cells.categories, offsets, strict=True):
        if offset is None and cell.lower() not in MISSING:
            raise ValueError(
                f"Column {clock!r} of {sheet.name} holds {cell!r}, which is not a time of day; "
                "write it as hh:mm."
            )
    return days + np.array(offsets, "timedelta64[us]")[cells.codes], [*used, clock]


def _sample(sheet: Sheet, column: str) -> list[str]:
    filled = sheet.cells[column].dropna()
    cells = (str(cell).strip() for cell in filled.iloc[:: len(filled) // 100 + 1].tolist())
    return [cell for cell in cells if cell.lower() not in MISSING]


def _is_clock(sheet: Sheet, column: str) -> bool:
    return any(parse_clock(cell) is not None for cell in _sample(sheet, column))


def _is_count(sheet: Sheet, column: str) -> bool:
    """Spot a `time` of 9 or 0900, which may be hours or minutes and is certainly no date."""
    return all(cell.isdecimal() and len(cell) <= 4 for cell in _sample(sheet, column))


def _holds_dates(sheet: Sheet, column: str) -> bool:
    sample = _sample(sheet, column)
    return bool(sample) and all(map(is_date, sample))


def _from_parts(sheet: Sheet, year: str, month: str, day: str) -> np.ndarray:
    parts = pd.DataFrame(
        {
            "year": sheet.numbers(year),
            "month": month_numbers(sheet, month),
            "day": sheet.numbers(day),
        }
    )
    given = parts.notna().all(axis=1)
    time = pd.to_datetime(parts[given], errors="coerce").reindex(parts.index)
    if (wrong := given & (time.isna() | (parts["year"] < 1000))).any():
        date = "-".join(f"{part:g}" for part in parts[wrong].iloc[0])
        raise ValueError(
            f"Columns {listing((year, month, day))} of {sheet.name} hold {date}, which is not a "
            "date; correct the row, or name a column of dates with time=."
        )
    return time.to_numpy("datetime64[us]")


def month_numbers(sheet: Sheet, column: str) -> np.ndarray:
    """Read a column of months, given by number or by name."""
    named = _named_months(sheet, column)
    return sheet.numbers(column) if named is None else named


def _named_months(sheet: Sheet, column: str) -> np.ndarray | None:
    """Read a column of English month names as 1 to 12."""
    cells = sheet.text(column).cat
    months = [MONTHS.get(plain(cell)) if cell else np.nan for cell in cells.categories]
    return None if None in months else np.array(months, float)[cells.codes]


def site_column(sheet: Sheet, given: str | None) -> str | None:
    """Return the column of station ids, passing over an `id` that only numbers the rows."""
    column = sheet.role("site", given)
    if given is None and column and plain(column) == "id" and sheet.cells[column].is_unique:
        return sheet.guess(*(alias for alias in ALIASES["site"] if alias != "id"), "name") or column
    return column


def value_column(sheet: Sheet, given: str | None, taken: Collection[str]) -> str:
    """Return the column of measurements: the one named so, or the only numeric one."""
    if column := sheet.role("value", given) if given else sheet.guess(*VALUE_NAMES):
        return column
    free = [c for c in spare_columns(sheet, taken) if plain(c) not in (*PERIODS, "hour")]
    numeric = [c for c in free if any(is_number(v.lstrip("<> ")) for v in _sample(sheet, c))]
    if len(numeric) > 1:
        numeric = [c for c in numeric if not is_flag(c, free) and plain(c) != "souid"] or numeric
    if len(numeric) != 1:
        raise ValueError(
            f"It is unclear which column of {sheet.name} holds the measurements; "
            f"pass value= as one of {listing(numeric or sheet.columns, 30)}."
        )
    return numeric[0]


def spare_columns(sheet: Sheet, taken: Collection[str]) -> list[str]:
    """Return the named columns that have no role yet."""
    return [c for c in sheet.columns if c not in taken and c not in sheet.unnamed]


def measurements(sheet: Sheet, column: str) -> np.ndarray:
    """Read a column that must be numeric."""
    values = with_non_detects(sheet, column, sheet.numbers(column, _ADVICE))
    return _without_fill(sheet, column, values)


def value_unit(sheet: Sheet, column: str, values: np.ndarray) -> str | None:
    """Return the unit from the header, or from a column of units, which must agree."""
    if sheet.unit(column):
        return sheet.unit(column)
    if is_repeated(sheet, *UNIT_NAMES):
        units = beside(sheet, column, *UNIT_NAMES)
    else:
        units = sheet.guess(*UNIT_NAMES, "unitofmeasurement")
    status = beside(sheet, column, "status") if units is None and is_uk_air(sheet) else None
    if units is None and status is None:
        return None
    cells = sheet.text(units or status)[~np.isnan(values)].unique()
    found = {_bare_unit(cell.partition(" ")[2] if status else cell) for cell in cells} - {""}
    if len(found) > 1 and 2 * sum(known_unit(cell) is not None for cell in found) < len(found):
        # A rock or a ward is a unit too.
        sheet.reading.note(
            f"Column {units or status!r} holds {listing(sorted(found), 4)}, which were not taken "
            f"for units of {column!r}; if they are, convert the values to one."
        )
        return None
    return one_unit(found, f"{units or status!r} of {sheet.name}", column)


def _bare_unit(cell: str) -> str:
    """Drop the instrument that UK-AIR adds in brackets, and the EEA's dot in ug.m-3."""
    return known_unit(re.sub(r"(?<=\S) +\(.*\)$", "", cell).replace(".", " ")) or cell


def covariate(sheet: Sheet, column: str) -> np.ndarray | pd.Series:
    """Read any other column: as numbers if it holds nothing else, otherwise as text."""
    raw = sheet.cells[column]
    if raw.dtype.kind in "bMm":
        return raw
    period = plain(column) in (*PERIODS, "hour")
    try:
        values = sheet.numbers_or_none(column)
    except UnclearMark as error:
        sheet.reading.note(f"{error} It is kept as text.")
        return _as_text(sheet, column)
    if values is None and plain(column) == "month":
        values = _named_months(sheet, column)
    if values is None:
        _note_stray_text(sheet, column)
        return _as_text(sheet, column)
    values = values if period else _without_fill(sheet, column, values)
    whole, absent = values == np.rint(values), np.isnan(values)
    if (whole | absent).all() and raw.dtype.kind not in "iuf" and not period:
        # Leading zeros and great length mark a code, which a number would spoil.
        cells = sheet.text(column).cat.categories
        if cells.str.fullmatch(r"0\d+|\d{16,}").any():
            return _as_text(sheet, column)
    exact = whole.all() and np.abs(values).max(initial=0) < 2**53
    return values.astype(np.int64) if exact else values


def _as_text(sheet: Sheet, column: str) -> pd.Series:
    cells = sheet.text(column).cat
    return (
        pd.Series([cell or None for cell in cells.categories])
        .take(cells.codes)
        .set_axis(sheet.cells.index)
    )


def _note_stray_text(sheet: Sheet, column: str) -> None:
    cells = [c for c in sheet.text(column).head(2000).tolist() if c.lower() not in MISSING]
    if 2 * sum(map(is_number, cells)) > len(cells):
        try:
            sheet.numbers(column, _ADVICE)
        except ValueError as error:
            sheet.reading.note(f"{error} It is kept as text.")


def _without_fill(sheet: Sheet, column: str, values: np.ndarray) -> np.ndarray:
    """Blank the user's missing codes, and customary ones that lie far below all other values."""
    if codes := [code for code in sheet.reading.missing if is_number(code)]:
        values = np.where(
            np.isin(values, [float(c.replace(",", ".")) for c in codes]), np.nan, values
        )
    values = without_declared_fill(sheet, column, values)
    declared = bool(declared_codes(sheet, column))
    return without_fill(values, f"{column!r} in {sheet.name}", sheet.reading.note, declared)
