"""A series gets the checks that `to_quantiles` makes, and its time step is compared."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import sildor_geo as sg

RNG = np.random.default_rng(0)
SITES = pd.DataFrame({"site": list("abcdefgh"), "lon": np.arange(8) % 3, "lat": np.arange(8) / 4})
DAYS = pd.date_range("2001", "2006-12-31")


def gauges(draw, times=DAYS, unit="mm"):
    rows = SITES.merge(pd.DataFrame({"time": times}), how="cross")
    return rows.assign(value=draw(np.random.default_rng(0), len(rows)), unit=unit)


def showers(rng, size):
    return rng.gamma(0.8, 6, size) * (rng.random(size) < 0.5)


@pytest.fixture(scope="module")
def mild():
    rows = gauges(lambda rng, size: rng.normal(15, 3, size), unit="degC")
    return sg.to_quantiles(rows).sildor.fit(model="dor", seed=0)


@pytest.fixture(scope="module")
def wet():
    return sg.to_quantiles(gauges(showers)).sildor.fit(model="dor", bounds=(0, None), seed=0)


def model_rows(seed=1):
    values = np.random.default_rng(seed).normal(290, 2, 730)
    return pd.DataFrame({"time": DAYS[:730], "lon": 1, "lat": 1, "value": values, "unit": "K"})


def model_grid(values, times, unit, lat=(0.5, 1.0)):
    cube = np.broadcast_to(np.reshape(values, (-1, 1, 1)), (len(times), 2, 2))
    return xr.DataArray(
        cube, {"time": times, "lat": list(lat), "lon": [1, 2]}, attrs={"units": unit}
    )


def test_units_quantities_and_row_numbers_are_read_as_by_to_quantiles(mild):
    rows = model_rows()
    truth = stats.norm.cdf(rows.value - 273.15, 15, 3)
    stacked = pd.concat([rows.assign(parameter="t"), rows.assign(parameter="rh", unit="%")])
    found = mild.sildor.rank(stacked.assign(id=range(1460)), value="t")
    np.testing.assert_allclose(found[:730], truth, atol=0.03)
    assert found[730:].isna().all()
    with pytest.raises(ValueError, match="pass one of them"):
        mild.sildor.rank(stacked)
    with pytest.raises(ValueError, match="mixes quantities"):
        mild.sildor.rank(stacked.drop(columns="parameter"))
    numbered = mild.sildor.adjust(rows.assign(id=range(730)))
    pd.testing.assert_series_equal(numbered, mild.sildor.adjust(rows))


@pytest.mark.parametrize("labels", [{"model": "AABB", "run": "1212"}, {"member": [0, 1, 2, 3]}])
def test_each_model_in_a_table_is_adjusted_by_itself(mild, labels):
    runs = [model_rows(i).eval(f"value = value + {3 * i}") for i in range(4)]
    named = [run.assign(**{n: own[i] for n, own in labels.items()}) for i, run in enumerate(runs)]
    alone = pd.concat([mild.sildor.adjust(run) for run in runs])
    np.testing.assert_allclose(mild.sildor.adjust(pd.concat(named)), alone)
    with pytest.warns(sg.SildorWarning, match="2,190 row.* share their station and time"):
        mild.sildor.adjust(pd.concat(runs))


def test_an_array_s_fill_values_and_repeated_times_are_named(mild):
    values = np.r_[-9999, RNG.normal(15, 3, 59)]
    with pytest.warns(sg.SildorWarning, match="hold -9999"):
        found = mild.sildor.rank(model_grid(values, DAYS[:60], "degC")).values
    assert np.isnan(found).all(axis=(1, 2)).tolist() == [True] + [False] * 59
    with pytest.warns(sg.SildorWarning, match="1 repeated time"):
        mild.sildor.rank(model_grid(values[1:4], DAYS[[0, 1, 1]], "degC"))


def test_a_value_beyond_a_bound_ranks_as_the_bound(wet):
    found = wet.sildor.rank(model_grid([0, -1e-20, -0.1], DAYS[:3], "mm")).values[:, 0, 0]
    assert found == pytest.approx([0.25] * 3, abs=0.02)


@pytest.mark.parametrize(("step", "word"), [("h", "hour"), ("MS", "month")])
def test_another_time_step_is_named_with_the_fit_s(wet, step, word):
    times = pd.date_range("2001", "2003", freq=step)
    flux = model_grid(showers(RNG, len(times)) / 86400, times, "kg m-2 s-1")
    with pytest.warns(sg.SildorWarning, match=f"every {word}, and the fit's stations every day"):
        assert wet.sildor.adjust(flux, kind="*").units == "mm day-1"


def test_a_scenario_is_never_lost_in_silence(mild):
    past = model_grid(RNG.normal(15, 3, 730), DAYS[:730], "degC")
    future = model_grid(RNG.normal(15, 3, 730), DAYS[730:1460], "degC", (0.5 + 1e-14, 1 - 1e-14))
    with pytest.raises(ValueError, match=r"'lat' holds 0.5 twice.*override"):
        mild.sildor.adjust(xr.concat([past, future], "time", join="outer"))
    joined = xr.concat([past, future], "time", join="override").copy()
    joined[:730, 0, 0] = np.nan
    with pytest.warns(sg.SildorWarning, match="730 values are NaN.*2001-2002"):
        assert mild.sildor.adjust(joined, historical=(2001, 2002)).count() == 3 * 1460


def test_a_thermometer_s_height_is_not_the_terrain_s():
    rows = gauges(lambda rng, size: rng.normal(15, 3, size)).eval("height = 500 * lat")
    fit = sg.to_quantiles(rows, covariates=["height"]).sildor.fit(["height"], model="dor")
    grid = model_grid([15.0], DAYS[:1], "mm")
    assert fit.sildor.rank(grid.assign_coords(height=2.0)).notnull().all()
    with pytest.raises(ValueError, match="'height' is the level of its values"):
        fit.sildor.rank(grid.assign_coords(height=((), 2.0, {"standard_name": "height"})))


def test_an_hourly_station_is_named_and_leaves_the_others_return_levels():
    def draw(rng, size):
        return rng.gumbel(20, 4, size)

    daily = pd.concat(
        [gauges(draw), gauges(draw).eval("lon = lon + 0.5").assign(site=lambda t: t.site * 2)]
    )
    hours = pd.date_range(DAYS[0], DAYS[-1], freq="h")
    hourly = gauges(draw, hours).query("site == 'a'").assign(site="auto", lon=0.25)
    with pytest.warns(sg.SildorWarning, match="16 measure every day, and 'auto' every hour"):
        data = sg.to_quantiles(pd.concat([daily, hourly]))
    found = data.sildor.fit(model="dor", seed=0).sildor.return_level(5)
    assert found.estimate.values_per_year == pytest.approx(365.2, abs=0.2)


@pytest.mark.filterwarnings("ignore:The years that each")
def test_the_advice_for_annual_peaks_leads_to_their_return_levels():
    peaks = gauges(
        lambda rng, size: rng.gumbel(100, 20, size), pd.date_range("1921", "2020", freq="YS")
    )
    peaks["time"] += pd.to_timedelta(RNG.integers(60, 150, len(peaks)), "D")
    with pytest.warns(sg.SildorWarning, match="one time a year.*by='period'"):
        spread = sg.to_quantiles(peaks).sildor.fit(model="dor", seed=0)
    with pytest.raises(ValueError, match=r"one value a year.*by='period'"):
        spread.sildor.return_level(2)
    fit = sg.to_quantiles(peaks.assign(period=1), by="period").sildor.fit(model="dor", seed=0)
    found = fit.sildor.return_level([2, 10]).estimate.mean("site")
    # Three standard errors of these quantiles of 800 values.
    assert (abs(found - stats.gumbel_r.ppf([0.5, 0.9], 100, 20)) < [3.1, 7.1]).all()
