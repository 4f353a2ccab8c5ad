"""The gate for gridded fields, as covariates or targets: honour what they say of themselves."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from ...axes.names import find_variable
from .ranges import RANGE, within_range

# Up to this many bytes, a field that is on disk without dask is read at once. Dask then names
# it by its content, which lets another process recognise, and resume, a cube made from it.
SMALL_FIELD = 2**26
# A larger one is read in tiles of this side.
TILE = 1024
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")


def tiled(variable: xr.Variable) -> xr.Variable:
    """On dask if it is large, so that nothing reads it whole."""
    if variable.chunks or variable.nbytes < SMALL_FIELD:
        return variable
    return variable.chunk(
        dict.fromkeys(variable.dims, "auto") | dict.fromkeys(variable.dims[-2:], TILE)
    )


def _unsigned(variable: xr.Variable) -> xr.Variable:
    """Honour an `_Unsigned` of "True" or "TRUE", which xarray passes over."""
    attrs, encoding = dict(variable.attrs), dict(variable.encoding)
    flag, stored = (
        str((encoding | attrs).get("_Unsigned", "")),
        np.dtype(encoding.get("dtype", variable.dtype)),
    )
    if flag == flag.lower():
        return variable
    if "_Unsigned" in attrs:
        return xr.Variable(
            variable.dims, tiled(variable).data, attrs | {"_Unsigned": flag.lower()}, encoding
        )
    if flag.lower() != "true" or stored.kind != "i":
        return variable
    # It was unpacked as signed, so the stored values below zero are one turn short.
    values, scale = tiled(variable).data.astype(float), encoding.get("scale_factor", 1)
    short = (values - encoding.get("add_offset", 0)) / scale < -0.5
    values = values + short * (scale * 2.0 ** (8 * stored.itemsize))
    return xr.Variable(variable.dims, values, attrs, encoding | {"_Unsigned": "true"})


def decoded(variable: xr.Variable, name: Hashable) -> xr.Variable:
    """With nodata, packing and the valid range applied, if that has not been done."""
    variable = _unsigned(variable)
    if variable.dtype.kind not in "iuf" or not set(variable.attrs) & {*_PACKING, *RANGE}:
        return variable
    variable = tiled(variable.to_base_variable())
    attrs, encoding = dict(variable.attrs), dict(variable.encoding)
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    if set(attrs) & set(_PACKING):
        raw = xr.Dataset({"field": xr.Variable(variable.dims, variable.data, attrs)})
        variable = xr.decode_cf(
            raw, decode_times=False, decode_coords=False, decode_timedelta=False
        )["field"].variable
        variable = xr.Variable(variable.dims, variable.data, variable.attrs, {"dtype": stored})
    if not set(attrs) & set(RANGE):
        return variable
    # A field goes by a private name while it is sampled.
    values = within_range(variable, encoding | attrs, str(name).removeprefix("_"))
    attrs = {key: value for key, value in variable.attrs.items() if key not in RANGE}
    return xr.Variable(variable.dims, values, attrs, {"dtype": stored})


def _still(data: xr.Dataset) -> xr.Dataset:
    """Take the time axis off positions that have one, as WRF's do."""
    for name in (find_variable("lon", data), find_variable("lat", data)):
        if name is not None and (position := data.variables[name]).ndim == 3:
            if not np.allclose(position[0], position[-1], equal_nan=True):
                raise ValueError(f"{name!r} changes along {position.dims[0]!r}; select one time.")
            data = data.drop_vars([name]).assign_coords({name: position[0]})
    return data


def readable(
    data: xr.Dataset, names: list[Any], period: str, keep: Iterable[Hashable] = ()
) -> xr.Dataset:
    """Decode the variables `names`, and free them of axes that only their format needs.

    The axes in `keep` stay, whatever their length.
    """
    data = _still(data)
    present = [name for name in names if name in data.data_vars]
    data = data.assign({name: decoded(data.variables[name], name) for name in present})
    placed = [find_variable(role, data) for role in ("lon", "lat", "x", "y")]
    kept: set[Hashable] = {period, "p", *keep}
    kept |= {dim for name in placed if name is not None for dim in data[name].dims}
    for name in present:
        variable = data.variables[name]
        if "expver" in variable.dims:
            # ERA5's final values, and its preliminary ones where those end.
            final, *later = tiled(variable).transpose("expver", ...)[
                np.argsort(data["expver"].values)
            ]
            for part in later:
                final = final.fillna(part)
            data = data.assign({name: xr.Variable(final.dims, final.data, variable.attrs)})
    lone = {dim for name in present for dim, size in data[name].sizes.items() if size == 1}
    data = data.squeeze(list(lone - kept), drop=True)
    if data.sizes.get("month") == 12 and "month" not in data.coords:
        data = data.assign_coords(month=np.arange(1, 13))
    return data


def holds_codes(variable: xr.Variable) -> bool:
    """Whether numbers may be class codes: stored as plain integers, or in memory and whole."""
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    if variable.dtype.kind not in "iuf" or stored.kind in "iu":
        return variable.dtype.kind in "iuf"
    return variable.chunks is None and not (variable.values % 1 > 0).any()
