"""What each release stored, in `formats/`, opens and answers as it did, within its errors."""

import functools
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import sildor_geo as sg
from sildor_geo._labelled.provenance import FORMAT_VERSION

FORMATS = Path(__file__).parent / "formats"
MAKE = runpy.run_path(str(FORMATS / "make.py"))
SOLVERS = pytest.mark.parametrize("solver", ["exact", "neighbours"])


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    """Gives the folder of a format version. Do not change what is in it."""

    @functools.cache
    def folder(version):
        path = tmp_path_factory.mktemp(f"version-{version}")
        shutil.unpack_archive(FORMATS / f"version-{version}.zip", path)
        return path

    return folder


def assert_near(found, stored, draws=200):
    """The estimate is within a tenth of the band's width, and the ends within their own error."""
    assert set(found.variables) == set(stored.variables)
    lower, upper = (
        next(name for name in stored if name.endswith(end)) for end in ("lower", "upper")
    )
    name = lower.removesuffix("_lower").replace("lower", "estimate")
    width = stored[upper] - stored[lower]
    xr.testing.assert_equal(found[name].isnull(), stored[name].isnull())
    # A quantile within a mass has no width, and was once a trace beyond the bound.
    assert not (abs(found[name] - stored[name]) > 0.1 * width + 2e-3 * width.max()).any()
    # The 97.5th percentile of n normal draws errs by 0.68 / sqrt(n) of the width, old and new.
    for end in (lower, upper):
        error = np.sqrt(((found[end] - stored[end]) ** 2).mean() / (width**2).mean())
        assert error < 1.5 * np.sqrt(2) * 0.68 / np.sqrt(draws)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_stores_of_every_format_version_open_and_predict(unpacked, version, model, tmp_path):
    folder = unpacked(version)
    fit, stored = sg.open_fit(folder / f"{model}.zarr"), sg.open_cube(folder / f"{model}-cube.zarr")
    assert fit.attrs["sildor_format_version"] == version
    cube = fit.sildor.predict(sg.open_cube(folder / "grid.zarr")).compute()
    assert_near(cube, stored.load(), draws=20 if version < 3 else 200)
    xr.testing.assert_allclose(
        fit.sildor.effects(), sg.open_cube(folder / f"{model}-effects.zarr"), atol=1e-7
    )
    # The round trip of the present format has its own test.
    if version < FORMAT_VERSION:
        fit.sildor.to_zarr(tmp_path / "again.zarr")
        assert sg.open_fit(tmp_path / "again.zarr").identical(fit)


@SOLVERS
def test_terms_tails_and_solvers_of_format_2_answer_as_they_did(unpacked, solver):
    folder = unpacked(2)
    points, stored = (sg.open_cube(folder / f"{solver}-{n}.zarr") for n in ("points", "answers"))
    found = MAKE["answers"](sg.open_fit(folder / f"{solver}.zarr"), points.load())
    assert_near(found, stored.load())
    xr.testing.assert_allclose(found["mean"], stored["mean"], rtol=0.01)


@SOLVERS
def test_years_tails_and_screening_of_format_3_answer_as_they_did(unpacked, solver):
    folder = unpacked(3)
    fit = sg.open_fit(folder / f"{solver}.zarr")
    points = sg.open_cube(folder / f"{solver}-points.zarr").load()
    found = {"answers": MAKE["answers"](fit, points), **MAKE["answers_about_years"](fit, points)}
    for question, answer in found.items():
        stored = sg.open_cube(folder / f"{solver}-{question}.zarr")
        # In one year's climate, release 0.3 left the tail behind. That chance is tested below.
        if question != "chance":
            assert_near(answer, stored.load())
    # The values grew by a tenth from the fitted years' mean to 2018. At a log sd near a half, that
    # moves the normal score of any large value by about a fifth.
    overall = fit.sildor.exceedance(3, points, pool=True).probability
    moved = stats.norm.ppf(found["chance"].probability) - stats.norm.ppf(overall)
    np.testing.assert_allclose(moved, 0.2, atol=0.05)
    screened = pd.read_csv(folder / f"{solver}-screen.csv", index_col=0)
    assert screened.weight.tolist().count(0) == 1
    columns = ["suspect", "weight", "score"]
    np.testing.assert_allclose(
        fit.sildor.screen()[columns].astype(float), screened[columns].astype(float), rtol=1e-3
    )


@SOLVERS
def test_a_fit_of_format_4_answers_as_it_did_and_has_totals(unpacked, solver):
    folder = unpacked(4)
    fit = sg.open_fit(folder / f"{solver}.zarr")
    points = sg.open_cube(folder / f"{solver}-points.zarr").load()
    found = {"answers": MAKE["answers"](fit, points), **MAKE["answers_about_years"](fit, points)}
    for question, answer in found.items():
        assert_near(answer, sg.open_cube(folder / f"{solver}-{question}.zarr").load())
    assert fit.sildor.expectation(points, total=True).total.notnull().all()


def test_split_and_selected_slopes_of_format_4_answer_as_they_did(unpacked):
    fit = sg.open_fit(unpacked(4) / "selecting.zarr")
    points, answers, effects = (
        sg.open_cube(unpacked(4) / f"selecting-{name}.zarr").load()
        for name in ("points", "answers", "effects")
    )
    assert "z1_between" in effects.term
    assert "inclusion" in effects
    assert_near(MAKE["answers"](fit, points), answers)
    xr.testing.assert_allclose(fit.sildor.effects(), effects, atol=1e-7)


def test_the_checksums_of_format_3_show_a_lost_chunk(unpacked, tmp_path):
    store = shutil.copytree(unpacked(3) / "dor.zarr", tmp_path / "fit.zarr")
    next((store / "posterior" / "beta").glob("0*")).unlink()
    with pytest.raises(ValueError, match="damaged"):
        sg.open_fit(store)


def test_a_cube_of_format_3_tells_an_empty_chunk_from_a_lost_one(unpacked, tmp_path):
    store = shutil.copytree(unpacked(3) / "half-empty.zarr", tmp_path / "cube.zarr")
    assert sg.open_cube(store).z1.isnull().all("y").values.tolist() == [True, False]
    (store / "z1" / "0.0").unlink()
    with pytest.raises(ValueError, match=r"z1/0\.0' is missing"):
        sg.open_cube(store).load()
