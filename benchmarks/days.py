"""Daily maps and their members at held-out stations, in an ungauged catchment, and their speed.

python -m benchmarks.days [accuracy] [catchment] [speed] [growth]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import sildor_geo as sg

from .common import DATA, in_fresh_process, measurements, peak_gb, publish, quiet, timed
from .daily_kriging import krige_days

YEARS = {
    "croatia_temp": None,
    "germany_tmax": (1999, 2008),
    "ireland_tmax": (2011, 2020),
    "lombardy_pm25": None,
    "catalonia_rain": None,
    "rain": (2010, 2019),
    "ceara_rain": (2011, 2020),
    # These had no part in the design.
    "australia_gust": None,
    "madrid_no2": None,
    "tmax": None,
}
MEMBERS = 20


def folds(name):
    """For folds 0 and 1: the other stations' rows and their fit, and the held-out rows."""
    rows = measurements(name).assign(time=lambda table: pd.to_datetime(table.time))
    last = rows.time.dt.year.max()
    rows = rows[rows.time.dt.year.between(*YEARS[name] or (last - 9, last))]
    rows = rows[rows.groupby("site").value.transform("count") >= 300]
    covariates = [c for c in ("elevation", "dist_coast_km") if c in rows]
    for fold in (0, 1):
        training, held_out = rows[rows.fold != fold], rows[rows.fold == fold]
        data = sg.to_quantiles(training, covariates=covariates, reference="all")
        bounds = (0, None) if "rain" in name else (None, None)
        yield training, data.sildor.fit(covariates, bounds=bounds, seed=0), held_out


def held_out_days(training, fit, held_out, seed=0):
    places = held_out.groupby("site", as_index=False).first().drop(columns=["time", "value"])
    days = fit.sildor.interpolate(training, places, members=MEMBERS, seed=seed)
    measured = held_out.groupby(["site", "time"]).value.mean().to_xarray()
    return days.assign(measured=measured.reindex_like(days.estimate))


def peers_days(training, fit, held_out):
    """Its members add independent errors, on the square root for rain."""
    covariates = [c for c in ("elevation", "dist_coast_km") if c in training]
    sites, places = (own.groupby("site").first() for own in (training, held_out))
    values, measured = (
        own.groupby(["site", "time"]).value.mean().to_xarray() for own in (training, held_out)
    )
    arguments = values.time.dt.month.values % 12 // 3, covariates
    means, sds = krige_days(sites, places, values.values, *arguments)
    deviates = np.random.default_rng(0).standard_normal((MEMBERS, *means.shape))
    found = {"estimate": means, "lower": means - 1.96 * sds, "upper": means + 1.96 * sds}
    members = means + sds * deviates
    if (values == 0).mean() > 0.2:
        roots, sds = krige_days(sites, places, np.sqrt(values.values), *arguments)
        ends = {"lower": roots - 1.96 * sds, "upper": roots + 1.96 * sds}
        found = {"estimate": means.clip(0)} | {end: own.clip(0) ** 2 for end, own in ends.items()}
        members = (roots + sds * deviates).clip(0) ** 2
    days = xr.Dataset({name: (("site", "time"), own) for name, own in found.items()})
    days = days.assign(ensemble=(("realization", "site", "time"), members))
    days = days.assign_coords(site=measured.site, time=values.time)
    return days.assign(measured=measured.reindex_like(days.estimate).where(days.estimate.notnull()))


def longest_spell(events):
    run = np.cumsum(events, axis=-1)
    return (run - np.maximum.accumulate(np.where(events, 0, run), axis=-1)).max(axis=-1)


def wettest(values, days):
    sums = np.cumsum(np.insert(values, 0, 0, axis=-1), axis=-1)
    return (sums[..., days:] - sums[..., :-days]).max(axis=-1)


def indices(values, high):
    """Of (..., day) values of one year; `high` is None for rain."""
    if high is None:
        counts = (values >= 1).sum(axis=-1), longest_spell(values < 1)
        return *counts, wettest(values, 1), wettest(values, 5), values.sum(axis=-1)
    peak = values.max(axis=-1) - values.mean(axis=-1)
    return (values > high).sum(axis=-1), longest_spell(values > high), peak


