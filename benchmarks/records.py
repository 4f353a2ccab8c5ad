"""Uneven records, and bands that allow for the weather.

python -m benchmarks.records [thinned] [held_out] [weather] [halves]
"""

import sys

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

import sildor_geo as sg

from .common import (
    as_recorded,
    measurements,
    publish,
    quiet,
)

THINNED = [
    *((name, "years") for name in ("germany_tmax", "tmax", "lombardy_pm25", "madrid_no2")),
    *((name, "years") for name in ("pm25", "rain")),
    *((name, "days") for name in ("croatia_temp", "lombardy_pm25")),
    *((name, "years") for name in ("ceara_rain", "catalonia_rain", "colorado_tmin")),
    *((name, "years") for name in ("ireland_tmax", "tampa_chlorophyll")),
]
SHORT = {"chains": 1, "draws": 200, "seed": 0}


def thin(table, how):
    """Every fourth station keeps its record; the others a fifth of their years or sixth of days."""
    number = np.unique(table.site.to_numpy(str), return_inverse=True)[1]
    times = pd.to_datetime(table.time)
    keep = number % 4 == 0
    if how == "days":
        return table[keep | (np.unique(times, return_inverse=True)[1] % 6 == number % 6)]
    years = times.dt.year.to_numpy()
    for station, rows in table.groupby(number).indices.items():
        own = np.unique(years[rows])
        runs = np.array_split(own, min(5, len(own)))
        keep[rows] |= np.isin(years[rows], runs[station % len(runs)])
    return table[keep]


def prepared(name, how):
    """The thinned table, the covariates, and the quantiles of the whole records."""
    table = measurements(name)
    names = [column for column in ("elevation", "dist_coast_km") if column in table]
    whole = sg.to_quantiles(table, covariates=names)
    fold = table.groupby("site").fold.first().to_xarray()
    return thin(table, how), names, whole.assign_coords(fold=fold)


def scores(fit, truth):
    found = as_recorded(fit, truth)
    inside = ((found.q_lower <= truth.q) & (truth.q <= found.q_upper)).where(truth.q.notnull())
    return ((found.q - truth.q) ** 2).mean().item(), inside.mean().item()


def long_records(name, whole):
    """Which stations had 85% of the network's dates; of its months, if they share no dates."""
    table = measurements(name)
    times = table.time.str[:7] if name == "tampa_chlorophyll" else table.time
    return whole.n_obs.sum("month") >= 0.85 * times.nunique()


def thinned_row(name, how):
    table, names, whole = prepared(name, how)
    truth = whole.isel(site=(np.arange(whole.sizes["site"]) % 4 > 0) & long_records(name, whole))
    row = {"Network": name, "Thinned by": how, "Stations": truth.sizes["site"]}
    plain = sg.to_quantiles(table, covariates=names, min_count=1)
    row["Empirical"] = f"{((plain.q - truth.q) ** 2).mean():#.3g}"
    referred = sg.to_quantiles(table, covariates=names, reference="all")
    for label, data in (("Fit", plain), ("Fit with `reference`", referred)):
        row[label] = "{:#.3g} ({:.2f})".format(*scores(data.sildor.fit(names, seed=0), truth))
    print(row, flush=True)
    return row


def thinned():
    publish("thinned", [thinned_row(*case) for case in THINNED])


def held_out_row(name, how):
    table, names, whole = prepared(name, how)
    truth, errors = whole.isel(site=long_records(name, whole)), {}
    runs = {"whole": (measurements(name), None), None: (table, None), "all": (table, "all")}
    for label, (rows, reference) in runs.items():
        parts = []
        for fold in np.unique(truth.fold):
            data = sg.to_quantiles(rows[rows.fold != fold], covariates=names, reference=reference)
            fit, held = data.sildor.fit(names, **SHORT), truth.isel(site=truth.fold == fold)
            parts.append([*scores(fit, held), held.sizes["site"]])
        *found, sizes = np.transpose(parts)
        errors[label], coverage = np.average(found, axis=1, weights=sizes)
    data = sg.to_quantiles(table, covariates=[*names, "fold"], reference="all")
    validated = data.sildor.cross_validate("fold", covariates=names, **SHORT)
    row = {"Network": name, "Thinned by": how, "Without": f"{errors[None]:#.3g}"}
    row["With `reference`"] = f"{errors['all'] / errors[None]:.3f}"
    row["Its coverage"] = f"{coverage:.2f}"
    row["In `cross_validate`"] = f"{((validated.q - truth.q) ** 2).mean() / errors[None]:.3f}"
    row["Whole"] = f"{errors['whole'] / errors[None]:.3f}"
    print(row, flush=True)
    return row


