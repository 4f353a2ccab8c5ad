"""Trends: on real weather with a known trend, on synthetic data, and beside statsmodels.

python -m benchmarks.trends [shuffled] [synthetic] [madrid] [regression] [cost]
"""

import sys

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal, stats

import sildor_geo as sg

from .common import measurements, publish, quiet, timed

# A trend does not depend on the chains, but for the spread of the curve that it moves.
QUICK = {"chains": 1, "draws": 50, "seed": 0}


def scores(found, truth):
    """The mean squared error, the coverage, and the share of bands that exclude zero."""
    inside = (found.lower <= truth) & (truth <= found.upper)
    sure = (found.lower > 0) | (found.upper < 0)
    return [((found.estimate - truth) ** 2).mean().item(), inside.mean().item(), sure.mean().item()]


def shuffled_scores(name, seed, size):
    """With the years shuffled, and a trend that varies with longitude and season added."""
    table = measurements(name)
    times, lon = pd.to_datetime(table.time), table.groupby("site").lon.first()
    years = np.unique(times.dt.year)
    year = np.random.default_rng(seed).permutation(years)[np.searchsorted(years, times.dt.year)]
    east = ((lon - lon.mean()) / lon.std()).to_xarray()
    month = xr.DataArray(np.arange(1, 13), {"month": np.arange(1, 13)})
    truth = size * (0.4 + 0.15 * east + 0.15 * np.cos(2 * np.pi * (month - 1) / 12))
    own = truth.sel(
        site=xr.DataArray(table.site.to_numpy()), month=xr.DataArray(times.dt.month.values)
    )
    leap_day = (times.dt.month == 2) & (times.dt.day == 29)
    table = table.assign(
        value=table.value + own.values * (year - years.mean()) / 10,
        time=pd.to_datetime({"year": year, "month": times.dt.month, "day": times.dt.day - leap_day})
        + pd.to_timedelta(12 * leap_day, "h"),
    )
    fit = sg.to_quantiles(table, covariates="elevation", trend=True).sildor.fit(
        ["elevation"], **QUICK
    )
    return scores(fit.sildor.trend(), truth)


def shuffled():
    rows = []
    for name in ("germany_tmax", "colorado_tmin", "ireland_tmax"):
        seeds = range(12 if name == "germany_tmax" else 6)
        none, added = (
            np.mean([shuffled_scores(name, s, size) for s in seeds], 0) for size in (0, 1)
        )
        row = {"Network": name, "Shuffles": len(seeds), "No trend: excludes zero": f"{none[2]:.3f}"}
        rows.append(
            row | {"Trend: RMSE": f"{np.sqrt(added[0]):.3f}", "Coverage": f"{added[1]:.3f}"}
        )
        print(rows[-1], flush=True)
    publish("trend-shuffled", rows)


KINDS = ("spread", "dry days", "series", "high early, low late", "autocorrelated years")


