"""`sildor effects`: what the covariates do."""

import click

import sildor_geo as sg

from . import options
from .files import check_output, write


@click.command()
@click.argument("fit")
@click.option("-o", "--output", required=True, help="A .csv, .xlsx, .parquet, .zarr or .nc.")
@click.option("--by-period", is_flag=True, help="Give each period's effects.")
@click.option("--per-unit", is_flag=True, help="Give slopes per unit of the covariate.")
@click.option("--response", metavar="NAME", help="Give the response to this covariate instead.")
@click.option(
    "--at", callback=options.numbers, metavar="VALUES", help="Where to give the response."
)
@click.option("--level", default=0.95, show_default=True, help="The probability of the band.")
@options.overwrite
def effects(
    fit: str,
    output: str,
    by_period: bool,
    per_unit: bool,
    response: str | None,
    at: list[float] | None,
    level: float,
    overwrite: bool,
) -> None:
    """Give the effects of the covariates on each quantile. `predict --effect` maps one.

    \b
    Examples:
      sildor effects fit.zarr --by-period --per-unit -o lapse.csv
      sildor effects fit.zarr --response temp --at 0,10,20 -o response.csv
    """
    check_output(output, (".csv", ".xlsx", ".parquet", ".zarr", ".nc"), overwrite)
    if (by_period or per_unit) if response else at:
        raise ValueError("--at goes with --response; --by-period and --per-unit do not.")
    if response:
        result = sg.response(sg.open_fit(fit), response, at, level=level)
    else:
        result = sg.effects(sg.open_fit(fit), level, per_unit=per_unit, by_period=by_period)
    write(result, output, overwrite)
