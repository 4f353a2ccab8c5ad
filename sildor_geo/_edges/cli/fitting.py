"""`sildor fit` and `sildor validate`."""

from typing import Any

import click
import pandas as pd
import xarray as xr

import sildor_geo as sg

from . import options
from .files import (
    check_output,
    given_options,
    open_dataset,
    read_measurements,
    terrain_names,
    with_terrain,
    write,
)

_MODELS = click.Choice(["componentwise", "separable", "paper", "dor"])
_TRANSFORMS = click.Choice(["none", "sqrt", "log", "auto"])
_shared = options.together(
    click.argument("stations"),
    click.option(
        "--covariate", "covariates", multiple=True, metavar="NAME", help="A covariate. Repeatable."
    ),
    click.option(
        "--smooth",
        "smooths",
        multiple=True,
        metavar="NAME[,NAME]",
        help="A covariate that acts nonlinearly, or two that interact. Repeatable.",
    ),
    click.option(
        "--varying",
        multiple=True,
        metavar="NAME",
        help="A covariate whose slope varies over space. Repeatable.",
    ),
    click.option(
        "--split",
        "splits",
        multiple=True,
        metavar="NAME",
        help="A covariate with one slope between places and one within. Repeatable.",
    ),
    options.terrain,
    click.option("--lower", type=float, help="The lowest possible value, such as 0."),
    click.option("--upper", type=float, help="The highest possible value."),
    click.option("--chains", type=int, help="The number of chains."),
    click.option("--draws", type=int, help="The draws kept per chain."),
    click.option("--warmup", type=int, help="The sweeps discarded per chain."),
    click.option("--seed", type=int, help="Makes the result repeatable."),
    options.scheduler,
    options.overwrite,
)


def _inputs(
    stations: str,
    covariates: tuple[str, ...],
    smooths: tuple[str, ...],
    varying: tuple[str, ...],
    splits: tuple[str, ...],
    terrain: str | None,
    sea: str | None,
    **others: Any,
) -> tuple[xr.Dataset, dict[str, Any]]:
    """The stations and the arguments of a fit, with terrain and terms among the covariates."""
    data = with_terrain(open_dataset(stations), terrain, sea)
    if terrain:
        covariates = tuple(dict.fromkeys([*covariates, *terrain_names(data)]))
    terms = [sg.smooth(*names.split(",", 1)) for names in smooths]
    return data, others | {
        "covariates": [*covariates, *map(sg.split, splits), *terms, *map(sg.varying, varying)]
    }


@click.command()
@click.option("-o", "--output", required=True, help="The .zarr store of the fit.")
@click.option(
    "--model", type=_MODELS, default="componentwise", show_default=True, help="The model."
)
@click.option(
    "--transform", type=_TRANSFORMS, default="none", help="Model the transformed quantiles."
)
@_shared
def fit(
    stations: str,
    output: str,
    transform: str,
    lower: float | None,
    upper: float | None,
    overwrite: bool,
    **arguments: Any,
) -> None:
    """Fit a model to the output of `sildor quantiles`, and print its checks.

    \b
    Example:
      sildor fit pm25.zarr --covariate temp --lower 0 --seed 0 -o fit.zarr
    """
    check_output(output, (".zarr",), overwrite)
    scale = None if transform == "none" else transform
    data, arguments = _inputs(stations, **arguments)
    result = sg.fit(data, transform=scale, bounds=(lower, upper), **arguments)
    write(result, output, overwrite)
    click.echo(sg.check(result))


@click.command()
@click.option("-o", "--output", help="A .csv, .xlsx or .parquet for the table.")
@click.option(
    "--model",
    "models",
    type=_MODELS,
    multiple=True,
    default=["componentwise"],
    help="A model to score. Repeatable.",
)
@click.option(
    "--transform",
    "transforms",
    type=_TRANSFORMS,
    multiple=True,
    default=["none"],
    help="A transform to try with each model. Repeatable.",
)
@click.option(
    "--folds", default="5", show_default=True, help="A number, 'blocks', or a variable of the data."
)
@click.option(
    "--measurements",
    type=options.EXISTING,
    multiple=True,
    help="A file that the stations were read from, to score rare events against. Repeatable.",
)
@click.option("--value", help="The column, parameter or element to read from it.")
@options.reading
@click.option(
    "--threshold", callback=options.numbers, metavar="VALUES", help="The events to score."
)
@click.option("--below", is_flag=True, help="Score values below the thresholds.")
@_shared
def validate(
    stations: str,
    output: str | None,
    models: tuple[str, ...],
    transforms: tuple[str, ...],
    folds: str,
    measurements: tuple[str, ...],
    value: str | None,
    threshold: list[float] | None,
    below: bool,
    lower: float | None,
    upper: float | None,
    overwrite: bool,
    **arguments: Any,
) -> None:
    """Score models on held-out stations.

    \b
    Example:
      sildor validate pm25.zarr --covariate temp --model componentwise --model dor
    """
    if output:
        check_output(output, (".csv", ".xlsx", ".parquet"), overwrite)
    reading = {name: arguments.pop(name) for name in options.READING}
    candidates: dict[str, Any] = {
        f"{model} {name}".removesuffix(" none"): {
            "model": model,
            "transform": None if name == "none" else name,
        }
        for model in models
        for name in transforms
    }
    data, arguments = _inputs(stations, **arguments)
    arguments |= {"folds": int(folds) if folds.isdigit() else folds, "bounds": (lower, upper)}
    if measurements:
        arguments |= {
            "measurements": read_measurements(measurements, value=value, **reading),
            "thresholds": threshold,
            "below": below,
        }
        names = ["rate_predicted", "rate_observed", "brier", "brier_reference", "mspe", "coverage"]
        names += ["mean_predicted", "mean_observed"]
        scores = {
            name: sg.cross_validate(data, **own, **arguments)[names]
            for name, own in candidates.items()
        }
        table = pd.concat(
            {name: own.to_dataframe()[names] for name, own in scores.items()}, names=["candidate"]
        )
    elif threshold or below or value or given_options(reading):
        raise ValueError("--threshold, --below and the options for reading need --measurements.")
    else:
        table = sg.compare(data, candidates, **arguments)
    click.echo(table.to_string(float_format="{:.4g}".format))
    if output:
        write(table, output, overwrite)
