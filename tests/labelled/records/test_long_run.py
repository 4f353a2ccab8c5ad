"""Bands that allow for the weather, on synthetic measurements."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import sildor_geo as sg
from benchmarks.records import monthly, weather_coverage

GRID = sg.make_grid((0, 0, 1, 1), 0.25, None)
POINT = pd.DataFrame({"x": [0.375], "y": [0.625]})


def width(result, name="q"):
    return result[f"{name}_upper"] - result[f"{name}_lower"]


@pytest.fixture(scope="module")
def data():
    return monthly(0, 1, 0.3, sites=16, years=40)[0]


@pytest.fixture(scope="module", params=["exact", "neighbours", "log", "separable", "dor"])
def shared_fit(request, data, quick_fit):
    options = {
        "exact": {},
        "neighbours": {"model": sg.Componentwise(neighbours=6)},
        "log": {"transform": "log", "bounds": (1, None)},
    }.get(request.param, {"model": request.param})
    return quick_fit(sg.to_quantiles(data + 20), [], **options)


@pytest.mark.filterwarnings("ignore:The chains have not converged")
@pytest.mark.parametrize(("shared", "own"), [(1, 0.3), (0, 1)])
def test_the_bands_hold_the_true_quantiles(shared, own):
    each = [weather_coverage(seed, shared, own, chains=1, draws=40) for seed in range(4)]
    found = xr.concat(each, "seed").mean()
    assert 0.89 < found.long_run < 0.99
    assert found.latent < 0.5 if shared else 0.89 < found.latent < 0.99


def test_the_band_holds_the_latent_one_and_has_the_textbook_width(shared_fit):
    for draws in (None, 400):
        latent, found = (
            shared_fit.sildor.predict(POINT, band=band, draws=draws)
            for band in ("latent", "long_run")
        )
        xr.testing.assert_identical(found.q, latent.q)
        assert (found.q_upper >= latent.q_upper).all()
        assert (found.to_dataarray().diff("p") >= 0).all()
        added = np.sqrt((width(found) ** 2 - width(latent) ** 2).sel(p=0.5).mean())
        # The median of 40 normal values, with Student's t on nine degrees of freedom.
        assert added.item() == pytest.approx(2 * 2.262 * np.sqrt(np.pi / 2 / 40), rel=0.25)
    assert "long-run band" in found.q_upper.long_name


def test_cubes_are_lazy_equal_to_points_and_apart_from_latent_ones(shared_fit):
    cube, latent = (
        shared_fit.sildor.predict(GRID.chunk(x=3), band=b) for b in ("long_run", "latent")
    )
    assert cube.q.chunks
    assert (cube.q_upper - latent.q_upper).mean() > 0.01
    point = shared_fit.sildor.predict(POINT, band="long_run", periods=[7, 2])
    own = cube.q_upper.sel(x=0.375, y=0.625, month=[7, 2])
    np.testing.assert_allclose(own, point.q_upper[0], rtol=1e-5)


@pytest.fixture(scope="module")
def default(data, quick_fit):
    return quick_fit(sg.to_quantiles(data), []).sildor


def test_chances_and_means_have_the_error_of_their_years(default):
    options = {"band": "long_run", "draws": 1000}
    chance = width(default.exceedance(0, POINT, **options), "probability").mean()
    assert chance.item() == pytest.approx(4.5 * np.sqrt(0.25 / 40), rel=0.25)
    means, pooled = (default.expectation(POINT, pool=pool, **options) for pool in (False, True))
    assert width(means, "expectation").mean().item() == pytest.approx(4.5 / np.sqrt(40), rel=0.25)
    assert width(pooled, "expectation").item() == pytest.approx(4.5 / np.sqrt(480), rel=0.4)


def test_shared_weather_does_not_average_out_over_places(default):
    draws = default.sample(GRID, 600, band="long_run", seed=0, p=0.5).q.compute()
    # A median of 40 values has the sd 1.25 / sqrt(40), and the t adds 13%; its estimate errs by 7%.
    of_region = draws.mean(["x", "y"]).std("draw").mean().item()
    assert of_region == pytest.approx(1.13 * 1.25 / np.sqrt(40), rel=0.21)
    region = geopandas.GeoSeries([shapely.box(0, 0, 1, 1)])
    latent, found = (
        default.regional_mean(region, GRID, p=0.5, band=band, draws=600, seed=0)
        for band in ("latent", "long_run")
    )
    xr.testing.assert_identical(found.q, latent.q)
    expected = draws.mean(["x", "y"]).quantile([0.025, 0.975], "draw").diff("quantile").mean()
    assert width(found).mean().item() == pytest.approx(expected.item(), rel=0.1)
    assert width(found).mean() > 4 * width(latent).mean()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_mass_has_the_binomial_error_of_its_years(data, quick_fit, sign):
    bounds = (0, None) if sign > 0 else (None, 0)
    fit = quick_fit(sg.to_quantiles(sign * data.clip(min=0)), [], bounds=bounds).sildor
    wet = fit.exceedance(0, POINT, below=sign < 0, band="long_run")
    assert width(wet, "probability").mean().item() == pytest.approx(
        4.5 * np.sqrt(0.25 / 40), rel=0.25
    )
    for draws in (None, 200):
        found = fit.predict(POINT, band="long_run", draws=draws)
        assert (sign * found.to_dataarray()).min() == 0


def test_a_single_year_is_resampled_by_blocks_of_days(quick_fit):
    data = monthly(0, 1, 0.3, sites=12, years=31)[0].isel(time=slice(365))
    quantiles = sg.to_quantiles(data.assign_coords(time=pd.date_range("2001", periods=365)))
    assert quantiles.year_group.values[-1] == "2001, block 5"
    found = quick_fit(quantiles, []).sildor.predict(POINT, band="long_run", p=0.5)
    assert width(found).mean().item() == pytest.approx(2 * 2.776 * np.sqrt(np.pi / 60), rel=0.3)


def test_a_fit_that_does_not_know_its_years_names_the_fix(default_fit, default):
    for ask in (
        default_fit.sildor.predict,
        default_fit.sildor.expectation,
        default_fit.sildor.sample,
    ):
        with pytest.raises(ValueError, match=r"needs to know the years.*sg\.to_quantiles"):
            ask(band="long_run")
    with pytest.raises(ValueError, match="'latent', 'long_run', not 'observed'"):
        default.sample(band="observed")
