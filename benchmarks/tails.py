"""Rare events, dry days and annual figures: at held-out stations, and on synthetic laws.

python -m benchmarks.tails
"""

from functools import partial

import dask
import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, stats

import sildor_geo as sg

from .common import covariates, measurements, network, publish, quiet, width_ratio

PERCENTILES = np.array([98, 99, 99.8])
QUICK = {"chains": 1, "draws": 100, "warmup": 20, "seed": 0}


def held_out(name, thresholds, below=False):
    options = {"covariates": covariates(name), "bounds": (0, None) if "rain" in name else None}
    events = {"measurements": measurements(name), "thresholds": thresholds, "below": below}
    return network(name).sildor.cross_validate("fold", **options, **events, **QUICK)


def rare_events():
    rows, wet = [], []
    cases = [(name, False) for name in ("pm25", "lombardy_pm25", "rain", "catalonia_rain")]
    cases += [(name, below) for name in ("croatia_temp", "tmax") for below in (False, True)]
    for name, below in cases:
        limits = np.percentile(
            measurements(name).value, 100 - PERCENTILES if below else PERCENTILES
        )
        result = held_out(name, [*limits, 0], below)
        ratio = result.rate_predicted / result.rate_observed
        skill = 1 - result.brier / result.brier_reference
        cells = {f"{p:g}th": f"{ratio[i]:.2f} ({skill[i]:.3f})" for i, p in enumerate(PERCENTILES)}
        rows.append({"Network": name, "Tail": "lower" if below else "upper"} | cells)
        if "rain" in name:
            zero = result.isel(threshold=-1)
            miss = (zero.probability - zero.frequency).weighted(zero.n_measured).mean("site")
            wet.append(
                {
                    "Network": name,
                    "Predicted": f"{zero.rate_predicted:.3f}",
                    "Observed": f"{zero.rate_observed:.3f}",
                    "Largest miss in a month": f"{abs(miss).max():.3f}",
                }
            )
        print(rows[-1], flush=True)
    publish("rare-events", rows)
    publish("wet-days", wet)


def annual_fold(data, fold):
    quiet()
    held = (data.fold.max("month") == fold).values
    fit, new = data.isel(site=~held).sildor.fit(covariates("pm25"), **QUICK), data.isel(site=held)
    figures = {
        "Mean": fit.sildor.expectation(new, pool=True).expectation,
        "98th percentile": fit.sildor.predict(new, p=0.98, pool=True).q,
        "Days above 35": 365.25 * fit.sildor.exceedance(35, new, pool=True).probability,
    }
    return pd.DataFrame({name: values.to_series() for name, values in figures.items()})


def annual():
    data, own = network("pm25"), measurements("pm25").groupby("site").value
    found = pd.concat(annual_fold(data, fold) for fold in range(5))
    truths = own.mean(), own.quantile(0.98), own.agg(lambda values: 365.25 * (values > 35).mean())
    rows = [
        {
            "Annual figure": name,
            "Predicted": f"{found[name].mean():.2f}",
            "Stations' own": f"{truth.mean():.2f}",
            "Ratio": f"{found[name].mean() / truth.mean():.3f}",
        }
        for name, truth in zip(found, truths, strict=True)
    ]
    publish("annual", rows)


class Law:
    """A scipy law per (site, month), with a share `dry` of zeros."""

    def __init__(self, kind, seed, sites=40):
        self.rng = rng = np.random.default_rng(seed)
        self.x, self.y = rng.uniform(size=(2, sites))
        distance = np.hypot(self.x - self.x[:, None], self.y - self.y[:, None])
        root = np.linalg.cholesky(0.25 * np.exp(-distance / 0.5) + 0.04 * np.eye(sites))
        local = root @ rng.standard_normal(sites)
        signal = local[:, None] + 0.7 * np.cos(np.arange(12) * np.pi / 6)
        self.dry = (0.6 - 0.08 * signal) * (kind == "gamma with zeros")
        self.law = {
            "normal": stats.norm(10 + 2 * signal, 2),
            "lognormal": stats.lognorm(0.5, scale=np.exp(2 + 0.2 * signal)),
            "gamma with zeros": stats.gamma(0.9, scale=np.exp(1.7 + 0.2 * signal)),
        }[kind]

    def table(self, days=200):
        values = self.law.rvs((days, *self.dry.shape), random_state=self.rng)
        values *= self.rng.random(values.shape) >= self.dry
        coords = {"month": range(1, 13), "x": ("site", self.x), "y": ("site", self.y)}
        return xr.DataArray(values, coords, ("day", "site", "month"), "value").to_dataframe()

    def cdf(self, x):
        return self.dry + (1 - self.dry) * self.law.cdf(x)

    def ppf(self, p):
        return self.law.ppf((p - self.dry) / (1 - self.dry))


def known_answers(kind, seed, draws=100):
    """The mean relative bias and the coverage of each answer, at ten held-out stations."""
    quiet()
    law, days = Law(kind, seed), np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
    data, weights, new = sg.to_quantiles(law.table()), days / days.sum(), slice(30, None)
    with dask.config.set(scheduler="synchronous"):
        bounds = None if kind == "normal" else (0, None)
        fit = data.isel(site=slice(30)).sildor.fit(bounds=bounds, **QUICK | {"draws": draws}).sildor
        held = data.isel(site=new)
        limit = np.median(law.ppf(0.98))
        mean = (1 - law.dry) * law.law.mean()
        pooled = [
            optimize.brentq(lambda x, i=i: law.cdf(x)[i] @ weights - 0.98, 0, 1e3)
            for i in range(40)
        ]
        pairs = {
            "0.99 quantile": (fit.predict(held, p=0.99), law.ppf(0.99)),
            "0.999 quantile": (fit.predict(held, p=0.999), law.ppf(0.999)),
            "Chance near 2%": (fit.exceedance(limit, held), 1 - law.cdf(limit)),
            "Mean": (fit.expectation(held), mean),
            "Pooled 0.98 quantile": (fit.predict(held, p=0.98, pool=True), np.array(pooled)),
            "Pooled chance": (fit.exceedance(limit, held, pool=True), 1 - law.cdf(limit) @ weights),
            "Pooled mean": (fit.expectation(held, pool=True), mean @ weights),
        }
    scores = {}
    for name, (result, truth) in pairs.items():
        estimate, lower, upper = result.to_dataarray().values[:3]
        scores[name] = (
            estimate.mean() / truth[new].mean() - 1,
            ((lower <= truth[new]) & (truth[new] <= upper)).mean(),
            width_ratio(estimate, lower, upper, truth[new]),
        )
    return pd.DataFrame(scores, ["bias", "coverage", "width_ratio"]).T


def synthetic(replicates=8):
    columns = {}
    for kind in ("normal", "lognormal", "gamma with zeros"):
        tasks = [dask.delayed(partial(known_answers, kind, seed))() for seed in range(replicates)]
        scores = sum(dask.compute(*tasks, scheduler="processes", chunksize=1)) / replicates
        columns[kind.capitalize()] = scores.apply(
            lambda row: "{:+.1%} ({:.2f})".format(*row), axis=1
        )
    publish("laws", pd.DataFrame(columns).rename_axis("Answer").reset_index().to_dict("records"))


if __name__ == "__main__":
    quiet()
    rare_events()
    annual()
    synthetic()
