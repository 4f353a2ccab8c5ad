"""Carry a field onto a grid, lazily: each block reads only the chunks that it touches."""

from dataclasses import dataclass

import dask
import dask.array as da
import numpy as np
import pyproj
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from ...axes import geometry, grids
from .interpolation import Lattice, sample

PROBES = 9


@dataclass(frozen=True)
class _Sampling:
    """How a field is read at the cells of a grid in `crs`."""

    lattice: Lattice
    crs: pyproj.CRS | None
    nearest: bool

    def window(self, x: np.ndarray, y: np.ndarray, source: da.Array) -> list[range]:
        """The rows and columns of chunks that a block of cells needs, from a few of its cells."""
        if source.npartitions == 1:
            return [range(1), range(1)]
        thin = np.ix_(*(np.linspace(0, size - 1, PROBES).astype(int) for size in x.shape))
        index = self.lattice.index(x[thin].ravel(), y[thin].ravel(), self.crs, clamp=True)
        ranges = []
        for along, sizes in zip(index, source.chunks[-2:], strict=True):
            along, edges = along[np.isfinite(along)], np.cumsum(sizes)
            if not len(along) or along.max() > edges[-1] - 1:  # across a global field's seam
                along = np.array([0, edges[-1]])
            margin = 2 + np.ptp(along) / PROBES
            first, last = np.searchsorted(edges, [along.min() - margin, along.max() + margin])
            ranges.append(range(first, min(last + 1, len(sizes))))
        return ranges

    def block(
        self, x: np.ndarray, y: np.ndarray, mask: np.ndarray, chunks: list, origin: list[int]
    ) -> np.ndarray:
        """Sample the nested `chunks`, whose first node is at `origin`."""
        values = chunks[0][0] if len(chunks) == len(chunks[0]) == 1 else np.block(chunks)
        text = values.dtype.kind == "U"
        shape = values.shape[:-2] + x.shape
        block = np.full(shape, "" if text else np.nan, values.dtype if text else float)
        if mask.any():
            index = self.lattice.index(x[mask], y[mask], self.crs) - np.c_[origin]
            block[..., mask] = sample(values, index, self.nearest)
        return block


def on_grid(
    data: xr.Dataset, place: geometry.Located, field: xr.Variable, lattice: Lattice, nearest: bool
) -> da.Array:
    """The (..., row, column) field at the cells of `data`, on (..., *place.dims)."""
    blocks, sizes = grids.block_shape(data, place.dims), {d: data.sizes[d] for d in place.dims}
    parts = place.x, place.y, grids.mask_of(data, place.dims)
    x, y, mask = da.broadcast_arrays(*(grids.lazy(v, place.dims, blocks) for v in parts))
    x_values, y_values = (v.set_dims(sizes).values for v in parts[:2])
    source = field.to_base_variable().chunk(dict.fromkeys(field.dims[:-2], -1)).data
    sampling, lead = _Sampling(lattice, place.crs, nearest), (0,) * (source.ndim - 2)
    system = [crs and crs.to_wkt() for crs in (lattice.crs, place.crs)]
    token = dask.base.tokenize(x, y, mask, source, lattice.x, lattice.y, system, nearest)
    name, setting = f"covariate-{token}", f"sampling-{token}"
    layer: dict = {setting: sampling}
    slices = da.core.slices_from_chunks(x.chunks)
    for index, cells in zip(np.ndindex(x.numblocks), slices, strict=True):
        rows, columns = sampling.window(x_values[cells], y_values[cells], source)
        chunks = [[(source.name, *lead, i, j) for j in columns] for i in rows]
        origin = [sum(source.chunks[-2][: rows[0]]), sum(source.chunks[-1][: columns[0]])]
        places = [(array.name, *index) for array in (x, y, mask)]
        layer[name, *lead, *index] = (_Sampling.block, setting, *places, chunks, origin)
    graph = HighLevelGraph.from_collections(name, layer, [x, y, mask, source])
    meta = np.empty((0,) * source.ndim, source.dtype if source.dtype.kind == "U" else float)
    return da.Array(graph, name, source.chunks[:-2] + x.chunks, meta=meta)
