"""Trends and `year=`, on synthetic measurements."""

import dask
import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from click.testing import CliRunner
from scipy import optimize, sparse, stats

import sildor_geo as sg
from benchmarks.trends import KINDS, made, synthetic_scores
from sildor_geo._edges.cli import main

GRID = sg.make_grid((0, 0, 1, 1), 0.25, None)
POINT = pd.DataFrame({"x": [0.375], "y": [0.625]})
REGION = geopandas.GeoSeries([shapely.box(0, 0, 1, 1)])
ignore_uneven = pytest.mark.filterwarnings("ignore:.*The years that each station covers")
# The synthetic `whole` warms by 4 in its ten years, and has this sd within one.
WARMING, SD = 4.0, np.sqrt(1 + 4 + 0.25)

MODELS = {
    "exact": {},
    "neighbours": {"model": sg.Componentwise(neighbours=6)},
    "sqrt": {"transform": "sqrt", "bounds": (0, None)},
    "separable": {"model": "separable"},
    "dor": {"model": "dor"},
}


@pytest.fixture(scope="module")
def data(whole):
    return sg.to_quantiles(whole, trend=True)


@pytest.fixture(scope="module", params=MODELS)
def any_fit(request, data, quick_fit):
    return quick_fit(data, [], **MODELS[request.param])


@pytest.fixture(scope="module")
def default(data, quick_fit):
    return quick_fit(data, []).sildor


@ignore_uneven
@pytest.mark.filterwarnings("ignore:The chains have not converged")
@pytest.mark.parametrize("kind", KINDS)
def test_known_trends_are_recovered(kind):
    error, _, sure, size = np.mean([synthetic_scores(kind, seed) for seed in range(2)], 0)
    assert error < size / 2.5 if size else sure < 0.1


def test_the_band_of_a_trend_is_as_wide_as_that_of_least_squares(quick_fit):
    ratios = []
    for seed in range(4):
        data, pooling, *_ = made("series", seed, sites=10)
        found = quick_fit(sg.to_quantiles(data, **pooling), []).sildor.trend(
            expectation=True, pool=True
        )
        # A year's mean has the variance 4 (0.3^2 + 0.4^2 / 12 + 0.7^2 / 120 + 0.26 / 1200).
        error = 0.657 / np.sqrt(30 * pooling["trend"].var(ddof=0))
        expected = stats.t.ppf(0.975, 28) * np.hypot(error, 0.1 * 1.5)  # with the slope's own error
        ratios.append((found.upper - found.lower).mean().item() / 2 / expected)
    # Each ratio has an sd of 0.13 from the years' spread, and 0.15 from their autocorrelation.
    assert np.mean(ratios) == pytest.approx(1, abs=0.3)


def test_every_model_finds_the_warming_and_the_climate_of_a_year(any_fit, tmp_path):
    any_fit.sildor.to_zarr(tmp_path / "fit.zarr")
    fit = sg.open_fit(tmp_path / "fit.zarr").sildor
    settings = any_fit.attrs["sildor_settings"]
    for draws in (None, 200):
        found = fit.trend(POINT, draws=draws)
        assert found.estimate.dims == ("site", "month", "p")
        assert found.estimate.mean() == pytest.approx(WARMING, rel=0.12)
        # Least squares knows the whole year's slope to 0.34, and one month's by itself to 1.17.
        half_widths = (found.upper - found.lower) / 2
        assert 1.96 * 0.34 < half_widths.mean() < 2.31 * 1.17
        assert abs(found.estimate - WARMING).mean() < half_widths.mean() / 2
        first, last, overall = (fit.predict(POINT, year=y, draws=draws) for y in (2001, 2010, None))
        assert (last.q - first.q).mean() == pytest.approx(
            0.9 * found.estimate.mean().item(), rel=0.05
        )
        assert (last.to_dataarray().diff("p") >= 0).all()
        assert (last.q_upper - last.q_lower).mean() > (overall.q_upper - overall.q_lower).mean()
        # One year's climate lacks the spread that the warming gave all ten.
        spreads = [(own.q[..., -1] - own.q[..., 0]).mean() / 3.29 for own in (last, overall)]
        # The other models fit the outer levels less well, and their tails make up for that.
        close = 0.06 if "Componentwise" in settings else 0.2
        assert spreads == pytest.approx([SD, np.sqrt(SD**2 + WARMING**2 / 12)], rel=close)


