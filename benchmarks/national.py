"""National networks: beside GPBoost and the exact solver, as stations grow, and onto a 4 km grid.

python -m benchmarks.national [peer] [exact] [growth] [job]
"""

import sys
import tempfile
from functools import partial

import numpy as np
import xarray as xr

import sildor_geo as sg
from sildor_geo._core.solvers.approaches import NEIGHBOURS

from . import peers
from .common import (
    DATA,
    as_recorded,
    covariates,
    in_fresh_process,
    network,
    peak_gb,
    publish,
    quiet,
    timed,
)
from .networks import covered

NAME = "us_tmin_monthly"
TERRAIN = DATA / "terrain" / "elevation_conus_4km.nc"


def peer():
    data, names = network(NAME), covariates(NAME)
    held = (data.fold.max("month") == 0).values
    new, pairs = data.isel(site=held), peers.twelve(data)

    def ours():
        fit = data.isel(site=~held).sildor.fit(names, seed=0)
        return fit, as_recorded(fit, new).assign(q_observed=new.q)

    (fit, result), seconds = timed(ours)
    error, coverage = (
        np.nanmean([values.sel(month=month, p=p) for month, p in pairs])
        for values in ((result.q - new.q) ** 2, covered(result))
    )
    fields = [peers.Field.of(data, names, *pair, 0) for pair in pairs]
    # In this process, after xarray's reductions, GPBoost's two threads are up to ten times slower.
    theirs, twelve = in_fresh_process(timed, peers.score, partial(peers.gpboost, threads=2), fields)
    runs = {"sildor-geo": (seconds, error, coverage), "GPBoost": (19 * twelve, *theirs)}
    rows = [
        {"Run": name, "Seconds": f"{time:.0f}", "Relative": f"{time / seconds:.1f}"}
        | {"Error": f"{error:.3f}", "Coverage": f"{coverage:.3f}"}
        for name, (time, error, coverage) in runs.items()
    ]
    print(fit.sildor.check())
    publish("national-peer", rows)


def exact():
    data, names = network("australia_tmin"), covariates("australia_tmin")
    models = {"Exact": sg.Componentwise(), "Neighbours": sg.Componentwise(neighbours=NEIGHBOURS)}
    table = data.sildor.compare(models, folds="fold", covariates=names, chains=1, draws=150, seed=0)
    rows = [
        {"Solver": name, "Error": f"{row.mspe:.3f}", "Coverage": f"{row.coverage:.3f}"}
        | {"Relative error": f"{row.mspe / table.mspe['Exact']:.3f}"}
        for name, row in table.iterrows()
    ]
    publish("national-exact", rows)


def synthetic(sites, seed=0):
    """Synthetic curves with 5% of cells empty; sums of waves make fields of any size."""
    rng, p = np.random.default_rng(seed), np.arange(1, 20) / 20
    points, waves = rng.uniform(size=(sites, 2)), 5 * rng.standard_cauchy((300, 1))
    waves = np.cos(points @ (waves * rng.normal(size=(300, 2))).T + rng.uniform(0, 7, 300)) / 12
    fields = (waves @ rng.normal(size=(300, 6)) + rng.normal(0, 0.2, (sites, 6))).reshape(-1, 2, 3)
    angle = np.arange(12) * np.pi / 6
    level, spread = np.moveaxis(fields @ [angle**0, np.cos(angle) / 2, np.sin(angle) / 2], 1, 0)
    height, warmth = rng.uniform(size=(sites, 1)), rng.uniform(size=(sites, 12))
    q = (level - 3 * height + warmth)[..., None] + (10 + spread[..., None]) * p
    q = np.sort(q + rng.normal(0, 0.1, q.shape))
    q[rng.random((sites, 12)) < 0.05] = np.nan
    variables = {"q": (("site", "month", "p"), q), "height": ("site", height[:, 0])}
    variables["warmth"] = ("site", "month"), warmth
    coords = {"x": ("site", points[:, 0]), "y": ("site", points[:, 1])}
    return xr.Dataset(variables, coords | {"month": range(1, 13), "p": p})


def fit_synthetic(sites):
    quiet()
    fit, seconds = timed(synthetic(sites).sildor.fit, ["height", "warmth"], seed=0)
    return seconds, peak_gb(), fit.nbytes / 1e6, fit.sildor.summary().r_hat.max()


def growth():
    runs = {sites: in_fresh_process(fit_synthetic, sites) for sites in (5000, 50_000)}
    rows = [
        {"Stations": f"{sites:,}", "Seconds": f"{seconds:.0f}", "Peak GB": f"{peak:.2f}"}
        | {"Fit, MB": f"{size:.0f}", "Largest R-hat": f"{rhat:.3f}"}
        | {"Growth in time, memory": f"{seconds / runs[5000][0]:.1f}, {peak / runs[5000][1]:.1f}"}
        for sites, (seconds, peak, size, rhat) in runs.items()
    ]
    publish("national-growth", rows)


def terrain():
    return xr.open_dataset(TERRAIN, decode_coords="all")


def whole_job(folder):
    quiet()
    table = sg.read_table(DATA / "networks" / f"{NAME}.csv.gz")
    fit = sg.to_quantiles(table, covariates=["elevation"]).sildor.fit(["elevation"], seed=0)
    fit.sildor.predict(terrain()).sildor.to_zarr(f"{folder}/cube.zarr")
    fit.sildor.to_zarr(f"{folder}/fit.zarr")
    return peak_gb()


def job():
    with tempfile.TemporaryDirectory() as folder:
        peak, seconds = timed(in_fresh_process, whole_job, folder)
        cells, large = (
            sg.open_cube(f"{folder}/cube.zarr").q[0, 0].size,
            sg.open_fit(f"{folder}/fit.zarr"),
        )
    publish(
        "national-job",
        [{"Cells": f"{cells:,}", "Seconds": f"{seconds:.0f}", "Peak GB": f"{peak:.2f}"}],
    )
    data = network(NAME)
    few = data.isel(site=np.random.default_rng(0).permutation(data.sizes["site"])[:300])
    grid, times = terrain().isel(lat=slice(150, 400), lon=slice(300, 700)).load(), {}
    for fit in (few.sildor.fit(["elevation"], seed=0), large):
        fit.sildor.predict(grid.isel(lat=slice(9))).compute()  # compiles
        times[fit.observed_data.sizes["site"]] = timed(fit.sildor.predict(grid).compute)[1]
    rows = [
        {"Stations": f"{sites:,}", "Microseconds a cell": f"{10 * seconds:.0f}"}
        | {"Relative": f"{seconds / times[min(times)]:.2f}"}
        for sites, seconds in times.items()
    ]
    publish("national-cells", rows)


if __name__ == "__main__":
    quiet()
    parts = {"peer": peer, "exact": exact, "growth": growth, "job": job}
    for part in sys.argv[1:] or parts:
        parts[part]()
