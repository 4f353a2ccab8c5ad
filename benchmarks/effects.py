"""Whether effects mean what they say: split slopes, tests, selection, and each model's bands.

python -m benchmarks.effects [splitting] [real] [tests] [selection] [models]
"""

import sys

import dask
import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import sildor_geo as sg

from .common import network, publish, quiet

P = np.arange(1, 20) / 20
QUICK = {"chains": 1, "draws": 300, "seed": 0}
# Each network's monthly covariates, and its fixed ones.
REAL = {
    "nitrate": (["temp_clim_c", "precip_clim_mm"], []),
    "pm25": (["temp_clim_c", "precip_clim_mm"], []),
    "pm25_large": (["temp_clim_c", "precip_clim_mm"], []),
    "tmax": (["precip_in"], []),
    "catalonia_rain": (["imerg_mm"], ["elevation", "dist_coast_km"]),
    "lombardy_pm25": (["pm10"], ["elevation", "pop_density"]),
    "colorado_tmin": (["tmax"], ["elevation"]),
    "australia_tmin": (["tmax"], ["elevation", "dist_coast_km"]),
    "us_tmin_monthly": (["tmax"], ["elevation", "dist_coast_km"]),
}


def replicated(function, count, *arguments):
    tasks = [dask.delayed(_quietly)(function, seed, *arguments) for seed in range(count)]
    return np.array(dask.compute(*tasks, scheduler="processes", chunksize=1), float)


def _quietly(function, *arguments):
    quiet()
    with dask.config.set(scheduler="synchronous"):
        return function(*arguments)


class Square:
    """Sites on a square of 100, with fields of range 30."""

    def __init__(self, seed, sites):
        self.rng = np.random.default_rng(seed)
        self.points = self.rng.uniform(0, 100, (sites, 2))
        self.root = np.linalg.cholesky(np.exp(-cdist(self.points, self.points) / 30))

    def noise(self, *shape):
        return self.rng.standard_normal((len(self.points), *shape))

    def field(self, *shape):
        return self.root @ self.noise(*shape)

    def half_smooth(self, *shape):
        return (self.field(*shape) + self.noise(*shape)) / np.sqrt(2)

    def stations(self, centres, spreads, covariates, periods=4, count=200):
        """The quantiles of so many normal values in each cell."""
        values = centres[..., None] + spreads[..., None] * self.noise(periods, count)
        q = np.moveaxis(np.quantile(values, P, axis=-1, method="weibull"), 0, -1)
        coords = {"x": ("site", self.points[:, 0]), "y": ("site", self.points[:, 1]), "p": P}
        coords |= {"site": np.arange(len(q)), "month": 1 + np.arange(periods)}
        given = {name: (("site", "month")[: own.ndim], own) for name, own in covariates.items()}
        return xr.Dataset({"q": (("site", "month", "p"), q)} | given, coords)


def split_bands(seed):
    """Warm places are higher by 0.3 a degree, and warm months lower. Does each band say so?"""
    square = Square(seed, 40)
    place = 3 * square.noise(1)
    season = -(8 + 2 * square.noise(1)) * np.cos(2 * np.pi * np.arange(12) / 12)
    centres = 20 + 0.3 * place - 0.3 * season + square.noise(1)
    data = square.stations(centres, np.full((40, 1), 3), {"temp": place + season}, 12, 122)
    found = data.sildor.fit([sg.split("temp")], **QUICK).sildor.effects(per_unit=True)
    lower, upper = (found[end].sel(p=0.5).values[1:] for end in ("lower", "upper"))
    return (lower < [0.3, -0.3]) & (upper > [0.3, -0.3]) & (lower * upper > 0)


def splitting():
    counts = replicated(split_bands, 20).sum(axis=0)
    rows = zip(("between", "within"), counts, strict=True)
    publish(
        "split",
        [{"Slope": n, "Holds the truth and excludes zero": f"{c:.0f} of 20"} for n, c in rows],
    )


def real():
    rows = []
    for name, (split, others) in REAL.items():
        data = network(name)
        both = {"plain": [*split, *others], "split": [*map(sg.split, split), *others]}
        options = {key: {"covariates": own} for key, own in both.items()}
        table = data.sildor.compare(options, folds="fold", chains=1, draws=200, seed=0)
        plain, parted = table.mspe
        error = table.mspe_difference_se.max() / plain
        rows.append(
            {"Network": name, "Covariates": ", ".join(split)}
            | {"Change": f"{parted / plain - 1:+.1%} ± {error:.1%}"}
        )
    publish("split-real", rows)


