"""Thresholds with a unit or with labels, against the same ones given as plain numbers."""

import dask
import geopandas
import numpy as np
import pandas as pd
import pint
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import sildor_geo as sg

CHOICES = [9.0, 12.0, 14.0]


def with_unit(fit, unit):
    fit = fit.copy(deep=True)
    fit["observed_data"]["q"].attrs["units"] = unit
    return fit


def choices_on(*coords):
    """A position among `CHOICES` for each label, and the thresholds that they stand for."""
    shape = [len(c) for c in coords]
    picks = np.random.default_rng(0).integers(len(CHOICES), size=shape)
    picks = xr.DataArray(picks, {c.name: c.values for c in coords}, [c.name for c in coords])
    return picks, picks.copy(data=np.take(CHOICES, picks.values))


def assert_picked(found, listed, picks):
    for name, own in found.data_vars.items():
        expected = listed[name].compute().isel(threshold=picks.variable)
        assert_allclose(own, expected.transpose(*own.dims), atol=1e-6)


@pytest.fixture(scope="module")
def trend_fit(quick_fit):
    data = sg.to_quantiles(sg.example_data().measurements, trend=True).isel(site=slice(8))
    return quick_fit(data, (), "dor", bounds=(0, None))


@pytest.mark.parametrize(
    ("unit", "threshold", "plain"),
    [
        ("ug m-3", "0.012 mg/m3", 12),
        ("ug m-3", xr.DataArray([9e3, 12e3], dims="limit", attrs={"units": "ng m-3"}), [9, 12]),
        ("ug m-3", pint.Quantity([9e3, 12e3], "ng/m**3"), [9, 12]),
        ("ug m-3", xr.DataArray(pint.Quantity(np.array([12e3]), "ng/m**3")), [12]),
        ("ug m-3", pd.Series([9.0, 12.0]), [9, 12]),
        ("degC", ["285.15 K", "32degF", 9], [12, 0, 9]),
        ("K", pint.Quantity(-261.15, "degC"), 12),
        ("mm day-1", "1e-4 kg m-2 s-1", 8.64),
        ("kg m-2", "1.2 cm", 12),
    ],
)
def test_a_unit_is_converted(default_fit, unit, threshold, plain):
    fit = with_unit(default_fit, unit)
    xr.testing.assert_equal(sg.exceedance(fit, threshold), sg.exceedance(fit, plain))


