import json
import os
import subprocess
import sys

import dask
import numpy as np
import pytest
import xarray as xr
import zarr

import sildor_geo as sg
from sildor_geo._labelled.prediction import blocks, joint
from sildor_geo._labelled.storage.stores import Location


@pytest.fixture
def cube(default_fit, grid):
    return default_fit.sildor.predict(grid.chunk(x=6, y=4), draws=10, periods=[1, 7])


@pytest.fixture(params=["folder", "url"])
def store(request, tmp_path):
    return str(tmp_path / "a.zarr") if request.param == "folder" else f"memory://{tmp_path}/a.zarr"


@pytest.fixture
def computed(monkeypatch):
    """Records each block as it is computed; setting `limit` makes later ones fail."""

    class Calls(list):
        limit = None

    calls, run = Calls(), blocks.Job.run

    def counted(self, *arguments, **options):
        if len(calls) == calls.limit:
            raise OSError("interrupted")
        calls.append(1)
        return run(self, *arguments, **options)

    monkeypatch.setattr(blocks.Job, "run", counted)
    with dask.config.set(scheduler="sync"):
        yield calls


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_fits_round_trip(fit, store, zarr_format):
    fit.sildor.to_zarr(store, zarr_format=zarr_format)
    opened = sg.open_fit(store)
    assert opened.identical(fit)
    xr.testing.assert_identical(opened.sildor.predict(draws=10), fit.sildor.predict(draws=10))


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_cubes_round_trip_computing_each_block_once(cube, store, zarr_format, computed):
    cube.sildor.to_zarr(store, zarr_format=zarr_format)
    assert len(computed) == 6
    xr.testing.assert_identical(sg.open_cube(store).compute(), cube.compute())
    assert len(computed) == 12
    assert zarr.open_group(store).metadata.zarr_format == zarr_format


def test_results_of_every_shape_round_trip(default_fit, cube, network, tmp_path):
    network.site.encoding = {"dtype": "<U1"}
    results = [
        network,
        default_fit.sildor.effects(),
        default_fit.sildor.predict(),
        cube.isel(month=0, p=1),
        cube.isel(x=slice(1, None)),
        cube.compute(),
        cube.assign(mean=cube.q.mean("p")),
    ]
    for i, result in enumerate(results):
        result.sildor.to_zarr(tmp_path / f"{i}.zarr")
        xr.testing.assert_equal(sg.open_cube(tmp_path / f"{i}.zarr"), result)


def test_nothing_is_replaced_silently(default_fit, cube, store, tmp_path):
    default_fit.sildor.to_zarr(store)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        cube.sildor.to_zarr(store)
    with pytest.raises(ValueError, match="open_fit"):
        sg.open_cube(store)
    cube.sildor.to_zarr(store, overwrite=True)
    (sg.open_cube(store) + 1).sildor.to_zarr(store, overwrite=True)  # reads what it replaces
    xr.testing.assert_equal(sg.open_cube(store), cube + 1)
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "thesis.txt").write_text("mine")
    with pytest.raises(FileExistsError, match="not a Zarr store"):
        cube.sildor.to_zarr(tmp_path / "notes", overwrite=True)
    assert (tmp_path / "notes" / "thesis.txt").read_text() == "mine"


def test_an_interrupted_write_resumes_with_the_missing_blocks(
    cube, default_fit, quick_fit, network, grid, store, computed
):
    computed.limit = 4
    with pytest.raises(OSError, match="interrupted"):
        cube.sildor.to_zarr(store)
    with pytest.raises(ValueError, match="incomplete"):
        sg.open_cube(store)
    options, chunked = {"draws": 10, "periods": [1, 7]}, grid.chunk(x=6, y=4)
    refit = quick_fit(network, seed=1, covariate_bounds={"z1": (0, 1), "z2": (0, 1)})
    others = [
        refit.sildor.predict(chunked, **options),
        default_fit.sildor.predict(chunked.assign(z2=chunked.z2 / 2), **options),
        default_fit.sildor.predict(chunked.assign_coords(x=grid.x + 1), **options),
        default_fit.sildor.predict(chunked, 0.9, **options),
        cube.copy(data={name: 2 * array.data for name, array in cube.items()}),
    ]
    for other in others:
        with pytest.raises(FileExistsError, match="different fit, grid"):
            other.sildor.to_zarr(store)
    missing, computed.limit = (
        6 - sum(name[0].isdigit() for name in Location.of(store).marked()),
        None,
    )
    default_fit.sildor.predict(grid.chunk(x=6, y=4), **options).sildor.to_zarr(store)
    assert len(computed) - 4 == missing < 4
    xr.testing.assert_identical(sg.open_cube(store).compute(), cube.compute())