def p_values(seed):
    """Of covariates that do nothing, that shift, and that widen."""
    square = Square(seed, 50)
    x = square.half_smooth(3)
    centres = 0.8 * x[:, 1] + square.field() + 0.5 * square.noise()
    spreads = 3 + 0.25 * x[:, 2] + 0.3 * square.field() + 0.15 * square.noise()
    named = dict(zip(("nothing", "shift", "spread"), x.T, strict=True))
    data = square.stations(centres[:, None] + 0.3 * square.field(4), spreads[:, None], named)
    found = data.sildor.fit(list(named), **QUICK).sildor.effects(simultaneous=True)
    return found.p_zero[1:], found.p_constant[1:]


def tests():
    rates = (replicated(p_values, 200) < 0.05).mean(axis=0)
    names = "does nothing", "shifts the distribution", "widens it"
    publish(
        "effect-tests",
        [
            {"A covariate that": name, "`p_zero` under 0.05": f"{zero:.3f}"}
            | {"`p_constant` under 0.05": f"{constant:.3f}"}
            for name, zero, constant in zip(names, *rates, strict=True)
        ],
    )


def selected(seed, periods=1):
    """The squared errors with 30 candidates and with the true three; then more of the first."""
    square, slopes = Square(seed, 100), np.array([1.5, 1, -0.7])
    x = square.half_smooth(30)
    centres = x[:, :3] @ slopes + square.field() + 0.5 * square.noise()
    named = {f"x{i}": own for i, own in enumerate(x.T)}
    data = square.stations(centres[:, None], np.ones((100, 1)), named, periods)
    fits = [data.isel(site=slice(50)).sildor.fit(list(named)[:n], **QUICK) for n in (30, 3)]
    new = [
        fit.sildor.predict(data.isel(site=slice(50, None)), p=0.5, band="observed") for fit in fits
    ]
    errors = [np.mean((own.q.values - centres[50:, None]) ** 2) for own in new]
    inside = (new[0].q_lower.values < centres[50:, None]) & (
        centres[50:, None] < new[0].q_upper.values
    )
    found = fits[0].sildor.effects(per_unit=True).sel(p=0.5).isel(term=slice(1, None))
    covered = (found.lower[:3] < slopes) & (slopes < found.upper[:3])
    return (
        *errors,
        inside.mean(),
        covered.mean(),
        found.inclusion[:3].mean(),
        found.inclusion[3:].mean(),
    )


def selection():
    many, three, *others = replicated(selected, 40).mean(axis=0)
    names = "New places covered", "True slopes covered", "Their inclusion", "That of the others"
    row = {"Error over that with the true three": f"{many / three:.2f}"}
    publish("selection", [row | {n: f"{own:.3f}" for n, own in zip(names, others, strict=True)}])


def covered(seed, model):
    """Whether the band holds a slope of one, where it and the field are both smooth; its error."""
    square, cycle = Square(seed, 40), np.cos(2 * np.pi * np.arange(12) / 12)
    x = square.field(1) + 0.5 * square.field(1) * cycle
    centres = 20 + x + square.field(1) + square.field(1) * cycle + 0.3 * square.noise(1)
    data = square.stations(centres, np.full((40, 1), 2), {"x1": x}, 12, 120)
    fit = data.sildor.fit(["x1"], model, chains=1, draws=300, seed=0)
    found = fit.sildor.effects(per_unit=True).sel(term="x1", p=0.5)
    return (found.lower < 1) & (found.upper > 1), found.estimate - 1


def models():
    rows = []
    for model in ("componentwise", "separable", "paper", "dor"):
        inside, errors = replicated(covered, 40, model).T
        rmse = np.sqrt(np.mean(errors**2))
        rows.append(
            {
                "Model": f"`{model}`",
                "95% band covers": f"{inside.mean():.2f}",
                "RMSE": f"{rmse:.2f}",
            }
        )
    publish("effect-bands", rows)


if __name__ == "__main__":
    quiet()
    for part in sys.argv[1:] or ["splitting", "real", "tests", "selection", "models"]:
        globals()[part]()
