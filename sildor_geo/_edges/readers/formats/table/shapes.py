"""Turn a user's table, long or with one column per station, into rows of measurements."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ....._labelled.axes.names import plain
from ....._labelled.inputs.frames import PARAMETER_NAMES, one_quantity
from ....._labelled.inputs.units import split_header
from ....._labelled.messages import listing
from ...sheets.files import file_stem
from ...sheets.sheet import Sheet
from ...stations.lookup import Stations
from ...stations.positions import Axes, find_axes, read_axes
from .calendars import by_row
from .columns import (
    PERIODS,
    covariate,
    measurements,
    read_time,
    site_column,
    spare_columns,
    value_column,
    value_unit,
)
from .flags import unusable
from .stored import stored_unit

_RESERVED = ("site", "time", "lon", "lat", "x", "y", "value")


@dataclass(frozen=True)
class Roles:
    """The columns that the user named, the coordinates' reference system and the value's unit."""

    value: str | None
    site: str | None
    time: str | None
    lon: str | None
    lat: str | None
    crs: Any
    unit: str | None = None


@dataclass
class Part:
    """The rows of one table, and what is known about them."""

    rows: pd.DataFrame
    long_name: str
    units: dict[str, str] = field(default_factory=dict)
    crs: str | None = None


def read_part(sheet: Sheet, roles: Roles, stations: Stations | None) -> Part:
    """Read one table, whichever its shape."""
    named = (roles.value, roles.site, roles.time, roles.lon, roles.lat)
    sheet = replace(sheet, claimed=frozenset(c for n in named if n and (c := sheet.find(n))))
    sheet, parameter = _one_parameter(sheet, roles.value)
    if parameter:
        roles = replace(roles, value=None)
    if not roles.time and (long := by_row(sheet, roles.value, _numbered(sheet, roles, stations))):
        parameter = parameter or roles.value
        sheet, roles = long[0], replace(roles, value=long[1])
    time, taken = read_time(sheet, roles.time)
    # With sites=, the names given for id and coordinates may be meant for that table alone.
    site, lon, lat = (
        None if name and stations and stations.sheet.find(name) and not sheet.find(name) else name
        for name in (roles.site, roles.lon, roles.lat)
    )
    site = site_column(sheet, site) or _listed_column(sheet, stations, taken)
    columns = [] if site else _station_columns(sheet, roles, stations, taken)
    if columns:
        part = _wide(sheet, columns, roles, taken)
    else:
        placed = lon or _own_axes(sheet, stations)
        axes = find_axes(sheet, lon, lat, roles.crs) if placed else None
        part = _long(sheet, site, axes, roles, taken)
    part.long_name = parameter or part.long_name
    if time is not None:
        whole = not columns and len(part.rows) == len(time)
        part.rows["time"] = time if whole else time[part.rows.index % max(len(time), 1)]
    elif not any(plain(column) in PERIODS for column in sheet.columns):
        sheet.reading.note(f"No column of {sheet.name} gives the time; if one does, pass time=.")
    return part


def add_columns(sheet: Sheet, columns: list[str], part: Part, rows: np.ndarray | None) -> None:
    """Add covariates to `part`, taking the sheet's `rows` where they are not simply its own."""
    added = {}
    for column in columns:
        name = split_header(column)[0]
        if plain(name) in PERIODS:
            name = name.lower()
        if name in part.rows or name in added:
            name = column
        while name.lower() in _RESERVED or name in part.rows or name in added:
            name += "_"
        values = pd.Series(covariate(sheet, column))
        added[name] = values if rows is None else values.reindex(rows).set_axis(part.rows.index)
        if unit := sheet.unit(column):
            part.units[name] = unit
    part.rows = pd.concat([part.rows, pd.DataFrame(added, part.rows.index, copy=False)], axis=1)


def _numbered(sheet: Sheet, roles: Roles, stations: Stations | None) -> bool:
    """Tell whether headers that are numbers may be periods, as they are not listed stations."""
    ids = [column for column in sheet.columns if column[-1:].isdecimal()]
    if not ids or stations is None or roles.site or sheet.role("site"):
        return True
    return 2 * stations.rows_of(ids, required=False)[1].nunique() < len(ids)


def _one_parameter(sheet: Sheet, value: str | None) -> tuple[Sheet, str | None]:
    """In a table that stacks several quantities, keep the rows of the one that `value` names."""
    column = sheet.guess(*PARAMETER_NAMES)
    if column is None or (value and sheet.find(value)):
        return sheet, None
    cells = sheet.text(column)
    if not (chosen := one_quantity(cells.unique(), value, f"{column!r} of {sheet.name}")):
        return sheet, None
    if value is not None:
        rows = sheet.cells[cells.isin(chosen).to_numpy()].reset_index(drop=True)
        sheet = replace(sheet, cells=rows)
    return sheet, chosen[0]