def made(kind, seed, sites=25, years=30):
    """Synthetic days; the options of `to_quantiles`, `fit` and `trend`; and the truth."""
    rng, times = np.random.default_rng(seed), pd.date_range("1991", periods=12 * years, freq="MS")
    times = times.repeat(10) + pd.to_timedelta(np.tile(np.arange(10) * 3, len(times)), "D")
    x, y = rng.uniform(size=(2, sites))
    year = times.year.to_numpy() - 1991
    decades, p = (year - year.mean()) / 10, xr.DataArray(np.arange(1, 20) / 20, dims="p")
    memory = 0.6 * (kind == "autocorrelated years")
    yearly = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=years + 20))[
        20:
    ]
    shared = 0.3 * yearly[year] + 0.4 * rng.normal(size=12 * years).repeat(10)
    shared += 0.7 * rng.normal(size=len(times))
    weather = shared + np.sqrt(0.26) * rng.normal(size=(sites, len(times)))  # of unit variance

    values, pooling, fitting, asking, truth = 2 * weather + 3 * x[:, None], {}, {}, {}, 0
    if kind == "spread":
        values, truth = (2 + 0.3 * decades) * weather, 0.3 * stats.norm.ppf(p) + 0 * p
    elif kind == "dry days":
        wet = 0.4 - 0.06 * decades
        values = 5 * np.maximum(weather - stats.norm.isf(wet), 0) ** 1.5
        fitting, asking, truth = {"bounds": (0, None)}, {"threshold": 0}, -0.06
    elif kind == "series":
        series = pd.Series(rng.normal(0, 0.15, years) + np.linspace(0, 1, years) ** 2)
        values, truth = values + 1.5 * series.to_numpy()[year], 1.5
        pooling = {"trend": series.set_axis(1991 + series.index)}
    elif kind == "high early, low late":
        first = np.linspace(0, years // 2, sites).astype(int)[:, None]
        values = np.where((first <= year) & (year < first + years // 2), values - first / 2, np.nan)
    coords = {"site": np.arange(sites), "time": times, "x": ("site", x), "y": ("site", y)}
    data = xr.Dataset({"value": (("site", "time"), values)}, coords)
    return data, {"trend": True} | pooling, fitting, asking, truth


def synthetic_scores(kind, seed, **options):
    data, pooling, fitting, asking, truth = made(kind, seed)
    fit = sg.to_quantiles(data, **pooling, **options).sildor.fit(**fitting, **QUICK)
    return [*scores(fit.sildor.trend(**asking), truth), float(np.mean(np.square(truth)))]


def synthetic():
    rows = []
    for kind in KINDS:
        error, coverage, sure, size = np.mean(
            [synthetic_scores(kind, s) for s in range(100)], axis=0
        )
        row = {"Case": kind, "True size": f"{np.sqrt(size):.3f}", "RMSE": f"{np.sqrt(error):.3f}"}
        rows.append(row | {"Coverage": f"{coverage:.3f}", "Excludes zero": f"{sure:.3f}"})
        print(rows[-1], flush=True)
    publish("trend-synthetic", rows)


def madrid():
    table = measurements("madrid_no2")
    sizes, years = table.groupby("site").size(), table.time.str[:4].astype(int)
    long = sizes.index[sizes >= 0.85 * table.time.nunique()]
    spans = {"2001-05": range(2001, 2006), "2020-24": range(2020, 2025)}
    above = table.value[table.site.isin(long)] > 40
    rows = [
        {"Share": "Measured"} | {k: f"{above[years.isin(v)].mean():.3f}" for k, v in spans.items()}
    ]
    for reference in (None, "all"):
        data = sg.to_quantiles(table, covariates="traffic", trend=True, reference=reference)
        fit, row = data.sildor.fit(["traffic"], bounds=(0, None), seed=0), {}
        for label, span in spans.items():
            each = [fit.sildor.exceedance(40, year=year, pool=True).probability for year in span]
            row[label] = f"{xr.concat(each, 'year').sel(site=long.to_numpy()).mean():.3f}"
        rows.append({"Share": f"Predicted, `reference={reference!r}`"} | row)
    publish("trend-madrid", rows)


def regression():
    """At the station with most values: ours, beside quantile regression on the same days."""
    from statsmodels.regression.quantile_regression import QuantReg

    rows, levels = [], [0.05, 0.25, 0.5, 0.75, 0.95]
    for name in ("germany_tmax", "madrid_no2", "ireland_tmax"):
        table = measurements(name)
        site = table.groupby("site").size().idxmax()
        own, fit = table[table.site == site], sg.to_quantiles(table, trend=True).sildor.fit(**QUICK)
        times = pd.to_datetime(own.time)
        design = np.c_[np.ones(len(own)), (times.dt.year - times.dt.year.mean()) / 10]

        def slopes(days, own=own, design=design):
            model = QuantReg(own.value.to_numpy()[days], design[days])
            return [model.fit(level, max_iter=5000).params[1] for level in levels]

        theirs = {
            True: slopes(slice(None)),
            False: [slopes(times.dt.month == m) for m in range(1, 13)],
        }
        row = {"Network": name}
        for pool, label in ((True, "Pooled"), (False, "By month")):
            found = fit.sildor.trend(p=levels, pool=pool).sel(site=site)
            inside = (found.lower <= theirs[pool]) & (found.upper >= theirs[pool])
            row[f"{label}: inside our band"] = f"{inside.sum().item()} of {inside.size}"
            if pool:
                row["Ours"] = ", ".join(f"{value:.2f}" for value in found.estimate.values)
                row["statsmodels"] = ", ".join(f"{value:.2f}" for value in theirs[pool])
        rows.append(row)
    publish("trend-regression", rows)


def cost():
    rows = []
    for name in ("germany_tmax", "germany_tmax", "colorado_tmin"):  # the first pays for compiling
        table, seconds, fits = measurements(name), {}, {}
        for trend in (False, True):
            data, pooling = timed(sg.to_quantiles, table, trend=trend)
            fits[trend], fitting = timed(data.sildor.fit, seed=0)
            seconds[trend] = pooling + fitting
        bounds = (table.lon.min(), table.lat.min(), table.lon.max(), table.lat.max())
        grid = sg.make_grid(bounds, np.sqrt(np.ptp(table.lon) * np.ptp(table.lat) / 40_000))
        cubes = {
            "plain": fits[False].sildor.predict(grid),
            "`year=`": fits[True].sildor.predict(grid, year=1990),
            "`trend`": fits[True].sildor.trend(grid),
        }
        times = {
            label: min(timed(cube.compute)[1] for _ in range(2)) for label, cube in cubes.items()
        }
        row = {"Network": name, "Table to fit": f"{seconds[True] / seconds[False]:.2f}"}
        rows.append(
            row | {f"Cube of {k}": f"{times[k] / times['plain']:.2f}" for k in list(cubes)[1:]}
        )
    publish("trend-cost", rows[1:])


if __name__ == "__main__":
    quiet()
    parts = {run.__name__: run for run in (shuffled, synthetic, madrid, regression, cost)}
    for name in sys.argv[1:] or parts:
        parts[name]()
