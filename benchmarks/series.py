"""Ranks and adjusted series: at held-out stations, and against xsdba.

python -m benchmarks.series [ranks] [satellite] [short] [against_xsdba]
"""

import sys
import tempfile
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

import sildor_geo as sg

from .common import in_fresh_process, measurements, network, peak_gb, publish, quiet, timed
from .return_levels import fold_fit

PAST = (1979, 2008)


def ranks():
    data, table = network("germany_tmax"), measurements("germany_tmax")
    found, gaps = [], []
    for fold in range(5):
        (fit, new), rows = fold_fit("germany_tmax", data, fold), table[table.fold == fold]
        found.append(fit.sildor.rank(rows))
        some = rows.sample(100, random_state=0)
        chances = fit.sildor.exceedance(some.value.to_numpy(), new, below=True, level=None)
        own = chances.probability.isel(threshold=xr.Variable("row", range(100))).sel(
            site=xr.Variable("row", some.site.to_numpy(str)),
            month=xr.Variable("row", some.time.str[5:7].to_numpy(int)),
        )
        gaps.append(np.abs(found[-1][some.index] - own.values).max())
    found = pd.concat(found)
    row = {f"Above {u}": f"{(found > u).mean() / (1 - u):.2f}" for u in (0.7, 0.9, 0.99)}
    publish("ranks", [row | {"Largest gap to `exceedance`": f"{max(gaps):.4f}"}])


def later(rows, value):
    """The rows, and then a copy 48 years on with these values."""
    copy = rows.assign(time=rows.time + pd.DateOffset(years=48), value=value)
    return pd.concat([rows, copy], keys=["past", "future"])


def satellite():
    data, table = network("catalonia_rain"), measurements("catalonia_rain").dropna()
    table, parts = table.assign(time=pd.to_datetime(table.time)), []
    for fold in range(5):
        fit, rows = fold_fit("catalonia_rain", data, fold)[0], table[table.fold == fold]
        series = later(rows.assign(value=rows.imerg_mm), 1.15 * rows.imerg_mm)
        parts.append(fit.sildor.adjust(series, historical=(2016, 2018), kind="*"))
    found = pd.concat(parts)
    columns = {"Gauges": table.value, "Satellite": table.imerg_mm, "Adjusted": found["past"]}
    rows = [
        {
            "Series": name,
            "Mean, mm": f"{values.mean():.3f}",
            "Wet days": f"{(values > 0).mean():.3f}",
            "99th percentile": f"{values.quantile(0.99):.1f}",
        }
        for name, values in (columns | {"Adjusted, of a copy 15% wetter": found["future"]}).items()
    ]
    publish("satellite", rows)


def rain_figures(table):
    """Of rows with a site, a time and a value; each figure is a mean over stations and years."""
    years = table.assign(one=table.value >= 1, five=table.value >= 5)
    years = years.groupby(["site", table.time.dt.year])
    return {
        "Total, mm": f"{365.25 * years.value.mean().mean():.0f}",
        "Days of 1 mm": f"{365.25 * years.one.mean().mean():.1f}",
        "Days of 5 mm": f"{365.25 * years.five.mean().mean():.1f}",
        "Wettest day, mm": f"{years.value.max().mean():.1f}",
    }


def short():
    """What few years do to adjusted rain: few in the series, and few in the fit."""
    data, table = network("catalonia_rain"), measurements("catalonia_rain").dropna()
    table = table.assign(time=pd.to_datetime(table.time))
    days = table.groupby("site").value.transform("size")
    full = table[days >= 0.95 * days.max()]
    rng, rows = np.random.default_rng(0), [{"Series": "Gauges"} | rain_figures(full)]
    fits = [fold_fit("catalonia_rain", data, fold)[0] for fold in range(5)]
    for years in (3, 10, 30):
        dates, parts = pd.DataFrame({"time": pd.date_range("2001", f"{2000 + years}-12-31")}), []
        for fold, fit in enumerate(fits):
            # Covariates that vary in time stand at each gauge's monthly means.
            held = full[full.fold == fold].drop(columns="value")
            held = held.groupby(["site", held.pop("time").dt.month.rename("month")]).mean()
            series = held.reset_index().merge(dates.assign(month=dates.time.dt.month))
            series = series.drop(columns="month").assign(value=rng.exponential(size=len(series)))
            parts.append(series.assign(value=fit.sildor.adjust(series, kind="*")))
        rows.append(
            {"Series": f"{years} years"} | rain_figures(pd.concat(parts, ignore_index=True))
        )
    publish("short-series", rows)


