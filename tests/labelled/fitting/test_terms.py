"""Smooth, varying and distributional terms, on synthetic data."""

import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr

import sildor_geo as sg
from benchmarks import terms
from sildor_geo._core import flexible

pytestmark = pytest.mark.filterwarnings(
    "ignore:The chains", "ignore:The target's", "ignore:In part"
)
TERMS = [sg.smooth("z1", "z2"), sg.varying("z1"), "curve"]


def with_curve(data, levels):
    return data.assign(curve=(data.z1 * data.z2 + (1 + data.z1**2) * levels**2).drop_attrs())


@pytest.fixture(scope="module")
def flexible_fit(_network, quick_fit):
    data = with_curve(_network, _network.p)
    data["q"] = data.q.where((data.site != "002") | (data.month > 2))
    return quick_fit(data, TERMS)


@pytest.mark.parametrize("truth", terms.TRUTHS.values())
def test_a_known_truth_is_recovered(truth):
    error, _, width_ratio = terms.recover(truth, 0, sites=60, draws=60)
    assert error < 0.2
    # A smooth curve's errors are about six independent ones, so their size has a log sd of 0.3.
    assert abs(np.log(width_ratio)) < 3 * 0.3


def test_splines_continue_along_their_tangent():
    (columns,) = flexible.curve(np.array([1 - 1e-6, 1, 2, 3, 1e-6, 0, -1]))
    np.testing.assert_allclose(columns[2] - columns[1], 1e6 * (columns[1] - columns[0]), atol=1e-3)
    np.testing.assert_allclose(columns[3] - columns[2], columns[2] - columns[1], atol=1e-9)
    np.testing.assert_allclose(columns[6] - columns[5], 1e6 * (columns[5] - columns[4]), atol=1e-3)


def test_no_curve_falls_whatever_the_covariates(flexible_fit, network):
    wild = network.drop_vars("site").assign(z1=9 * network.z1 - 4, z2=5 - 9 * network.z2)
    wild["curve"] = wild.q.copy(data=np.random.default_rng(0).normal(0, 9, wild.q.shape))
    for result in (
        flexible_fit.sildor.predict(wild, band="observed"),
        flexible_fit.sildor.sample(wild),
    ):
        assert (result.to_dataarray().diff("p") >= 0).all()


def test_terms_pass_through_storage_grids_regions_and_checks(flexible_fit, network, grid, tmp_path):
    flexible_fit.sildor.to_zarr(tmp_path / "fit.zarr")
    fit, grid = sg.open_fit(tmp_path / "fit.zarr"), with_curve(grid, network.p)
    cube = fit.sildor.predict(grid.chunk(x=5), draws=20).compute()
    point = flexible_fit.sildor.predict(grid.isel(x=4, y=8), draws=20)
    np.testing.assert_allclose(point.q[0], cube.q.isel(x=4, y=8), rtol=1e-6)
    region = geopandas.GeoSeries([shapely.box(-96, 38, -94, 39)], crs=4326)
    assert fit.sildor.regional_mean(region, grid, draws=20, seed=0).q.notnull().all()
    assert fit.sildor.effects().term.values.tolist() == ["intercept", "z1", "z2", "curve"]
    assert "beta[curve, 0.5]" in fit.sildor.summary().index
    assert "projection" in [finding.name for finding in fit.sildor.check()]


def test_effects_show_the_best_line_through_a_curve(network, quick_fit):
    data = network.assign(q=network.q + 50 * network.p + 20 * network.z1**2)
    options = {"covariate_bounds": {"z1": (0, 1)}}
    slope = quick_fit(data, [sg.smooth("z1"), "z2"], **options).sildor.effects().estimate
    z = (network.z1 - network.z1.mean("site")).values.ravel()
    expected = np.polyfit(z, 20 * (network.z1**2).values.ravel(), 1)[0] + 0.5
    assert slope.sel(term="z1", p=0.5) == pytest.approx(expected, abs=0.15)


