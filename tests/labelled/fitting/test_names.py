"""A name works, or is refused before any sampling."""

import pytest
from numpy.testing import assert_allclose

import sildor_geo as sg
from sildor_geo._labelled.fitting.choices import as_model
from sildor_geo._labelled.fitting.companions import PARTS
from sildor_geo._labelled.fitting.setup import Setup
from sildor_geo._labelled.fitting.stations import standardise


def prepare(data, covariates, model="componentwise"):
    return Setup.learn(standardise(data, covariates), covariates, model)


def test_no_dimension_of_a_fit_can_be_the_period(network, model):
    owned = (dims for part in PARTS for dims in part.dims(as_model(model)).values())
    for name in {"chain", "draw"}.union(*owned) - {"site", "period", "p"}:
        with pytest.raises(ValueError, match=f"'{name}'.*rename"):
            prepare(network.rename(month=name), ["z1"], model)


@pytest.mark.parametrize(
    "name", ["p", "mask", "sildor_x", "screen_score", "record_year", "..", "a\0b"]
)
def test_a_covariate_that_would_be_lost_is_refused(network, name):
    data = network.rename(p="quantile").rename(z1=name)
    with pytest.raises(ValueError, match=r"[Rr]ename"):
        prepare(data, [name])


@pytest.mark.parametrize(("name", "model"), [("term", "dor"), ("slope", "componentwise")])
def test_a_covariate_may_share_a_name_with_a_dimension(network, quick_fit, tmp_path, name, model):
    fit = quick_fit(network.rename(z1=name), [name], model, draws=10, warmup=5)
    fit.sildor.to_zarr(tmp_path / "fit.zarr")
    expected = quick_fit(network, ["z1"], model, draws=10, warmup=5)
    assert_allclose(sg.predict(sg.open_fit(tmp_path / "fit.zarr")).q, sg.predict(expected).q)


def test_other_names_work(network, quick_fit, tmp_path):
    names = {"z1": "draw", "z2": "a\tb"}
    fit = quick_fit(network.rename(names), list(names.values()), "dor")
    fit.sildor.to_zarr(tmp_path / "fit.zarr")
    expected = quick_fit(network, model="dor")
    assert_allclose(sg.predict(sg.open_fit(tmp_path / "fit.zarr")).q, sg.predict(expected).q)