def test_the_pooled_trend_agrees_with_quantile_regression(whole, default):
    own = whole[whole.site == "a"]
    design = np.c_[np.ones(len(own)), (own.time.dt.year - 2005.5) / 10]
    slack = sparse.eye_array(len(own))
    found = default.trend(p=[0.1, 0.5, 0.9], pool=True).sel(site="a")
    for p in found.p.values:
        costs = np.r_[0, 0, np.full(len(own), p), np.full(len(own), 1 - p)]
        bounds = [(None, None)] * 2 + [(0, None)] * 2 * len(own)
        matrix = sparse.hstack([design, slack, -slack])
        slope = optimize.linprog(costs, A_eq=matrix, b_eq=own.value, bounds=bounds).x[1]
        assert found.lower.sel(p=p) < slope < found.upper.sel(p=p)
        assert found.estimate.sel(p=p) == pytest.approx(slope, rel=0.12)


def test_chances_means_tails_and_draws_follow_the_year(whole, default):
    mean = whole.value[whole.site == "a"].mean() + 0.35 * WARMING
    ask = {"year": 2009, "pool": True}
    assert default.expectation(**ask).expectation[0] == pytest.approx(mean, abs=0.2)
    chance = default.exceedance(14, **ask).probability[0]
    assert chance == pytest.approx(stats.norm.sf(14, mean, SD), abs=0.03)
    early, late = (default.predict(p=0.995, year=year).q[0].mean() for year in (2002, 2009))
    in_tail = default.trend(p=0.995).sel(site="a").mean()
    assert late - early == pytest.approx(0.7 * in_tail.estimate.item(), rel=0.05)
    # The shift's standard error is 0.34. That of the spread adds 0.13 per normal score, or 0.34.
    assert in_tail.estimate.item() == pytest.approx(WARMING, abs=3 * np.hypot(0.34, 0.34))
    assert in_tail.lower < WARMING < in_tail.upper
    assert default.sample(draws=50, year=2009, seed=0).q[:, 0].mean() == pytest.approx(
        mean, abs=0.2
    )
    assert default.trend(expectation=True, pool=True).estimate[0] == pytest.approx(
        WARMING, rel=0.12
    )
    warmer, colder = (default.trend(threshold=12, below=side, pool=True) for side in (False, True))
    np.testing.assert_allclose(warmer.estimate, -colder.estimate, atol=1e-9)
    assert set(warmer) == {"estimate", "lower", "upper", "beyond_levels"}
    assert warmer.lower.min() > 0


def test_a_year_s_long_run_band_does_not_count_the_trend_as_weather(default):
    widths = [
        (found.q_upper - found.q_lower).mean()
        for found in (default.predict(POINT, band="long_run", year=year) for year in (2005.5, None))
    ]
    assert widths[0] < 0.8 * widths[1]


def test_cubes_are_lazy_and_equal_to_points_and_regions_to_their_cells(default):
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        cube = default.trend(GRID.chunk(x=3))
        early, late = (default.predict(GRID, year=year) for year in (2002, 2009))
    point = default.trend(POINT, periods=[7, 2], p=[0.5, 0.9])
    own = cube.sel(x=0.375, y=0.625, month=[7, 2], p=[0.5, 0.9])
    np.testing.assert_allclose(own.to_dataarray(), point.to_dataarray()[:, 0], rtol=1e-5)
    assert (late.q - early.q).mean() == pytest.approx(0.7 * WARMING, rel=0.12)

    # All cells share the draws' Student's t, whose band so many draws give to 5%.
    region = default.regional_mean(REGION, GRID, trend=True, draws=1500, seed=0)
    assert region.estimate.mean() == pytest.approx(float(cube.estimate.mean()), rel=0.03)
    widths = [float((found.upper - found.lower).mean()) for found in (region, cube)]
    assert widths[0] == pytest.approx(widths[1], rel=0.2)
    in_year = default.regional_mean(REGION, GRID, year=2009, seed=0)
    assert in_year.q.mean() == pytest.approx(float(late.q.mean()), abs=0.1)


