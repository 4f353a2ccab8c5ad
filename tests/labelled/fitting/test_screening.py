import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sildor_geo as sg

SITES, BAD = 24, "s07"
QUICK = {"chains": 1, "draws": 60, "warmup": 30, "seed": 0}
NEW = pd.DataFrame(
    {"lon": [6.0, 8, 10, 8], "lat": [47.0, 49, 48, 47], "height": [200, 900, 500, 1200]}
)
pytestmark = pytest.mark.filterwarnings("ignore:.*converge:sildor_geo.SildorWarning")


def table(years=2, seed=0):
    """Synthetic temperatures, with weather that all stations share."""
    rng, days = np.random.default_rng(seed), pd.date_range("2001", f"{2000 + years}-12-31")
    own = {"site": [f"s{i:02d}" for i in range(SITES)], "lon": rng.uniform(5, 11, SITES)}
    own |= {"lat": rng.uniform(46, 50, SITES), "height": rng.uniform(0, 1500, SITES)}
    own["local"] = rng.normal(0, 0.3, SITES)
    rows = pd.DataFrame({name: np.repeat(values, len(days)) for name, values in own.items()})
    rows["time"] = np.tile(days, SITES)
    weather = np.tile(3 * rng.normal(size=len(days)), SITES) + rng.normal(size=len(rows))
    season = -8 * np.cos(rows.time.dt.month * np.pi / 6)
    rows["value"] = 14 - 0.0065 * rows.height + season + np.sin(rows.lon / 2) + rows.local + weather
    return rows


def spoiled(rows, column, change, rows_of_site=slice(None)):
    rows, own = rows.copy(), rows.index[rows.site == BAD][rows_of_site]
    rows.loc[own, column] = change(rows.loc[own, column])
    return rows


def fitted(rows, **options):
    return sg.to_quantiles(rows, covariates=["height"]).sildor.fit(["height"], **QUICK | options)


def warned(rows, **options):
    with pytest.warns(sg.SildorWarning, match=f"(looks broken|replaced a value).*{BAD}"):
        return fitted(rows, **options)


@pytest.fixture(scope="module")
def clean():
    return fitted(table())


FAULTS = {
    "kelvin": ("value", lambda v: v + 273.15, slice(None), "in kelvin"),
    "fahrenheit": ("value", lambda v: 1.8 * v + 32, slice(None), "in degF"),
    "tenths": ("value", lambda v: 10 * v, slice(None), "10 times too large"),
    "stuck": ("value", lambda v: 0 * v + 9, slice(None), "times their spread"),
    "height": ("height", lambda v: 0 * v + 9999, slice(None), "'height' of 9999"),
    "height in feet": ("height", lambda v: 0 * v + 7000, slice(None), "'height' of 7000"),
    "one height": ("height", lambda v: 0 * v + 1e7, slice(1), "'height' has a wild value"),
    "sign": ("lon", lambda v: -v, slice(None), "wrong sign"),
    "high value": ("value", lambda v: 0 * v + 8888, slice(1), "wild value, 8888"),
    "low values": ("value", lambda v: 0 * v - 777, slice(5), "wild value, -777"),
    "a month in kelvin": ("value", lambda v: v + 273.15, slice(31), "wild value"),
}


@pytest.mark.filterwarnings("ignore:.*far above all others")
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_barely_moves_the_map(clean, fault):
    column, change, rows, cause = FAULTS[fault]
    fit = warned(spoiled(table(), column, change, rows))
    found = fit.sildor.screen()
    assert found.index[found.suspect].tolist() == [BAD]
    assert cause in found.cause[BAD]
    assert (found.weight.drop(BAD) == 1).all()
    assert found.weight[BAD] == 0 if rows == slice(None) else found.weight[BAD] > 0.9
    p = [0.01, 0.05, 0.5, 0.95, 0.99]
    moved = fit.sildor.predict(NEW, p=p).q - clean.sildor.predict(NEW, p=p).q
    assert np.sqrt((moved**2).mean()) < 0.3
    (finding,) = (own for own in fit.sildor.check() if own.name == "stations")
    assert not finding.ok
    assert BAD in finding.message


def test_a_clean_network_is_fitted_as_without_screening(clean):
    assert not clean.sildor.screen().suspect.any()
    plain = fitted(table(), model=sg.Componentwise(robust=False))
    assert_allclose(clean.sildor.predict(NEW).q, plain.sildor.predict(NEW).q, rtol=1e-12)


@pytest.mark.parametrize("model", [sg.Componentwise(robust=False), "dor"], ids=str)
def test_other_models_take_the_data_as_they_are_but_can_be_screened(clean, model):
    fit = fitted(spoiled(table(), "value", lambda v: v + 273.15), model=model)
    assert abs(fit.sildor.predict(NEW).q - clean.sildor.predict(NEW).q).max() > 3
    found = fit.sildor.screen()
    assert found.suspect[BAD]
    assert found.weight[BAD] == 1


@pytest.mark.parametrize("neighbours", [None, 8])
def test_a_hot_spot_is_predicted_as_measured_at_its_own_station_only(clean, neighbours, tmp_path):
    rows = spoiled(table(), "value", lambda v: v + 25)
    fit = warned(rows, model=sg.Componentwise(neighbours=neighbours))
    fit.sildor.to_zarr(tmp_path / "fit.zarr")
    fit, measured = sg.open_fit(tmp_path / "fit.zarr"), sg.to_quantiles(rows).q.sel(site=BAD)
    assert_allclose(fit.observed_data.q.sel(site=BAD), measured)
    assert_allclose(fit.sildor.predict().q.sel(site=BAD), measured, atol=1e-6)
    assert_allclose(fit.sildor.predict(draws=50).q.sel(site=BAD), measured, atol=0.2)
    mean = fit.sildor.expectation(pool=True).expectation.sel(site=BAD)
    assert mean == pytest.approx(rows.value[rows.site == BAD].mean(), abs=0.2)
    beside = rows[rows.site == BAD][["lon", "lat", "height"]].head(1)
    assert abs(fit.sildor.predict(beside).q - clean.sildor.predict(beside).q).mean() < 1
    assert fit.sildor.screen().weight[BAD] == 0


