"""Writing a cube: against PyKrige, and as cells and workers grow.

python -m benchmarks.cube
"""

import tempfile
from contextlib import ExitStack
from pathlib import Path

import dask
import numpy as np
import pyproj
from distributed import Client
from pykrige.ok import OrdinaryKriging

import sildor_geo as sg

from .common import in_fresh_process, peak_gb, publish, quiet, timed
from .fitting import example

BOUNDS = (-2e6, 0.6e6, 2e6, 3.1e6)


def grid_of(cells):
    return sg.make_grid(BOUNDS, np.sqrt(4e6 * 2.5e6 / cells), "EPSG:5070")


def write(fit_path, cells, workers, scheduler):
    quiet()
    fit, climate = sg.open_fit(fit_path), sg.example_data().climate

    def job(cells, folder):
        grid = grid_of(cells).sildor.add_covariates(**climate)
        fit.sildor.predict(grid, draws=200).sildor.to_zarr(Path(folder, f"{cells}.zarr"))

    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        if scheduler == "threads":
            stack.enter_context(dask.config.set(scheduler="threads", num_workers=workers))
        else:
            stack.enter_context(
                Client(n_workers=workers, threads_per_worker=1, dashboard_address=None)
            )
        job(15_000, folder)  # pays for imports and compilation
        return timed(job, cells, folder)[1], peak_gb()


def pykrige(stations, grid, backend):
    to_grid = pyproj.Transformer.from_crs("EPSG:4326", "EPSG:5070", always_xy=True)
    x, y = to_grid.transform(stations.lon.values, stations.lat.values)
    for field in stations.q.values.reshape(len(x), -1).T:
        kriging = OrdinaryKriging(x, y, field, "exponential", pseudo_inv=True)
        kriging.execute("grid", grid.x.values, grid.y.values, backend=backend)


def main():
    stations, covariates = example()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.zarr")
        stations.sildor.fit(covariates, seed=0).sildor.to_zarr(path)
        runs = [(100_000, n, s) for s in ("threads", "processes") for n in (2, 1)]
        runs.append((1_000_000, 2, "threads"))
        # The two runs that the others are set against alternate three times.
        pair = [[in_fresh_process(write, path, *run) for run in runs[:2]] for _ in range(3)]
        results = [
            *np.median(pair, axis=0),
            *(in_fresh_process(write, path, *run) for run in runs[2:]),
        ]
    base = results[0][0]
    rows = [
        {
            "Run": f"sildor-geo, {workers} worker{'s' * (workers > 1)} ({scheduler})",
            "Cells": f"{cells:,}",
            "Seconds": f"{seconds:.1f}",
            "Relative": f"{seconds / base:.2f}",
            "Peak GB": f"{peak:.2f}" if scheduler == "threads" else "",
        }
        for (cells, workers, scheduler), (seconds, peak) in zip(runs, results, strict=True)
    ]
    for backend in ("vectorized", "C"):
        seconds = timed(pykrige, stations, grid_of(100_000), backend)[1]
        cells = [
            f"PyKrige, {backend} backend",
            "100,000",
            f"{seconds:.1f}",
            f"{seconds / base:.2f}",
            "",
        ]
        rows.append(dict(zip(rows[0], cells, strict=True)))
    publish("cube", rows)


if __name__ == "__main__":
    main()
