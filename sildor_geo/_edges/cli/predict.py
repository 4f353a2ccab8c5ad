"""`sildor predict`: from a fit to a cube or a table of points."""

import math
from pathlib import Path
from typing import Any

import click

import sildor_geo as sg

from ..._labelled.messages import warn
from . import options
from .files import (
    NETCDF_OR_ZARR,
    TABLES,
    check_output,
    open_dataset,
    with_fields,
    with_terrain,
    write,
)

target_options = options.together(
    click.option(
        "--region", metavar="FILE|BOUNDS", help="Polygons to grid, or xmin,ymin,xmax,ymax in --crs."
    ),
    click.option("--resolution", type=float, help="The cell size, in the unit of --crs."),
    click.option("--crs", default="EPSG:4326", show_default=True, help="The CRS of the grid."),
    click.option(
        "--target",
        type=options.EXISTING,
        help="Or else a table or GIS file of points, or a NetCDF, Zarr or GeoTIFF grid.",
    ),
    options.fields,
    options.terrain,
)


output_option = click.option(
    "-o",
    "--output",
    required=True,
    help="A .zarr, .nc or .tif; for points also .csv, .xlsx, .parquet, .gpkg or .geojson.",
)


@click.command()
@click.argument("fit")
@output_option
@target_options
@click.option("--periods", metavar="LIST", help="Only these periods, such as 1,7 or DJF.")
@click.option(
    "--p", callback=options.numbers, metavar="LEVELS", help="Any levels, such as 0.5,0.98."
)
@click.option(
    "--threshold",
    callback=options.numbers,
    metavar="VALUES",
    help="Give the chance of exceeding these instead.",
)
@click.option(
    "--return-period",
    callback=options.numbers,
    metavar="YEARS",
    help="Give the return levels for these instead, such as 10,100.",
)
@click.option(
    "--below",
    is_flag=True,
    help="With --threshold: the chance of a lower value. With --return-period: annual minima.",
)
@click.option(
    "--mean",
    is_flag=True,
    help="Give the mean measurement instead; with --threshold, the mean amount beyond that.",
)
@click.option(
    "--total", is_flag=True, help="With --mean or --threshold: also mm, degree days or days."
)
@click.option("--pool", is_flag=True, help="Pool the periods, as for an annual figure.")
@click.option("--effect", metavar="NAME", help="Give the local slope of this covariate instead.")
@click.option("--year", type=float, help="Answer in this year's climate; the fit needs a trend.")
@click.option("--trend", is_flag=True, help="Give the change per decade instead.")
@click.option("--level", default=0.95, show_default=True, help="The probability of the band.")
@click.option(
    "--band",
    type=click.Choice(["latent", "observed", "long_run", "none"]),
    default="latent",
    show_default=True,
    help="The kind of band; long_run allows for the luck of the measured years.",
)
@click.option(
    "--draws", type=int, help="Predict from this many posterior draws, not their moments."
)
@click.option("--time-axis", is_flag=True, help="For a .nc: write the periods as times, for CDO.")
@options.scheduler
@options.overwrite
def predict(
    fit: str,
    output: str,
    region: str | None,
    resolution: float | None,
    crs: str,
    target: str | None,
    fields: tuple[str, ...],
    terrain: str | None,
    sea: str | None,
    periods: str | None,
    p: list[float] | None,
    threshold: list[float] | None,
    return_period: list[float] | None,
    below: bool,
    mean: bool,
    total: bool,
    pool: bool,
    effect: str | None,
    year: float | None,
    trend: bool,
    level: float,
    band: str,
    draws: int | None,
    time_axis: bool,
    overwrite: bool,
) -> None:
    """Predict on a grid, at points, or by default at the fitted stations.

    If writing a .zarr cube is interrupted, the same command resumes it.

    \b
    Examples:
      sildor predict fit.zarr --region conus.geojson --resolution 25000
          --crs EPSG:5070 --field temp=air.nc -o cube.zarr
      sildor predict fit.zarr --region=-125,32,-114,42 --resolution 0.1
          --periods 8 --threshold 35 -o august.tif
      sildor predict fit.zarr --pool --p 0.98 -o annual.csv
      sildor predict fit.zarr --pool --mean --threshold 10 --total -o degree_days.csv
      sildor predict fit.zarr --return-period 10,100 -o design.csv
      sildor predict fit.zarr --target schools.csv --p 0.95 -o schools.xlsx
    """
    check_output(output, (".zarr", ".nc", ".tif", *TABLES), overwrite)
    if return_period:
        others = {"p": p, "threshold": threshold, "mean": mean, "effect": effect}
        _check_return_period(return_period, band, others | {"trend": trend, "pool": pool})
    if (threshold or mean) and p:
        raise ValueError("--threshold and --mean take no --p.")
    if (threshold or mean) and effect:
        raise ValueError("Give at most one of --effect, and --threshold or --mean.")
    if total and (trend or not (threshold or mean)):
        raise ValueError("--total needs --mean or --threshold, and takes no --trend.")
    if effect and (pool or band != "latent"):
        raise ValueError("--effect takes neither --pool nor --band.")
    if bool(effect) + trend + (year is not None) > 1:
        raise ValueError("Give at most one of --effect, --trend and --year.")
    if trend and band not in ("latent", "none"):
        raise ValueError("--trend has a band of its own, and takes only --band none.")
    if effect and draws is not None:
        warn("--draws has no effect with --effect.")
    if time_axis and Path(output).suffix.lower() != ".nc":
        raise ValueError("--time-axis needs an output that ends in .nc.")
    if below and not (threshold or return_period):
        raise ValueError("--below needs --threshold or --return-period.")
    fitted = sg.open_fit(fit)
    places = places_of(fitted, region, resolution, crs, target, fields, terrain, sea)
    wanted = None if periods is None else [int(t) if t.isdigit() else t for t in periods.split(",")]
    shared: dict[str, Any] = {
        "level": None if band == "none" else level,
        "draws": draws,
        "periods": wanted,
    }
    if not return_period:
        shared["pool"] = pool
    if not (trend or return_period):
        shared |= {"band": "latent" if band == "none" else band, "year": year}
    if return_period:
        result = sg.return_level(fitted, return_period, places, below=below, year=year, **shared)
    elif trend:
        asked: dict[str, Any] = {"p": p, "threshold": threshold, "below": below}
        result = sg.trend(fitted, places, expectation=mean, **asked, **shared)
    elif effect:
        result = sg.effect_map(fitted, effect, places, level=level, periods=wanted, p=p)
    elif mean:
        result = sg.expectation(
            fitted, places, threshold=threshold, below=below, total=total, **shared
        )
    elif threshold:
        result = sg.exceedance(fitted, threshold, places, below=below, total=total, **shared)
    else:
        result = sg.predict(fitted, places, p=p, **shared)
    write(result, output, overwrite, **{"time_axis": True} if time_axis else {})


