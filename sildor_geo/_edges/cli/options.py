"""Options that several commands share, and how errors and warnings reach the terminal."""

import re
import warnings
from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Any], Any]
EXISTING = click.Path(exists=True)

# The library names its own arguments in messages; these are the flags that set them.
_FLAGS = {
    "overwrite=True": "--overwrite",
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "dayfirst=": "--dayfirst or --monthfirst",
    "bounds=(0, None)": "--lower 0",
    "fit.sildor.check()": "the checks printed below",
}
_VALUED = "sites value site time lon lat crs units missing sheet encoding decimal by min_count"
_VALUED += " model transform resolution draws folds level below_limit periods historical kind"


def _in_flags(message: object) -> str:
    text = " ".join(str(message).split())
    for argument, flag in _FLAGS.items():
        text = text.replace(argument, flag)
    text = re.sub(
        r"Add it with target\.sildor\.add_covariates\(terrain_.*\)", "Pass --terrain DEM", text
    )
    text = re.sub(
        r"Add it with target\.sildor\.add_covariates\((.*)=\.\.\.\)", r"Pass --field \1=FILE", text
    )
    text = re.sub(
        r"Add it with to_quantiles.*",
        "Add it in `sildor quantiles`, with --covariate or --field.",
        text,
    )
    pattern = rf"(?<![\w(])({'|'.join(_VALUED.split())})=(?=([^\s.,;)])?)"
    text = re.sub(pattern, lambda m: f"--{m[1].replace('_', '-')}{' ' * bool(m[2])}", text)
    # Text from a file must not drive the terminal.
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class Group(click.Group):
    """Reports a user's error, or a warning, in one line."""

    def main(self, *args: Any, **kwargs: Any) -> Any:  # type: ignore[override]
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {_in_flags(message)}", err=True
            )
            try:
                raise SystemExit(super().main(*args, **{**kwargs, "standalone_mode": False}))
            except click.exceptions.NoArgsIsHelpError as error:
                message, code = None, error.exit_code
                error.show()
            except click.ClickException as error:
                message, code = " ".join(error.format_message().split()), error.exit_code
            except click.Abort:
                message, code = (
                    "Interrupted. A cube's writing resumes if you repeat the command.",
                    130,
                )
            except MemoryError as error:
                # Python's own has no text.
                message, code = f"Out of memory. {_in_flags(error)}".strip(), 1
            except (ValueError, TypeError, OSError, ImportError) as error:
                message, code = _in_flags(error), 1
        if message is not None:
            click.echo(f"Error: {message}", err=True)
        raise SystemExit(code)


def together(*options: Decorator) -> Decorator:
    """Apply several options, in the order written."""

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _connect(context: click.Context, _: click.Parameter, address: str | None) -> None:
    if address:
        from distributed import Client

        context.with_resource(Client(address, timeout=10))


def numbers(_: click.Context, parameter: click.Parameter, text: str | None) -> list[float] | None:
    """Parse a comma-separated list."""
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of numbers such as 0.5,0.95.") from None


scheduler = click.option(
    "--scheduler",
    metavar="ADDRESS",
    callback=_connect,
    expose_value=False,
    help="A dask scheduler, such as tcp://host:8786. By default this machine's threads.",
)
overwrite = click.option(
    "--overwrite", is_flag=True, help="Replace the output once the new one is whole."
)
# How files of measurements are read.
reading = together(
    click.option(
        "--format",
        "file_format",
        type=click.Choice(["castnet", "aqs", "ghcn", "table"]),
        help="The kind of file, if it is not recognised.",
    ),
    click.option("--sites", type=EXISTING, help="A station table or GIS file with coordinates."),
    click.option("--units", help="The unit of the measurements."),
    click.option("--encoding", help="The text encoding, if it is detected wrongly."),
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark, if it is in doubt."
    ),
    click.option(
        "--dayfirst/--monthfirst", default=None, help="The order of 01/02/2020, if it is in doubt."
    ),
)
READING = ("file_format", "sites", "units", "encoding", "decimal", "dayfirst")
fields = click.option(
    "--field",
    "fields",
    multiple=True,
    metavar="NAME=FILE[:VARIABLE]",
    help="A covariate from a NetCDF, Zarr or GeoTIFF grid. Repeatable.",
)
terrain = together(
    click.option(
        "--terrain",
        metavar="DEM",
        help="An elevation model (NetCDF, Zarr or GeoTIFF), for elevation and terrain covariates.",
    ),
    click.option(
        "--sea",
        type=click.Choice(["low", "zero", "nodata"]),
        help="Which of its cells are sea: at or below 0 (the default), at 0, or without a value.",
    ),
)
