import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats

import sildor_geo as sg

SITES, FIRST, YEARS = 14, 1991, 30
DAYS = pd.date_range(f"{FIRST}", f"{FIRST + YEARS - 1}-12-31")
QUICK = {"chains": 1, "draws": 60, "warmup": 30, "seed": 0}
NEW = pd.DataFrame({"lon": [7.0, 9.0], "lat": [47.0, 49.0]})
pytestmark = pytest.mark.filterwarnings("ignore::sildor_geo.SildorWarning")


def season(month):
    return -3 * np.cos((np.asarray(month) - 1) * np.pi / 6)


def table(spell=1, per_decade=0.0):
    """Normal values around a season, each of which lasts for `spell` days."""
    rng = np.random.default_rng(0)
    noise = np.repeat(rng.normal(size=(SITES, len(DAYS))), spell, axis=1)[:, : len(DAYS)]
    values = noise + season(DAYS.month) + per_decade * (DAYS.year.to_numpy() - 2005.5) / 10
    stations = {
        "site": range(SITES),
        "lon": rng.uniform(5, 11, SITES),
        "lat": rng.uniform(46, 50, SITES),
    }
    columns = {name: np.repeat(own, len(DAYS)) for name, own in stations.items()}
    return pd.DataFrame(columns | {"time": np.tile(DAYS, SITES), "value": values.ravel()})


def truth(years, spell=1, months=range(1, 13), below=False):
    sign, days = (
        -1 if below else 1,
        np.array([pd.Period(f"2001-{m}").days_in_month for m in months]),
    )

    def miss(x, period):
        return days / spell @ stats.norm.logcdf(x - sign * season(months)) - np.log1p(-1 / period)

    return sign * np.array([optimize.brentq(miss, -10, 20, period) for period in years])


@pytest.fixture(scope="module")
def data():
    return sg.to_quantiles(table())


@pytest.fixture(scope="module")
def fit(data):
    return data.sildor.fit(**QUICK)


def check(found, expected, scale=0.35):
    """Within 2.5 standard errors, for Gumbel maxima of this scale, plus a fifth of it."""
    errors = scale * np.sqrt(found.return_period.values / (SITES * YEARS))
    assert (abs(found.estimate - expected) < 2.5 * errors + scale / 5).all()
    assert ((found.lower < expected) & (expected < found.upper)).all()


@pytest.mark.parametrize("below", [False, True])
@pytest.mark.parametrize("months", [range(1, 13), [3, 4], [12, 1, 2]], ids=str)
def test_levels_of_independent_days_are_those_of_the_product_of_their_chances(fit, months, below):
    found = fit.sildor.return_level([2, 10, 100], NEW, periods=list(months), below=below)
    check(found, truth([2, 10, 100], months=months, below=below))


def test_spells_lower_the_levels():
    fit = sg.to_quantiles(table(spell=6)).sildor.fit(**QUICK)
    assert (truth([2, 10]) - truth([2, 10], spell=6)).min() > 0.45
    check(fit.sildor.return_level([2, 10], NEW), truth([2, 10], spell=6), scale=0.45)


def test_gaps_do_not_lower_the_levels():
    rows = table()
    kept = (rows.site < 3) | (np.random.default_rng(1).random(len(rows)) < 0.7)
    kept &= (rows.time.dt.month != 7) | ((rows.time.dt.year + rows.site) % 3 > 0)
    fit = sg.to_quantiles(rows[kept]).sildor.fit(**QUICK)
    check(fit.sildor.return_level([2, 10], NEW), truth([2, 10]))


def test_a_seasonal_record_gives_the_levels_of_its_season():
    rows = table()
    fit = sg.to_quantiles(rows[rows.time.dt.month.isin([11, 12, 1, 2])]).sildor.fit(**QUICK)
    check(fit.sildor.return_level([2, 10], NEW), truth([2, 10], months=[11, 12, 1, 2]))


def test_the_daily_tail_agrees_with_the_level(fit):
    level = fit.sildor.return_level(10, NEW[:1]).estimate.item()
    days_a_year = 365.25 * fit.sildor.exceedance(level, NEW[:1], pool=True).probability.item()
    assert days_a_year == pytest.approx(-np.log(0.9), rel=0.3)


@pytest.mark.parametrize("reference", [None, (2006, 2020)])
def test_levels_follow_a_trend(reference):
    fit = sg.to_quantiles(table(per_decade=0.4), trend=True, reference=reference).sildor.fit(
        **QUICK
    )
    for year in (1995, 2020):
        found = fit.sildor.return_level([2, 10], NEW, year=year)
        check(found, truth([2, 10]) + 0.04 * (year - 2005.5), scale=0.45)