def synthetic_model(side, chunks):
    """A lazy synthetic series over Germany: 30 years of days."""
    time = xr.date_range(str(PAST[0]), periods=30 * 365, calendar="noleap")
    coords = {"time": time, "lat": np.linspace(48, 54, side), "lon": np.linspace(7, 14, side)}
    values = da.random.default_rng(0).standard_normal(
        (len(time), side, side), chunks=chunks, dtype="f4"
    )
    season = -9 * np.cos(np.arange(len(time)) * 2 * np.pi / 365).astype("f4")[:, None, None]
    series = xr.DataArray(
        288 + season + 5 * values, coords, tuple(coords), "tasmax", {"units": "K"}
    )
    return series.assign_coords(elevation=(("lat", "lon"), np.full((side, side), 300.0)))


def temperature_fit():
    data = network("germany_tmax")
    data["q"].attrs["units"] = "degC"
    return data.sildor.fit(["elevation"], seed=0)


def peak_on_large_grid(side):
    quiet()
    fit = temperature_fit()
    with tempfile.TemporaryDirectory() as folder:
        # A month of whole maps per chunk, as models write them: the worst case for memory.
        synthetic_model(side, (30, -1, -1)).to_zarr(f"{folder}/model.zarr", zarr_format=2)
        series = xr.open_zarr(f"{folder}/model.zarr").tasmax
        adjusted = fit.sildor.adjust(series, historical=PAST).to_dataset()
        return timed(sg.to_zarr, adjusted, f"{folder}/adjusted.zarr")[1], peak_gb()


def against_xsdba():
    import xclim
    import xsdba

    fit, past = temperature_fit(), synthetic_model(30, -1).compute()
    # The same reference distribution: another sample, which has just the fit's quantiles.
    reference = fit.sildor.adjust(past.copy(data=past.values[::-1])).compute()

    def theirs(past, series, levels=20):
        mapping = xsdba.QuantileDeltaMapping.train(
            reference, past, nquantiles=levels, group="time.month", kind="+"
        )
        return mapping.adjust(series).compute()

    def ours(series):
        return fit.sildor.adjust(series, historical=PAST).compute()

    lazy = past.chunk(lat=15, lon=15)
    runs = {
        "ours": lambda: ours(past),
        "in memory": lambda: theirs(past, past),
        "on dask": lambda: theirs(lazy, lazy),
    }
    seconds = {name: min(timed(run)[1] for _ in range(3)) for name, run in runs.items()}
    peer = min(seconds["in memory"], seconds["on dask"])

    future = past.copy(data=2 + past.values[::-1] + 0.2 * (past.values[::-1] - 288))
    future = future.assign_coords(time=xr.date_range("2071", periods=30 * 365, calendar="noleap"))
    found = ours(xr.concat([past, future], "time")).sel(time=future.time)
    rank = future.groupby("time.month").map(
        lambda own: own.copy(data=own.values.argsort(0).argsort(0) / len(own))
    )
    gaps = abs(found - theirs(past, future, 500)).where((rank > 0.05) & (rank < 0.95))
    warmer = ours(xr.concat([past, future.copy(data=past.values + 2)], "time"))
    before, after = warmer.sel(time=past.time), warmer.sel(time=future.time)
    with xclim.set_options(as_dataset=False):
        hot_days = xclim.atmos.tx_days_above(after, thresh="30 degC")
    print("Hot days a year, by xclim:", hot_days.mean().item(), seconds, flush=True)

    large_seconds, peak = in_fresh_process(peak_on_large_grid, 300)
    figures = {
        "xsdba's time over ours, 30 x 30 cells": f"{peer / seconds['ours']:.1f}",
        "Difference from xsdba: mean, largest": f"{gaps.mean():.3f} K, {gaps.max():.2f} K",
        "Largest error in a copy 2 K warmer": f"{abs(after.values - before - 2).max():.4f} K",
        "Peak memory, 300 x 300 cells": f"{peak:.2f} GB",
        "Its time, over that of 30 x 30 cells": f"{large_seconds / seconds['ours']:.0f}",
    }
    publish("xsdba", [{"Figure": name, "Value": value} for name, value in figures.items()])


if __name__ == "__main__":
    quiet()
    warnings.filterwarnings("ignore", module="xsdba|xclim")
    parts = {run.__name__: run for run in (ranks, satellite, short, against_xsdba)}
    for name in sys.argv[1:] or parts:
        parts[name]()
