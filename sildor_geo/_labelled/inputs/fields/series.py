"""Quantile functions of a gridded time series, lazily and in bounded memory."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import dask
import dask.array as da
import numpy as np
import xarray as xr

from ...._core.curves.empirical import row_quantiles

# The most measurements that a task holds, and the most that it sorts at once.
TASK_VALUES, SORTED_VALUES = 2**24, 2**20


@dataclass(frozen=True)
class _Pooling:
    """Pools (time, y, x) values; the count follows the levels as one more row."""

    levels: np.ndarray
    least: int

    def __call__(self, values: np.ndarray, groups: Sequence[np.ndarray | slice]) -> np.ndarray:
        cells = values.reshape(len(values), -1)
        pooled = np.empty((len(groups), len(self.levels) + 1, cells.shape[1]), np.float32)
        step = max(SORTED_VALUES // len(values), 1)
        for first in range(0, cells.shape[1], step):
            for out, group in zip(pooled[..., first : first + step], groups, strict=True):
                part = cells[group, first : first + step]
                out[:-1] = row_quantiles(part.T, self.levels, self.least).T
                out[-1] = (~np.isnan(part)).sum(axis=0)
        return pooled.reshape(*pooled.shape[:2], *values.shape[1:])


class _Reader:
    """Streams one period of one tile out of chunks that each span far more.

    As tasks of the outer graph, such chunks would all be held until the last tile was done.
    """

    # Not a dataclass: dask would look inside it, and compute the whole series.
    def __init__(self, series: da.Array, groups: Sequence[np.ndarray], pooling: _Pooling) -> None:
        self.series, self.groups, self.pooling = series, groups, pooling

    def __call__(self, block_info: dict) -> np.ndarray:
        (period, _), _, rows, columns = block_info[None]["array-location"]
        part = self.series[:, slice(*rows), slice(*columns)]
        times, edges = self.groups[period], np.cumsum([0, *part.chunks[0]])
        values = np.empty((len(times), *part.shape[1:]), part.dtype)
        chunk = np.searchsorted(edges, times, "right") - 1
        for c in np.unique(chunk):
            own = times[chunk == c]
            found = part[own[0] : own[-1] + 1].compute(scheduler="synchronous")
            values[chunk == c] = found[own - own[0]]
        return self.pooling(values, [slice(None)])


def _tile(shape: Sequence[int], times: int) -> tuple[int, int]:
    """Whole rows where they fit, which is how files are laid out."""
    cells = max(TASK_VALUES // times, 1)
    columns = min(shape[1], cells)
    return min(shape[0], cells // columns), columns


def gridded_quantiles(
    variable: xr.Variable,
    dims: tuple[Hashable, ...],
    groups: Sequence[np.ndarray],
    levels: np.ndarray,
    least: int,
) -> tuple[da.Array, da.Array]:
    """Quantiles on (period, level, y, x) and counts on (period, y, x); `dims` is (time, y, x)."""
    times, *shape = (variable.sizes[dim] for dim in dims)
    if variable.chunks is None:
        variable = variable.chunk(dict(zip(dims, (-1, *_tile(shape, times)), strict=True)))
    series, pooling = variable.transpose(*dims).data, _Pooling(levels, least)
    name = f"quantiles-{dask.base.tokenize(series.name, groups, levels, least)}"
    options = {"name": name, "meta": np.empty((0,) * 4, np.float32)}
    if times * math.prod(series.chunksize[1:]) <= TASK_VALUES:
        chunks = (len(groups),), (len(levels) + 1,), *series.chunks[1:]
        whole = series.rechunk({0: -1})
        pooled = whole.map_blocks(pooling, groups=groups, chunks=chunks, new_axis=0, **options)
    else:
        tile = _tile(series.chunksize[1:], max(map(len, groups)))
        chunks = da.core.normalize_chunks((1, -1, *tile), (len(groups), len(levels) + 1, *shape))
        pooled = da.map_blocks(_Reader(series, groups, pooling), chunks=chunks, **options)
    return pooled[:, :-1], pooled[:, -1].astype(np.int64)
