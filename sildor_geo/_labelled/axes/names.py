"""Recognise which column or variable holds the station, the time and the position."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..messages import listing

# Agencies round and re-survey positions; a station that moved further is two stations.
SAME_PLACE_KM = 2.0

# In order of preference, as `plain` spells them.
ALIASES: dict[str, tuple[str, ...]] = {
    "site": (
        *("site", "siteid", "station", "stationid", "sitecode", "stationcode", "statid"),
        *(
            "stid",
            "stn",
            "stnid",
            "siteno",
            "climateid",
            "id",
            "stationname",
            "sitename",
            "location",
        ),
    ),
    "time": ("time", "datetime", "timestamp", "date", "datelocal", "validtime", "xtime"),
    "lon": ("lon", "longitude", "long", "lng", "sitelongitude", "navlon", "xlong"),
    "lat": ("lat", "latitude", "sitelatitude", "navlat", "xlat"),
    "x": ("x", "easting"),
    "y": ("y", "northing"),
}
# Zarr keeps a variable in a folder of its name, beside files of its own.
_NO_FILE = re.compile(r"\.{0,2}|zarr\.json|\.z(attrs|array|group|metadata)|.*\0.*", re.DOTALL)
_NUMBERS = ("floating", "mixed-integer-float")


def plain(name: Hashable) -> str:
    """Reduce a name to lower-case letters and digits, so that `Site ID` matches `site_id`."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def find_name(role: str, names: Iterable[Hashable], given: str | None = None) -> Hashable | None:
    """Return the name that plays `role`, or None. A `given` name must exist."""
    names = list(names)
    if given is not None and given in names:
        return given
    for alias in ALIASES.get(role, (role,)) if given is None else (plain(given),):
        matches = [name for name in names if plain(name) == alias]
        if alias in matches:
            return alias
        if len(matches) > 1:
            raise ValueError(f"Each of {listing(matches)} could be the {role}; name one.")
        if matches:
            return matches[0]
    if given is not None:
        raise ValueError(f"{role}={given!r} is not in the data, which hold {listing(names, 20)}.")
    return None


_CF: dict[str, dict[str, tuple[str, ...]]] = {
    "site": {"cf_role": ("timeseries_id",)},
    "time": {"standard_name": ("time",), "axis": ("T",)},
    "lon": {"standard_name": ("longitude",), "units": ("degrees_east", "degree_east", "degrees_E")},
    "lat": {
        "standard_name": ("latitude",),
        "units": ("degrees_north", "degree_north", "degrees_N"),
    },
    "x": {"standard_name": ("projection_x_coordinate", "grid_longitude"), "axis": ("X",)},
    "y": {"standard_name": ("projection_y_coordinate", "grid_latitude"), "axis": ("Y",)},
}


def find_variable(
    role: str, data: xr.Dataset | xr.DataArray, given: str | None = None
) -> Hashable | None:
    """Like `find_name` for xarray objects, whose CF attributes count before their names."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords
    if given is None:
        for key, accepted in _CF.get(role, {}).items():
            marked = [n for n, v in variables.items() if str(v.attrs.get(key)) in accepted]
            # Cell bounds may repeat the attributes of the coordinate they belong to.
            if marked:
                return find_name(role, marked) or min(marked, key=lambda n: variables[n].ndim)
    return find_name(role, variables, given)


def as_labels(values: Any) -> np.ndarray:
    """Give ids a plain numpy type that survives storage: numbers, dates or text."""
    array = np.asarray(values)
    if array.dtype.kind in "iufbM":
        return array
    flat = array.ravel().tolist()
    if flat and all(type(item) is int for item in flat):
        return array.astype(np.int64)
    text = [item.decode().strip() if isinstance(item, bytes) else str(item) for item in flat]
    return np.array(text, dtype=str).reshape(array.shape)


def as_ids(values: Any) -> np.ndarray:
    """Station ids as labels; whole numbers are integers again, if a gap had made them floats."""
    array = np.asarray(values)
    if array.dtype.kind == "O" and pd.api.types.infer_dtype(array, skipna=False) in _NUMBERS:
        array = array.astype(float)
    elif array.dtype.kind == "O":
        # Among text, a whole number is written without its ".0".
        ids = [
            int(i) if isinstance(i, float | np.floating) and float(i).is_integer() else i
            for i in array.flat
        ]
        array = np.array(ids, object).reshape(array.shape)
    if array.dtype.kind == "f" and (np.abs(array) <= 2**53).all() and (array % 1 == 0).all():
        return array.astype(np.int64)
    return as_labels(array)


def find_ids(ids: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The position of each id among others, or -1. 1001, 1001.0 and "1001" are one station."""
    wanted, known = (pd.Index(as_ids(own).astype(str)) for own in (ids, among))
    return known.get_indexer(wanted)


def check_storable(names: Sequence[Hashable], slashes: str = "/") -> None:
    """Refuse a name that a DataTree or Zarr would take for a path, and so lose."""
    if bad := [name for name in names if set(slashes) & set(str(name))]:
        raise ValueError(f"{listing(bad)} cannot be stored, since it holds a slash. Rename it.")
    if bad := [name for name in names if _NO_FILE.fullmatch(str(name))]:
        raise ValueError(f"{listing(bad)} cannot name a variable in a store. Rename it.")


def refuse_taken(names: Iterable[Hashable]) -> None:
    """Refuse the names, if there are any, of variables that would be mistaken for a result's."""
    if names := list(names):
        raise ValueError(f"{listing(names)} names part of the result; rename that variable.")
