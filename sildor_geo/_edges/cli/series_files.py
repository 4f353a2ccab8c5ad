"""Open the series that `rank` and `adjust` work on, with their covariates."""

from itertools import pairwise
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from ..._labelled.axes import geometry, periods
from ..._labelled.axes.names import find_name, find_variable
from ..._labelled.inputs.tables import column_attrs, frame_positions, numeric
from ..readers.reading import Reading
from ..readers.recognise import recognise
from ..readers.sheets.sheet import Sheet
from ..readers.sheets.sources import open_sheets
from .files import (
    open_dataset,
    period_of,
    read_measurements,
    terrain_names,
    with_fields,
    with_terrain,
)


def open_arrays(paths: tuple[str, ...]) -> xr.Dataset:
    """Open NetCDF or Zarr lazily; several files, in any order, are joined along time."""
    parts = [open_dataset(path) for path in paths]
    if len(parts) == 1:
        return parts[0]
    time = find_variable("time", parts[0])
    if time is None or any(time not in part.coords or part[time].ndim != 1 for part in parts):
        raise ValueError("Several files are joined along time, so each needs the same time axis.")
    if len({part[time].dtype.kind for part in parts}) > 1:
        # Only the files that go on past 2262 were decoded with cftime.
        parts = [_with_cftime(part, time) for part in parts]
    if len({type(part[time].values[0]) for part in parts}) > 1:
        raise ValueError("The files' times differ in calendar or type; convert them to one.")
    (axis,) = parts[0][time].dims
    parts.sort(key=lambda part: part[time].values.min())
    for earlier, later in pairwise(parts):
        if (start := later[time].values.min()) <= earlier[time].values.max():
            raise ValueError(f"The files overlap in time, from {start}; give each time once.")
        for name, variable in earlier.data_vars.items():
            if axis not in variable.dims:
                continue
            if name not in later or later[name].attrs.get("units") != variable.attrs.get("units"):
                raise ValueError(f"The files do not all hold {name!r} in the same unit.")
        for name, place in earlier.coords.items():
            same = name in later.coords and _same(place.variable, later[name].variable)
            if place.ndim and axis not in place.dims and not same:
                raise ValueError(f"The files differ in {name!r}; they must share their places.")
    return xr.concat(parts, axis, "minimal", "minimal", "override", join="override")


def _with_cftime(part: xr.Dataset, time: Any) -> xr.Dataset:
    """With its times and their bounds as cftime's dates, in the file's own calendar."""
    calendar = part[time].encoding.get("calendar", "standard")
    for name in (time, part[time].encoding.get("bounds")):
        if name in part.variables and (own := part.variables[name]).dtype.kind == "M":
            seconds = (own.values - np.datetime64("1970")) / np.timedelta64(1, "s")
            dates = cftime.num2date(seconds, "seconds since 1970-01-01", calendar)
            part = part.assign_coords({name: xr.Variable(own.dims, dates, own.attrs, own.encoding)})
    return part


def _same(first: xr.Variable, second: xr.Variable) -> bool:
    """Whether two coordinates are equal, but for rounding."""
    if first.dtype.kind == second.dtype.kind == "f" and first.sizes == second.sizes:
        spacing = float(np.ptp(first.values) / max(first.shape, default=1)) or 1.0
        return np.allclose(first, second, rtol=0, atol=1e-4 * spacing, equal_nan=True)
    return first.equals(second)


def open_table(
    paths: tuple[str, ...], value: str | None, file_format: str | None, **options: Any
) -> pd.DataFrame:
    """Every row and column of long tables, in their order; or what an agency's reader gives."""
    file_format = file_format or recognise(paths[0], options["encoding"])
    if file_format != "table":
        table = read_measurements(paths, file_format, value=value, **options)
        # Without any position, the stations can still be the fit's own.
        return table.drop(columns=["lon", "lat"]) if table["lon"].isna().all() else table
    if options.pop("sites") or options.pop("units"):
        raise ValueError(
            "--sites and --units are for an agency's files. Give a table of your own the columns "
            "lon and lat, and its unit in the header, as in 'rain (mm)'."
        )
    reading = Reading(**options)
    sheets = list(open_sheets(list(paths), reading, [value] if value else []))
    if any((s.columns, s.units) != (sheets[0].columns, sheets[0].units) for s in sheets):
        raise ValueError("The tables must have the same columns, in the same units.")
    table = pd.concat([_typed(sheet) for sheet in sheets], ignore_index=True)
    table.attrs = {"units": {c: unit for c in table if (unit := sheets[0].unit(c))}}
    reading.report()
    return table


