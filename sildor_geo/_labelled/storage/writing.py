"""Write fits and cubes to Zarr."""

import os
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import dask
import numcodecs
import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec

from ..axes.names import check_storable
from ..fitting.posterior import Fitted
from ..messages import listing
from ..provenance import FORMAT_VERSION
from ..scheduling import run
from ..waiting import announced
from .checksums import CHECKSUMS, recorded
from .conventions import without_encoding
from .sources import editions
from .stores import CANARY, COMPLETE, EVERY_CHUNK, Location, claim, commit, quietly


@announced("Writing")
def to_zarr(
    data: xr.DataTree | xr.Dataset | xr.DataArray,
    store: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    zarr_format: int = 2,
    storage_options: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> None:
    """Write a fit, a cube, a series or any other result to a Zarr store.

    A store is marked complete only once all of it is written. If writing a lazy cube or series
    is interrupted, the same call resumes it and computes only the missing blocks.

    Parameters
    ----------
    data : xarray.DataTree, xarray.Dataset or xarray.DataArray
        An array is stored as a Dataset with one variable: under its name, or else as `value`.
    store : str or path
        A folder, or an fsspec URL.
    overwrite : bool
        Replace an existing Zarr store. The old one stays whole until the new one is.
    zarr_format : {2, 3}
        Format 2 is the one that GDAL reads.
    storage_options : mapping, optional
        Passed to the fsspec file system.
    progress : bool, optional
        Show a progress bar; by default only on a terminal or in a notebook.

    Examples
    --------
    >>> import tempfile, sildor_geo as sg
    >>> fit = sg.simulate(seed=0).sildor.fit(model="dor", seed=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.sildor.to_zarr(f"{folder}/fit.zarr")
    ...     sg.open_fit(f"{folder}/fit.zarr").identical(fit)
    True
    """
    if zarr_format not in (2, 3):
        raise ValueError(f"zarr_format must be 2 or 3, not {zarr_format!r}.")
    if isinstance(data, xr.DataArray):
        named = data.name is not None and data.name not in data.coords
        data = data.to_dataset(name=str(data.name) if named else "value")
    if not isinstance(data, xr.Dataset):
        Fitted.of(data)
    final = Location.of(store, storage_options)
    if isinstance(data, xr.Dataset):
        work = _write_dataset(data, final, overwrite, zarr_format, progress)
    else:
        work = claim(final, None, overwrite)
        with _discarding(work), work.staged() as folder:
            for node in data.subtree:
                group = _storable(node.to_dataset(inherit=False), zarr_format).compute()
                if node is data:
                    group.attrs[CHECKSUMS] = recorded(data)
                name = None if node is data else node.relative_to(data)
                group.to_zarr(
                    folder, group=name, mode="a", zarr_format=zarr_format, consolidated=False
                )
    commit(work, final)


@contextmanager
def _discarding(work: Location) -> Iterator[None]:
    """Remove a write that fails before there is anything to resume."""
    try:
        with quietly():
            yield
    except BaseException:
        work.remove()
        raise


def _storable(data: xr.Dataset, zarr_format: int) -> xr.Dataset:
    """Drop inherited encodings, which can truncate text, and any old mark of completeness."""
    data = without_encoding(data)
    check_storable([*data.variables, *data.dims], slashes="/\\")
    if taken := {EVERY_CHUNK}.intersection(map(str, data.variables)):
        raise ValueError(f"{listing(taken)} cannot be stored, since a store uses it. Rename it.")
    data.attrs = {key: value for key, value in data.attrs.items() if key != COMPLETE}
    for name, variable in data.variables.items():
        if variable.dtype.kind in "UT":
            # Format 3 specifies only variable-length text; GDAL reads only fixed-length.
            text = np.array(variable.values.tolist(), dtype=str if zarr_format == 2 else object)
            data = data.assign({name: xr.Variable(variable.dims, text, variable.attrs)})
    return data


def _write_dataset(
    data: xr.Dataset, final: Location, overwrite: bool, zarr_format: int, progress: bool | None
) -> Location:
    data = _storable(data, zarr_format).assign_attrs(sildor_format_version=FORMAT_VERSION)
    lazy = [
        str(n)
        for n, v in data.data_vars.items()
        if v.chunks and v.ndim and v.size and v.dtype.kind in "iuf"
    ]
    lazy.sort(key=lambda name: -data[name].size)
    # Variables on the same axes are written together, block by block, as one task makes them all.
    lazy = [name for name in lazy if set(data[name].dims) <= set(data[lazy[0]].dims)]
    data = data.assign(
        {n: v.compute() for n, v in data.variables.items() if v.chunks and n not in lazy}
    )
    # Blosc throughout, since its chunks state their length: see `damage.py`.
    encoding: dict[Hashable, Any] = {
        name: variable.encoding | {"compressors": [_codec(zarr_format)]}
        for name, variable in data.variables.items()
    }
    for label, coord in data.coords.items():
        if coord.dtype.kind == "f":
            encoding[label]["_FillValue"] = None
    if lazy:
        # Zarr needs equal chunks, and each task must own the chunks it writes.
        blocks = {dim: max(sizes) for dim, sizes in data[lazy[0]].chunksizes.items()}
        for name in lazy:
            own = {dim: blocks[dim] for dim in data[name].dims}
            data = data.assign({name: data[name].variable.chunk(own)})
            first, *others = own.values()
            encoding[name]["chunks"] = [1 if len(own) > 3 else first, *others]
    described = {
        n: (v.dims, str(v.attrs), v.data.name if n in lazy else _content(v))
        for n, v in data.variables.items()
    }
    sources = editions(data[name].data for name in lazy)
    identity = dask.base.tokenize(described, sources, str(data.attrs), zarr_format, EVERY_CHUNK)
    work = claim(final, identity if lazy else None, overwrite)
    if work.identity() is None:
        with _discarding(work):
            data.to_zarr(
                work.store(),
                mode="a",
                zarr_format=zarr_format,
                consolidated=False,
                encoding=encoding,
                compute=False,
                write_empty_chunks=True,
            )
            # A copy that leaves out empty chunks leaves out this one too; see `damage.py`.
            xr.Dataset({CANARY: ("one", [np.nan])}, attrs={"identity": identity}).to_zarr(
                work.store(),
                group=EVERY_CHUNK,
                mode="a",
                zarr_format=zarr_format,
                consolidated=False,
                write_empty_chunks=True,
            )
        work.laid_out(identity if lazy else "")
    if lazy:
        # Optimising each variable apart would give each its own copy of the shared blocks.
        parts = {name: data[name].data.to_delayed(optimize_graph=False) for name in lazy}
        tasks, place, done = [], dask.delayed(work, traverse=False), work.marked()
        for index in np.ndindex(parts[lazy[0]].shape):
            if (block := ".".join(map(str, index))) not in done:
                at, values = dict(zip(blocks, index, strict=True)), {}
                for name, dims in ((name, data.variables[name].dims) for name in lazy):
                    # A variable that lacks an axis goes with the first block along it.
                    if not any(i for dim, i in at.items() if dim not in dims):
                        start = [at[dim] * blocks[dim] for dim in dims]
                        values[name] = start, parts[name][tuple(at[dim] for dim in dims)]
                tasks.append(dask.delayed(_write_block)(place, block, values))
        run(tasks, "Writing", progress)
    return work


def _content(variable: xr.Variable) -> Any:
    """Values that hash alike in every process, which pickled objects such as cftimes need not."""
    values = variable.values
    return repr(values.tolist()) if values.dtype.kind == "O" else values


def _codec(zarr_format: int) -> Any:
    if zarr_format == 2:
        return numcodecs.Blosc("lz4", 5, numcodecs.Blosc.SHUFFLE)
    return BloscCodec(cname="lz4", clevel=5, shuffle="shuffle")


def _write_block(work: Location, block: str, values: dict[str, tuple[list[int], Any]]) -> None:
    for name, (start, array) in values.items():
        region = tuple(
            slice(first, first + size) for first, size in zip(start, array.shape, strict=True)
        )
        stored: Any = zarr.open_array(work.store(), path=name, mode="r+")
        # Opening an array ignores this setting.
        dense = zarr.AsyncArray(stored.metadata, stored.store_path, {"write_empty_chunks": True})
        zarr.Array(dense)[region] = array
    work.mark(block)
