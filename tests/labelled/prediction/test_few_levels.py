"""What rests mostly on a tail is marked. The measurements are synthetic."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import sildor_geo as sg
from sildor_geo._core.answers.marks import marks_of_values, mean_mark
from sildor_geo._core.distribution import Distribution, Mixture, Scale, Tail
from sildor_geo._labelled.inputs.levels import DEFAULT_LEVELS

GRID = sg.make_grid((0, 0, 1, 1), 0.5, None)
REGION = geopandas.GeoSeries([shapely.box(0, 0, 1, 1)])
HIGH, LOW, MIDDLE = [0.9, 0.95, 0.99], [0.01, 0.05, 0.1], [0.3, 0.5, 0.6]


@pytest.fixture(scope="module")
def fit_at(quick_fit):
    """Fit some levels of twelve years with strong seasons."""
    rng, days = np.random.default_rng(0), pd.date_range("2001", "2012-12-31", freq="2D")
    site, time = np.repeat(np.arange(8), len(days)), pd.DatetimeIndex(np.tile(days, 8))
    x, y = rng.uniform(size=(2, 8))[:, site]
    value = -8 * np.cos(time.month * np.pi / 6) + x + rng.normal(0, 3, len(site))
    table = pd.DataFrame({"site": site, "time": time, "x": x, "y": y, "value": value})
    return lambda p, **options: quick_fit(sg.to_quantiles(table, p=p, **options), []).sildor


def means(fit):
    return [
        fit.expectation,
        lambda: fit.expectation(GRID, pool=True),
        lambda: fit.regional_mean(REGION, GRID, expectation=True, draws=10),
        lambda: fit.trend(expectation=True, draws=10),
    ]


@pytest.mark.parametrize(("p", "mark"), [(HIGH, -1), (LOW, 1), (MIDDLE, 1)])
def test_a_mean_from_few_levels_is_marked_with_one_warning(fit_at, p, mark):
    for ask in means(fit_at(p, trend=True)):
        with pytest.warns(sg.SildorWarning, match=f"{p[0]} to {p[-1]}.*both sides") as seen:
            assert ask().beyond_levels.item() == mark
        assert len(seen) == 1


def test_the_default_levels_are_not_marked(fit_at):
    fit = fit_at(None, trend=True)
    for ask in [*means(fit), lambda: fit.predict(pool=True)]:
        assert "beyond_levels" not in ask().variables


@pytest.mark.parametrize(
    ("p", "dry", "mark"),
    [
        ([0.7, 0.8, 0.95], 0.7, 0),  # the mass stands for the lower tail
        ([0.7, 0.8, 0.95], 0.2, -1),
        ([0.1, 0.5, 0.8], 0.7, 1),  # two thirds of the wet days are in the tail
        ([0.1, 0.5, 0.8], 0.2, 0),
        (DEFAULT_LEVELS, 0.97, 0),
    ],
)
def test_a_mass_is_not_part_of_a_tail(p, dry, mark):
    assert mean_mark(np.array(p), {0: np.array([dry, np.nan])}) == mark
    assert mean_mark(1 - np.array(p)[::-1], {1: np.array([1 - dry])}) == -mark


@pytest.mark.parametrize(("seasons", "marks"), [(0, [0, 0]), (0.5, [-1, 0]), (3, [-1, -1])])
def test_a_mixture_is_marked_where_its_parts_are_read_off_wide_tails(seasons, marks):
    # Two uniform halves of the year, whose lower tails continue them exactly: one is higher.
    p, starts = np.array(HIGH), np.array([0, seasons])
    tail, body = Tail(np.array(0.9), np.array(-1.0)), (p[:, None] + starts)[..., None, None]
    year = Mixture(Distribution(p, body, (tail, tail), {}, Scale()), np.array([0.5, 0.5]))
    # At its level u under 0.9, the higher half has 0.9 - u from its tail, and 1 - u beyond.
    values = seasons + np.array({0: [0.91, 0.96], 0.5: [0.7, 0.92], 3: [0.5, 0.75]}[seasons])
    assert [marks_of_values(year, np.array(x)).item() for x in values] == marks


@pytest.mark.parametrize(("p", "marks"), [(HIGH, [-1, 0, 1]), (LOW, [1, 0, -1])])
def test_a_pooled_level_that_lies_beyond_the_levels_of_some_months_is_marked(fit_at, p, marks):
    fit, wanted = fit_at(p), [0.9, 0.99, 0.999] if p is HIGH else [0.1, 0.01, 0.001]
    with pytest.warns(sg.SildorWarning, match=f"quantiles at {wanted[0]} rest mostly"):
        found = fit.predict(p=wanted, pool=True).sel(p=wanted)
    assert found.beyond_levels.values.tolist() == marks
    with pytest.warns(sg.SildorWarning, match="rest mostly"):
        assert fit.predict(p=wanted[0], pool=True).beyond_levels.item() == marks[0]
    assert "beyond_levels" not in fit.predict(pool=True, periods=7).variables
    chances = fit.exceedance(found.q[0, :2].values, pool=True)
    assert chances.beyond_levels[0].values.tolist() == marks[:2]


def test_the_mark_of_a_mean_is_stored(fit_at, tmp_path):
    with pytest.warns(sg.SildorWarning, match="The mean rests"):
        found = fit_at(HIGH).expectation(GRID, draws=10)
    found.sildor.to_zarr(tmp_path / "mean.zarr")
    found.sildor.to_netcdf(tmp_path / "mean.nc", time_axis=True)
    assert sg.open_cube(tmp_path / "mean.zarr").beyond_levels == -1
    assert xr.load_dataset(tmp_path / "mean.nc").beyond_levels == -1
