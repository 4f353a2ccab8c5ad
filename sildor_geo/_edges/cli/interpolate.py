"""`sildor interpolate`: from a fit and measurements to maps or series of single days."""

from pathlib import Path
from typing import Any

import click

import sildor_geo as sg

from . import options
from .files import NETCDF_OR_ZARR, TABLES, check_output, given_options, read_archive, write
from .predict import output_option, places_of, target_options


@click.command()
@click.argument("fit")
@click.argument("measurements", nargs=-1, required=True, type=options.EXISTING)
@output_option
@target_options
@click.option(
    "--time",
    metavar="DATE[/DATE]",
    help="A day, month or year, or the first and last. By default all that were measured.",
)
@click.option("--members", default=0, show_default=True, help="Plausible series, for indices.")
@click.option("--level", default=0.95, show_default=True, help="The probability of the band.")
@click.option("--seed", type=int, help="Gives the same members again, and lets a .zarr resume.")
@click.option("--value", help="The column, parameter, element or variable to read.")
@options.reading
@options.scheduler
@options.overwrite
def interpolate(
    fit: str,
    measurements: tuple[str, ...],
    output: str,
    time: str | None,
    members: int,
    level: float,
    seed: int | None,
    value: str | None,
    overwrite: bool,
    **others: Any,
) -> None:
    """Map each day, or other time step, from the stations that measured then.

    MEASUREMENTS are files as for `sildor quantiles`. Take spells, extremes and other indices from
    the members, and never from the estimate.

    \b
    Examples:
      sildor interpolate fit.zarr tmax.csv --target dem.nc --time 2003-08-12 -o day.tif
      sildor interpolate fit.zarr rain.csv --target catchment.csv --members 20 --seed 0 -o rain.nc
    """
    from .series_files import open_arrays

    check_output(output, (".zarr", ".nc", ".tif", *TABLES), overwrite)
    fitted, names = sg.open_fit(fit), ("region", "resolution", "crs", "target", "fields", "terrain")
    places = places_of(fitted, **{name: others.pop(name) for name in (*names, "sea")})
    if Path(measurements[0]).suffix.lower() not in NETCDF_OR_ZARR:
        data, value = read_archive(measurements, value=value, **others), None
    elif given_options(others):
        raise ValueError("The options that say how to read a file are for tables.")
    else:
        data = open_arrays(measurements)
    wanted = slice(*time.split("/", 1)) if time and "/" in time else time
    asked: dict[str, Any] = {"members": members, "level": level, "seed": seed, "value": value}
    write(sg.interpolate(fitted, data, places, time=wanted, **asked), output, overwrite)
