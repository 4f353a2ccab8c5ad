import dataclasses

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sildor_geo as sg
from sildor_geo._core.answers.quantities import Quantiles
from sildor_geo._core.answers.requests import Request
from sildor_geo._core.ensemble import Draws
from sildor_geo._labelled.fingerprints import fingerprint
from sildor_geo._labelled.fitting.derived.forecasts import Recipe
from sildor_geo._labelled.fitting.posterior import Fitted
from sildor_geo._labelled.prediction.blocks import Job, encoder_of
from sildor_geo._labelled.prediction.targets import resolve

pytestmark = pytest.mark.filterwarnings("ignore::sildor_geo.SildorWarning")
QUICK = {"chains": 1, "draws": 10, "warmup": 5, "seed": 0}
GRID = xr.Dataset({"z1": 0.5}, {"x": [0.2, 0.5, 0.8], "y": [0.3, 0.7]})


def fit_of(term, sites=slice(None)):
    data = sg.simulate(seed=0).isel(site=sites, month=[0, 1, 2])
    return data.sildor.fit([term], covariate_bounds={"z1": (-9, 9)}, **QUICK)


def changed(thing, rng):
    """Copies of nested fields in which one number or text differs, for each of them."""
    if isinstance(thing, np.ndarray):
        if thing.size and thing.dtype.kind in "if":
            copy, index = thing.copy(), rng.integers(thing.size)
            copy.flat[index] = np.nan_to_num(copy.flat[index]) + 1
            yield copy
    elif isinstance(thing, bool | int | float | str):
        yield thing + "x" if isinstance(thing, str) else thing + 1
    elif isinstance(thing, dict):
        for key in thing:
            yield from (thing | {key: own} for own in changed(thing[key], rng))
    elif isinstance(thing, tuple):
        make = getattr(type(thing), "_make", tuple)
        for i, item in enumerate(thing):
            yield from (make([*thing[:i], own, *thing[i + 1 :]]) for own in changed(item, rng))
    elif dataclasses.is_dataclass(thing):
        for field in dataclasses.fields(thing):
            for own in changed(getattr(thing, field.name), rng):
                copy = object.__new__(type(thing))
                copy.__dict__.update(vars(thing) | {field.name: own})
                yield copy


def test_any_change_to_a_fit_or_a_question_changes_its_name():
    fitted = Fitted.of(fit_of(sg.varying("z1")))
    target, request = resolve(fitted.setup, GRID), Request(Quantiles(fitted.setup.network.p))
    both = (
        Recipe.of(fitted, target.periods, Draws(10)),
        Job(encoder_of(fitted, target), request, "f4"),
    )
    names = [fingerprint(own) for own in (both, *changed(both, np.random.default_rng(0)))]
    assert len(set(names)) == len(names) > 100


def test_cubes_that_differ_only_in_their_terms_can_be_subtracted():
    terms = sg.varying("z1")
    a, b = (fit_of(terms, own).sildor.predict(GRID).q for own in (slice(20), slice(5, None)))
    assert_allclose((a - b).values, a.values - b.values)


def test_a_stored_fit_gives_the_key_of_the_one_in_memory(tmp_path):
    table = sg.example_data().measurements
    fit = sg.to_quantiles(table).isel(site=slice(12)).sildor.fit(**QUICK)
    fit.sildor.to_zarr(tmp_path / "fit.zarr")
    grid = sg.make_grid((-100, 35, -90, 40), 5)
    cubes = [own.sildor.predict(grid) for own in (fit, sg.open_fit(tmp_path / "fit.zarr"))]
    assert cubes[0].q.data.name == cubes[1].q.data.name


def test_what_cannot_be_named_is_refused():
    with pytest.raises(TypeError, match="no fingerprint"):
        fingerprint(lambda: 0)
