import numpy as np
import xarray as xr

from sildor_geo._labelled.storage.sources import editions


def test_a_zarr_source_that_is_corrected_in_place_is_another_edition(tmp_path):
    source, path = xr.Dataset({"a": ("x", np.zeros(1000))}), tmp_path / "a.zarr"
    source.to_zarr(path, zarr_format=2)

    def edition():
        return editions([(xr.open_zarr(path).a + 1).data])

    first = edition()
    assert first == edition()
    (source + np.arange(1000)).to_zarr(path, region={"x": slice(None)})
    assert first != edition()
