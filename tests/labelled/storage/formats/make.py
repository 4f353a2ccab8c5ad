"""Store small synthetic fits and cubes in the current format. Run once per format version."""

import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np

import sildor_geo as sg
from sildor_geo._labelled.provenance import FORMAT_VERSION


def measurements():
    """Ten years of skewed values with zeros, a trend, short records and two kinds of mistake."""
    table = sg.example_data().measurements
    ids = table.groupby("site", observed=True).lon.first().nlargest(16).index
    table = table[table.site.isin(ids)].reset_index(drop=True)
    years = table.time.dt.year - table.time.dt.year.min()
    value = (table.value * (1 + years / 30) - table.value.quantile(0.15)).clip(lower=0)
    value[table.site == ids[3]] *= 100
    value[value[table.site == ids[8]].idxmax()] = 9000
    model = np.random.default_rng(0).gamma(2, table.lat / 40)
    table = table.assign(value=value, height=100 * (table.lat % 3), model=model)
    return table[~(table.site.isin(ids[4:7]) & (years > 5))]


def rich_fits():
    """Fits with all the parts that a fit can have, by each solver; and new points."""
    table, rules = measurements(), {"height": "mean", "model": "quantiles"}
    pooling = {"by": "season", "covariates": rules, "p": [0.1, 0.3, 0.5, 0.7, 0.9], "trend": True}
    options = {"bounds": (0, None), "chains": 1, "draws": 10, "seed": 0}
    terms = [sg.smooth("height"), sg.varying("height"), "model"]
    cases = {
        "exact": (sg.Componentwise(), "all"),
        # Without reference years, short records are moved along the trend.
        "neighbours": (sg.Componentwise(neighbours=5), None),
    }
    for name, (model, reference) in cases.items():
        data = sg.to_quantiles(table, reference=reference, **pooling)
        data["q"][0, 0] = np.nan
        points = data.isel(site=[1, 9])[list(rules)].assign_coords(site=["a", "b"])
        points = points.assign_coords(lon=points.lon.variable - 0.3)
        yield name, data.sildor.fit(terms, model, **options), points


def selecting_fit():
    """From format 4 on: a split covariate among enough others to be selected; and new points."""
    data, rng = sg.simulate(seed=0, p=[0.1, 0.3, 0.5, 0.7, 0.9]), np.random.default_rng(0)
    needless = {f"x{i}": ("site", rng.uniform(size=data.sizes["site"])) for i in range(5)}
    data = data.assign(needless).drop_vars(["true_q", "true_effects"])
    fit = data.sildor.fit([sg.split("z1"), "z2", *needless], chains=1, draws=20, seed=0)
    return fit, data.isel(site=[6, 12]).drop_vars("q").assign_coords(site=["a", "b"])


def answers(fit, points):
    """What the archives hold from format 2 on. These questions must not change."""
    found = fit.sildor.predict(points, p=[0.5, 0.8, 0.99])
    return found.assign(mean=fit.sildor.expectation(points, pool=True).expectation)


def answers_about_years(fit, points):
    """What they also hold from format 3 on. Nor must these."""
    ask = fit.sildor
    found = {
        "stations": ask.predict(p=0.7),
        "long_run": ask.predict(points, p=0.7, band="long_run"),
        "trend": ask.trend(points, p=0.7),
        "chance": ask.exceedance(3, points, pool=True, year=2018),
        "return_level": ask.return_level([5, 50], points),
    }
    return {name: answer.compute() for name, answer in found.items()}


if __name__ == "__main__":
    archive = Path(__file__).with_name(f"version-{FORMAT_VERSION}")
    if archive.with_suffix(".zip").exists():
        raise SystemExit(f"{archive}.zip is what a release wrote, and must not change.")
    for expected in (
        "The chains have not",
        "The fit gave no weight",
        "The years that each",
        "The data are never",
    ):
        warnings.filterwarnings("ignore", expected)
    places = np.random.default_rng(0).uniform([-100, 35], [-90, 42], (8, 2))
    data = sg.simulate(
        seed=0, coordinates=places, crs=4326, range=200, gaps=0.05, p=[0.1, 0.3, 0.5, 0.9]
    )
    data = data.assign(land=("site", ["town", "wood"] * 4)).assign_coords(
        site=[f"0{i}" for i in range(8)]
    )
    grid = sg.make_grid((-2e5, 15e5, 2e5, 19e5), 2e5, "EPSG:5070").assign(z1=0.5, land="wood")
    options = {"transform": "sqrt", "bounds": (0, None), "chains": 2, "draws": 10, "seed": 0}
    with tempfile.TemporaryDirectory() as folder:
        grid.sildor.to_zarr(f"{folder}/grid.zarr")
        half_empty = grid.assign(z1=grid.z1.where(grid.x > 0).broadcast_like(grid.mask))[["z1"]]
        half_empty.chunk(x=1).sildor.to_zarr(f"{folder}/half-empty.zarr")
        for model in ("componentwise", "separable", "paper", "dor"):
            fit = data.sildor.fit(["z1", "land"], model, **options)
            fit.sildor.to_zarr(f"{folder}/{model}.zarr")
            fit.sildor.predict(grid).sildor.to_zarr(f"{folder}/{model}-cube.zarr")
            fit.sildor.effects().sildor.to_zarr(f"{folder}/{model}-effects.zarr")
        for name, fit, points in rich_fits():
            fit.sildor.to_zarr(f"{folder}/{name}.zarr")
            points.sildor.to_zarr(f"{folder}/{name}-points.zarr")
            answers(fit, points).sildor.to_zarr(f"{folder}/{name}-answers.zarr")
            for question, answer in answers_about_years(fit, points).items():
                answer.sildor.to_zarr(f"{folder}/{name}-{question}.zarr")
            fit.sildor.screen().to_csv(f"{folder}/{name}-screen.csv")
        fit, points = selecting_fit()
        fit.sildor.to_zarr(f"{folder}/selecting.zarr")
        points.sildor.to_zarr(f"{folder}/selecting-points.zarr")
        answers(fit, points).sildor.to_zarr(f"{folder}/selecting-answers.zarr")
        fit.sildor.effects().sildor.to_zarr(f"{folder}/selecting-effects.zarr")
        shutil.make_archive(str(archive), "zip", folder)
