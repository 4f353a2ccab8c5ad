"""The default path of a pooled answer at new places, against many of the posterior's own draws."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sildor_geo as sg
from sildor_geo._core.bases import harmonics
from sildor_geo._core.models.componentwise.layout import Layout
from sildor_geo._core.models.componentwise.prediction import synthesis
from sildor_geo._labelled.fitting.posterior import Fitted

pytestmark = pytest.mark.filterwarnings("ignore::sildor_geo.SildorWarning")
PLACES = pd.DataFrame({"x": np.linspace(0.1, 0.9, 6), "y": 0.4, "z1": np.linspace(0.2, 0.8, 6)})
QUESTIONS = {
    "chance": lambda fit, **more: fit.exceedance([12.0, 15.0], PLACES, pool=True, **more),
    "mean": lambda fit, **more: fit.expectation(PLACES, pool=True, **more),
    "levels": lambda fit, **more: fit.predict(PLACES, p=[0.3, 0.98], pool=True, **more),
}


@pytest.fixture(scope="module")
def tree():
    data = sg.simulate(30, seed=0)
    return data.sildor.fit(["z1"], bounds=(0, None), chains=1, draws=300, seed=0)


@pytest.fixture
def fit(tree):
    return tree.sildor


def statistics(result):
    return np.array([values.values for values in list(result.values())[:3]])


@pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
def test_it_agrees_with_many_draws(fit, ask):
    found, truth = statistics(ask(fit)), statistics(ask(fit, draws=6000))
    misses = np.sqrt((((found - truth) / (truth[2] - truth[1])) ** 2).reshape(3, -1).mean(axis=1))
    assert (misses < [0.01, 0.05, 0.05]).all(), misses


@pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
def test_a_wider_band_keeps_the_estimate_and_holds_the_usual_one(fit, ask):
    usual = statistics(ask(fit))
    for options in ({"band": "observed"}, {"level": 0.999}):
        wider = statistics(ask(fit, **options))
        assert_allclose(wider[0], usual[0])
        rounding = 1e-7 * usual[0]  # the errors are drawn in single precision
        assert (wider[1] <= usual[1] + rounding).all() and (wider[2] >= usual[2] - rounding).all()
        assert (wider[2] - wider[1]).mean() > (usual[2] - usual[1]).mean()


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize("count", [7, 12])
def test_a_fast_transform_is_the_product_with_the_harmonics(tree, count, cyclic, monkeypatch):
    monkeypatch.setattr(synthesis, "LEAST_FAST", 1)
    rng, periods = np.random.default_rng(0), np.array([5, 0, 2])
    basis, scale = harmonics(count, cyclic), rng.uniform(1, 2, count)
    stored = dict(Fitted.of(tree).stored()) | {"time_basis": basis, "period_scale": scale}
    fast = synthesis.Synthesis.of(Layout.of(stored), periods)
    sd, deviates = rng.random((2, 3, count), "f4"), rng.standard_normal((2, count, 4), "f4")
    found = fast.summed(sd, deviates)
    expected = np.einsum("jk,stk,skd->sjtd", (scale[:, None] * basis)[periods], sd, deviates)
    assert fast.cyclic is cyclic
    assert_allclose(found, expected, atol=1e-5)