def scores(days, is_rain):
    measured, known = days.measured.values, days.measured.notnull().values
    members, truth = np.sort(days.ensemble.values[:, known], axis=0), measured[known]
    # The fair CRPS: the mean difference between members is that of their sorted values.
    spread = (2 * np.arange(MEMBERS) - MEMBERS + 1) @ members / (MEMBERS * (MEMBERS - 1))
    high, found = None if is_rain else np.percentile(truth, 90), []
    for year in np.unique(days.time.dt.year):
        within = (days.time.dt.year == year).values
        for site in np.flatnonzero(
            known[:, within].sum(axis=1) >= 0.9 * known[:, within].any(axis=0).sum()
        ):
            own = within & known[site]
            series = np.vstack(
                [
                    measured[site, own],
                    days.estimate.values[site, own],
                    days.ensemble.values[:, site, own],
                ]
            )
            found.append(indices(series, high))
    means = np.mean(found, axis=0)  # (index, series)
    covered = (days.lower.values[known] <= truth) & (truth <= days.upper.values[known])
    outside = np.mean((truth < members[0]) | (truth > members[-1])) * (MEMBERS + 1) / 2
    return {
        "RMSE": f"{np.sqrt(np.mean((days.estimate.values[known] - truth) ** 2)):.3f}",
        "CRPS": f"{np.mean(np.abs(members - truth).mean(axis=0) - spread):.3f}",
        "Band covers": f"{covered.mean():.3f}",
        "Outside the members": "" if is_rain else f"{outside:.2f}",
        "Members' indices": ", ".join(f"{r:.2f}" for r in means[:, 2:].mean(axis=1) / means[:, 0]),
        "Estimate's indices": ", ".join(f"{r:.2f}" for r in means[:, 1] / means[:, 0]),
    }


def accuracy():
    rows = []
    for name in YEARS:
        prepared = list(folds(name))
        ours, theirs = (
            scores(xr.concat([mapped(*f) for f in prepared], "site", join="outer"), "rain" in name)
            for mapped in (held_out_days, peers_days)
        )
        paired = {key: f"{ours[key]} ({theirs[key]})" for key in ("RMSE", "CRPS", "Band covers")}
        peers_indices = {"The peer's members'": theirs["Members' indices"]}
        rows.append({"Network": name} | ours | paired | peers_indices)
        print(rows[-1], flush=True)
    publish("days", rows)


def catchment_ratios(seed):
    """The members' areal wettest day and five days of a year, over the true ones."""
    rng, days = np.random.default_rng(seed), pd.date_range("1991", "2020-12-31")
    radii = np.r_[rng.uniform(0.7, 1.5, 30), 0.12 * np.sqrt(rng.random(12))]
    places = radii * np.exp(2j * np.pi * rng.random(42))
    lon, lat = 10 + places.real, places.imag
    distances = 111.2 * cdist(np.c_[lon, lat], np.c_[lon, lat])
    root = np.linalg.cholesky(0.92 * np.exp(-distances / 80) + 0.08 * np.eye(42))
    z = root @ lfilter([np.sqrt(0.75)], [1, -0.5], rng.standard_normal((42, len(days))))
    coords = {"site": np.arange(42), "time": days, "lon": ("site", lon), "lat": ("site", lat)}
    rain = xr.Dataset({"value": (("site", "time"), 8 * np.maximum(z - 0.5, 0) ** 1.5)}, coords)
    gauges, catchment = rain.isel(site=slice(30)), rain.isel(site=slice(30, None))
    fit = sg.to_quantiles(gauges).sildor.fit(bounds=(0, None), seed=0)
    found = fit.sildor.interpolate(gauges, catchment.drop_dims("time"), members=MEMBERS, seed=0)

    def yearly(areal, length):
        return np.mean([wettest(own.values, length) for _, own in areal.groupby("time.year")])

    drawn, true = found.ensemble.mean("site"), catchment.value.mean("site")
    return [yearly(drawn, length) / yearly(true, length) for length in (1, 5)]


