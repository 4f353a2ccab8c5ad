"""Writing a cube: against PyKrige, and as cells and workers grow.

python -m benchmarks.cube [threads] [cluster] [accuracy]
"""

import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import dask
import numpy as np
import pyproj
from distributed import Client
from pykrige.ok import OrdinaryKriging

import sildor_geo as sg

from .common import alternating, in_fresh_process, peak_gb, publish, quiet, timed
from .fitting import example

BOUNDS = (-2e6, 0.6e6, 2e6, 3.1e6)


def grid_of(cells):
    return sg.make_grid(BOUNDS, np.sqrt(4e6 * 2.5e6 / cells), "EPSG:5070")


def write(fit_path, cells, workers, scheduler):
    quiet()
    fit, climate = sg.open_fit(fit_path), sg.example_data().climate

    def job(cells, folder):
        grid = grid_of(cells).sildor.add_covariates(**climate)
        fit.sildor.predict(grid).sildor.to_zarr(Path(folder, f"{cells}.zarr"))

    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        if scheduler == "threads":
            stack.enter_context(dask.config.set(scheduler="threads", num_workers=workers))
        else:
            stack.enter_context(
                Client(n_workers=workers, threads_per_worker=1, dashboard_address="127.0.0.1:0")
            )
        job(15_000, folder)  # pays for imports and compilation
        return timed(job, cells, folder)[1], peak_gb()


def pykrige(stations, grid, backend):
    to_grid = pyproj.Transformer.from_crs("EPSG:4326", "EPSG:5070", always_xy=True)
    x, y = to_grid.transform(stations.lon.values, stations.lat.values)
    for field in stations.q.values.reshape(len(x), -1).T:
        kriging = OrdinaryKriging(x, y, field, "exponential", pseudo_inv=True)
        kriging.execute("grid", grid.x.values, grid.y.values, backend=backend)


def on_threads(path, stations):
    two, one = alternating(write, [(path, 100_000, n, "threads") for n in (2, 1)], repeats=5)
    large = in_fresh_process(write, path, 1_000_000, 2, "threads")
    runs = [("sildor-geo, 2 threads", 100_000, *two), ("sildor-geo, 1 thread", 100_000, *one)]
    runs.append(("sildor-geo, 2 threads", 1_000_000, *large))
    for backend in ("vectorized", "C"):
        seconds = timed(pykrige, stations, grid_of(100_000), backend)[1]
        runs.append((f"PyKrige, {backend} backend", 100_000, seconds, None))
    rows = [
        {
            "Run": name,
            "Cells": f"{cells:,}",
            "Seconds": f"{seconds:.1f}",
            "Relative": f"{seconds / two[0]:.2f}",
            "Peak GB": f"{peak:.2f}" if peak else "",
        }
        for name, cells, seconds, peak in runs
    ]
    publish("cube", rows)


def on_cluster(path, stations):
    setups = [(2, "threads"), (2, "processes"), (1, "processes")]
    seconds = alternating(write, [(path, 100_000, *setup) for setup in setups])[:, 0]
    rows = [
        {"Workers": name, "Seconds": f"{time:.1f}", "Relative": f"{time / seconds[0]:.2f}"}
        for name, time in zip(("2 threads", "2 processes", "1 process"), seconds, strict=True)
    ]
    publish("cube-cluster", rows)


def accuracy(path, stations):
    """Root mean square differences from 2,000 draws, over the band's width."""
    quiet()
    climate, rows = sg.example_data().climate, []
    grid = grid_of(150).sildor.add_covariates(**climate).compute()
    settings = {"None": {}, "`bounds=(0, None)`": {"bounds": (0, None)}}
    settings |= {f'`transform="{name}"`': {"transform": name} for name in ("sqrt", "log")}
    for name, options in settings.items():
        fit, row = stations.sildor.fit(list(climate), seed=0, **options), {"Option": name}
        truth = fit.sildor.predict(grid, draws=2000).compute()
        for way, draws in (("Moments", None), ("200 draws", 200)):
            misses = (fit.sildor.predict(grid, draws=draws) - truth) / (
                truth.q_upper - truth.q_lower
            )
            row[way] = ", ".join(
                f"{v:.3f}" for v in np.sqrt((misses**2).mean()).to_dataarray().values
            )
        rows.append(row)
    publish("cube-accuracy", rows)


def main():
    stations, covariates = example()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.zarr")
        stations.sildor.fit(covariates, seed=0).sildor.to_zarr(path)
        for part in sys.argv[1:] or ("threads", "cluster", "accuracy"):
            {"threads": on_threads, "cluster": on_cluster, "accuracy": accuracy}[part](
                path, stations
            )


if __name__ == "__main__":
    main()