def held_out():
    publish("thinned-held-out", [held_out_row(*case) for case in THINNED[:8]])


def monthly(seed, shared, own, pattern=0.0, sites=40, years=30):
    """Synthetic monthly values: a weather that all stations share, their own, and a pattern.

    Gives the table, and each station's true mean and standard deviation.
    """
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(size=(2, sites))
    times = pd.date_range("1991-01-01", periods=12 * years, freq="MS")
    means = pattern * (np.sin(4 * x) + np.cos(3 * y) + 0.3 * rng.normal(size=sites))
    values = means[:, None] + rng.normal(0, shared, len(times))
    values += rng.normal(0, own, values.shape)
    coords = {"site": np.arange(sites), "time": times, "x": ("site", x), "y": ("site", y)}
    data = xr.Dataset({"value": (("site", "time"), values)}, coords)
    return data, means, np.hypot(shared, own)


def weather_coverage(seed, shared, own, pattern=0.0, **options):
    """By band: how often it holds the true quantile at the stations, on (level,)."""
    data, means, sd = monthly(seed, shared, own, pattern)
    fit, coverage = sg.to_quantiles(data).sildor.fit(seed=seed, **options), {}
    for band in ("latent", "long_run"):
        found = fit.sildor.predict(band=band)
        truth = means[:, None, None] + sd * ndtri(found.p.values)
        coverage[band] = ((found.q_lower <= truth) & (truth <= found.q_upper)).mean(
            ["site", "month"]
        )
    return xr.Dataset(coverage)


def weather():
    rows = []
    for pattern in (0, 1):
        for shared, own in ((1, 0.3), (0, 1)):
            each = [weather_coverage(seed, shared, own, pattern, chains=2) for seed in range(12)]
            found = xr.concat(each, "seed").mean("seed")
            row = {"Shared sd": shared, "Own sd": own, "Means differ": ["No", "Yes"][pattern]}
            for label, band in (("Latent", found.latent), ("Long-run", found.long_run)):
                row[label] = f"{band.sel(p=0.5):.3f} ({band.mean():.3f})"
            rows.append(row)
            print(row, flush=True)
    publish("weather", rows)


def halves():
    table = measurements("germany_tmax")
    years, differing = table.time.str[:4], {"latent": [], "long_run": []}
    for seed in range(6):
        half = years.isin(np.random.default_rng(seed).permutation(np.sort(years.unique()))[:15])
        parts = (sg.to_quantiles(table[own], covariates="elevation") for own in (half, ~half))
        fits = [data.sildor.fit(["elevation"], seed=0) for data in parts]
        for band, shares in differing.items():
            a, b = (fit.sildor.predict(band=band) for fit in fits)
            allowed = np.hypot(a.q_upper - a.q_lower, b.q_upper - b.q_lower) / 2
            shares.append((abs(a.q - b.q) > allowed).mean().item())
    rows = [
        {
            "Band": f"`{band}`",
            "Mean": f"{np.mean(s):.3f}",
            "Splits": f"{min(s):.3f} to {max(s):.3f}",
        }
        for band, s in differing.items()
    ]
    publish("halves", rows)


if __name__ == "__main__":
    quiet()
    parts = {run.__name__: run for run in (thinned, held_out, weather, halves)}
    for name in sys.argv[1:] or parts:
        parts[name]()