def _typed(sheet: Sheet) -> pd.DataFrame:
    """Dates and numbers as such, but ids and codes such as 007 as text."""
    site, time = sheet.role("site"), sheet.role("time")
    columns: dict[str, Any] = {}
    for name in sheet.columns:
        if name == time:
            columns[name] = sheet.dates(name)[0]
            continue
        text = sheet.labels(name)
        codes = name == site or text.cat.categories.str.fullmatch(r"0\d+").any()
        numbers = None if codes else sheet.numbers_or_none(name)
        columns[name] = text.astype(str) if numbers is None else numbers
    return pd.DataFrame(columns)


def fields_by_row(
    fit: xr.DataTree, table: pd.DataFrame, fields: tuple[str, ...]
) -> dict[str, np.ndarray]:
    """Each field at every row's place and in its period."""
    x, y, crs = frame_positions(table)
    placed = np.isfinite(x + y)
    positions, place = np.unique(np.c_[x, y][placed], axis=0, return_inverse=True)
    coords = geometry.site_coords(np.arange(len(positions)), positions[:, 0], positions[:, 1], crs)
    places, by = with_fields(fit, xr.Dataset(coords=coords), fields), period_of(fit)
    columns = {}
    for name, field in places.data_vars.items():
        if "p" in field.dims:
            raise ValueError(f"For a table, give {name!r} as a column of values, not as quantiles.")
        at, known = {"site": place.ravel()}, np.ones(placed.sum(), bool)
        if by in field.dims:
            at[by] = _period_positions(table, by, places[by].values)[placed]
            known = at[by] >= 0
        values = field.isel({dim: xr.Variable("row", index) for dim, index in at.items()}).values
        column = pd.Series(values, np.flatnonzero(placed)).where(known)
        columns[str(name)] = column.reindex(range(len(table))).to_numpy()
    return columns


def terrain_by_row(table: pd.DataFrame, dem: str | None, sea: str | None) -> dict[str, np.ndarray]:
    """The terrain covariates at every row's place, from its own elevation if it has one."""
    x, y, crs = frame_positions(table)
    placed = np.isfinite(x + y)
    own = [numeric(table["elevation"])] if "elevation" in table else []
    rows = pd.DataFrame(np.column_stack([x, y, *own])[placed])
    place = rows.groupby(list(rows), dropna=False, sort=False).ngroup().to_numpy()
    distinct = rows.drop_duplicates().to_numpy().T
    ids = np.arange(distinct.shape[1])
    places = xr.Dataset(coords=geometry.site_coords(ids, distinct[0], distinct[1], crs))
    if own:
        places["elevation"] = ("site", distinct[2], column_attrs(table, "elevation"))
    places = with_terrain(places, dem, sea)
    columns = {}
    for name in terrain_names(places):
        columns[name] = np.full(len(table), np.nan)
        columns[name][placed] = places[name].values[place]
    return columns


def _period_positions(table: pd.DataFrame, by: str, fitted: np.ndarray) -> np.ndarray:
    """The position of each row's period among the fit's, or -1."""
    own, time = find_name(by, table.columns), find_name("time", table.columns)
    if own is not None:
        codes, distinct = pd.factorize(table[own])
        labels = periods.tidy_labels(by, distinct)
    elif time is not None and by in periods.CALENDAR:
        codes, labels = periods.calendar_periods(periods.dates_of(table[time], str(time)), by)
    else:
        raise ValueError(f"The fit is by {by}, so the table needs times or a column {by!r}.")
    return np.append(pd.Index(fitted).get_indexer(pd.Index(labels)), -1)[codes]