def catchment():
    ratios = np.array([catchment_ratios(seed) for seed in range(4)])
    names = "Wettest day", "Wettest five days"
    publish(
        "catchment",
        [
            {"Index": name, "Members over truth": f"{own.mean():.2f}"}
            | {"Range over seeds": f"{own.min():.2f} to {own.max():.2f}"}
            for name, own in zip(names, ratios.T, strict=True)
        ],
    )


def croatia(rows=250, columns=400):
    """The stations' rows, their fit, and a grid of the elevation model."""
    table = measurements("croatia_temp").assign(time=lambda table: pd.to_datetime(table.time))
    fit = sg.to_quantiles(table, covariates=["elevation"]).sildor.fit(["elevation"], seed=0)
    dem = xr.load_dataset(DATA / "terrain" / "elevation_croatia_1km.nc").elevation
    axes = {"lat": np.linspace(44.5, 46.4, rows), "lon": np.linspace(14.6, 18, columns)}
    return table, fit, dem.interp(axes).fillna(0).to_dataset(name="elevation")


def speed():
    import gridpp

    table, fit, grid = croatia()
    fit.sildor.interpolate(table, grid.isel(lat=[0, 1], lon=[0, 1]), time="2008-01").compute()
    start = time.process_time()
    days = fit.sildor.interpolate(table, grid).compute()
    ours = (time.process_time() - start) / days.estimate.size

    lon, lat = np.meshgrid(grid.lon, grid.lat)
    cells, sampled = gridpp.Grid(lat, lon, grid.elevation.values), ["2008-01-15", "2008-07-15"]
    start = time.process_time()
    for day in sampled:
        own = table[table.time == day]
        points = gridpp.Points(own.lat.values, own.lon.values, own.elevation.values)
        slope, level = np.polyfit(own.elevation, own.value, 1)
        background = level + slope * grid.elevation.values, level + slope * own.elevation.values
        structure, ratios = gridpp.BarnesStructure(50000, 500), np.full(len(own), 0.1)
        gridpp.optimal_interpolation(
            cells, background[0], points, own.value.values, ratios, background[1], structure, 30
        )
    theirs = (time.process_time() - start) / (len(sampled) * lon.size)
    runs = [("sildor-geo, with a band", ours), ("gridpp, scaled up from two days", theirs)]
    publish(
        "days-speed",
        [
            {"Method": name, "Processor microseconds a cell and day": f"{1e6 * own:.2f}"}
            | {"Relative": f"{own / ours:.0f}"}
            for name, own in runs
        ],
    )


def written(rows, columns, years, members):
    quiet()
    table, fit, grid = croatia(rows, columns)
    shifted = [table.assign(time=table.time - pd.Timedelta(days=366 * i)) for i in range(years)]
    with tempfile.TemporaryDirectory() as folder:

        def work():
            days = fit.sildor.interpolate(pd.concat(shifted), grid, members=members, seed=0)
            days.sildor.to_zarr(Path(folder, "days.zarr"))

        return timed(work)[1], peak_gb()


def growth():
    cases = [(125, 200, 1, 0), (395, 633, 1, 0), (125, 200, 10, 0), (125, 200, 1, MEMBERS)]
    results = [in_fresh_process(written, *case) for case in cases]
    publish(
        "days-growth",
        [
            {"Cells": f"{rows * columns:,}", "Years": years, "Members": members}
            | {"Seconds": f"{seconds:.0f}", "Relative time": f"{seconds / results[0][0]:.1f}"}
            | {"Peak GB": f"{peak:.2f}"}
            for (rows, columns, years, members), (seconds, peak) in zip(cases, results, strict=True)
        ],
    )


if __name__ == "__main__":
    quiet()
    for part in sys.argv[1:] or ["accuracy", "catchment", "speed", "growth"]:
        globals()[part]()
