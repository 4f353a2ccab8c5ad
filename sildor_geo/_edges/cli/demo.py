"""`sildor demo`: the whole job on synthetic data."""

from pathlib import Path

import click

import sildor_geo as sg

from . import options
from .files import check_output, write


@click.command()
@click.argument("folder", type=click.Path(file_okay=False))
@options.scheduler
@options.overwrite
def demo(folder: str, overwrite: bool) -> None:
    """Fit synthetic measurements at 92 real stations, and map the contiguous US.

    Needs no download. Writes FOLDER/fit.zarr, FOLDER/cube.zarr and FOLDER/demo.png.

    \b
    Example:
      sildor demo out
    """
    from matplotlib.figure import Figure

    from ..._labelled.storage.exports import replacing

    if "://" in folder:
        raise ValueError(f"The demo writes to a local folder, not to {folder}.")
    fit_path, cube_path, picture = (
        str(Path(folder, name)) for name in ("fit.zarr", "cube.zarr", "demo.png")
    )
    for path in (fit_path, cube_path, picture):
        check_output(path, (".zarr", ".png"), overwrite)
    measurements, climate, outline = sg.example_data()
    click.echo(f"Fitting {len(measurements):,} synthetic measurements at 92 CASTNET stations")
    fields = {"temp": climate["temp"], "precip": climate["precip"]}
    stations = sg.add_covariates(sg.to_quantiles(measurements), by=None, **fields)
    fit = sg.fit(stations, list(fields), bounds=(0, None), seed=0)
    write(fit, fit_path, overwrite)
    grid = sg.add_covariates(sg.make_grid(outline, 25_000, "EPSG:5070"), by=None, **fields)
    write(sg.predict(fit, grid), cube_path, overwrite)

    figure = Figure(figsize=(11, 6.2), layout="constrained")
    axes, cube = figure.subplots(2, 2), sg.open_cube(cube_path)
    sg.plot.cube(cube, p=0.95, periods=[1, 7], stations=stations, outline=outline, ax=axes[0])
    sg.plot.band_width(cube, p=0.95, periods=[1, 7], stations=stations, outline=outline, ax=axes[1])
    figure.suptitle(
        "Synthetic measurements at 92 real stations: the upper tail, and its uncertainty"
    )
    with replacing(picture, overwrite) as temporary:
        figure.savefig(temporary, dpi=110)
    click.echo(f"Wrote {picture}")
