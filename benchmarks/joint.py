"""Joint draws: their cost beside `expectation`, their growth, and their bands on a known field.

python -m benchmarks.joint [cost] [known]
"""

import sys
import tempfile

import dask
import geopandas
import numpy as np
import pandas as pd
import shapely
from scipy.spatial.distance import cdist

import sildor_geo as sg

from .common import in_fresh_process, network, peak_gb, publish, quiet, timed
from .pooled import grid_for

ASKED = {"draws": 200, "expectation": True, "pool": True, "seed": 0}


def addresses(stations, count):
    """Synthetic ones, scattered around the stations."""
    rng = np.random.default_rng(0)
    near = rng.integers(stations.sizes["site"], size=count)
    return pd.DataFrame(
        {a: stations[a].values[near] + rng.normal(0, 0.5, count) for a in ("lon", "lat")}
    )


def at_points(path, stations, count):
    quiet()
    fit, points = sg.open_fit(path).sildor, addresses(stations, count)
    fit.sample(points[:2], **ASKED)  # compiles
    drawn, seconds = timed(fit.sample, points, **ASKED)
    memory, (mean, usual) = peak_gb(), timed(fit.expectation, points, pool=True)
    lower, upper = drawn.expectation.quantile([0.025, 0.975], "draw")
    ratio = ((upper - lower) / (mean.expectation_upper - mean.expectation_lower)).mean().item()
    batch = fit.sample(points[::-97], **ASKED).expectation.values
    change = np.abs(batch / drawn.expectation.values[:, ::-97] - 1).max()
    return {
        "Seconds": f"{seconds:.1f}",
        "Peak GB": f"{memory:.2f}",
        "Over `expectation`": f"{seconds / usual:.1f}",
        "95% range over its band": f"{ratio:.2f}",
        "Largest change in a batch": f"{change:.0e}",
    }


def on_grid(path, stations, count):
    quiet()
    fit, grid = sg.open_fit(path).sildor, grid_for("pm25", stations, count)
    fit.sample(addresses(stations, 2), **ASKED)
    with tempfile.TemporaryDirectory() as folder:
        _, seconds = timed(fit.sample(grid, **ASKED).sildor.to_zarr, f"{folder}/draws.zarr")
    return {"Seconds": f"{seconds:.1f}", "Peak GB": f"{peak_gb():.2f}"}


def cost():
    data, rows = network("pm25"), []
    with tempfile.TemporaryDirectory() as folder:
        data.sildor.fit(bounds=(0, None), seed=0).sildor.to_zarr(path := f"{folder}/fit.zarr")
        for kind, function in (("points", at_points), ("cells, to Zarr", on_grid)):
            for count in (5_000, 50_000):
                found = in_fresh_process(function, path, data[["lon", "lat"]], count)
                blank = dict.fromkeys(rows[0] if rows else (), "")
                rows.append(blank | {"Places": f"{count:,} {kind}"} | found)
    publish("joint-cost", rows)


def replicate(seed):
    """Whether the regional band holds the truth, and whether the sure cells are all above."""
    quiet()
    rng, grid = np.random.default_rng(seed), sg.make_grid((0, 0, 1, 1), 1 / 16, None)
    cells = np.column_stack([own.ravel() for own in np.meshgrid(grid.x, grid.y)])
    places = np.vstack([rng.uniform(size=(50, 2)), cells])
    correlation = 0.9 * np.exp(-cdist(places, places) / 0.4) + 0.1 * np.eye(len(places))
    means = 10 + np.linalg.cholesky(correlation) @ rng.standard_normal(len(places))
    days = pd.DataFrame({"time": pd.date_range("2020", "2020-12-31")})
    table = (
        pd.DataFrame(places[:50], columns=["x", "y"])
        .assign(site=range(50))
        .merge(days, how="cross")
    )
    table["value"] = means[table.site] + rng.normal(0, 2, len(table))
    options, truth = ASKED | {"seed": seed}, means[50:]
    with dask.config.set(scheduler="synchronous"):
        fit = sg.to_quantiles(table, by="season").sildor.fit(chains=1, draws=200, seed=seed).sildor
        squares = geopandas.GeoSeries([shapely.box(0, 0, 1, 1), shapely.box(0, 0, 0.25, 0.25)])
        band = fit.regional_mean(squares, grid, **options)
        drawn = fit.sample(grid, **options).expectation.values.reshape(200, -1)
    true_means = np.array([truth.mean(), truth[(cells < 0.25).all(axis=1)].mean()])
    held = (band.expectation_lower.values < true_means) & (
        true_means < band.expectation_upper.values
    )
    # Take the cells in the order of their chance, for as long as 95% of the draws have all above.
    threshold = np.quantile(means[:50], 0.25)
    order = np.argsort((threshold - drawn.mean(axis=0)) / drawn.std(axis=0))
    sure = order[
        np.logical_and.accumulate(drawn[:, order] > threshold, axis=1).mean(axis=0) >= 0.95
    ]
    return *held, (truth[sure] > threshold).all(), len(sure)


def known(replicates=200):
    tasks = map(dask.delayed(replicate), range(replicates))
    whole, part, above, size = np.mean(dask.compute(*tasks, scheduler="processes"), axis=0)
    row = {"Band covers: the square": f"{whole:.3f}", "A sixteenth of it": f"{part:.3f}"}
    publish(
        "joint-known",
        [row | {"Sure cells all above": f"{above:.3f}", "Their number": f"{size:.0f}"}],
    )


if __name__ == "__main__":
    quiet()
    for chosen in sys.argv[1:] or ("cost", "known"):
        {"cost": cost, "known": known}[chosen]()