def _own_axes(sheet: Sheet, stations: Stations | None) -> bool:
    """Beside a station table, a bare x and y need not be coordinates."""
    return stations is None or bool(sheet.crs or sheet.role("lon") or sheet.role("lat"))


def _listed_column(sheet: Sheet, stations: Stations | None, taken: list[str]) -> str | None:
    """Find an id column of unfamiliar name through the station table, which shares the name."""
    if stations is None:
        return None
    for column in spare_columns(sheet, [*taken, stations.axes.x, stations.axes.y]):
        if theirs := stations.sheet.find(column):
            ids = stations.sheet.labels(theirs)
            if ids.is_unique and sheet.labels(column).isin(ids.tolist()).mean() > 0.5:
                return column
    return None


def _station_columns(
    sheet: Sheet, roles: Roles, stations: Stations | None, taken: list[str]
) -> list[str]:
    """Return the columns that are stations, in a table that has no column of ids."""
    free = [c for c in spare_columns(sheet, taken) if plain(c) not in (*PERIODS, "hour")]
    placed = sheet.crs or (roles.lon and sheet.find(roles.lon)) or sheet.role("lon")
    if placed or (sheet.role("x") and sheet.role("y")) or sheet.find(roles.value or "value"):
        return []
    if stations is not None and free:
        ids = [split_header(column)[0] for column in free]
        listed = set(stations.rows_of(ids, required=False)[1].dropna())
        if listed:
            return [
                column
                for column, name in zip(free, ids, strict=True)
                if name in listed or sheet.numbers_or_none(column) is not None
            ]
    if len(free) < 2:
        return []
    if any(sheet.numbers_or_none(column) is None for column in free):
        raise ValueError(
            f"No column gives the station in {sheet.describe()}; pass site=, or pass sites= if "
            "the columns are stations, or value= if the file is one station."
        )
    sheet.reading.note(
        f"The columns {listing(free, 4)} were read as stations; if not, pass site= or value=."
    )
    return free


def _wide(sheet: Sheet, columns: list[str], roles: Roles, taken: list[str]) -> Part:
    if twice := [c.removesuffix(" #2") for c in columns if c.endswith(" #2")]:
        sheet.find(*twice)  # Refuses a station that heads two different columns.
        taken = taken + [f"{column} #2" for column in twice if column in columns]
        columns = [column for column in columns if column not in taken]
    names = pd.Categorical([split_header(column)[0] for column in columns])
    values = np.concatenate([measurements(sheet, column) for column in columns])
    units = sorted({unit for column in columns if (unit := sheet.unit(column))})
    if len(units) > 1:
        raise ValueError(
            f"The columns of {sheet.name} are in {listing(units)}, so they are not one quantity "
            "at several stations; pass value= to read one of them."
        )
    rows = pd.DataFrame({"site": names.repeat(len(sheet.cells)), "value": values})
    # An empty cell is the gap of one station, not a row that was lost.
    part = Part(rows[~np.isnan(values)].copy(), roles.value or "value")
    part.units = {"value": units[0]} if units else {}
    source = part.rows.index.to_numpy() % max(len(sheet.cells), 1)
    add_columns(sheet, spare_columns(sheet, taken + columns), part, source)
    return part


def _long(
    sheet: Sheet, site: str | None, axes: Axes | None, roles: Roles, taken: list[str]
) -> Part:
    taken = taken + ([site] if site else []) + ([axes.x, axes.y] if axes else [])
    column = value_column(sheet, roles.value, taken)
    values = measurements(sheet, column)
    marked = unusable(sheet, column, values, taken)
    unit = stored_unit(sheet, column, values, roles.unit)
    part = Part(pd.DataFrame({"value": values}), split_header(column)[0])
    if unit := unit or value_unit(sheet, column, np.where(marked, np.nan, values)):
        part.units["value"] = unit
    if axes:
        part.rows["x"], part.rows["y"], part.crs = read_axes(sheet, axes, keep_projected=True)
    if site:
        part.rows["site"] = sheet.labels(site)
    elif axes:
        codes, places = pd.factorize(part.rows["x"] + 1j * part.rows["y"])
        labels = np.array([*(f"{p.real!r} {p.imag!r}" for p in places.tolist()), ""], object)
        part.rows["site"] = pd.Categorical(labels[codes])
        sheet.reading.note("Stations are named by their coordinates; if they have ids, pass site=.")
    else:
        part.rows["site"] = sheet.title or file_stem(sheet.name)
        named = "sheet's name" if sheet.tab and sheet.title == sheet.tab else "name"
        sheet.reading.note(f"Each file was read as one station of its {named}; if not, pass site=.")
    add_columns(sheet, spare_columns(sheet, [*taken, column]), part, None)
    if marked.any():
        part.rows = part.rows[~marked].copy()
    return part