@ignore_uneven
@pytest.mark.parametrize("reference", [None, "all", (2008, 2010)])
def test_uneven_records_give_the_year_s_climate_at_every_station(
    uneven, default, quick_fit, reference
):
    fit = quick_fit(sg.to_quantiles(uneven, trend=True, reference=reference), [])
    found, truth = (own.predict(year=2009, p=0.5).q.mean("month") for own in (fit.sildor, default))
    assert np.sqrt(((found - truth) ** 2).mean()) < 0.35


def test_dry_days_move_and_bounds_hold(quick_fit):
    data = sg.to_quantiles(made("dry days", 0, sites=12)[0], trend=True)
    fit = quick_fit(data, [], bounds=(0, None)).sildor
    for year, wet in ((1991, 0.487), (2020, 0.313)):
        found = fit.exceedance(0, POINT, year=year, pool=True)
        assert found.probability_lower < wet < found.probability_upper
        assert found.probability == pytest.approx(wet, abs=0.06)
    with pytest.warns(sg.SildorWarning, match="year=2200 lies outside the record, 1991 to 2020"):
        far = fit.predict(POINT, year=2200).to_dataarray()
    assert far.min() == 0
    assert (far.diff("p") >= 0).all()
    change = fit.trend(POINT).estimate
    assert (change.sel(p=0.2) == 0).all()
    assert change.sel(p=0.85).mean() < -0.2
    drawn = fit.trend(POINT, draws=100)
    assert ((drawn.estimate == 0) & (drawn.lower < 0)).any()  # dry in most draws, but not in all
    levels = np.arange(0.0025, 1, 0.005)
    for year in (1991, 2020):
        wet_levels = (fit.predict(POINT, p=levels, year=year).q > 0).mean("p")
        wet = fit.exceedance(0, POINT, year=year).probability
        np.testing.assert_allclose(wet_levels, wet, atol=0.01)


def test_a_series_gives_the_change_per_unit_and_years_beyond_the_record(whole, default, quick_fit):
    series = pd.Series(np.arange(100) / 25, np.arange(2001, 2101), name="warming")
    series.attrs["units"], table = "K", whole.copy()
    table.attrs["units"] = "degC"
    fit = quick_fit(sg.to_quantiles(table, trend=series), []).sildor
    found = fit.trend(POINT).estimate
    np.testing.assert_allclose(found, default.trend(POINT).estimate / 0.4, rtol=1e-4)
    assert (found.units, found.long_name) == ("degC/(K)", "change per unit of warming in value")
    with pytest.warns(sg.SildorWarning, match="outside the record"):
        assert fit.predict(POINT, year=2015).q.mean() > fit.predict(POINT, year=2010).q.mean() + 1
    with pytest.raises(ValueError, match="no value for year=1990"):
        fit.predict(year=1990)


def test_a_trend_leaves_whole_records_and_their_fit_as_they_were(whole, data, default, quick_fit):
    plain = quick_fit(sg.to_quantiles(whole), []).sildor
    xr.testing.assert_allclose(default.predict().q, plain.predict().q)
    findings = [next(f for f in fit.check() if f.name == "trend") for fit in (plain, default)]
    assert [finding.ok for finding in findings] == [False, True]
    assert "trend=True" in findings[0].message
    steady = quick_fit(sg.to_quantiles(made("autocorrelated years", 0, sites=8)[0]), [])
    assert next(f for f in steady.sildor.check() if f.name == "trend").ok
    for ask in (plain.trend, lambda: plain.expectation(year=2005)):
        with pytest.raises(ValueError, match=r"no trend.*trend=True"):
            ask()
    converted = quick_fit(data.assign(q=1.8 * data.q + 32), []).sildor.trend().estimate
    np.testing.assert_allclose(converted, 1.8 * default.trend().estimate, rtol=1e-3)


def test_check_does_not_deny_a_trend_that_too_few_years_cannot_show(whole, quick_fit):
    short = quick_fit(sg.to_quantiles(whole[whole.time.dt.year <= 2003]), [])
    assert "too few" in next(f for f in short.sildor.check() if f.name == "trend").message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend": "yes"}, "True, or a pandas Series"),
        ({"trend": True, "by": "year"}, "has one"),
        ({"trend": pd.Series(1.0, range(2001, 2011))}, "constant"),
        ({"trend": pd.Series(np.arange(9.0), range(2001, 2010))}, "no value for '2010'"),
        ({"trend": pd.Series(1.0, pd.date_range("2001", periods=3))}, "one value per year"),
    ],
)
def test_errors(whole, options, message):
    with pytest.raises(ValueError, match=message):
        sg.to_quantiles(whole, **options)


