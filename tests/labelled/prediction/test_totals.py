"""Totals and mean excesses, against pandas on synthetic measurements."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import sildor_geo as sg
from sildor_geo._edges.cli import main

GRID = sg.make_grid((0, 0, 1, 1), 0.5, None)


def measurements(times, units):
    rng = np.random.default_rng(0)
    places = pd.DataFrame(rng.uniform(size=(8, 2)), columns=["x", "y"]).rename_axis("site")
    obs = places.reset_index().merge(pd.DataFrame({"time": times}), how="cross")
    season = -8 * np.cos(2 * np.pi * obs.time.dt.day_of_year / 365.25)
    obs["value"] = 12 + season + 2 * obs.x + rng.normal(0, 4, len(obs))
    obs.attrs["units"] = {"value": units}
    return obs


@pytest.fixture(scope="module")
def obs():
    return measurements(pd.date_range("2001", "2012-12-31"), "degC")


@pytest.fixture(scope="module")
def tree(obs, quick_fit):
    return quick_fit(sg.to_quantiles(obs, trend=True), [])


def test_degree_days_and_days_a_year_are_those_counted(obs, tree):
    fit, year, value = tree.sildor, {"pool": True, "total": True}, obs.value
    found = {
        "K d": (fit.expectation(threshold="283.15 K", **year), (value - 10).clip(lower=0)),
        "K d ": (fit.expectation(threshold=5, below=True, **year), (5 - value).clip(lower=0)),
        "d": (fit.exceedance(25, **year), value > 25),
    }
    for unit, (answer, daily) in found.items():
        assert answer.total.mean() == pytest.approx(365.25 * daily.mean(), rel=0.02)
        assert ((answer.total_lower < answer.total) & (answer.total < answer.total_upper)).all()
        assert answer.total.attrs["units"] == answer.total_upper.attrs["units"] == unit.strip()
    assert found["K d"][0].expectation.attrs["units_metadata"] == "temperature: difference"


def test_the_months_add_up_to_the_season_lazily_and_in_a_store(tree, tmp_path):
    options = {"threshold": [10, 15], "periods": [6, 7, 8], "total": True, "year": 2010}
    months = tree.sildor.expectation(GRID, **options)
    assert months.total.chunks and months.total.dtype == "f4"
    months.sildor.to_zarr(tmp_path / "cube.zarr")
    stored = sg.open_cube(tmp_path / "cube.zarr")
    assert_allclose(stored.total.sel(month=6), 30 * stored.expectation.sel(month=6), rtol=1e-6)
    summer = tree.sildor.expectation(GRID, pool=True, **options)
    assert_allclose(summer.total, stored.total.sum("month"), rtol=0.002)


@pytest.mark.parametrize(
    ("step", "units", "per_year", "total_units", "steps_a_year", "step_units"),
    [
        ("D", "mm", 365.25, "mm", 365.25, "d"),
        ("D", "mm/day", 365.25, "mm", 365.25, "d"),
        ("D", "kg m-2 s-1", 365.25 * 86400, "kg m-2", 365.25, "d"),
        ("3h", "mm", 365.25 * 8, "mm", 365.25 * 24, "h"),
        ("3h", "ppb", 365.25 * 24, "ppb h", 365.25 * 24, "h"),
        ("3D", "ug m-3", 365.25, "ug m-3 d", 365.25, "d"),
        ("7D", "", 365.25 / 7, None, 365.25 / 7, "week"),
        ("MS", "inch", 12, "inch", 12, "month"),
        ("MS", "mm d-1", 365.25, "mm", 12, "month"),
    ],
)
def test_a_total_knows_its_step_and_its_unit(
    quick_fit, step, units, per_year, total_units, steps_a_year, step_units
):
    obs = measurements(
        pd.date_range("2001", periods=3000 if "h" in step else 400, freq=step), units
    )
    data = sg.to_quantiles(obs, by="season")
    wide = obs.set_index(["site", "time"]).value.to_xarray()
    wide = wide.assign_coords(obs.groupby("site")[["x", "y"]].first().to_xarray())
    for own in (data, sg.to_quantiles(wide, by="season")):
        assert own.attrs["time_coverage_resolution"] == data.attrs["time_coverage_resolution"]
    fit = quick_fit(data, [], "dor", bounds=(-99, None)).sildor
    found = fit.expectation(pool=True, total=True)
    assert_allclose(found.total, per_year * found.expectation)
    assert found.total.attrs.get("units") == total_units
    found = fit.exceedance(12, pool=True, total=True, level=None)
    assert_allclose(found.total, steps_a_year * found.probability)
    assert found.total.attrs["units"] == step_units


def test_a_total_is_refused_where_the_time_is_unknown(obs, quick_fit):
    with pytest.raises(ValueError, match="needs the time step"):
        quick_fit(sg.simulate(seed=0), [], "dor").sildor.expectation(total=True)
    halves = sg.to_quantiles(obs.assign(half=obs.time.dt.month // 7), by="half")
    with pytest.raises(ValueError, match=r"length of a half|time step"):
        quick_fit(halves, [], "dor").sildor.exceedance(3, total=True)


def test_a_mean_excess_has_thresholds_by_place_a_trend_and_regional_means(tree):
    fit = tree.sildor
    limits = xr.DataArray([10, np.nan], {"site": [0, 1]}).reindex(site=range(8), fill_value=15)
    found = fit.expectation(threshold=limits, pool=True).expectation
    both = fit.expectation(threshold=[10, 15], pool=True).expectation.values
    assert_allclose(found, [both[0, 0], np.nan, *both[2:, 1]])
    asked = {"threshold": 10, "expectation": True, "pool": True}
    change = fit.trend(GRID, **asked).mean()
    assert change.lower < 0 < change.upper
    region = fit.regional_mean(
        geopandas.GeoSeries([shapely.box(0, 0, 1, 1)]), GRID, seed=0, **asked
    )
    mapped = fit.expectation(GRID, threshold=10, pool=True).expectation
    assert_allclose(region.expectation, mapped.mean(), rtol=1e-5)


def test_the_command_writes_a_table_with_its_unit_and_years_and_plots_show_totals(tree, tmp_path):
    tree.sildor.to_zarr(store := tmp_path / "fit.zarr")
    flags = ["--pool", "--mean", "--threshold", "10", "--total", "-o", str(tmp_path / "out.csv")]
    with pytest.raises(SystemExit) as end:
        main(["predict", str(store), *flags])
    assert not end.value.code
    table = pd.read_csv(tmp_path / "out.csv")
    expected = tree.sildor.expectation(threshold=10, pool=True, total=True)
    assert_allclose(table.total, expected.total)
    assert set(table.total_units) == {"K d"} and set(table.years) == {"2001-2012"}
    labels = {
        "total excess of value over 10 °C": expected.sildor.plot.expectation(),
        "days above 25 °C": tree.sildor.exceedance(
            25, pool=True, total=True
        ).sildor.plot.exceedance(),
    }
    for label, figure in labels.items():
        texts = [text for ax in figure.axes for text in (ax.get_xlabel(), ax.get_ylabel())]
        assert label in " ".join(" ".join(texts).split())
