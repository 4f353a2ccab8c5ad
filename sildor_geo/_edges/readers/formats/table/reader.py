"""Read anyone's table of station measurements."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ....._labelled.axes.names import plain
from ....._labelled.inputs.frames import PARAMETER_NAMES, REPEATING, copies
from ....._labelled.inputs.units import known_unit, split_header
from ....._labelled.messages import listing
from ....._labelled.waiting import announced
from ...reading import Reading
from ...result import complete, finish, in_order, leave_out, place, stack
from ...sheets.files import Paths, contents
from ...sheets.sheet import Sheet
from ...sheets.sources import sheets_in
from ...stations.companions import is_companion, packed_stations
from ...stations.lookup import Sites, Stations, open_stations
from ...stations.positions import Axes
from .columns import PERIODS, spare_columns
from .shapes import Part, Roles, add_columns, read_part

TELLING: tuple[str, ...] = (*PARAMETER_NAMES, "airpollutant", "aggtype", "averagingtime")
TELLING += ("resultsamplefractiontext", "resultsamplefraction")


@announced("Reading")
def read_table(
    path: Paths,
    *,
    value: str | None = None,
    sites: Sites | None = None,
    site: str | None = None,
    time: str | None = None,
    lon: str | None = None,
    lat: str | None = None,
    crs: Any = None,
    units: str | Mapping[str, str] | None = None,
    missing: str | float | Iterable[str | float] = (),
    below_limit: float | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    r"""Read measurements from CSV, TSV, Parquet or xlsx files.

    A table has one row per measurement, or one column per station, month, day or date. Its
    separator, encoding, header row, decimal mark and date order are detected. Rows that it
    marks as invalid, or as totals over several days, are left out. Whatever is left out or
    assumed is stated in one warning.

    Parameters
    ----------
    path : path or list of paths
        The files, which may be compressed.
    value : str, optional
        The column of measurements. The default is the one called ``value``, or the only
        numeric one. Where a column such as ``parameter`` stacks several quantities, the one to
        read. With one column per station or period, a name for the quantity.
    sites : DataFrame, GeoDataFrame or path, optional
        A station table or GIS file. Its coordinates take precedence, and its other columns
        are joined to the rows.
    site, time, lon, lat : str, optional
        The columns with these roles, where their names are not recognised. With a projected
        `crs`, `lon` and `lat` name the easting and the northing.
    crs : str, int or pyproj.CRS, optional
        The reference system of the coordinates, unless they are WGS 84 longitude and
        latitude or come from a GIS file that states it.
    units : str or mapping, optional
        The unit of the measurements, or units by column. It labels and does not convert.
        The default is taken from headers such as ``PM2.5 (ug/m3)``.
    missing : str, number or list of them, optional
        Further cells that mean a missing value, such as ``"ND"`` or ``9999``.
    below_limit : float, optional
        Keep a value such as ``<0.5`` at this fraction of its detection limit; 0.5 is usual.
        Quantiles above the limit are then exact. By default such a cell is an error.
    sheet : str, optional
        The sheet to read, in a workbook with several tables of measurements.
    encoding : str, optional
        The text encoding, where the detected one is wrong.
    decimal : {".", ","}, optional
        The decimal mark, where the file leaves it in doubt.
    dayfirst : bool, optional
        Whether 01/02/2020 is 1 February, where the file leaves it in doubt.

    Returns
    -------
    pandas.DataFrame
        ``site``, ``time``, ``lon``, ``lat``, ``value`` and the other columns, sorted by site
        and time, with ``attrs["units"]`` and ``attrs["long_name"]``. A table that has only a
        period such as ``month`` gives no ``time``. Projected coordinates give ``x``, ``y``
        and ``attrs["crs"]``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "synthetic.csv")
    ...     _ = file.write_text(
    ...         "Station;Date;Longitude;Latitude;PM2.5 (ug/m3)\n007;31.01.2020;8,5;47,4;12,5\n"
    ...     )
    ...     table = read_table(file)
    >>> table
      site       time  lon   lat  value
    0  007 2020-01-31  8.5  47.4   12.5
    >>> table.attrs
    {'units': {'value': 'ug m-3'}, 'long_name': 'PM2.5'}
    """
    spellings = (
        [missing] if isinstance(missing, str) or not isinstance(missing, Iterable) else missing
    )
    reading = Reading(
        encoding, decimal, dayfirst, tuple(str(word).strip() for word in spellings), below_limit
    )
    unit = units.get(value or "value", units.get("value")) if isinstance(units, Mapping) else units
    roles = Roles(value, site, time, lon, lat, crs, unit)
    stations = None if sites is None else open_stations(sites, reading, site, lon, lat, crs)
    expected = [name for name in (value, site, time, lon, lat) if name]
    # Each stage lets go of the last one's data: first the files' text, then their cells.
    companions: list[tuple[str, bytes]] = []
    tables = list(_tables(path, sheet, reading, expected, companions))
    if not tables:
        names = listing(name for name, _ in companions)
        raise ValueError(f"{names} describe(s) stations; pass the files of measurements too.")
    if stations is None and (packed := packed_stations(companions, reading)):
        stations, roles = Stations(packed, Axes("lon", "lat")), replace(roles, lon=None, lat=None)
    parts = [read_part(tables.pop(0), roles, stations) for _ in range(len(tables))]
    whole = _join(parts)
    source = np.repeat(np.arange(len(parts), dtype=np.int32), [len(p.rows) for p in parts])
    del parts
    rows = complete(whole.rows.reset_index(drop=True), reading)
    _note_mixtures(rows, reading, expected)
    rows, whole.crs = place(rows, stations, reading, whole.crs, keep_projected=True)
    whole.rows = _without_copies(in_order(rows), source, reading)
    if stations is not None:
        _add_station_columns(whole, stations)
    stated = _stated_units(units, whole)
    return finish(whole.rows, reading, whole.units | stated, whole.long_name, whole.crs)


def _tables(
    path: Paths,
    tab: str | None,
    reading: Reading,
    expected: list[str],
    companions: list[tuple[str, bytes]],
) -> Iterator[Sheet]:
    """Yield each table of measurements, and add an agency's other files to `companions`."""
    for name, data in contents(path):
        if is_companion(name, data):
            companions.append((name, data))
            continue
        sheets = sheets_in(name, data, reading, expected)
        tabs = listing(sheet.tab for sheet in sheets if sheet.tab)
        if tab is not None:
            sheets = [s for s in sheets if s.tab and s.tab.casefold() == str(tab).casefold()]
        elif len(sheets) > 1:
            timed = [s for s in sheets if s.role("time") or s.find(*PERIODS, *expected)]
            if len(timed) == 1:
                reading.note(f"Read only {timed[0].name}; pass sheet= for another of {tabs}.")
                sheets = timed
        if len(sheets) != 1:
            raise ValueError(
                f"The sheets of {name} that hold tables are {tabs}; name one as sheet=."
            )
        yield sheets[0]