def test_response_and_map_of_a_linear_covariate_are_its_effect(network, quick_fit, model):
    data = network.assign(q=network.q + 200 * network.p, z1=10 + 4 * network.z1)
    fit = quick_fit(data, model=model, draws=200)
    slope = (
        fit.sildor.effects(per_unit=True)
        .sel(term="z1", drop=True)
        .drop_vars("change", errors="ignore")
    )
    found = fit.sildor.response("z1", at=float(data.z1.mean()) + 1).drop_vars("z1")
    np.testing.assert_allclose(found.estimate, slope.estimate, atol=1e-8)
    np.testing.assert_allclose(
        found.upper, slope.upper, atol=0.2 * (slope.upper - slope.lower).max().item()
    )
    mapped = fit.sildor.effect_map("z1").estimate.mean(["site", "month"])
    np.testing.assert_allclose(mapped, slope.estimate, atol=1e-8)


def test_an_effect_map_is_the_slope_of_the_predictions(network, quick_fit, grid):
    fit = quick_fit(network, [sg.smooth("z1"), "z2"], transform="log")
    mapped = fit.sildor.effect_map("z1", grid, p=0.5, periods=7)
    assert mapped.estimate.chunks
    low, high = (
        fit.sildor.predict(grid.assign(z1=grid.z1 + h), draws=200, p=0.5, periods=7).q
        for h in (-0.02, 0.02)
    )
    np.testing.assert_allclose(mapped.estimate, (high - low) / 0.04, atol=0.05)


def test_terms_can_be_compared(network):
    data = network.assign(q=network.q + 4 * np.sin(7 * network.z1))
    options = {"line": {"covariates": "z1"}, "curve": {"covariates": sg.smooth("z1")}}
    table = data.sildor.compare(options, folds=2, chains=1, draws=30, seed=0)
    assert table.mspe["curve"] < table.mspe["line"] / 3


@pytest.mark.parametrize(
    ("covariates", "model", "message"),
    [
        ([sg.smooth("wind")], "componentwise", "'wind' is not in the data"),
        ([sg.smooth("land")], "componentwise", "categorical. Give it as the plain"),
        ([sg.varying("land")], "componentwise", "categorical"),
        ([sg.smooth("three")], "componentwise", "which has 3. Give it as"),
        ([sg.smooth("curve")], "componentwise", r"a distribution.*mean\('p'\)"),
        (["coarse"], "componentwise", "lacks the levels '0.2'.*same p="),
        (["seasonal"], "componentwise", "varies along 'season'.*periods and levels of q"),
        ([sg.smooth("z1")], "separable", "Use the default model"),
        ([sg.varying("z1")], "dor", "Use the default model"),
        (["curve"], "paper", r"mean\('p'\)"),
    ],
)
def test_bad_terms_name_the_fix(network, covariates, model, message):
    data = with_curve(network, network.p).assign(
        land=("site", ["town", "wood"] * 7), three=("site", np.arange(14) % 3)
    )
    data["coarse"] = data.curve.isel(p=[0, 4, 8])
    data["seasonal"] = data.curve.isel(month=[0, 3, 6, 9]).drop_vars("month").rename(month="season")
    with pytest.raises(ValueError, match=message):
        data.sildor.fit(covariates, model)


def test_bad_questions(flexible_fit, network):
    with pytest.raises(ValueError, match="'wind' is not a covariate"):
        flexible_fit.sildor.response("wind")
    with pytest.raises(ValueError, match="must be a distribution"):
        flexible_fit.sildor.predict(network.assign(curve=1.0))
    with pytest.raises(ValueError, match=r"do not reach '0\.9'"):
        flexible_fit.sildor.predict(with_curve(network, network.p).isel(p=slice(8)))
    with pytest.raises(ValueError, match="repeats a name"):
        sg.smooth("a", "a")
    with pytest.raises(TypeError, match="names of variables"):
        sg.varying(xr.DataArray([1]))


def test_a_distribution_predicts_rain_with_its_dry_days(quick_fit):
    table = sg.example_data(kind="rain").measurements
    data = sg.to_quantiles(table, by="season", covariates={"model_rain": "quantiles"})
    fit = quick_fit(data.isel(site=slice(None, None, 3)), ["model_rain"], bounds=(0, None))
    wet = fit.sildor.exceedance(0, data.isel(site=slice(1, None, 3)), pool=True).probability
    assert wet.mean().item() == pytest.approx((table.value > 0).mean(), abs=0.03)
