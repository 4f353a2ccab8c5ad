import dask
import numpy as np
import pytest
import xarray as xr

import sildor_geo as sg
from sildor_geo._labelled.storage.stores import Location


def series(dims, calendar):
    time = xr.date_range("2001-01-01 12:00", periods=60, calendar=calendar)
    coords = {"time": time, "y": [1.0, 2, 3, 4], "x": [5.0, 6], "site": list("abcd")}
    shape = [len(coords[dim]) for dim in dims]
    values = np.arange(np.prod(shape), dtype="f4").reshape(shape)
    array = xr.DataArray(values, {dim: coords[dim] for dim in dims}, dims, "pr", {"units": "mm"})
    return array.assign_coords(height=((), 2.0, {"units": "m"}))


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("dims", [("time", "y", "x"), ("site", "time")])
@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_a_lazy_series_resumes_and_opens_as_it_was(tmp_path, dims, calendar, dtype):
    computed, store, room = [], tmp_path / "a.zarr", [2]

    def compute(block):
        if len(computed) == room[0]:
            raise OSError("cut short")
        computed.append(block.flat[0])
        return block

    def lazy():
        array = series(dims, calendar).astype(dtype).chunk(time=10)
        return array.copy(data=array.data.map_blocks(compute, meta=array.data._meta, name="same"))

    with dask.config.set(scheduler="synchronous"):
        with pytest.raises(OSError, match="cut short"):
            lazy().sildor.to_zarr(store)
        written = len(Location.of(store).marked() - {"begun", "identity"})
        assert written
        with pytest.raises(ValueError, match="incomplete"):
            sg.open_cube(store)
        room[0] = 99
        sg.to_zarr(lazy(), store)
    assert len(computed) == 2 + 6 - written
    for opened in (sg.open_cube(store), xr.open_zarr(store)):
        xr.testing.assert_identical(opened.pr.compute(), series(dims, calendar).astype(dtype))


def test_an_unnamed_array_is_called_value_and_keeps_its_grid_mapping(tmp_path):
    array = sg.make_grid((0, 0, 2e3, 2e3), 1e3, 5070).mask.astype(float).rename(None)
    array.encoding["grid_mapping"] = "spatial_ref"
    array.sildor.to_zarr(tmp_path / "a.zarr")
    assert sg.open_cube(tmp_path / "a.zarr").value.attrs["grid_mapping"] == "spatial_ref"
    assert "grid_mapping" not in array.attrs
