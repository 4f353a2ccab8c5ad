"""Joint draws of any answer, on synthetic data."""

import dask
import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import sildor_geo as sg
from sildor_geo._labelled.prediction import joint

GRID = sg.make_grid((0, 0, 1, 1), 0.2, None)
POINTS = pd.DataFrame(np.random.default_rng(0).uniform(size=(9, 2)), columns=["x", "y"])
MODELS = {
    "exact": "componentwise",
    "neighbours": sg.Componentwise(neighbours=6),
    "separable": "separable",
    "dor": "dor",
}
ASKED = {
    "q": ({"p": [0.5, 0.99]}, lambda fit, *at, **more: fit.predict(*at, p=[0.5, 0.99], **more)),
    "probability": ({"threshold": 4}, lambda fit, *at, **more: fit.exceedance(4, *at, **more)),
    "expectation": ({"expectation": True}, lambda fit, *at, **more: fit.expectation(*at, **more)),
}


@pytest.fixture(scope="module")
def data():
    """Ten years of rain that grows, with some empty cells."""
    rng, days = np.random.default_rng(0), pd.date_range("2001", "2010-12-31")
    places = pd.DataFrame(rng.uniform(size=(16, 2)), columns=["x", "y"]).rename_axis("site")
    places["size"] = np.exp(0.4 * np.sin(4 * places.x) + 0.1 * rng.normal(size=16))
    obs = places.reset_index().merge(pd.DataFrame({"time": days}), how="cross")
    amounts = obs["size"] * rng.gamma(2, 2, len(obs)) * (1 + (obs.time.dt.year - 2005) / 40)
    obs["value"] = amounts * (rng.random(len(obs)) < 0.7)
    return sg.to_quantiles(obs[(obs.site > 1) | (obs.time.dt.quarter != 3)], trend=True)


@pytest.fixture(scope="module", params=MODELS)
def fit(request, data, quick_fit):
    return quick_fit(data, [], MODELS[request.param], bounds=(0, None), draws=400).sildor


@pytest.mark.parametrize("options", [{}, {"pool": True, "band": "long_run", "year": 2009}])
@pytest.mark.parametrize("name", ASKED)
def test_draws_have_the_estimate_and_the_band_of_their_question(fit, name, options):
    asked, question = ASKED[name]
    drawn = fit.sample(POINTS, 400, seed=0, **asked, **options)
    found = question(fit, POINTS, **options)
    assert drawn[name].dims == ("draw", *found[name].dims)
    assert ("beyond_levels" in drawn.variables) == ("beyond_levels" in found.variables)
    # The mean of the fit's 400 draws errs by 0.013 of the band's width, and their range by 7%.
    width = found[f"{name}_upper"] - found[f"{name}_lower"]
    miss = np.sqrt((((drawn[name].mean("draw") - found[name]) / width) ** 2).mean())
    # DOR's estimate is the projected least-squares fit, and not the mean of its projected draws.
    assert miss < 0.04 or '"DOR"' in found.attrs["sildor_settings"]
    lower, upper = drawn[name].quantile([0.025, 0.975], "draw")
    assert ((upper - lower) / width).mean() == pytest.approx(1, abs=0.21)


def test_a_places_draws_do_not_depend_on_what_else_is_asked_for(fit, data, monkeypatch):
    options = {"draws": 20, "seed": 1, "p": [0.6, 0.99], "year": 2008}
    stations = data[["x", "y"]].isel(site=[0, 5]).to_dataframe().reset_index()[["site", "x", "y"]]
    cell = {"x": GRID.x.item(1), "y": GRID.y.item(3)}
    new = pd.concat([POINTS, pd.DataFrame([cell])]).assign(site=np.arange(100, 110))
    table = pd.concat([new[:4], stations, new[4:]], ignore_index=True)
    whole = fit.sample(table, **options).q
    monkeypatch.setattr(joint, "BLOCK_PLACES", 4)
    with dask.config.set(scheduler="synchronous"):
        some = fit.sample(table[::-2], periods=[7, 2], **options).q
        mapped = fit.sample(GRID, **options).q.sel(cell)
    assert_allclose(some, whole.sel(site=some.site, month=[7, 2]), rtol=1e-4)
    assert_allclose(mapped, whole.sel(site=109), rtol=1e-4)


