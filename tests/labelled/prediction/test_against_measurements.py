"""Means, rates and totals, against the synthetic measurements that were fitted."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sildor_geo as sg

SITES = 30
PLACES = pd.DataFrame(np.random.default_rng(1).uniform(size=(SITES, 2)), columns=["x", "y"])
NEW = PLACES + 0.03
BOUNDED = {"bounds": (0, None), "draws": 60}


def table(times, draw):
    """`draw` takes a generator and the rows."""
    rows = (
        PLACES.rename_axis("site").reset_index().merge(pd.DataFrame({"time": times}), how="cross")
    )
    return rows.assign(value=draw(np.random.default_rng(0), rows))


def rain(wet, least=0.0):
    def draw(rng, rows):
        amounts = (least + rng.gamma(0.7, 10, len(rows))).round(1)
        return amounts * (rng.random(len(rows)) < np.resize(wet, 12)[rows.time.dt.month - 1])

    return draw


def skewed(rng, rows):
    return np.exp(1 + 0.5 * rows.x + 0.7 * rng.normal(size=len(rows)))


def rates(fit, obs, thresholds, below=False):
    found = fit.exceedance(thresholds, pool=True, below=below, level=None).probability.mean("site")
    return found.values / [(obs.value < x if below else obs.value > x).mean() for x in thresholds]


@pytest.mark.parametrize(
    "options", [{}, {"model": sg.Componentwise(neighbours=8)}, {"transform": "sqrt"}]
)
@pytest.mark.parametrize("last", ["2018-01-31", "2020-12-31"])
def test_a_short_record_of_rain_has_the_gauges_total(quick_fit, last, options):
    obs = table(pd.date_range("2018", last), rain(0.25))
    fit = quick_fit(sg.to_quantiles(obs), [], **BOUNDED, **options).sildor
    assert fit.expectation(pool=True).expectation.mean() == pytest.approx(
        obs.value.mean(), rel=0.015
    )


@pytest.fixture(scope="module")
def twenty():
    return table(pd.date_range("2000", periods=240, freq="MS"), skewed)


def test_twenty_values_a_cell_give_the_true_levels_and_the_measured_rates(quick_fit, twenty):
    data = sg.to_quantiles(twenty)
    fit, truth = quick_fit(data, [], **BOUNDED).sildor, np.exp(1 + 0.5 * PLACES.x + 0.7 * 1.645)
    assert data.q.sel(p=0.95).mean() > 1.18 * truth.mean()
    # 360 maxima give the level to 2%, and the fit stops midway to their own quantile, 6% higher.
    assert fit.predict(p=0.95).q.mean() / truth.mean() == pytest.approx(1.03, abs=0.06)
    assert_allclose(rates(fit, twenty, twenty.value.quantile([0.5, 0.9]).values), 1, atol=0.05)
    assert_allclose(rates(fit, twenty, [twenty.value.quantile(0.99)]), 1, atol=0.15)


def test_held_out_quantiles_are_compared_like_with_like(twenty):
    options = {"chains": 1, "warmup": 15, "seed": 0, "measurements": twenty} | BOUNDED
    scores = sg.to_quantiles(twenty).sildor.cross_validate(3, **options)
    top = scores.sel(p=0.95)
    assert top.q.mean() / top.q_observed.mean() == pytest.approx(1, abs=0.06)
    # Each end of the band is passed by 2.5%, or up to twice that by so skewed a maximum.
    assert 0.005 < (top.q_observed > top.q_upper).mean() < 0.07
    assert scores.mean_observed == pytest.approx(twenty.value.mean())
    assert scores.mean_predicted == pytest.approx(twenty.value.mean(), rel=0.03)


def test_the_papers_models_take_the_quantiles_as_they_are(quick_fit, twenty):
    data = sg.to_quantiles(twenty)
    bare = data[["q"]]
    for model in ("dor", "paper"):
        found, expected = (
            quick_fit(own, [], model, bounds=(0, None)).posterior.beta for own in (data, bare)
        )
        assert_allclose(found, expected)
    report = {f.name: f.ok for f in quick_fit(data, [], "dor", bounds=(0, None)).sildor.check()}
    assert not report["means"] and not report["rates"]
    report = {f.name: f.ok for f in quick_fit(data, [], **BOUNDED).sildor.check()}
    assert report["means"] and report["rates"]


def test_rates_are_checked_where_places_differ_far_more_than_years(quick_fit):
    months = pd.date_range("1990", periods=360, freq="MS")
    obs = table(months, lambda rng, rows: 40 * rows.x + rng.normal(size=len(rows)))
    fit = quick_fit(sg.to_quantiles(obs), [], draws=60).sildor
    assert_allclose(rates(fit, obs, [obs.value.quantile(0.9)]), 1, atol=0.05)
    assert_allclose(rates(fit, obs, [obs.value.quantile(0.99)]), 1, atol=0.15)
    assert {finding.name: finding.ok for finding in fit.check()}["rates"]


@pytest.mark.filterwarnings("ignore:.*The years that each station covers")
@pytest.mark.parametrize("options", [{}, {"reference": "all", "trend": True}])
def test_whole_numbers_are_strictly_beyond_a_threshold_in_any_unit(quick_fit, options):
    obs = table(pd.date_range("2014", "2019-12-31"), lambda *given: (3 * skewed(*given)).round())
    data = sg.to_quantiles(obs.sample(frac=0.95, random_state=0), **options)
    fit = quick_fit(data.assign(q=1.8 * data.q + 32), [], bounds=(32, None), draws=60).sildor
    obs["value"] = 1.8 * obs.value + 32
    # Half a step is 5% to 30% of these rates, which 65,000 values give to 1.3% or better.
    assert_allclose(rates(fit, obs, 1.8 * np.array([10, 10.9, 20]) + 32), 1, atol=0.03)
    assert_allclose(rates(fit, obs, 1.8 * np.array([6, 8]) + 32, below=True), 1, atol=0.04)


@pytest.fixture(scope="module")
def seasonal(quick_fit):
    wet = [0.3, 0.4, 0.45, 0.4, 0.25, 0.1, 0.02, 1 / 300, 1 / 300, 0.01, 0.03, 0.1]
    obs = table(pd.date_range("2001", "2012-12-31"), rain(wet, least=1))
    return obs, quick_fit(sg.to_quantiles(obs), [], **BOUNDED).sildor


def test_gauges_that_report_nothing_under_a_millimetre(seasonal):
    obs, fit = seasonal
    assert_allclose(rates(fit, obs, [0, 0.5, 0.999]), 1, atol=0.01)
    drawn = fit.sample(NEW[:3], 50, seed=0).q
    assert not ((drawn > 0) & (drawn < 0.95)).any()


def test_nearly_dry_months_stay_dry_between_the_stations(seasonal):
    obs, fit = seasonal
    measured = obs.groupby(obs.time.dt.month).value.mean()
    assert_allclose(fit.expectation(NEW).expectation.mean("site"), measured, rtol=0.2)


@pytest.mark.parametrize("fraction", [0.5, 1])
def test_a_mean_over_a_detection_limit_covers_the_truth_or_warns(quick_fit, fraction):
    obs = table(pd.date_range("2016", "2019-12-31"), skewed)
    kept = obs.assign(value=obs.value.where(obs.value >= 3.5, fraction * 3.5))
    fit = quick_fit(sg.to_quantiles(kept), [], bounds=(3.5, None), draws=60).sildor
    if fraction == 1:
        with pytest.warns(sg.SildorWarning, match="If that is a detection limit"):
            found = fit.expectation(pool=True)
    else:
        found, truth = fit.expectation(pool=True), obs.groupby("site").value.mean().values
        assert ((found.expectation_lower < truth) & (truth < found.expectation_upper)).all()
        # The values under the limit span that much, and the fit's own error is a few percent.
        width, span = (
            found.expectation_upper - found.expectation_lower,
            3.5 * (obs.value < 3.5).mean(),
        )
        assert span < width.mean() < span + 0.15 * obs.value.mean()
    assert found.expectation.mean() == pytest.approx(kept.value.mean(), rel=0.015)


@pytest.mark.parametrize(
    ("kind", "expected"), [("product", "log"), ("sum", "none"), ("signed", "none")]
)
def test_auto_takes_the_transform_under_which_the_effects_add(quick_fit, kind, expected):
    def draw(rng, rows):
        signal = 5 * rows.z + 0.3 * np.cos(rows.time.dt.month) + 0.3 * rng.normal(size=len(rows))
        return {"product": np.exp(signal), "sum": signal + 2, "signed": signal - 2}[kind]

    z = stats.uniform.rvs(size=SITES, random_state=0)
    obs = table(
        pd.date_range("2018", "2019-12-31"),
        lambda rng, rows: draw(rng, rows.assign(z=z[rows.site])),
    )
    data = sg.to_quantiles(obs.assign(z=z[obs.site]), covariates=["z"])
    model = sg.Componentwise(robust=False)
    fit = quick_fit(
        data, ["z"], model, transform="auto", bounds=None if kind == "signed" else (0, None)
    )
    assert fit.attrs["sildor_transform"] == fit.sildor.effects().attrs["transform"] == expected
    if kind == "product":
        plain = quick_fit(data, ["z"], model, bounds=(0, None)).sildor.check()
        assert not plain[-1].ok and "transform='log'" in plain[-1].message
        assert fit.sildor.check()[-1] == (
            "transform",
            True,
            "No other transform predicts much better.",
        )


def test_levels_that_reach_the_extremes_can_be_checked(quick_fit):
    obs = table(pd.date_range("2018", "2019-12-31"), skewed)
    data = sg.to_quantiles(obs, p=np.linspace(0, 1, 11))
    assert {"means", "rates"} <= {f.name for f in quick_fit(data, [], **BOUNDED).sildor.check()}