@pytest.mark.parametrize("model", ["dor", "separable"])
def test_other_models_give_levels_too(data, model):
    # Without a seasonal covariate, DOR has one curve for the whole year.
    data = data.assign(season=("month", season(data.month)))
    found = data.sildor.fit(["season"], model=model, **QUICK).sildor.return_level([2, 10])
    assert_allclose(found.estimate.mean("site"), truth([2, 10]), atol=0.15)


@pytest.mark.parametrize("transform", [None, "sqrt"])
def test_rain_with_a_dry_season(transform):
    rows, rng = table(), np.random.default_rng(2)
    wet = np.where(rows.time.dt.month <= 4, 0.5, 0.02)
    rows["value"] = 10 * rng.exponential(size=len(rows)) * (rng.random(len(rows)) < wet)
    fit = sg.to_quantiles(rows).sildor.fit(bounds=(0, None), transform=transform, **QUICK)
    periods = np.array([2, 10, 100])
    check(
        fit.sildor.return_level(periods, NEW), 10 * np.log(65 / -np.log1p(-1 / periods)), scale=10
    )
    assert not fit.sildor.return_level(periods, NEW, below=True).estimate.any()
    # Of the dry season's wet days, 18% get under 2 mm.
    chances = fit.sildor.exceedance([0, 2], NEW, periods=[7, 8], pool=True).probability.values
    assert_allclose(1 - chances[:, 1] / chances[:, 0], 0.18, atol=0.06)


def test_levels_follow_a_change_of_unit(data, fit):
    converted = data.assign(q=data.q * 1.8 + 32).sildor.fit(**QUICK)
    expected = 1.8 * fit.sildor.return_level([2, 50], NEW).estimate + 32
    assert_allclose(converted.sildor.return_level([2, 50], NEW).estimate, expected, atol=0.1)


def test_a_lazy_series_keeps_each_years_extremes_as_a_table_does(data):
    rows = table()
    series = (
        rows.set_index(["site", "time"]).value.to_xarray().assign_coords(lon=data.lon, lat=data.lat)
    )
    lazy = sg.to_quantiles(series.chunk(site=5))
    by_year = rows.groupby(["site", rows.time.dt.month, rows.time.dt.year]).value
    for own in (data, lazy):
        maxima, minima = (
            own.q[..., -1] + own.excess_max_by_year,
            own.q[..., 0] - own.excess_min_by_year,
        )
        assert_allclose(maxima.values.ravel(), by_year.max(), atol=1e-6)
        assert_allclose(minima.values.ravel(), by_year.min(), atol=1e-6)


def test_a_grid_is_lazy_and_a_stored_fit_gives_the_same(fit, tmp_path):
    fit.sildor.to_zarr(tmp_path / "fit.zarr")
    grid = xr.Dataset(coords={"lon": [7.0, 8, 9], "lat": [47.0, 48, 49]})
    cube = sg.open_fit(tmp_path / "fit.zarr").sildor.return_level([1000, 10], grid)
    assert cube.estimate.chunks
    assert cube.estimate.dims == ("return_period", "lat", "lon")
    assert cube.beyond_record.to_series().to_dict() == {10: 0, 1000: 1}
    expected = fit.sildor.return_level([10, 1000], NEW[:1]).upper[0]
    assert_allclose(cube.upper.sel(lon=7, lat=47), expected, rtol=1e-6)


def test_levels_and_their_bands_rise_with_the_period(fit):
    found = fit.sildor.return_level([1.01, 1.5, 2, 5, 50, 500, 1e4, 1e7])
    assert (found.diff("return_period").to_dataarray() > 0).all()
    assert list(fit.sildor.return_level(10, level=None)) == ["estimate"]


@pytest.mark.parametrize("years", [1, 0.5, [], [10, np.nan], "10", [[10]], True])
def test_bad_periods_are_refused(fit, years):
    with pytest.raises(ValueError, match="return periods above 1"):
        fit.sildor.return_level(years)


@pytest.mark.parametrize("lost", ["years", "levels"])
def test_a_fit_without_annual_extremes_names_the_fix(data, lost):
    data = data.drop_dims("record_year") if lost == "years" else data.isel(p=slice(1, -1))
    with pytest.raises(ValueError, match="to_quantiles from dated measurements"):
        data.sildor.fit(model="dor", seed=0).sildor.return_level(10)
