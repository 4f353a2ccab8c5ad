"""`sildor quantiles`: from measurements to quantile functions."""

import re
from pathlib import Path
from typing import Any

import click

import sildor_geo as sg

from . import options
from .files import (
    NETCDF_OR_ZARR,
    TABLES,
    check_options,
    check_output,
    given_options,
    open_fields,
    read_archive,
    terrain_names,
    with_terrain,
    write,
)


@click.command()
@click.argument("files", nargs=-1, required=True, type=options.EXISTING)
@click.option("-o", "--output", required=True, help="A .zarr or .nc to fit from, or a table.")
@click.option("--value", help="The column, parameter or element to read.")
@click.option(
    "--by", default="month", show_default=True, help="month, season, year, year_month or a column."
)
@click.option(
    "--covariate",
    "covariates",
    multiple=True,
    metavar="COLUMN[:RULE]",
    help="A column to pool too, by its mean or by a rule such as total or quantiles. Repeatable.",
)
@options.fields
@options.terrain
@click.option(
    "--p",
    callback=options.numbers,
    metavar="LEVELS",
    help="Such as 0.1,0.5,0.9. By default 0.05 to 0.95.",
)
@click.option(
    "--min-count", default=10, show_default=True, help="The fewest measurements in a cell."
)
@click.option(
    "--reference",
    metavar="FIRST-LAST|all",
    help="Refer every station to these years, such as 1991-2020.",
)
@click.option("--trend", is_flag=True, help="Keep what a fit needs for a trend in the year.")
@click.option(
    "--trend-series",
    type=options.EXISTING,
    help="The same for a trend in a series: a CSV with the year, and then its value.",
)
@options.reading
@click.option("--site", help="The station column.")
@click.option("--time", help="The time column.")
@click.option("--lon", help="The longitude or easting column.")
@click.option("--lat", help="The latitude or northing column.")
@click.option("--crs", help="The CRS of the coordinates, unless they are longitude and latitude.")
@click.option("--missing", multiple=True, help="A further spelling of a missing value. Repeatable.")
@click.option("--below-limit", type=float, help="Keep values such as <0.5 at this fraction of it.")
@click.option("--sheet", help="The sheet of a workbook.")
@options.scheduler
@options.overwrite
def quantiles(
    files: tuple[str, ...],
    output: str,
    file_format: str | None,
    by: str,
    covariates: tuple[str, ...],
    fields: tuple[str, ...],
    terrain: str | None,
    sea: str | None,
    p: list[float] | None,
    min_count: int,
    reference: str | None,
    trend: bool,
    trend_series: str | None,
    overwrite: bool,
    **reading: Any,
) -> None:
    """Pool measurements into quantile functions by station and period.

    FILES are CASTNET, AQS or GHCN-Daily downloads, any other tables, or CF files of stations or
    of a gridded series that follow each other in time. A large archive is read a file at a time.

    \b
    Examples:
      sildor quantiles daily_88101_2022.zip daily_88101_2023.zip -o pm25.zarr
      sildor quantiles *.dly --value TMAX --sites ghcnd-stations.txt -o tmax.zarr
      sildor quantiles survey.xlsx --value NO2 --by season --covariate height -o no2.nc
    """
    check_output(output, (".zarr", ".nc", *TABLES), overwrite)
    grids = open_fields(fields)
    given = given_options(reading)
    rules = {name: rule or "mean" for name, _, rule in (c.partition(":") for c in covariates)}
    pooling: dict[str, Any] = {"by": by, "covariates": rules, "p": p, "min_count": min_count}
    pooling["reference"] = _years(reference)
    pooling["trend"] = trend if trend_series is None else _series(trend_series)
    if Path(files[0]).suffix.lower() in NETCDF_OR_ZARR:
        from .series_files import open_arrays

        given = {{"lon": "x", "lat": "y"}.get(name, name): value for name, value in given.items()}
        check_options(sg.to_quantiles, given, "NetCDF and Zarr")
        data = sg.to_quantiles(open_arrays(files), **given, **pooling)
        data = data.compute() if "site" in data.dims else data
    else:
        data = sg.to_quantiles(read_archive(files, file_format, **given), **pooling)
    data = with_terrain(sg.add_covariates(data, by=by, **grids), terrain, sea)
    sizes = ", ".join(f"{size} {dim}" for dim, size in data["q"].sizes.items())
    count = "" if data["n_obs"].chunks else f"{int(data['n_obs'].sum()):,} measurements; "
    click.echo(f"{count}quantiles on {sizes}")
    if terrain:
        click.echo(f"Covariates of the terrain: {', '.join(terrain_names(data))}")
    write(data, output, overwrite)


def _series(path: str) -> Any:
    import pandas as pd

    table = pd.read_csv(path, sep=None, engine="python", index_col=0, encoding="utf-8-sig")
    if table.shape[1] != 1 or table.dtypes.iloc[0].kind not in "iuf":
        raise ValueError(f"{path} must have a header and two columns: the year, and a number.")
    return table.iloc[:, 0]


def _years(reference: str | None) -> tuple[int, int] | str | None:
    if reference in (None, "all"):
        return reference
    if not (found := re.fullmatch(r"(\d{1,4})[-,:](\d{1,4})", str(reference))):
        raise ValueError(f"--reference must be two years, as in 1991-2020, or all: {reference!r}.")
    return int(found[1]), int(found[2])
