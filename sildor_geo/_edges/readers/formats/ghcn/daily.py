"""Read NOAA's GHCN-Daily in its fixed-width and CSV forms."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....._labelled.axes.names import plain
from ....._labelled.inputs.units import known_unit
from ....._labelled.messages import listing
from ....._labelled.waiting import announced
from ...reading import Reading
from ...result import complete, finish, leave_out, place, stack_valid, without_repeats
from ...sheets.files import Paths, contents, to_utf8
from ...sheets.header import Layout
from ...sheets.sheet import Sheet
from ...sheets.sources import is_text, laid_out_sheet, sheets_in, text_sheet
from ...stations.lookup import Sites, open_stations
from ...stations.positions import find_axes, read_axes
from .elements import CORE, MULTIDAY, PRESSURES, describe
from .fixed_width import count_days, days_of, is_dly, read_records

_LONG_NAMES = ["ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME"]
_LONG_START = re.compile(
    rb'(?m)^ *"?[A-Z]{2}[\w-]{9}"?([,;\t])[^,;\t\n]+\1 ?"?[A-Z][A-Z\d]{3}"?\1 ?"?-?\d'
)
_STORED = "tenths"
_ASSUMED_STORED = "Whole numbers were read as GHCN stores them, in tenths; if wrong, pass units=."


class _Source(NamedTuple):
    """The elements of one file; the days of one of them; and how many values one has."""

    elements: set[str]
    days: Callable[[str], pd.DataFrame]
    count: Callable[[str], int]


@announced("Reading")
def read_ghcn(
    path: Paths,
    *,
    value: str | None = None,
    sites: Sites | None = None,
    units: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    r"""Read one element of GHCN-Daily from .dly or CSV files.

    Stored tenths become millimetres, degrees Celsius and so on. A trace is 0. Values that
    failed a quality check are left out, and counted in one warning.

    Parameters
    ----------
    path : path or list of paths
        .dly files, or CSV files with one column per element or one row per element and day.
    value : str, optional
        The element, such as ``"TMAX"``. The default is the first that the files hold of
        PRCP, TMAX, TMIN, TAVG, SNOW and SNWD; the warning names it if there was a choice.
    sites : DataFrame, GeoDataFrame or path, optional
        Station ids and coordinates, such as ``ghcnd-stations.txt``. A .dly file has no
        coordinates, so without this ``lon`` and ``lat`` are NaN.
    units : str, optional
        For a file that is already converted and does not say to what, such as a Climate Data
        Online order: its unit, as in ``"degF"`` or ``"mm"``. ``"tenths"`` declares stored values.
    encoding : str, optional
        The text encoding, where the detected one is wrong.
    decimal : {".", ","}, optional
        The decimal mark, where the file leaves it in doubt.
    dayfirst : bool, optional
        Whether 01/02/2020 is 1 February, where the file leaves it in doubt.

    Returns
    -------
    pandas.DataFrame
        ``site``, ``time``, ``lon``, ``lat`` and ``value``, sorted by site and time, with
        ``attrs["units"]`` and ``attrs["long_name"]``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "synthetic.csv")
    ...     _ = file.write_text(
    ...         "STATION,DATE,LATITUDE,LONGITUDE,TMAX,TMAX_ATTRIBUTES\n"
    ...         'ZZ000000001,2020-01-02,40.5,-100.5,"  217",",,7"\n'
    ...     )
    ...     read_ghcn(file, value="TMAX")
              site       time    lon   lat  value
    0  ZZ000000001 2020-01-02 -100.5  40.5   21.7
    """
    reading = Reading(encoding, decimal, dayfirst)
    held: set[str] = set()
    parts: dict[str, list[pd.DataFrame]] = {}
    lacking = []
    multiday: Counter[str] = Counter()
    for name, (elements, days, count) in _sources(path, units, reading):
        held |= elements
        # Each file is read once, for the best element seen so far.
        code = _choose(held, value)
        if code in elements:
            parts.setdefault(code, []).append(days(code))
        if code in MULTIDAY:
            multiday[code] += count(MULTIDAY[code])
        lacking.append((name, elements))
    code = _choose(held, value)
    if code not in parts or (element := describe(code)) is None:
        usable = listing(sorted(filter(describe, held)), 60)
        if not held:
            raise ValueError("The files hold no usable measurement.")
        start = "The files hold several elements" if value is None else f"{code} cannot be read"
        raise ValueError(f"{start}; pass value= as one of {usable}.")
    if value is None and len(held) > 1:
        others = listing([c for c in (*CORE, *sorted(held - set(CORE))) if c in held - {code}], 5)
        reading.note(f"Read {code}; pass value= for another element ({others}).")
    if without := [name for name, elements in lacking if code not in elements]:
        reading.note(f"There is no {code} in {listing(without)}.")
    _note_multiday(code, multiday[code], reading)
    rows = stack_valid(parts[code], "that failed a quality check", reading)
    # Observers who note only wet days get this flag; without the zeros, every day would be wet.
    if presumed := int(rows.pop("presumed").sum()):
        reading.note(f"Kept {presumed:,} zero(s) that were not measured, but presumed by NOAA.")
    rows = without_repeats(complete(rows, reading), reading)
    unit = element.unit
    if units in (None, _STORED):
        rows = rows.assign(value=rows["value"] / element.divisor)
    else:
        unit = known_unit(str(units)) or str(units)
    rows, _ = place(rows, None if sites is None else open_stations(sites, reading), reading)
    return finish(rows, reading, {"value": unit}, f"{element.long_name} ({code})")


def _note_multiday(code: str, count: int, reading: Reading) -> None:
    if count:
        reason = f"of {MULTIDAY[code]}, which cover several days that {code} then lacks"
        reading.drop(count, reason)
    elif code in MULTIDAY.values():
        reading.note(f"Each value of {code} covers several days, so these are not daily values.")


def _choose(held: set[str], value: str | None) -> str:
    if value is not None:
        return value.strip().upper()
    return next((code for code in CORE if code in held), min(held) if len(held) == 1 else "")


def _sources(path: Paths, units: str | None, reading: Reading) -> Iterator[tuple[str, _Source]]:
    for name, data in contents(path):
        if not is_text(data):
            sheets = sheets_in(name, data, reading)
        elif is_dly(text := to_utf8(name, data, reading)):
            _refuse_units(name, units)
            records = read_records(name, text, reading)
            elements = {code.decode() for code in np.unique(records["element"])}
            days = partial(days_of, name, records)
            yield name, _Source(elements, days, partial(count_days, records))
            continue
        elif layout := _headerless(text):
            sheets = [laid_out_sheet(name, text, layout, reading)]
        else:
            sheets = [text_sheet(name, text, reading, _LONG_NAMES)]
        for sheet in sheets:
            yield sheet.name, _csv_source(sheet, units)


def _headerless(text: bytes) -> Layout | None:
    """Recognise the by-year and by-station files, which NOAA publishes without a header."""
    match = _LONG_START.search(text[:20_000])
    if match is None or re.search(rb"(?i)date.*element|element.*date", text[: match.start()]):
        return None
    return Layout(match[1].decode(), _LONG_NAMES, text.count(b"\n", 0, match.start()), [])


def _refuse_units(name: str, units: str | None) -> None:
    if units not in (None, _STORED):
        raise ValueError(
            f"{name} holds values as GHCN stores them, so units={units!r} does not apply; "
            "leave it out, and read converted files in a call of their own."
        )


def _csv_source(sheet: Sheet, units: str | None) -> _Source:
    if column := sheet.find("ELEMENT"):
        _check_long_units(sheet, units)
        codes = sheet.text(column)
        return _Source(
            set(codes.unique()) - {""},
            partial(_long_days, sheet),
            lambda code: int((codes == code).sum()),
        )
    elements = {plain(c).upper() for c in sheet.columns if describe(plain(c).upper())}
    if not elements or sheet.find("FRSHTT"):
        raise ValueError(
            "GHCN-Daily files have STATION, DATE and elements such as PRCP or TMAX, unlike "
            f"{sheet.describe()}. For other tables use read_table."
        )
    filled = {code for code in elements if (sheet.text(sheet.need(code)) != "").any()}
    return _Source(filled, partial(_wide_days, sheet, filled, units), partial(_count_wide, sheet))


def _check_long_units(sheet: Sheet, units: str | None) -> None:
    """GHCN stores whole numbers, so a fraction in any element shows a converted file."""
    column = sheet.need("DATA_VALUE", "VALUE")
    cells = sheet.text(column).cat.categories
    fractions = cells[cells.str.contains(r"[.,]\d*[1-9]")]
    if len(fractions):
        if units is None:
            raise ValueError(
                f"Column {column!r} of {sheet.name} holds {fractions[0]}, but GHCN stores whole "
                "numbers, so the file is already converted. Pass the unit of the element, such "
                "as units='mm', 'inch', 'degC' or 'degF'."
            )
    elif sheet.find("DATA_VALUE") and sheet.find("Q_FLAG"):
        _refuse_units(sheet.name, units)
    elif units is None and not sheet.find("Q_FLAG"):
        sheet.reading.note(_ASSUMED_STORED)


def _count_wide(sheet: Sheet, code: str) -> int:
    if (column := sheet.find(code)) is None:
        return 0
    # Older orders write 9999 for missing.
    return int((np.abs(_values(sheet, column)) < 9999).sum())


def _days(sheet: Sheet, column: str, measured: pd.Series, quality: pd.Series) -> pd.DataFrame:
    values, site = _values(sheet, column), sheet.text(sheet.need("STATION", "ID", "STATION_ID"))
    rows = pd.DataFrame(
        {
            "site": site.map(lambda name: name.removeprefix("GHCND:")),
            "time": sheet.dates(sheet.need("DATE"))[0],
            "value": np.where(values == -9999, np.nan, values),
            "invalid": ~quality.isin(["", "NA", "nan", "9999"]).to_numpy(),
            "presumed": (measured == "P").to_numpy(),
        }
    )
    if axes := find_axes(sheet):
        rows["x"], rows["y"], _ = read_axes(sheet, axes)
    return rows


def _values(sheet: Sheet, column: str) -> np.ndarray:
    """Read numbers, with 0 where an export has put the trace flag in the value's place."""
    blanked = replace(sheet, reading=replace(sheet.reading, missing=("T",)))
    return np.where(sheet.text(column) == "T", 0.0, blanked.numbers(column))


