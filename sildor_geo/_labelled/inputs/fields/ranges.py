"""Apply a variable's valid range, without losing real values in silence."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...messages import warn
from ..datasets.fills import CODES, HIGH_CODES

RANGE = ("valid_range", "valid_min", "valid_max")
# Outside a valid range these mean missing, which is worth no more words than `_FillValue` is.
_CODES = np.array([*CODES, *HIGH_CODES, 99, -32768, -32767, 32767, 65535], np.float32)
# What arithmetic drops from a variable, although it keeps the range.
_STORAGE = ("dtype", "source", "scale_factor", "add_offset", "_Unsigned")


def _stored_limits(about: Mapping[Any, Any], stored: np.dtype) -> np.ndarray | None:
    """The two ends as the file means them, or None if they make no range."""
    ends = about.get(
        "valid_range", [about.get("valid_min", -np.inf), about.get("valid_max", np.inf)]
    )
    if np.asarray(ends).dtype.kind not in "iuf" or np.shape(ends) != (2,):
        return None
    limits, turn = np.array(ends, float), 2.0 ** (8 * stored.itemsize)
    whole = np.array([np.asarray(end).dtype.kind in "iu" for end in ends])
    unsigned = str(about.get("_Unsigned")).lower()
    # The range has the type of the stored values, so it is reinterpreted as they are.
    if stored.kind in "iu" and unsigned == "true":
        limits[whole & (limits < 0)] += turn
    elif stored.kind == "u" and unsigned == "false":
        limits[whole & (limits >= turn / 2)] -= turn
    return limits if limits[0] <= limits[1] else None


def _limits(about: Mapping[Any, Any], stored: np.dtype) -> np.ndarray | None:
    """The two ends for unpacked values."""
    limits = _stored_limits(about, stored)
    floats = any(np.asarray(about[key]).dtype.kind == "f" for key in RANGE if key in about)
    # CF gives the range as stored; older files give floats for the unpacked values.
    if limits is None or (floats and stored.kind != "f"):
        return limits
    scale = float(about.get("scale_factor", 1))
    slack = abs(scale) / 2 * (stored.kind != "f")
    return np.sort(limits * scale + float(about.get("add_offset", 0))) + np.array([-slack, slack])


def _blanked(
    values: np.ndarray, low: float, high: float, *, stale: bool, name: str, whole: bool
) -> np.ndarray:
    """Apply the range to the `whole` of a variable, or to one chunk."""
    outside = (values < low) | (values > high)
    doubtful = outside.copy()
    doubtful[outside] = ~np.isin(values[outside].astype(np.float32), _CODES)
    if doubtful.any():
        # Chunks all say the same, so that Python shows it once.
        count, example = f"{doubtful.sum():,}", f", such as {values[doubtful][0]:g}"
        start = f"{count if whole else 'Some'} value(s) of {name!r} lie outside its valid range"
        advice = (
            "were kept, since it was computed and the range is that of its source. If they are "
            "codes, set them to NaN before computing"
            if stale
            else "were left out. If they are real, delete its valid_range, valid_min and valid_max"
        )
        warn(f"{start} of {low:g} to {high:g}{example * whole}. They {advice}.")
    return np.where(outside & ~(doubtful & stale), np.nan, values)


def within_range(variable: xr.Variable, about: Mapping[Any, Any], name: str) -> Any:
    """The unpacked values of `variable`; `about` is its encoding and attributes as it came."""
    limits = _limits(about, np.dtype(variable.encoding.get("dtype", variable.dtype)))
    if limits is None:
        return variable.data
    low, high = limits.tolist()
    probe = variable
    if variable.chunks:
        sparse = {d: slice(None, None, 1 + variable.sizes[d] // 300) for d in variable.dims[-2:]}
        probe = variable.isel(dict.fromkeys(variable.dims[:-2], 0) | sparse)
    # A range that nothing meets belongs to another unit, as in NOAA's climatologies.
    if not ((probe >= low) & (probe <= high)).any():
        return variable.data
    # A file gives its attributes numpy's types, which a range that the caller typed lacks.
    from_file = all(hasattr(about[key], "dtype") for key in RANGE if key in about)
    stale = from_file and not set(about) & set(_STORAGE)
    blank = partial(_blanked, low=low, high=high, stale=stale, name=name, whole=not variable.chunks)
    if not variable.chunks:
        return blank(np.asarray(variable.values))
    dtype = variable.dtype if variable.dtype.kind == "f" else np.dtype(float)
    return variable.data.map_blocks(blank, meta=np.empty((0,) * variable.ndim, dtype))
