"""Answers from draws on a grid: their time beside `predict`, and their distance from 2,000 draws.

python -m benchmarks.pooled [times] [accuracy] [periods]
"""

import sys
import tempfile
import time
from functools import partial

import dask
import numpy as np
import xarray as xr
from scipy.special import ndtr

import sildor_geo as sg

from .common import alternating, network, peak_gb, publish, quiet, timed
from .cube import grid_of
from .fitting import example

SETTINGS = {
    "example": {"bounds": (0, None)},
    "pm25": {"bounds": (0, None)},
    "croatia_temp": {},
    "rain": {"transform": "sqrt"},
}
REPEATS = 3


def grid_for(name, stations, cells):
    if name == "example":
        return grid_of(cells).sildor.add_covariates(**sg.example_data().climate).compute()
    west, east, south, north = (float(f(stations[a])) for a in ("lon", "lat") for f in (min, max))
    step = np.sqrt((east - west) * (north - south) / cells)
    return sg.make_grid((west, south, east, north), step)


def questions(fit, stations):
    """The threshold is passed on about a tenth of the days."""
    threshold, ask = float(stations.q.sel(p=0.9).median()), fit.sildor
    return {
        "`exceedance`": partial(ask.exceedance, threshold),
        "`expectation`": ask.expectation,
        "Level 0.99": partial(ask.predict, p=0.99),
        "Pooled `exceedance`": partial(ask.exceedance, threshold, pool=True),
        "Pooled `expectation`": partial(ask.expectation, pool=True),
        "Pooled level 0.98": partial(ask.predict, p=0.98, pool=True),
    }


def time_row(name, fit, stations):
    grid, asked = grid_for(name, stations, 18_000), questions(fit, stations)
    table = partial(fit.sildor.predict, p=ndtr(np.linspace(-4, 4, 33)), level=None)
    asked = {"`predict`, s": fit.sildor.predict, "33 levels": table} | asked
    runs = [
        [timed(lambda ask=ask: ask(grid).compute())[1] for ask in asked.values()]
        for _ in range(REPEATS)
    ]
    base, *others = np.median(runs, axis=0)
    return {"Network": name} | {
        label: f"{value:.1f}" for label, value in zip(asked, [base, *others / base], strict=True)
    }


def accuracy_row(name, fit, stations):
    grid, misses = grid_for(name, stations, 100), []
    for label, ask in questions(fit, stations).items():
        if label.startswith("Pooled"):
            found = [ask(grid, draws=draws).compute() for draws in (2000, None, 200)]
            truth, *others = (
                xr.Dataset(dict(list(f.items())[:3])).to_dataarray().values.reshape(3, -1)
                for f in found
            )  # (estimate and ends, cell)
            width = np.sqrt(np.mean((truth[2] - truth[1]) ** 2))
            misses.append(np.sqrt(((others - truth) ** 2).mean(axis=-1)) / width)
    worst = zip(("Default", "200 draws"), np.max(misses, axis=0), strict=True)
    return {"Network": name} | {way: ", ".join(f"{m:.3f}" for m in own) for way, own in worst}


def with_periods(periods, path, fitting):
    """Processor seconds and the peak GB of a fit, or of a pooled chance at 200 places."""
    quiet()
    dask.config.set(scheduler="sync")
    small = sg.simulate(50, n_periods=12, seed=0)
    grid = sg.make_grid((0, 0, 1, 1), 0.07, crs=None)
    small.sildor.fit(seed=0, draws=10).sildor.exceedance(12, grid, pool=True).compute()  # compiles
    given = sg.simulate(50, n_periods=periods, seed=0) if fitting else sg.open_fit(path)
    start = time.process_time()
    if fitting:
        fit = given.sildor.fit(seed=0)
    else:
        given.sildor.exceedance(12, grid, pool=True).compute()
    used = time.process_time() - start, peak_gb()
    if fitting:
        fit.sildor.to_zarr(path, overwrite=True)
    return used


def growth():
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/fit.zarr"
        cases = [(periods, path, fitting) for periods in (120, 1200) for fitting in (True, False)]
        runs = alternating(with_periods, cases).reshape(2, 2, -1)  # (periods, step, figure)
    rows = [
        {
            "Step": step,
            "120 periods": "{:.1f} s, {:.2f} GB".format(*short),
            "1,200 periods": "{:.1f} s, {:.2f} GB".format(*long),
            "Growth in time, memory": "{:.1f}, {:.1f}".format(*np.divide(long, short)),
        }
        for step, short, long in zip(("Fit", "Pooled chance"), *runs, strict=True)
    ]
    publish("periods", rows)


def main():
    quiet()
    parts, times, misses = sys.argv[1:] or ("times", "accuracy", "periods"), [], []
    for name, options in SETTINGS.items() if {"times", "accuracy"} & set(parts) else ():
        stations, names = example() if name == "example" else (network(name), [])
        fit = stations.sildor.fit(names, seed=0, **options)
        if "accuracy" in parts:
            misses.append(accuracy_row(name, fit, stations))
        if "times" in parts:
            times.append(time_row(name, fit, stations))
    for table, rows in (("pooled-times", times), ("pooled-accuracy", misses)):
        if rows:
            publish(table, rows)
    if "periods" in parts:
        growth()


if __name__ == "__main__":
    main()
