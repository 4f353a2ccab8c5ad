import pickle

import numpy as np
import pytest
import xarray as xr

import sildor_geo as sg

pytestmark = pytest.mark.filterwarnings("ignore::sildor_geo.SildorWarning")


FORMATS = pytest.mark.parametrize("zarr_format", [2, 3])


def tiny_cube():
    """With an empty block, a chunk of zeros, text, and noise that Blosc stores as it is."""
    values = np.random.default_rng(0).normal(size=(2, 40)).astype("f4")
    values[0] = np.nan
    variables = {"q": (("site", "x"), values, {"units": "mm"}), "n": ("site", [0, 0])}
    return xr.Dataset(variables, {"site": ["a", "b"], "month": 7}).chunk(site=1)


def harm_each(store, read, sample):
    """Delete or truncate one file at a time: those at the top, and a sample of the others."""
    whole, rng, refused = read(), np.random.default_rng(0), 0
    top = sorted(file for file in store.iterdir() if file.is_file())
    rest = sorted(file for file in store.glob("*/**/*") if file.is_file())
    harms = [(file, delete) for file in rest for delete in (True, False)]
    harms = [harms[i] for i in rng.permutation(len(harms))]
    # As many of the chunks as of the metadata, which would otherwise outnumber them.
    harms.sort(key=lambda harm: harm[0].name.startswith((".", "zarr")))
    harms = harms[: sample // 2] + harms[-sample // 2 :]
    for file, delete in harms + [(file, delete) for file in top for delete in (True, False)]:
        content = file.read_bytes()
        file.unlink() if delete else file.write_bytes(content[: rng.integers(len(content))])
        try:
            assert read().identical(whole), file
        except ValueError as error:
            assert "is damaged" in str(error), file
            assert file.parent.name in str(error) or file.name in str(error)
            refused += 1
        file.write_bytes(content)
    assert refused > 2 * len(top)


@FORMATS
def test_a_fit_with_any_file_harmed_is_the_same_or_refused(tmp_path, zarr_format):
    fit, store = sg.simulate(seed=0).sildor.fit(["z1"], "dor", seed=0), tmp_path / "fit.zarr"
    fit.sildor.to_zarr(store, zarr_format=zarr_format)
    assert sg.open_fit(store).identical(fit)
    harm_each(store, lambda: sg.open_fit(store), 6)


@FORMATS
def test_a_cube_with_any_file_harmed_is_the_same_or_refused(tmp_path, zarr_format):
    tiny_cube().sildor.to_zarr(store := tmp_path / "cube.zarr", zarr_format=zarr_format)
    assert sg.open_cube(store).equals(tiny_cube())
    assert xr.open_zarr(store).equals(tiny_cube())
    harm_each(store, lambda: sg.open_cube(store).compute(), 16)


def test_a_cube_is_checked_chunk_by_chunk_wherever_it_is_read(tmp_path):
    tiny_cube().sildor.to_zarr(tmp_path / "a.zarr")
    (tmp_path / "a.zarr/q/1.0").unlink()
    cube = pickle.loads(pickle.dumps(sg.open_cube(tmp_path / "a.zarr")))
    assert cube.q[0].isnull().all()
    with pytest.raises(ValueError, match=r"a\.zarr is damaged: the chunk 'q/1\.0' is missing"):
        cube.q[1].compute()


def test_a_copy_by_xarray_may_leave_out_empty_chunks(tmp_path):
    tiny_cube().sildor.to_zarr(tmp_path / "a.zarr")
    xr.open_zarr(tmp_path / "a.zarr").to_zarr(tmp_path / "b.zarr", zarr_format=2)
    assert sg.open_cube(tmp_path / "b.zarr").equals(tiny_cube())


@pytest.mark.parametrize("name", [".zattrs", ".zgroup"])
def test_a_damaged_store_can_be_overwritten(tmp_path, name):
    tiny_cube().sildor.to_zarr(store := tmp_path / "a.zarr")
    (store / name).unlink() if name == ".zgroup" else (store / name).write_text("{")
    tiny_cube().sildor.to_zarr(store, overwrite=True)
    assert sg.open_cube(store).equals(tiny_cube())


def test_a_replaced_cube_has_new_dask_keys(tmp_path):
    url, names = f"memory://{tmp_path}/a.zarr", []
    for cube in (tiny_cube(), tiny_cube() + 1):
        cube.sildor.to_zarr(url, overwrite=True)
        names += [sg.open_cube(url).q.data.name for _ in range(2)]
    assert names[0] == names[1] != names[2]


@pytest.mark.parametrize("name", ["zarr.json", ".zmetadata", "sildor_every_chunk"])
def test_a_name_that_the_store_uses_is_refused(tmp_path, name):
    with pytest.raises(ValueError, match=f"'{name}' cannot.*Rename"):
        tiny_cube().rename(q=name).sildor.to_zarr(tmp_path / "a.zarr")


def test_a_lost_chunk_of_whole_numbers_is_named(tmp_path):
    fit = sg.simulate(seed=0).sildor.fit(model="dor", seed=0)
    fit.sildor.to_zarr(tmp_path / "fit.zarr")
    (tmp_path / "fit.zarr/posterior/draw/0").unlink()
    with pytest.raises(ValueError, match=r"damaged.*draw"):
        sg.open_fit(tmp_path / "fit.zarr")


def test_a_copy_by_xarray_is_whole_without_its_empty_chunks(default_fit, grid, tmp_path):
    cube = default_fit.sildor.predict(grid, p=0.5, level=None).chunk(month=1)
    (cube := cube.where(cube.month > 1)).sildor.to_zarr(first := tmp_path / "a.zarr")
    tree = xr.open_datatree(first, engine="zarr", chunks={})
    tree.to_zarr(copy := tmp_path / "b.zarr", zarr_format=2)
    np.testing.assert_array_equal(sg.open_cube(copy).q, sg.open_cube(first).q)
