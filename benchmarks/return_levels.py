"""Return levels and the farthest daily rates: at held-out stations, and on synthetic series.

python -m benchmarks.return_levels
"""

from functools import partial

import dask
import gpboost
import numpy as np
import pandas as pd
import xarray as xr
from lmoments3 import distr, lmom_ratios
from scipy import signal, stats

import sildor_geo as sg

from .common import covariates, measurements, network, publish, quiet

NETWORKS = ("rain", "ceara_rain", "germany_tmax", "ireland_tmax")
YEARS = np.array([2, 10, 25, 50, 100])
FAR_PERCENTILES = (99.9, 99.99)
# A full year has this part of its values, and the peer uses stations with so many full years.
FULL, LEAST_YEARS = 0.9, 10


def annual_maxima(name):
    """Those of the full years, with each station's position, covariates and fold."""
    table = measurements(name)
    by_year = table.groupby(["site", table.time.str[:4].rename("year")]).value.agg(["max", "size"])
    full = by_year[by_year["size"] >= FULL * by_year["size"].max()].reset_index()
    stations = table.groupby("site")[["lon", "lat", "fold", *covariates(name)]].first()
    return full.join(stations, on="site")


def regional_frequency_analysis(name, training, held):
    """The peer: a kriged mean annual maximum, and one GEV from the pooled L-moment ratios."""
    rain, rows = "rain" in name, []
    for _, own in training.groupby("site"):
        if len(own) >= LEAST_YEARS:
            mean, scale, skew = lmom_ratios(own["max"].to_numpy(), nmom=3)
            found = {"mean": mean, "scale": scale / mean if rain else scale, "skew": skew}
            rows.append(own.iloc[0].to_dict() | found | {"years": len(own)})
    stations = pd.DataFrame(rows)
    scale, skew = (np.average(stations[n], weights=stations.years) for n in ("scale", "skew"))
    growth = distr.gev.ppf(1 - 1 / YEARS, **distr.gev.lmom_fit(lmom_ratios=[0, scale, skew]))

    def places(table):
        return table[["lon", "lat"]].to_numpy() * [np.cos(np.radians(stations.lat.mean())), 1]

    def design(table):
        return np.c_[np.ones(len(table)), table[covariates(name)].to_numpy(float) / 1000]

    index = stations["mean"].to_numpy()
    kriging = gpboost.GPModel(gp_coords=places(stations), cov_function="exponential")
    kriging.fit(y=np.log(index) if rain else index, X=design(stations))
    index = kriging.predict(gp_coords_pred=places(held), X_pred=design(held))["mu"][:, None]
    return np.exp(index) * (1 + growth) if rain else index + growth


def fold_fit(name, data, fold):
    """The default fit without a fold, and that fold."""
    held = (data.fold.max("month") == fold).values
    bounds = (0, None) if "rain" in name else None
    fit = data.isel(site=~held).sildor.fit(covariates(name), bounds=bounds, seed=0)
    return fit, data.isel(site=held)


def quantile_scores(levels, maxima):
    miss = maxima[:, None] - levels
    return np.maximum(miss * (1 - 1 / YEARS), -miss / YEARS).mean(axis=0)


def held_out(name, fit_of=fold_fit):
    """One network's rows of both tables."""
    data, maxima, values = network(name), annual_maxima(name), measurements(name).value
    limits = np.percentile(values, FAR_PERCENTILES)
    ours, peers = np.empty((2, len(maxima), len(YEARS)))
    expected = np.zeros(len(limits))
    for fold in range(5):
        (fit, new), held = fit_of(name, data, fold), (maxima.fold == fold).to_numpy()
        levels = fit.sildor.return_level(YEARS, new).estimate
        ours[held] = levels.sel(site=maxima.site[held].to_numpy())
        peers[held] = regional_frequency_analysis(name, maxima[~held], maxima[held])
        chances = fit.sildor.exceedance(limits, new, level=None).probability
        expected += (chances * new.n_obs).sum(["site", "month"]).values
    seen = maxima["max"].to_numpy()
    scores, peer_scores = quantile_scores(ours, seen), quantile_scores(peers, seen)
    exceeded = (seen[:, None] > ours).mean(axis=0) * YEARS
    row = {
        "Network": name,
        "Score at 2, 10, 25, 50, 100 years": ", ".join(f"{score:.3g}" for score in scores),
        "Peer's": ", ".join(f"{score:.3g}" for score in peer_scores),
        "Mean ratio": f"{np.mean(scores / peer_scores):.3f}",
        "Exceeded at 10, 50 years": f"{exceeded[1]:.2f}, {exceeded[3]:.2f}",
    }
    rates = {
        f"{percentile:g}th": f"{number / (values > limit).sum():.2f}"
        for percentile, number, limit in zip(FAR_PERCENTILES, expected, limits, strict=True)
    }
    return row, {"Network": name} | rates