@pytest.mark.parametrize(
    ("unit", "threshold", "message"),
    [
        ("ug m-3", "30 degC", "'degC', which cannot be converted to the fit's 'ug m-3'"),
        ("ppm", "30 ug m-3", "cannot be converted"),
        ("mm", "3 buckets of it", "cannot be converted"),
        ("", "30 degC", "the fit has no unit"),
        ("mm", "30", "finite numbers"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(default_fit, unit, threshold, message):
    with pytest.raises(ValueError, match=message):
        sg.exceedance(with_unit(default_fit, unit), threshold)


def test_each_site_and_period_gets_its_own_threshold(fit, network):
    picks, own = choices_on(network.site, network.month)
    spare = own.reindex(site=[*own.site.values[::-1], "other"], month=np.arange(12, 0, -1)).T
    found = sg.exceedance(fit, (1000 * spare).assign_attrs(units="ng m-3"), band="observed")
    assert found.probability.dims == ("site", "month")
    assert_picked(found, sg.exceedance(fit, CHOICES, band="observed"), picks)


@pytest.mark.parametrize("name", ["site", "station", None])
def test_a_series_is_matched_by_site(default_fit, network, name):
    picks, own = choices_on(network.site)
    found = sg.exceedance(default_fit, own.to_series()[::-1].rename_axis(name), pool=True)
    assert_picked(found, sg.exceedance(default_fit, CHOICES, pool=True), picks)


def test_pooling_weighs_each_periods_own_chance_and_keeps_nan(default_fit, network):
    picks, own = choices_on(network.site, network.month)
    own[3, 1] = np.nan
    options = {"periods": [2, 1], "below": True, "draws": 400}
    listed = sg.exceedance(default_fit, CHOICES, **options).probability
    each = listed.isel(threshold=picks.sel(month=[2, 1]).variable).values
    expected = np.average(each, axis=1, weights=[28.25, 31])
    expected[3] = np.nan
    found = sg.exceedance(default_fit, own, pool=True, **options)
    assert_allclose(found.probability, expected, atol=0.01)
    for variable in found.data_vars.values():
        assert np.flatnonzero(variable.isnull()).tolist() == [3]


def test_a_further_dimension_is_kept(default_fit):
    own = sg.predict(default_fit, p=[0.3, 0.7]).q
    found = sg.exceedance(default_fit, own).probability
    assert found.dims == own.dims
    assert_allclose(found.mean(["site", "month"]), 1 - found.p, atol=0.02)


def test_cells_are_matched_lazily_on_reversed_and_wider_axes(default_fit, grid, tmp_path):
    grid = grid.chunk(x=5)
    picks, own = choices_on(grid.x, grid.month, grid.y)
    wider = own.reindex(x=[*own.x.values, 9e6], y=own.y.values[::-1])
    wider = wider.assign_coords(x=wider.x + 0.3).chunk(y=7)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        found = sg.exceedance(default_fit, wider, grid)
    found.sildor.to_zarr(tmp_path / "cube.zarr")
    stored = sg.open_cube(tmp_path / "cube.zarr")
    assert_picked(stored, sg.exceedance(default_fit, CHOICES, grid), picks)


def test_longitudes_match_under_another_name_and_convention(default_fit):
    grid = sg.make_grid((-98, 36, -92, 40), 2).assign(z1=0.5, z2=0.5)
    picks, own = choices_on(grid.lon)
    own = own.assign_coords(lon=own.lon + 360).rename(lon="longitude")
    found = sg.exceedance(default_fit, own, grid)
    assert_picked(found, sg.exceedance(default_fit, CHOICES, grid), picks)


def test_the_dask_key_covers_the_thresholds(default_fit, grid):
    own = choices_on(grid.y, grid.x)[1]
    first, again, other = (
        sg.exceedance(default_fit, threshold, grid).probability.data.name
        for threshold in (own, own.copy(), own + 1)
    )
    assert first == again != other


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit, threshold: sg.trend(fit, threshold=threshold),
        lambda fit, threshold: sg.exceedance(fit, threshold, year=year_of(fit), band="long_run"),
    ],
)
def test_questions_about_time_take_labelled_thresholds(trend_fit, ask):
    picks, own = choices_on(trend_fit.observed_data.site, trend_fit.observed_data.month)
    assert_picked(ask(trend_fit, own), ask(trend_fit, CHOICES), picks)


def year_of(fit):
    return int(fit.attrs["time_coverage_end"][:4])


def test_a_regional_mean_takes_thresholds_by_period_only(default_fit, grid):
    region = geopandas.GeoSeries([shapely.box(0, 1600e3, 200e3, 1800e3)], crs="EPSG:5070")

    def mean(threshold):
        options = {"threshold": threshold, "periods": [7, 2, 3], "draws": 20, "seed": 0}
        return sg.regional_mean(default_fit, region, grid, **options).drop_vars("area")

    picks, own = choices_on(grid.month)
    assert_picked(mean(own[::-1]), mean(CHOICES), picks.sel(month=[7, 2, 3]))
    with pytest.raises(ValueError, match="may only vary by month"):
        mean(choices_on(grid.y)[1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda own: own[1:], r"no site '000'.*reindex"),
        (lambda own: own[:, 1:], "no month '1'"),
        (lambda own: own[[0, *range(14)]], "more than once"),
        (lambda own: own.drop_vars("site"), "site has no labels"),
        (lambda own: own.drop_vars("month"), "month has no labels"),
        (lambda own: own.rename(month="season"), "the fit is by month"),
        (lambda own: own.rename(site="lat"), "the target lies on 'site'"),
        (lambda own: own.expand_dims(a=2, b=2), "may have one dimension"),
        (lambda own: own * np.inf, "infinite"),
        (lambda own: (own * np.inf).chunk(), "infinite"),
        (lambda own: own > 0, "must hold numbers"),
    ],
)
def test_labels_that_do_not_match_are_refused(default_fit, network, change, message):
    with pytest.raises(ValueError, match=message):
        sg.exceedance(default_fit, change(choices_on(network.site, network.month)[1]))


def test_another_grid_is_refused(default_fit, grid):
    own = choices_on(grid.y, grid.x)[1]
    with pytest.raises(ValueError, match=r"no cells at x.*interp_like"):
        sg.exceedance(default_fit, own.assign_coords(x=own.x + 20e3), grid)
    elsewhere = sg.make_grid((0, 0, 1e5, 1e5), 5e4, "EPSG:3857").spatial_ref
    with pytest.raises(ValueError, match="their CRS or their positions differ"):
        sg.exceedance(default_fit, own.assign_coords(spatial_ref=elsewhere), grid)
