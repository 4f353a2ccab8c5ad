"""Store small synthetic fits and cubes in the current format. Run once per format version."""

import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np

import sildor_geo as sg
from sildor_geo._labelled.provenance import FORMAT_VERSION


def rich_fits():
    """Fits with flexible terms, gaps, dry days and tails, by each solver; and new points."""
    table = sg.example_data(kind="rain").measurements.iloc[::3]
    rules = {"elevation": "mean", "model_rain": "quantiles"}
    data = sg.to_quantiles(table, by="season", covariates=rules, p=[0.1, 0.5, 0.7, 0.8, 0.9])
    data["q"][0, 0] = np.nan
    terms = [sg.smooth("elevation"), sg.varying("elevation"), "model_rain"]
    models = {"exact": sg.Componentwise(), "neighbours": sg.Componentwise(neighbours=5)}
    old, new = data.isel(site=slice(None, None, 4)), data.isel(site=[5, 30])[list(rules)]
    options = {"bounds": (0, None), "chains": 1, "draws": 10, "seed": 0}
    return {name: (old.sildor.fit(terms, model, **options), new) for name, model in models.items()}


def answers(fit, points):
    found = fit.sildor.predict(points, p=[0.5, 0.8, 0.99])
    return found.assign(mean=fit.sildor.expectation(points, pool=True).expectation)


if __name__ == "__main__":
    archive = Path(__file__).with_name(f"version-{FORMAT_VERSION}")
    if archive.with_suffix(".zip").exists():
        raise SystemExit(f"{archive}.zip is what a release wrote, and must not change.")
    warnings.filterwarnings("ignore", "The chains have not converged")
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
        for model in ("componentwise", "separable", "paper", "dor"):
            fit = data.sildor.fit(["z1", "land"], model, **options)
            fit.sildor.to_zarr(f"{folder}/{model}.zarr")
            fit.sildor.predict(grid, draws=20).sildor.to_zarr(f"{folder}/{model}-cube.zarr")
            fit.sildor.effects().sildor.to_zarr(f"{folder}/{model}-effects.zarr")
        for name, (fit, points) in rich_fits().items():
            fit.sildor.to_zarr(f"{folder}/{name}.zarr")
            points.sildor.to_zarr(f"{folder}/{name}-points.zarr")
            answers(fit, points).sildor.to_zarr(f"{folder}/{name}-answers.zarr")
        shutil.make_archive(str(archive), "zip", folder)
