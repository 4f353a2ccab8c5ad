"""When the Zarr stores behind a lazy result were last changed.

Dask names a NetCDF file by its time of change, but a Zarr store only by its path. A write that was
resumed after a correction in place would then mix old and new blocks.
"""

from collections.abc import Iterable
from typing import Any

import dask.array as da
import fsspec
import zarr


def editions(arrays: Iterable[da.Array]) -> list[tuple[str, list[str]]]:
    """Each Zarr array that is read, with a stamp of each of its files."""
    layers = {name: layer for array in arrays for name, layer in array.dask.layers.items()}
    held = (own for name, layer in layers.items() if "original-" in name for own in layer.values())
    stamped = (_stamps(array) for array in map(_zarr_array, held) if array is not None)
    return sorted(stamped)


def _zarr_array(held: Any) -> zarr.Array | None:
    """Through xarray's wrappers, which are no public interface; None if there is none to find."""
    while held is not None and not isinstance(held, zarr.Array):
        held = held.get_array() if hasattr(held, "get_array") else getattr(held, "array", None)
    return held


def _stamps(array: zarr.Array) -> tuple[str, list[str]]:
    store: Any = getattr(array.store, "inner", array.store)
    if hasattr(store, "root"):
        system, root = fsspec.filesystem("file"), str(store.root)
    elif hasattr(store, "fs"):
        system, root = getattr(store.fs, "sync_fs", store.fs), store.path
        if system.async_impl:
            system = type(system)(
                *system.storage_args, **system.storage_options | {"asynchronous": False}
            )
    else:
        return array.path, []
    files = system.find(f"{root}/{array.path}", detail=True)
    keys = ("name", "size", "mtime", "ETag", "etag", "LastModified", "updated")
    return array.path, sorted(str([about.get(key) for key in keys]) for about in files.values())