def test_joint_draws_resume_with_their_seed(default_fit, grid, store, computed, monkeypatch):
    monkeypatch.setattr(joint, "BLOCK_PLACES", 16)

    def draws(seed):
        return default_fit.sildor.sample(grid, 5, expectation=True, pool=True, seed=seed)

    computed.limit = 3
    with pytest.raises(OSError, match="interrupted"):
        draws(0).sildor.to_zarr(store)
    with pytest.raises(FileExistsError, match="different fit, grid"):
        draws(1).sildor.to_zarr(store)
    computed.limit, before = None, len(computed)
    draws(0).sildor.to_zarr(store)
    assert len(computed) - before < draws(0).expectation.data.npartitions
    xr.testing.assert_identical(sg.open_cube(store).compute(), draws(0).compute())


class Killed(BaseException):
    pass


def test_a_replacement_cut_short_at_any_step_leaves_a_whole_store(store, monkeypatch):
    old, new = (xr.Dataset({"q": ("x", np.full(2, value))}).chunk(1) for value in (1.0, 2.0))
    fs, budget = Location.of(store).fs, [np.inf]

    def dying(function):
        def call(*arguments, **options):
            budget[0] -= 1
            if budget[0] < 0:
                raise Killed
            return function(*arguments, **options)

        return call

    for name in ("pipe_file", "cp_file", "rm", "rm_file"):
        monkeypatch.setattr(type(fs), name, dying(getattr(type(fs), name)))
    monkeypatch.setattr("os.rename", dying(os.rename))
    old.sildor.to_zarr(store)
    budget[0] = 1000
    new.sildor.to_zarr(store, overwrite=True)
    steps, seen = 1000 - budget[0], set()
    for step in np.unique(np.linspace(0, steps - 1, 24).astype(int)):
        budget[0] = np.inf
        old.sildor.to_zarr(store, overwrite=True)
        budget[0] = step
        with pytest.raises(Killed):
            new.sildor.to_zarr(store, overwrite=True)
        seen.add(tuple(sg.open_cube(store).q.values))
    assert seen == {(1, 1), (2, 2)}


WRITER = """
import os, sys, dask, xarray as xr, sildor_geo as sg, zarr
folder, left = sys.argv[1], int(sys.argv[2])
write = zarr.storage.LocalStore.set
async def dying(*arguments):
    global left
    if (left := left - 1) == 0:
        os._exit(9)
    await write(*arguments)
zarr.storage.LocalStore.set = dying
grid = xr.open_dataset(folder + "/grid.nc", decode_coords="all", chunks={"x": 6, "y": 4})
grid = grid.sildor.add_covariates(z2=xr.open_dataset(folder + "/grid.nc", decode_coords="all").z2)
cube = sg.open_fit(folder + "/fit.zarr").sildor.predict(grid, draws=10, periods=[1, 7])
cube.sildor.to_zarr(folder + "/cube.zarr")
"""


def test_a_killed_writer_resumes_in_another_process(default_fit, grid, cube, tmp_path):
    default_fit.sildor.to_zarr(tmp_path / "fit.zarr")
    grid.sildor.to_netcdf(tmp_path / "grid.nc")
    expected = cube.compute()
    # Killed while laying out the arrays, then twice among the blocks.
    for writes in (5, 50, 14, -1):
        code = subprocess.run([sys.executable, "-c", WRITER, tmp_path, str(writes)]).returncode
        assert code == (9 if writes > 0 else 0)
        if code:
            with pytest.raises(ValueError, match="incomplete"):
                sg.open_cube(tmp_path / "cube.zarr")
    xr.testing.assert_allclose(sg.open_cube(tmp_path / "cube.zarr"), expected, rtol=2e-7)


def test_a_failed_overwrite_leaves_the_old_store(cube, default_fit, store, computed):
    default_fit.sildor.to_zarr(store)
    computed.limit = 2
    with pytest.raises(OSError, match="interrupted"):
        cube.sildor.to_zarr(store, overwrite=True)
    broken = default_fit.copy()
    broken["posterior"].attrs["bad"] = object()
    with pytest.raises(TypeError):
        broken.sildor.to_zarr(store, overwrite=True)
    assert sg.open_fit(store).identical(default_fit)


def test_stores_that_cannot_be_trusted_are_refused(default_fit, cube, tmp_path):
    path = tmp_path / "fit.zarr"
    with pytest.raises(FileNotFoundError):
        sg.open_fit(path)
    default_fit.sildor.to_zarr(path)
    next((path / "posterior" / "beta").glob("0*")).unlink()
    with pytest.raises(ValueError, match="damaged"):
        sg.open_fit(path)
    attrs = json.loads((path / ".zattrs").read_text()) | {"sildor_format_version": 99}
    (path / ".zattrs").write_text(json.dumps(attrs))
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        sg.open_fit(path)
    cube.to_zarr(tmp_path / "plain.zarr", zarr_format=2, compute=False)
    with pytest.raises(ValueError, match="not marked complete"):
        sg.open_cube(tmp_path / "plain.zarr")
