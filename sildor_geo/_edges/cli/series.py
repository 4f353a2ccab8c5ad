"""`sildor rank` and `sildor adjust`: from a fit and a series to a series."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

import sildor_geo as sg

from . import options
from .files import NETCDF_OR_ZARR, check_output, given_options, with_fields, with_terrain, write

ARRAYS, PLAIN_TABLES = (".zarr", ".nc"), (".csv", ".xlsx", ".parquet")

_shared = options.together(
    click.argument("fit"),
    click.argument("series", nargs=-1, required=True),
    click.option(
        "-o", "--output", required=True, help="A .zarr or .nc; for tables .csv, .xlsx or .parquet."
    ),
    click.option("--value", help="The variable or column that holds the series."),
    options.fields,
    options.terrain,
    options.reading,
    options.scheduler,
    options.overwrite,
)


@click.command()
@_shared
def rank(**shared: Any) -> None:
    """Give each value the chance of a smaller one at its place and period.

    SERIES are NetCDF or Zarr files that follow each other in time, or long tables, which are
    written back with the column `rank`. If writing a .zarr is interrupted, the same command
    resumes it.

    \b
    Examples:
      sildor rank fit.zarr last_summer.csv -o ranked.csv
      sildor rank fit.zarr tmax_*.nc --field elevation=dem.tif -o ranks.zarr
    """
    _apply(sg.rank, "rank", **shared)


def _years(_: click.Context, __: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    found = re.fullmatch(r"(\d{1,4})[-,:](\d{1,4})", text)
    if not found or int(found[1]) > int(found[2]):
        raise click.BadParameter(f"{text!r} is not a first and last year, such as 1991-2020.")
    return int(found[1]), int(found[2])


@click.command()
@click.option(
    "--historical",
    callback=_years,
    metavar="FIRST-LAST",
    help="The years in which the series should match the fit, such as 1991-2020. By default all.",
)
@click.option(
    "--kind",
    type=click.Choice(["+", "*"]),
    default="+",
    show_default=True,
    help="Keep the model's change as a difference, or with '*' (in quotes) as a ratio.",
)
@_shared
def adjust(historical: tuple[int, int] | None, kind: str, **shared: Any) -> None:
    """Give a model's series the fit's distribution, and keep its own change.

    SERIES are NetCDF or Zarr files that follow each other in time, or long tables, which are
    written back with the column `adjusted`. If writing a .zarr is interrupted, the same command
    resumes it.

    \b
    Example:
      sildor adjust fit.zarr pr_historical.nc pr_ssp245.nc
          --historical 1991-2020 --kind '*' -o pr.zarr
    """
    _apply(partial(sg.adjust, historical=historical, kind=kind), "adjusted", **shared)


def _apply(
    function: Callable[..., Any],
    column: str,
    *,
    fit: str,
    series: tuple[str, ...],
    output: str,
    value: str | None,
    fields: tuple[str, ...],
    terrain: str | None,
    sea: str | None,
    overwrite: bool,
    **reading: Any,
) -> None:
    from .series_files import fields_by_row, open_arrays, open_table, terrain_by_row

    arrays = {Path(path).suffix.lower() in NETCDF_OR_ZARR for path in series}
    if len(arrays) > 1:
        raise ValueError("Give either NetCDF and Zarr files, or tables, but not both.")
    check_output(output, ARRAYS if all(arrays) else PLAIN_TABLES, overwrite)
    fitted = sg.open_fit(fit)
    if all(arrays):
        if given_options(reading):
            raise ValueError(
                "--format, --sites, --units, --encoding, --decimal, --dayfirst and --monthfirst "
                "are for tables."
            )
        data = open_arrays(series)
        placed = with_fields(fitted, data, fields) if fields else data
        found = function(fitted, with_terrain(placed, terrain, sea), value=value)
        # An array cannot hold the bounds of its coordinates, since they have a further dimension.
        links = [coordinate.encoding.get("bounds") for coordinate in found.coords.values()]
        bounds = {name: data.variables[name] for name in links if name in data.variables}
        result = found.to_dataset().assign(bounds)
    else:
        table = open_table(series, value, **reading)
        if column in table:
            raise ValueError(f"The table has a column {column!r} already; rename or remove it.")
        covariates = fields_by_row(fitted, table, fields) if fields else {}
        if terrain or sea:
            covariates |= terrain_by_row(table.assign(**covariates), terrain, sea)
        named = None if value not in table and table.attrs.get("long_name") else value
        found = function(fitted, table.assign(**covariates), value=named)
        # The adjusted values are in the fit's unit, which need not be the table's.
        unit = found.attrs.get("units", "1")
        result = table.assign(**{column if unit == "1" else f"{column} ({unit})": found})
    write(result, output, overwrite)
