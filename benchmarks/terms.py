"""Flexible terms: recovery of synthetic truths, and distributional predictors on real networks.

python -m benchmarks.terms [real] [synthetic]
"""

import sys

import dask
import numpy as np
import xarray as xr

import sildor_geo as sg

from .common import measurements, publish, quiet, width_ratio

P = np.arange(1, 20) / 20


def stations(seed, sites):
    """Synthetic curves without effects; `a` changes over time, `b` does not, `x_q` is a curve."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(size=(sites, 2))
    data = sg.simulate(
        seed=seed, coordinates=places, p=P, effects=[lambda p: 40 * p], variances=(0.05, 0.01)
    ).drop_vars(["true_effects", "term"])
    cells = xr.DataArray(rng.uniform(size=(4, sites, 12)), dims=("k", "site", "month"))
    data["a"], data["b"] = cells[0], ("site", rng.uniform(size=sites))
    data["x_q"] = 4 * cells[1] + (2 + 4 * cells[2]) * data.p + 4 * cells[3] * data.p**4
    return data


def compare(found, truth):
    """The relative error, the share of the truth within the band, and the `width_ratio`."""
    truth = truth.broadcast_like(found.estimate)
    error = np.sqrt(((found.estimate - truth) ** 2).mean() / (truth**2).mean())
    coverage = ((found.lower <= truth) & (truth <= found.upper)).mean().item()
    return error.item(), coverage, width_ratio(found.estimate, found.lower, found.upper, truth)


def bump(data, fit_with):
    def effect(a):
        return 2 * np.exp(-(((a - 0.4) / 0.15) ** 2)) * (0.5 + data.p)

    found = fit_with(effect(data.a), sg.smooth("a")).sildor.response("a")
    return compare(found, effect(found.a) - effect(data.a.mean()))


def changing_sign(data, fit_with):
    slope = 2 * np.sin(np.pi * (data.x - 0.5)) * (0.5 + data.p) + 0.5 * np.cos(4 * data.y)
    return compare(fit_with(slope * data.a, sg.varying("a")).sildor.effect_map("a"), slope)


def interaction(data, fit_with):
    slope = 3 * np.cos(np.pi * data.b) * (0.5 + data.p)
    fit = fit_with(slope * data.a, sg.smooth("a", "b"))
    return compare(fit.sildor.effect_map("a"), slope)


def level_by_level(data, fit_with):
    """The change when the predictor is stretched about its median, which its mean cannot see."""
    gain, stretch = 0.6 + 0.4 * data.p, data.p - 0.5
    fit, few = fit_with(gain * data.x_q, "x_q"), data.isel(site=[0], month=[0]).drop_vars("site")
    before, after = (
        fit.sildor.sample(few.assign(x_q=few.x_q + k * stretch), seed=0).q for k in (0, 1)
    )
    lower, upper = (after - before).quantile([0.025, 0.975], "draw").drop_vars("quantile")
    found = xr.Dataset({"estimate": (after - before).mean("draw"), "lower": lower, "upper": upper})
    return compare(found, gain * stretch)


TRUTHS = {
    "A bump": bump,
    "A slope that changes sign": changing_sign,
    "An interaction": interaction,
    "A level-by-level predictor": level_by_level,
}


def recover(truth, seed, sites=200, draws=200):
    quiet()
    data = stations(seed, sites)

    def fit_with(effect, term):
        changed = data.assign(q=data.q + effect)
        return changed.sildor.fit(term, chains=1, draws=draws, warmup=20, seed=seed)

    with dask.config.set(scheduler="synchronous"):
        return truth(data, fit_with)


def cost_of_needless_terms(seed):
    """Held-out error with each term over that without, where the truth is linear."""
    quiet()
    data = stations(seed, 200)
    data["mean"] = data.x_q.mean("p")
    data["q"] = data.q + data.a + data.b * data.p + 0.3 * data["mean"]
    old, new = data.isel(site=slice(150)), data.isel(site=slice(150, None))
    choices = [["a", "b", "mean"], [sg.smooth("a"), "b", "mean"], [sg.varying("a"), "b", "mean"]]
    choices += [[sg.smooth("a", "b"), "mean"], ["a", "b", "x_q"]]
    with dask.config.set(scheduler="synchronous"):
        fits = [
            old.sildor.fit(terms, chains=1, draws=100, warmup=20, seed=seed) for terms in choices
        ]
        errors = [((fit.sildor.predict(new, None).q - new.q) ** 2).mean().item() for fit in fits]
    return np.array(errors[1:]) / errors[0]


def on_processes(tasks):
    return np.array(dask.compute(*tasks, scheduler="processes", chunksize=1))


def synthetic(replicates=32):
    tasks = [dask.delayed(recover)(t, seed) for t in TRUTHS.values() for seed in range(replicates)]
    found = on_processes(tasks).reshape(len(TRUTHS), replicates, 3).mean(axis=1)[:, :2]
    costs = on_processes([dask.delayed(cost_of_needless_terms)(seed) for seed in range(4)])
    rows = [
        {
            "Truth": name,
            "Relative error": f"{error:.3f}",
            "Coverage": f"{coverage:.3f}",
            "Held-out error of the term where the truth is linear": f"{cost - 1:+.1%}",
        }
        for name, (error, coverage), cost in zip(TRUTHS, found, costs.mean(axis=0), strict=True)
    ]
    publish("terms", rows)


def real():
    rows = []
    predictors = {"lombardy_pm25": "pm10", "catalonia_rain": "imerg_mm", "colorado_tmin": "tmax"}
    for name, predictor in predictors.items():
        rows.append({"Network": name, "Predictor": f"`{predictor}`"})
        for rule in ("mean", "quantiles"):
            rules = {predictor: rule, "elevation": "mean", "fold": "mean"}
            scores = sg.to_quantiles(measurements(name), covariates=rules).sildor.cross_validate(
                "fold", covariates=[predictor, "elevation"], chains=1, draws=200, seed=0
            )
            rows[-1][f"By its {rule}"] = f"{scores.mspe:#.4g} ({scores.coverage:.2f})"
    publish("distributional", rows)


if __name__ == "__main__":
    quiet()
    parts = {"real": real, "synthetic": synthetic}
    for part in sys.argv[1:] or parts:
        parts[part]()