@ignore_uneven
def test_too_few_years_and_wrong_questions_are_errors(whole, uneven, default):
    with pytest.raises(ValueError, match="at least 5 years, and the measurements have 4"):
        sg.to_quantiles(whole[whole.time.dt.year < 2005], trend=True)
    with pytest.raises(ValueError, match="three stations with 3 each"):
        sg.to_quantiles(uneven[~uneven.site.isin(list("aeim"))], trend=True).sildor.fit()
    with pytest.raises(ValueError, match="year must be a finite number"):
        default.predict(year="2005")
    with pytest.raises(ValueError, match="not both"):
        default.regional_mean(REGION, GRID, trend=True, year=2005)


def test_a_dataset_keeps_its_trend_through_masking_and_selection(data, default, quick_fit):
    changed = data.where(data.site != "c").isel(site=slice(None, None, -1), p=[2, 9, 16])
    with pytest.warns(sg.SildorWarning, match="no data"):
        found = quick_fit(changed, []).sildor.trend(POINT, p=0.5).estimate.mean()
    assert found == pytest.approx(default.trend(POINT, p=0.5).estimate.mean().item(), rel=0.05)


def test_plots_mark_a_sure_trend_and_draw_it_against_the_level(default):
    for found in (default.trend(GRID, periods=7), default.trend(GRID, threshold=12, pool=True)):
        figure = found.sildor.plot.trend()
        assert figure.legends[0].texts[0].get_text() == "the band excludes zero"
        assert "change per decade" in " ".join(figure.axes[-1].get_ylabel().split())
    found = default.trend(pool=True)
    (axes,) = found.sildor.plot.trend_by_level(sites="c").axes
    np.testing.assert_array_equal(axes.lines[-1].get_ydata(), found.estimate.sel(site="c"))
    assert (
        len(default.regional_mean(REGION, GRID, trend=True).sildor.plot.trend_by_level().axes) == 4
    )


def test_the_command_line(whole, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    whole.rename(columns={"x": "lon", "y": "lat"}).to_parquet("a.parquet")
    pd.DataFrame({"year": range(2001, 2011), "index": np.arange(10) / 5}).to_csv(
        "x.csv", index=False
    )
    for option, slope in (("--trend", WARMING), ("--trend-series x.csv", WARMING / 2)):
        for line in (
            f"quantiles a.parquet --value value {option} -o a.nc",
            "fit a.nc --model dor --seed 0 -o fit.zarr",
            "predict fit.zarr --trend --mean --pool -o trend.csv",
            "predict fit.zarr --year 2010 --threshold 12 --band long_run -o year.nc",
        ):
            result = CliRunner().invoke(main, [*line.split(), "--overwrite"])
            assert result.exit_code == 0, result.output
        assert pd.read_csv("trend.csv").estimate.mean() == pytest.approx(slope, rel=0.12)
        assert xr.load_dataset("year.nc").probability.attrs["year"] == 2010


def test_negating_the_values_mirrors_a_pooled_trend_and_its_band(whole, default, quick_fit):
    mirrored = quick_fit(sg.to_quantiles(whole.assign(value=-whole.value), trend=True), []).sildor
    up, down = (fit.trend(expectation=True, pool=True).mean("site") for fit in (default, mirrored))
    # Each end has a Monte Carlo error of about 0.015 of the width.
    close = 0.06 * (up.upper - up.lower).item()
    np.testing.assert_allclose(
        up.to_dataarray(), -down.to_dataarray().values[[0, 2, 1]], atol=close
    )


@pytest.mark.parametrize("draws", [None, 50])
def test_far_beyond_the_record_a_quantile_stays_on_its_straight_line(default, draws):
    # Lines that cross are projected, which leaves their mean over all levels as it is.
    options = {"draws": draws, "level": None}
    with pytest.warns(sg.SildorWarning, match="extrapolated"):
        near, far = (default.predict(POINT, year=year, **options).q.mean() for year in (2020, 2080))
    per_decade = default.trend(POINT, **options).estimate.mean().item()
    assert (far - near).item() == pytest.approx(6 * per_decade, rel=0.01)