def _long_days(sheet: Sheet, code: str) -> pd.DataFrame:
    chosen = (sheet.text(sheet.need("ELEMENT")) == code).to_numpy()
    sheet = replace(sheet, cells=sheet.cells[chosen].reset_index(drop=True))
    flags = (sheet.text(sheet.find(name)) for name in ("M_FLAG", "Q_FLAG"))
    return _days(sheet, sheet.need("DATA_VALUE", "VALUE"), *flags)


def _flags(sheet: Sheet, column: str, code: str) -> list[pd.Series]:
    """An element's measurement and quality flags: packed in that order, or in columns after it."""
    if packed := sheet.find(f"{code}_ATTRIBUTES"):
        return [
            sheet.text(packed).map(lambda cell, i=i: f"{cell},".split(",")[i].strip())
            for i in (0, 1)
        ]
    after = sheet.columns[sheet.columns.index(column) + 1 :]
    own = list(takewhile(lambda name: not describe(plain(name).upper()), after))
    names = ("measurementflag", "qualityflag")
    return [sheet.text(next((c for c in own if plain(c).startswith(name)), None)) for name in names]


def _wide_days(sheet: Sheet, elements: set[str], units: str | None, code: str) -> pd.DataFrame:
    column = sheet.need(code)
    rows = _days(sheet, column, *_flags(sheet, column, code))
    padded = _is_padded(sheet, column, elements)
    # An empty cell is a day on which only other elements were observed.
    rows = rows[rows["value"].notna()]
    if not padded and not (code in PRESSURES and units in (None, _STORED)):
        rows = leave_out(rows, rows["value"] == 9999, "of 9999, for missing", sheet.reading)
    if padded:
        _refuse_units(sheet.name, units)
    elif units is None and len(rows) and not _looks_stored(sheet, elements):
        raise ValueError(
            f"Column {column!r} of {sheet.name} holds {rows['value'].iloc[0]:g} in a unit that the "
            "file does not state. For a Climate Data Online order pass its unit, such as "
            "units='inch', 'mm', 'degF' or 'degC'; for values as GHCN stores them, units='tenths'."
        )
    return rows


def _is_padded(sheet: Sheet, column: str, elements: set[str]) -> bool:
    """Spot the archive's cells of five characters; where values fill them, other elements tell."""
    for other in (column, *map(sheet.need, sorted(elements))):
        cells = [str(cell) for cell in sheet.cells[other].dropna().unique() if str(cell).strip()]
        if not all(re.fullmatch(r"(?=.{5}) *-?\d+", cell) for cell in cells):
            return False
        if "  " in "".join(cells):
            return True
    return False


def _looks_stored(sheet: Sheet, elements: set[str]) -> bool:
    """Recognise NOAA's archive file after a spreadsheet has removed its padding."""
    if any(np.nanmax(_values(sheet, sheet.need(code)) % 1, initial=0) for code in elements):
        return False
    # Orders put the station's name and place before the date, and whole degF look like tenths.
    names = [plain(column) for column in sheet.columns]
    described = [i for i, name in enumerate(names) if name in ("name", "stationname", "latitude")]
    if not described or min(described) < sheet.columns.index(sheet.need("DATE")):
        return False
    sheet.reading.note(_ASSUMED_STORED)
    return True