def test_another_seed_gives_other_draws(data, quick_fit):
    fit = quick_fit(data, [], bounds=(0, None)).sildor
    first, *others = (fit.sample(POINTS, 200, p=0.9, periods=1, seed=s).q for s in (0, 1, None))
    for other in others:
        assert abs(xr.corr(first, other, "draw").mean()) < 4 / np.sqrt(200)


@pytest.mark.parametrize("neighbours", [None, 30])
def test_draws_have_the_dense_posterior_from_metres_to_the_networks_width(quick_fit, neighbours):
    rng, draws = np.random.default_rng(0), 3000
    sites = rng.uniform(0, 100, (20, 2))  # km
    points = np.array([[40, 40], [40.005, 40], [41, 40], [50, 40], [99, 99], sites[0] + 0.1])
    places = np.vstack([sites, points])
    correlation = 0.8 * np.exp(-cdist(places, places) / 30) + 0.2 * np.eye(26)
    values = np.linalg.cholesky(correlation[:20, :20]) @ rng.standard_normal(20)
    q = (("site", "p"), values[:, None] + [-50, 0, 50] + rng.normal(0, 1e-3, (20, 3)))
    data = xr.Dataset(
        {"q": q}, {"p": [0.25, 0.5, 0.75], "x": ("site", sites[:, 0]), "y": ("site", sites[:, 1])}
    )
    settings = {"ranges": (30,), "shares": (0.8,), "scaling": False, "learned_distance": False}
    model = sg.Componentwise(robust=False, neighbours=neighbours, **settings)
    fit = quick_fit(data, [], model, draws=draws)
    drawn = fit.sildor.sample(pd.DataFrame(points, columns=["x", "y"]), draws, p=0.5, seed=0).q
    drawn = drawn.squeeze().values

    # Ordinary kriging. With one period the whole nugget counts as noise, and is not predicted.
    inverse, cross = np.linalg.inv(correlation[:20, :20]), correlation[20:, :20]
    unexplained, mean_variance = 1 - cross @ inverse.sum(axis=1), 1 / inverse.sum()
    mean = cross @ inverse @ values + unexplained * mean_variance * (inverse @ values).sum()
    covariance = correlation[20:, 20:] - 0.2 * np.eye(6) - cross @ inverse @ cross.T
    covariance += mean_variance * np.outer(unexplained, unexplained)
    covariance *= (
        fit.posterior.variance[..., 0, 0].mean().item() / 3
    )  # the first shape is 1 / sqrt 3
    sd = np.sqrt(covariance.diagonal())
    # Four standard errors; the uncertain variance and the waves each add to that of a covariance.
    assert_allclose((drawn.mean(axis=0) - mean) / sd, 0, atol=4 / np.sqrt(draws))
    assert_allclose(
        (np.cov(drawn.T) - covariance) / np.outer(sd, sd), 0, atol=4 * np.sqrt(3 / draws)
    )


def test_a_grid_is_lazy_and_its_draws_give_the_regional_band(data, quick_fit, tmp_path):
    fit = quick_fit(data, [], bounds=(0, None)).sildor
    options = {"expectation": True, "threshold": 3, "pool": True, "seed": 0, "draws": 99}
    cube = fit.sample(GRID, **options)
    assert cube.expectation.chunks and cube.expectation.dims == ("draw", "y", "x")
    cube.sildor.to_zarr(tmp_path / "draws.zarr")
    means = sg.open_cube(tmp_path / "draws.zarr").expectation.mean(["x", "y"]).values
    region = fit.regional_mean(
        geopandas.GeoSeries([shapely.box(0, 0, 1, 1)]), GRID, level=0.9, **options
    )
    ends = region.expectation_lower.item(), region.expectation_upper.item()
    assert_allclose(ends, np.sort(means)[[4, -5]], rtol=1e-5)


def test_thresholds_by_place_stay_with_their_places(data, quick_fit):
    fit, options = (
        quick_fit(data, [], bounds=(0, None)).sildor,
        {"pool": True, "seed": 0, "draws": 5},
    )
    limits = xr.DataArray(np.arange(9.0), {"site": range(9)})
    own = fit.sample(POINTS, threshold=limits, **options).probability
    every = fit.sample(POINTS, threshold=limits.values, **options).probability
    assert_allclose(own, np.diagonal(every, axis1=1, axis2=2))
