"""Records with something odd in them, which is either real or must not bend the answers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import sildor_geo as sg
from sildor_geo._core.screening.stations import departures

pytestmark = pytest.mark.filterwarnings("ignore:.*converge:sildor_geo.SildorWarning")
QUICK = {"chains": 1, "draws": 100, "seed": 0}


def fitted(days, **options):
    return sg.to_quantiles(days, **options).sildor.fit(**QUICK).sildor


@pytest.mark.parametrize("length", [1, 7])
def test_an_extreme_is_weather_if_a_neighbour_shares_it(days, length):
    places = days.groupby("site")[["x", "y"]].first()
    pair = (places - places.loc["a"]).pow(2).sum(axis=1).nsmallest(2).index
    during = days.time.isin(pd.date_range("2005-08-03", periods=length))
    days.loc[during & (days.site == "a"), "value"] *= 25
    with pytest.warns(sg.SildorWarning, match="stations: '?a"):
        fitted(days)
    days.loc[during & (days.site == pair[1]), "value"] *= 20
    assert (fitted(days).screen().weight == 1).all()


def test_a_station_that_is_set_aside_keeps_its_own_tail(days):
    days.loc[days.site == "c", "value"] *= 3
    with pytest.warns(sg.SildorWarning, match="gave no weight"):
        level = fitted(days).return_level(2).estimate.sel(site="c").item()
    own = days[days.site == "c"]
    # The median of twelve maxima has an sd of 0.8 here.
    assert level == pytest.approx(own.groupby(own.time.dt.year).value.max().median(), abs=2.4)


def test_a_stray_date_does_not_tilt_the_trend(days):
    usual = fitted(days, trend=True).trend(p=0.5).estimate
    days.loc[5, "time"] = pd.Timestamp("1900-01-01")
    with pytest.warns(sg.SildorWarning, match="1900"):
        found = fitted(days, trend=True).trend(p=0.5).estimate
    np.testing.assert_allclose(found, usual, atol=0.03)


def test_an_uneven_fall_is_a_trend(days):
    days["value"] -= np.interp(days.time.dt.year, [2001, 2005, 2008, 2012], [0, 0.5, 4.5, 6])
    assert (fitted(days, trend=True).trend(p=0.5, pool=True).upper < 0).all()
    assert "trend=True" in str(fitted(days).check())


def test_a_year_may_start_in_july(days):
    """Each hot winter lies in two calendar years, which then have more hot maxima."""
    winter = days.time.dt.year - 2001 + (days.time.dt.month > 6)
    hot = np.tile([0, 0, 3], 5)[winter]
    days["value"] += days.time.dt.month.isin([12, 1]) * (4 + hot)
    ask = fitted(days)
    from_july, from_january, winter_only = (
        ask.return_level(2, periods=months).estimate.mean().item()
        for months in ([*range(7, 13), *range(1, 7)], list(range(1, 13)), [11, 12, 1, 2])
    )
    assert from_july == pytest.approx(winter_only, abs=0.15)
    assert from_january > from_july


def test_filled_days_stay_dry_in_spite_of_a_value_below_zero(days):
    days["value"] = (days.value - days.groupby("site").value.transform("quantile", 0.7)).clip(0)
    days.loc[len(days) - 1, "value"] = -0.1
    days = days[(days.site != "a") | (days.time < "2005")]
    q = sg.to_quantiles(days, reference="all").q.sel(site="a").mean("month")
    assert q.sel(p=0.6, method="nearest") < 0.02 < q.sel(p=0.8, method="nearest")


@pytest.mark.filterwarnings("ignore:The years that each station covers")
def test_networks_of_different_years_may_be_joined(days):
    west = days.site < "i"
    parts = [days[west & (days.time < "2010")], days[~west & (days.time >= "2004")]]
    made = [sg.to_quantiles(part, trend=True) for part in parts]
    joined = xr.concat(made, "site", data_vars="minimal", coords="minimal", compat="override",
                       join="outer")  # fmt: skip
    found = joined.sildor.fit(**QUICK).sildor.trend(p=0.5, pool=True).estimate
    usual = fitted(pd.concat(parts), trend=True).trend(p=0.5, pool=True).estimate
    np.testing.assert_allclose(found, usual, atol=0.05)


def test_rescaled_quantiles_take_their_records_along(days):
    data = sg.to_quantiles(days)
    found = data.assign(q=data.q / 10).sildor.fit(**QUICK).sildor.return_level(2).estimate
    # The median of the greatest of 365 independent days.
    truth = days.value.mean() + np.hypot(2, 0.35) * stats.norm.ppf(0.5 ** (1 / 365))
    assert 10 * found.mean().item() == pytest.approx(truth, abs=0.5)


@pytest.mark.parametrize("cycle", [0, 5])
def test_check_says_when_a_model_cannot_follow_the_seasons(days, cycle):
    days["value"] += cycle * np.cos(days.time.dt.month * np.pi / 6)
    report = sg.to_quantiles(days).sildor.fit(model="dor", **QUICK).sildor.check()
    assert ("cannot follow the seasons" in str(report)) == bool(cycle)


def test_a_covariate_that_is_zero_but_for_rounding_breaks_no_station():
    rng = np.random.default_rng(0)
    q = rng.normal(0, 0.2, (40, 1, 1)) + np.exp(rng.normal(0, 0.1, (40, 12, 1))) * [-1, 0, 1]
    covariate = np.r_[rng.normal(0, 1e-17, 38), 0.5, -0.4][:, None]
    found = departures(q, rng.uniform(size=(40, 2)), covariate)
    assert np.abs(found.shift).max() < 1
    assert not found.broken.any()