def _join(parts: list[Part]) -> Part:
    """Stack the files, which must agree on what they measure and how they place it."""
    spelled: dict[str, str] = {}
    units: dict[str, str] = {}
    for part in parts:
        names = {c: spelled.get(plain(c), c) if c not in spelled.values() else c for c in part.rows}
        if len(set(names.values())) == len(names):
            part.rows = part.rows.rename(columns=names)
            part.units = {names[column]: unit for column, unit in part.units.items()}
        spelled = {plain(column): column for column in part.rows} | spelled
        for column, unit in part.units.items():
            if units.setdefault(column, unit) != unit:
                raise ValueError(
                    f"The files give {column!r} in both {units[column]!r} and {unit!r}; "
                    "convert one, or read them separately."
                )
    quantities = {plain(part.long_name): part.long_name for part in parts}
    if len(quantities.keys() - {"value"}) > 1:
        raise ValueError(f"The files hold {listing(quantities.values())}; pass one as value=.")
    systems = {part.crs for part in parts if "x" in part.rows}
    if len(systems) > 1:
        found = listing(sorted(crs or "degrees" for crs in systems))
        raise ValueError(f"The files have coordinates in {found}; pass one table as sites=.")
    if len({"time" in part.rows for part in parts}) > 1:
        raise ValueError("Only some of the files have dates; pass time=, or read them separately.")
    rows = stack([part.rows for part in parts])
    return Part(rows, parts[0].long_name, units, next(iter(systems), None))


def _note_mixtures(rows: pd.DataFrame, reading: Reading, named: list[str]) -> None:
    """Name the columns that tell substances, their fractions, or hourly and daily means apart."""
    for column in rows:
        telling = plain(column) in TELLING
        if telling and column not in named and len(held := rows[column].dropna().unique()) > 1:
            kinds = listing(sorted(map(str, held)))
            reading.note(f"The rows mix {kinds} in {column!r}; keep those of one before pooling.")


def _without_copies(rows: pd.DataFrame, source: np.ndarray, reading: Reading) -> pd.DataFrame:
    """Drop rows that are there twice, but not replicates that happen to be equal."""
    if "time" not in rows:
        return rows
    site, time = rows["site"].cat.codes.to_numpy(), rows["time"].to_numpy()
    again = (site[1:] == site[:-1]) & (time[1:] == time[:-1])
    if not again.any():
        return rows
    shared = rows[np.append(again, False) | np.append(False, again)]
    return leave_out(
        rows, rows.index.isin(copies(shared, source, reading.note)), REPEATING, reading
    )


def _add_station_columns(part: Part, stations: Stations) -> None:
    site = part.rows["site"].cat
    column, listed = stations.rows_of(site.categories.tolist())
    first = listed.dropna().drop_duplicates()
    row = pd.Series(first.index, first.to_numpy()).reindex(site.categories, fill_value=-1)
    ours = {plain(name) for name in part.rows} | {"lon", "lat", "longitude", "latitude"}
    columns = [
        name
        for name in spare_columns(stations.sheet, [column, stations.axes.x, stations.axes.y])
        if plain(split_header(name)[0]) not in ours
    ]
    add_columns(stations.sheet, columns, part, row.to_numpy()[site.codes])


def _stated_units(units: str | Mapping[str, str] | None, part: Part) -> dict[str, str]:
    stated = {"value": units} if isinstance(units, str) else dict(units or {})
    columns = {plain(column): column for column in part.rows} | {plain(part.long_name): "value"}
    result = {}
    for name, unit in stated.items():
        if (column := columns.get(plain(split_header(name)[0]))) is None:
            raise ValueError(
                f"units= names {name!r}, but the columns are {listing(part.rows, 30)}."
            )
        result[column] = known_unit(unit) or unit
    return result
