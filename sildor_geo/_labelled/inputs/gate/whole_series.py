"""Cut a series into blocks of places that each hold all its times, in bounded memory.

Model output usually comes the other way round: a whole map at a time. Rechunking that would hold
all of it at once. So each block then reads through the source by itself, and keeps only its own
places. That costs one pass over the source per block.
"""

import math
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from ...axes.grids import BLOCK_CELLS

# The most values in a block, and in one that costs a pass over the source.
BLOCK_VALUES, PASS_VALUES = 8_000_000, 32_000_000
# A series is cut into at least so many blocks, if each then has this many places.
LEAST_BLOCKS, LEAST_PLACES = 4, 64


def whole_series(values: xr.Variable, spatial: int) -> da.Array:
    """(*copies, time, *places) values, with one copy and all times in each block."""
    copies, shape = values.ndim - spatial - 1, values.shape[-spatial:]
    times = values.shape[copies]

    def chunks(most_values: int) -> tuple[Any, ...]:
        shared_out = max(math.ceil(math.prod(shape) / LEAST_BLOCKS), LEAST_PLACES)
        room = max(min(most_values // times, BLOCK_CELLS, shared_out), 1)
        sizes: list[int] = []
        # Whole rows first, since files keep those together.
        for size in reversed(shape):
            sizes.insert(0, math.ceil(size / math.ceil(size / room)))
            room = max(room // size, 1)
        return (*[1] * copies, -1, *sizes)

    if values.chunks is None:
        return values.chunk(dict(zip(values.dims, chunks(BLOCK_VALUES), strict=True))).data
    source = values.data
    if source.size <= PASS_VALUES:
        return source.rechunk(chunks(BLOCK_VALUES))
    if times * math.prod(source.chunksize[:copies] + source.chunksize[-spatial:]) <= PASS_VALUES:
        return source.rechunk({copies: -1} | dict.fromkeys(range(copies), 1))
    wanted = da.core.normalize_chunks(chunks(PASS_VALUES), source.shape)
    name = f"columns-{dask.base.tokenize(source.name, wanted)}"
    meta = np.empty((0,) * source.ndim, source.dtype)
    return da.map_blocks(_Reader(source), chunks=wanted, meta=meta, name=name)


class _Reader:
    """Hides its source from the outer graph, whose scheduler would keep each chunk for reuse."""

    def __init__(self, source: da.Array) -> None:
        self.source = source

    def __call__(self, block_info: Any) -> np.ndarray:
        part = self.source[tuple(slice(*ends) for ends in block_info[None]["array-location"])]
        block = np.empty(part.shape, part.dtype)
        da.store(part, block, lock=False, scheduler="synchronous")
        return block
