"""Carry a field onto a grid, lazily: each block reads only the chunks that it touches."""

from dataclasses import dataclass

import dask
import dask.array as da
import numpy as np
import pyproj
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from ...axes import geometry, grids
from ...messages import warn
from .interpolation import Lattice, sample

PROBES = 9
# A cell this many pixels wide is averaged; pixels are first merged down to about the second
# number a cell, and a cell is read at no more than the third along each side.
FINER, MERGED, MOST_POINTS = 2, 8, 24


@dataclass(frozen=True)
class _Sampling:
    """How a field is read at the cells of a grid in `crs`.

    Attributes
    ----------
    step : (2,)
        The cells' sides in x and y, where they are averaged.
    points
        How many points along each side stand for a cell.
    merged, offset : (2,)
        How many rows and columns of the lattice make one of the field, and from where.
    """

    lattice: Lattice
    crs: pyproj.CRS | None
    nearest: bool
    step: tuple[float, ...] = (0, 0)
    points: tuple[int, ...] = (1, 1)
    merged: tuple[int, ...] = (1, 1)
    offset: tuple[int, ...] = (0, 0)

    def index(self, x: np.ndarray, y: np.ndarray, clamp: bool = False) -> np.ndarray:
        """The fractional (row, column) in the field."""
        index = self.lattice.index(x, y, self.crs, clamp=clamp)
        if self.merged == (1, 1):
            return index
        return ((index.T + 0.5 - self.offset) / self.merged - 0.5).clip(min=0).T

    def window(self, x: np.ndarray, y: np.ndarray, source: da.Array) -> list[range]:
        """The rows and columns of chunks that a block of cells needs, from a few of its cells."""
        if source.npartitions == 1:
            return [range(1), range(1)]
        thin = np.ix_(*(np.linspace(0, size - 1, PROBES).astype(int) for size in x.shape))
        index = self.index(x[thin].ravel(), y[thin].ravel(), clamp=True)
        ranges = []
        for along, sizes in zip(index, source.chunks[-2:], strict=True):
            along, edges = along[np.isfinite(along)], np.cumsum(sizes)
            if not len(along) or along.max() > edges[-1] - 1:  # across a global field's seam
                along = np.array([0, edges[-1]])
            margin = 2 + np.ptp(along) / PROBES + MOST_POINTS * any(self.step)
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
        if mask.any() and any(self.step):
            block[..., mask] = self._means(x[mask], y[mask], values, origin)
        elif mask.any():
            index = self.index(x[mask], y[mask]) - np.array(origin)[:, None]
            block[..., mask] = sample(values, index, self.nearest)
        return block

    def _means(
        self, x: np.ndarray, y: np.ndarray, values: np.ndarray, origin: list[int]
    ) -> np.ndarray:
        total, count = np.zeros((2, *values.shape[:-2], len(x)))
        across, up = (
            side * ((np.arange(n) + 0.5) / n - 0.5)
            for side, n in zip(self.step, self.points, strict=True)
        )
        for shift in up:
            index = self.index((x + across[:, None]).ravel(), np.tile(y + shift, len(across)))
            index = np.minimum(index.T - origin, np.array(values.shape[-2:]) - 1).T
            found = sample(values, index, True).reshape(*values.shape[:-2], len(across), -1)
            total += np.nansum(found, axis=-2)
            count += (~np.isnan(found)).sum(axis=-2)
        return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)


def _averaging(
    plain: _Sampling, place: geometry.Located, x: np.ndarray, y: np.ndarray
) -> _Sampling:
    """Average over each cell, if the field is much finer than the (row, column) cells."""
    if plain.nearest or min(x.shape) < 2:
        return plain
    i, j = np.meshgrid(*(np.linspace(0, size - 2, PROBES).astype(int) for size in x.shape))
    here, down, right = (
        plain.index(x[at].ravel(), y[at].ravel()) for at in ((i, j), (i + 1, j), (i, j + 1))
    )
    moves = np.abs([right - here, down - here])
    if not (inside := np.isfinite(moves).all(axis=(0, 1))).any():
        return plain
    # Pixels passed along a cell's x and y side, by the lattice's rows and columns.
    moves = np.median(moves[..., inside], axis=-1)
    widths = np.linalg.norm(moves, axis=1)
    if widths.max() < FINER - 0.01:
        return plain
    if not place.rectilinear:
        warn(
            "A field is much finer than this curvilinear grid, and was read at the cells' centres."
        )
        return plain
    step = tuple(float(np.median(np.abs(np.diff(axis.values)))) for axis in (place.x, place.y))
    spans = moves.max(axis=0)
    merged = np.array([_merging(span) for span in spans])
    corner = (here[:, inside][:, 0] + 0.5 - spans / 2).round().astype(int)
    # Whole pixels are each read once; parts of pixels need more points.
    widths = np.linalg.norm(moves / merged, axis=1)
    points = np.where(np.abs(widths - widths.round()) < 0.01, widths.round(), np.ceil(4 * widths))
    layout = (points.clip(1, MOST_POINTS), merged, corner % merged)
    return _Sampling(
        plain.lattice, plain.crs, False, step, *(tuple(map(int, part)) for part in layout)
    )


def _merging(span: float) -> int:
    """How many pixels to merge in a cell of `span`; a divisor where there is a good one."""
    most = max(int(span // MERGED), 1)
    divisors = [n for n in range(most, 0, -1) if round(span) % n == 0 and span / n <= MOST_POINTS]
    return divisors[0] if divisors and abs(span - round(span)) < 0.01 else most


def _mean(values: da.Array, axis: tuple[int, ...]) -> da.Array:
    """The mean that passes over gaps, without a warning where there is nothing else."""
    count = (~np.isnan(values)).sum(axis=axis)
    return da.nansum(values, axis=axis, dtype=float) / da.where(count > 0, count, np.nan)


def on_grid(
    data: xr.Dataset,
    place: geometry.Located,
    field: xr.Variable,
    lattice: Lattice,
    nearest: bool,
    *,
    average: bool = True,
) -> da.Array:
    """The (..., row, column) field at the cells of `data`, on (..., *place.dims).

    Without `average`, even a much finer field is read at the cells' centres.
    """
    blocks, sizes = grids.block_shape(data, place.dims), {d: data.sizes[d] for d in place.dims}
    parts = place.x, place.y, grids.mask_of(data, place.dims)
    x, y, mask = da.broadcast_arrays(*(grids.lazy(v, place.dims, blocks) for v in parts))
    x_values, y_values = (v.set_dims(sizes).values for v in parts[:2])
    field = field.to_base_variable().chunk(dict.fromkeys(field.dims[:-2], -1))
    sampling = _Sampling(lattice, place.crs, nearest)
    if average:
        sampling = _averaging(sampling, place, x_values, y_values)
    if sampling.merged != (1, 1):
        field = field[..., sampling.offset[0] :, sampling.offset[1] :]
        merged = dict(zip(field.dims[-2:], sampling.merged, strict=True))
        field = xr.DataArray(field).coarsen(merged, boundary="pad").reduce(_mean).variable
    source, lead = field.data, (0,) * (field.ndim - 2)
    system = [crs and crs.to_wkt() for crs in (lattice.crs, place.crs)]
    token = dask.base.tokenize(x, y, mask, source, lattice.x, lattice.y, system, nearest, average)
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