def _check_return_period(years: list[float], band: str, others: dict[str, Any]) -> None:
    if not all(1 < value < math.inf for value in years):
        raise ValueError("--return-period must be numbers of years above 1, such as 10,100.")
    if given := [name for name, value in others.items() if value]:
        raise ValueError(f"--return-period takes no --{given[0]}.")
    source = click.get_current_context().get_parameter_source("band")
    if band != "none" and source is not click.core.ParameterSource.DEFAULT:
        raise ValueError("--return-period has a band of its own, and takes only --band none.")


def places_of(
    fitted: Any,
    region: str | None,
    resolution: float | None,
    crs: str,
    target: str | None,
    fields: tuple[str, ...],
    terrain: str | None,
    sea: str | None,
) -> Any:
    """What the `target_options` name, with its covariates; None for the fitted stations."""
    if (region is None) != (resolution is None) or (region and target):
        raise ValueError("Give --region with --resolution, or --target, or neither.")
    places: Any = None
    if region is not None and resolution is not None:
        places = sg.make_grid(_region(region), resolution, crs)
    elif target is not None:
        places = _target(target)
    if fields or terrain or sea:
        if places is None:
            flag = "--field" if fields else "--terrain"
            raise ValueError(
                f"{flag} needs --region or --target; the stations have their covariates."
            )
        places = with_terrain(with_fields(fitted, places, fields), terrain, sea)
    return places


def _region(text: str) -> Any:
    if Path(text).exists():
        return text
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"--region {text!r} is neither a file nor xmin,ymin,xmax,ymax.") from None


def _target(path: str) -> Any:
    from ..readers.stations.target_files import read_places

    return (
        open_dataset(path)
        if Path(path).suffix.lower() in (*NETCDF_OR_ZARR, ".tif", ".tiff")
        else read_places(path)
    )
