"""Repair the values of a site x time Dataset, and find what only a table's checks can."""

from collections.abc import Hashable, Iterable
from functools import partial

import numpy as np
import xarray as xr

from ...axes.names import plain
from ...messages import warn
from ..frames import PARAMETER_NAMES, UNIT_NAMES
from .fills import without_fill, without_voids


def _repaired(values: np.ndarray, name: Hashable, codes: bool) -> np.ndarray:
    values = without_fill(values, repr(name), warn) if codes else values
    return without_voids(values, repr(name), warn)


def unfilled(variable: xr.Variable, name: Hashable, *, codes: bool = True) -> xr.Variable:
    """One numeric variable without its voids, and its customary `codes` for a missing value.

    A lazy one is repaired chunk by chunk, when it is computed.
    """
    repair = partial(_repaired, name=name, codes=codes)
    if not variable.chunks:
        return variable.copy(deep=False, data=repair(variable.values))
    lazy = variable.data.astype(variable.dtype if variable.dtype.kind == "f" else float)
    return variable.copy(data=lazy.map_blocks(repair, meta=np.empty((0,) * lazy.ndim, lazy.dtype)))


def named_like(data: xr.Dataset, names: Iterable[str], dims: set[Hashable]) -> list[Hashable]:
    """The variables along some of `dims` that have one of these names, in any case."""
    wanted = {plain(name) for name in names}
    return [
        name
        for name, variable in data.variables.items()
        if plain(name) in wanted and variable.dims and set(variable.dims) <= dims
    ]


def describing(data: xr.Dataset, dims: set[Hashable]) -> list[Hashable]:
    """The variables that say, value by value, which quantity it is or in which unit."""
    return named_like(data, (*PARAMETER_NAMES, *UNIT_NAMES), dims)