def test_a_summit_that_its_height_explains_is_kept():
    rows = spoiled(table(), "height", lambda v: 0 * v + 6000)
    rise = 6000 - table().height[rows.site == BAD].iloc[0]
    assert (
        not fitted(spoiled(rows, "value", lambda v: v - 0.005 * rise)).sildor.screen().suspect.any()
    )


@pytest.mark.parametrize("transform", [None, "sqrt"])
def test_rain_in_inches_keeps_its_own_dry_days(transform):
    rows, rng = table(6), np.random.default_rng(1)
    wet = np.where(rows.site == BAD, 0.6, 0.3)
    rows["value"] = rng.exponential(8, len(rows)) * (rng.random(len(rows)) < wet)
    fit = warned(spoiled(rows, "value", lambda v: v / 25.4), bounds=(0, None), transform=transform)
    chances = fit.sildor.exceedance(0, pool=True).probability
    assert chances.sel(site=BAD) == pytest.approx(0.6, abs=0.03)
    assert_allclose(chances.drop_sel(site=BAD), 0.3, atol=0.03)
    assert_allclose(fit.sildor.return_level(2, NEW).estimate, 8 * np.log(110 / np.log(2)), rtol=0.1)


@pytest.mark.parametrize(
    "law", [stats.lognorm(1), stats.genpareto(0.3), stats.t(4)], ids=["lognormal", "pareto", "t"]
)
@pytest.mark.parametrize("seed", range(4))
def test_heavy_tails_are_not_wild(law, seed):
    rows = table(seed=seed)
    rows["value"] = law.rvs(len(rows), random_state=seed)
    data = sg.to_quantiles(rows)
    assert not data.assign(q=data.q - 50).sildor.fit(model="dor").sildor.screen().suspect.any()


def test_a_jump_is_reported_with_its_year_and_size_but_a_drift_is_not():
    rows = table(16)
    rows["value"] += 2 * ((rows.site == BAD) & (rows.time.dt.year >= 2010))
    rows["value"] += 0.15 * (rows.site == "s01") * (rows.time.dt.year - 2008)
    rows = rows[(rows.site != "s02") | (rows.time.dt.year > 2007)]
    found = fitted(rows).sildor.screen()
    assert found.index[found.suspect].tolist() == [BAD]
    assert (found.jump_year[BAD], found.weight[BAD]) == (2010, 1)
    assert found.jump[BAD] == pytest.approx(2, abs=0.25)


def test_trend_and_reference_survive_a_broken_station():
    rows = table(8)
    rows["value"] += 0.2 * (rows.time.dt.year - 2004)
    rows = rows[(rows.site != "s02") | (rows.time.dt.year > 2004)]
    options = {"covariates": ["height"], "trend": True, "reference": "all"}
    expected = sg.to_quantiles(rows, **options).sildor.fit(["height"], **QUICK)
    data = sg.to_quantiles(spoiled(rows, "value", lambda v: 10 * v), **options)
    with pytest.warns(sg.SildorWarning, match=BAD):
        fit = data.sildor.fit(["height"], **QUICK)
    assert abs(fit.sildor.trend(NEW).estimate - expected.sildor.trend(NEW).estimate).mean() < 0.2
    assert (
        abs(fit.sildor.predict(NEW, year=2008).q - expected.sildor.predict(NEW, year=2008).q).mean()
        < 0.25
    )


def test_the_map_rings_and_names_the_suspects(clean):
    rows = spoiled(table(), "value", lambda v: 10 * v)
    axes = warned(rows).sildor.plot.screen().axes[0]
    assert [text.get_text() for text in axes.texts] == [BAD]
    assert_allclose(axes.collections[-1].get_offsets(), rows[rows.site == BAD][["lon", "lat"]][:1])
    assert not clean.sildor.plot.screen().axes[0].texts


def test_a_station_that_is_set_aside_leaves_the_tails_of_long_records():
    rows = table(years=30).query("site < 's12'")
    rare = [
        fit.sildor.predict(NEW, p=[0.001, 0.999]).q
        for fit in (fitted(rows), warned(spoiled(rows, "value", lambda value: value + 273.15)))
    ]
    assert_allclose(*rare, atol=1, equal_nan=False)


def at_many_levels():
    """Days that vary by a few units, at stations whose own levels differ by far more."""
    rows = table()
    rows["height"] = 3000 * (rows.height / 1500) ** 2
    rows["value"] = np.random.default_rng(0).normal(-0.008 * rows.height, 1)
    return rows


@pytest.mark.filterwarnings("ignore:.*far above all others")
@pytest.mark.parametrize("wild", [60, -60])
def test_stations_at_many_levels_do_not_pass_for_a_long_tail(wild):
    found = warned(spoiled(at_many_levels(), "value", lambda v: 0 * v + wild, slice(1)))
    assert found.sildor.screen().query("suspect").cause.to_dict() == {
        BAD: f"it holds a wild value, {wild}"
    }


def test_the_days_of_a_station_far_below_the_others_are_not_wild():
    rows = at_many_levels()
    rise = 9000 - rows.height[rows.site == BAD].iloc[0]
    rows = spoiled(spoiled(rows, "height", lambda v: v + rise), "value", lambda v: v - 0.008 * rise)
    assert not fitted(rows).sildor.screen().suspect.any()