LAWS = {"light": stats.norm(), "heavy": stats.t(5)}
SITES, HELD, RECORD, DAYS = 30, 8, 25, 365


def normal_days(rng, shape, persistence):
    """Standard normal AR(1) series along the last axis."""
    shocks = rng.standard_normal(shape) * np.sqrt(1 - persistence**2)
    shocks[..., 0] = rng.standard_normal(shape[:-1])
    return signal.lfilter([1], [1, -persistence], shocks)


def synthetic_case(law, persistence, seed):
    """By side: whether each held-out 100-year band covers, its error and its width."""
    quiet()
    rng, months = np.random.default_rng(seed), pd.date_range("2001", periods=DAYS).month
    season = -np.cos((months.to_numpy() - 1) * np.pi / 6)
    x, y = rng.uniform(size=(2, SITES))
    distance = np.hypot(x - x[:, None], y - y[:, None])
    local = np.linalg.cholesky(np.exp(-distance) + 0.02 * np.eye(SITES)) @ rng.normal(size=SITES)

    def values(normal):
        grid = np.linspace(-7, 7, 2001)
        return np.interp(normal, grid, LAWS[law].ppf(stats.norm.cdf(grid))) + season

    # Half of each day's variance is weather that all stations share.
    weather = normal_days(rng, (1 + SITES, RECORD, DAYS), persistence)
    series = values((weather[0] + weather[1:]) / np.sqrt(2)) + local[:, None, None]
    time = xr.date_range("1991", periods=RECORD * DAYS, calendar="noleap")
    coords = {"time": time, "site": np.arange(SITES), "x": ("site", x), "y": ("site", y)}
    data = sg.to_quantiles(xr.DataArray(series.reshape(SITES, -1), coords, ("site", "time")))
    long_run = values(normal_days(rng, (40_000, DAYS), persistence))
    truths = np.quantile(long_run.max(axis=1), 0.99), np.quantile(long_run.min(axis=1), 0.01)
    scores = []
    with dask.config.set(scheduler="synchronous"):
        fit = data.isel(site=slice(HELD, None)).sildor.fit(chains=1, draws=200, seed=0)
        for below, truth in zip((False, True), truths, strict=True):
            found = fit.sildor.return_level(100, data.isel(site=slice(HELD)), below=below)
            truth = truth + local[:HELD]
            covered = (found.lower <= truth) & (truth <= found.upper)
            error = np.sqrt(((found.estimate - truth) ** 2).mean())
            scores.append([covered.mean(), error, (found.upper - found.lower).mean()])
    return np.array(scores, float)


def synthetic(replicates=12):
    rows = []
    for law in LAWS:
        for days, persistence in (("independent", 0), ("clustered", 0.85)):
            cases = [partial(synthetic_case, law, persistence, seed) for seed in range(replicates)]
            tasks = [dask.delayed(case)() for case in cases]
            scores = np.mean(dask.compute(*tasks, scheduler="processes", chunksize=1), axis=0)
            cells = ["{:.2f} ({:.2f}, {:.1f})".format(*side) for side in scores]
            rows.append({"Tail": law, "Days": days, "Maxima": cells[0], "Minima": cells[1]})
    publish("known-levels", rows)


if __name__ == "__main__":
    quiet()
    levels, rates = zip(*map(held_out, NETWORKS), strict=True)
    publish("return-levels", levels)
    publish("far-rates", rates)
    synthetic()
