"""Coverage of the default model's bands on synthetic data from its own model, 20% empty.

Unlike Geweke's test this runs the whole of `fit` and `predict`, including the constants that
are estimated from the data.

python -m benchmarks.calibration
"""

import itertools
from functools import lru_cache

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import sildor_geo  # noqa: F401
from sildor_geo._core.bases import harmonics, polynomial_span

from .common import publish, quiet

P = np.arange(1, 20) / 20


def draw(seed, sites=80):
    """Every component has its own law; white noise is added within and beyond the basis."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(size=(sites, 2))
    distance, span = cdist(points, points), polynomial_span(P, 9)
    size = 0.5 ** np.arange(9)[:, None] / (1 + np.arange(12) // 2)
    fields = np.empty((9, 12, sites))
    for k in np.ndindex(9, 12):
        range_, share = np.exp(rng.uniform(np.log(0.05), 0)), rng.uniform(0.3, 0.95)
        root = np.linalg.cholesky(share * np.exp(-distance / range_) + (1 - share) * np.eye(sites))
        fields[k] = size[k] * root @ rng.standard_normal(sites)
    effects = np.array([10 + 20 * P, 1 + P**2, -np.sin(P)])
    z = rng.uniform(size=(sites, 12, 2))
    season = np.cos(np.arange(12) * np.pi / 6)[:, None]
    latent = effects[0] + season + z @ effects[1:] + (harmonics(12, True) @ fields).T @ span.T
    q = latent + rng.normal(size=(sites, 12, 9)) * 0.05 * size[:, 0] @ span.T
    q += rng.normal(0, 0.001, q.shape)
    cells = ("site", "month")
    variables = {
        "q": ((*cells, "p"), q),
        "latent": ((*cells, "p"), latent),
        "truth": (("term", "p"), effects),
    }
    variables |= {"z1": (cells, z[..., 0]), "z2": (cells, z[..., 1])}
    variables["empty"] = cells, rng.random((sites, 12)) < 0.2
    coords = {
        "site": range(sites),
        "month": range(1, 13),
        "p": P,
        "term": ["intercept", "z1", "z2"],
    }
    return xr.Dataset(
        variables, coords | {"x": ("site", points[:, 0]), "y": ("site", points[:, 1])}
    )


def swing(data):
    return (0.5 + 0.5 * data.p) * np.sin(data.month * np.pi / 6)


@lru_cache(2)
def fitted(seed, draws, seasonal):
    """The data, and a fit to the first 60 stations; to all, with a seasonal slope."""
    data, unit = draw(seed), {"z1": (0, 1), "z2": (0, 1)}
    training = data.assign(q=(data.q + seasonal * swing(data) * data.z1).where(~data["empty"]))
    training = training if seasonal else training.isel(site=slice(60))
    options = {"covariate_bounds": unit, "chains": 1, "draws": draws, "seed": seed}
    return data, training.sildor.fit(list(unit), **options)


def coverage(seed, level=0.95, draws=400):
    data, fit = fitted(seed, draws, seasonal=False)
    old, new = data.isel(site=slice(60)), data.isel(site=slice(60, None))
    effects = fit.sildor.effects(level)
    inside = (effects.lower <= data.truth) & (data.truth <= effects.upper)

    def covers(target, band, cells=True):
        found, truth = (
            fit.sildor.predict(target, level, band),
            target["q" if band == "observed" else band],
        )
        return ((found.q_lower <= truth) & (truth <= found.q_upper)).where(cells).mean().item()

    return {
        "Intercept": inside[0].mean().item(),
        "Slopes": inside[1:].mean().item(),
        "New stations, latent": covers(new, "latent"),
        "New stations, observed": covers(new, "observed"),
        "Empty cells, observed": covers(old, "observed", old["empty"]),
        "Measured cells, latent": covers(old, "latent", ~old["empty"]),
    }


def seasonal(seed, level=0.95, draws=400):
    """The relative error and the coverage of a slope that swings with the season."""
    data, fit = fitted(seed, draws, seasonal=True)
    found = fit.sildor.effects(level, by_period=True).sel(term="z1")
    truth = data.truth.sel(term="z1") + swing(data)
    error = np.sqrt(((found.estimate - truth) ** 2).mean() / (swing(data) ** 2).mean())
    return error.item(), ((found.lower <= truth) & (truth <= found.upper)).mean().item()


def main(replicates=40):
    quiet()
    found = {0.8: [], 0.95: []}
    for seed, level in itertools.product(range(replicates), found):
        by_month = {"A seasonal slope, by month": seasonal(seed, level)[1]}
        found[level].append(coverage(seed, level) | by_month)
    rows = []
    for name in found[0.95][0]:
        row = {"Band": name}
        for level, results in found.items():
            values = np.array([result[name] for result in results])
            row[f"{level:.0%} band"] = (
                f"{values.mean():.3f} ({values.std() / np.sqrt(replicates):.3f})"
            )
        rows.append(row)
    publish("calibration", rows)


if __name__ == "__main__":
    main()
