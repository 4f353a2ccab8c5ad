"""What a NetCDF file needs to meet the CF conventions, and for CDO to read it."""

import numpy as np
import xarray as xr

from ..axes import periods
from ..messages import listing

BOUNDS = "time_bounds"
_TIME = {"standard_name": "time", "long_name": "time", "axis": "T"}
_TIME |= {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}


def without_encoding(data: xr.Dataset) -> xr.Dataset:
    """Drop how the data were stored, but keep the links to their CRS and their bounds."""
    plain = data.drop_encoding()
    for name, variable in plain.variables.items():
        variable.attrs = dict(variable.attrs)
        for link in ("grid_mapping", "bounds"):
            if (other := data.variables[name].encoding.get(link)) in data.variables:
                variable.attrs[link] = other
        if variable.dtype.kind in "MO" and variable.attrs.get("bounds") in data.variables:
            # Times and their bounds must be stored in one unit.
            for own in (variable, plain.variables[variable.attrs["bounds"]]):
                own.encoding = {"units": "seconds since 1970-01-01", "dtype": "float64"}
                own.encoding["_FillValue"] = None
    return plain


def described(data: xr.Dataset) -> xr.Dataset:
    """Name what has no name, and give flags the type of their variable."""
    data = data.copy()
    first = next(iter(data.data_vars.values()), xr.DataArray())
    title = first.attrs.get("long_name", "sildor-geo result")
    data.attrs = {"Conventions": "CF-1.11", "title": title} | data.attrs
    for name, variable in data.variables.items():
        if not {"long_name", "standard_name"} & set(variable.attrs):
            variable.attrs["long_name"] = str(name)
        if "flag_values" in variable.attrs and variable.dtype.kind in "iuf":
            variable.attrs["flag_values"] = np.array(variable.attrs["flag_values"], variable.dtype)
    return data


def _months(name: str, labels: np.ndarray, year: int) -> tuple[np.ndarray, int]:
    """Each period's first month, counted from 1970, and its length; a cycle lies in `year`."""
    if periods.lengths(name, labels) is None:
        raise ValueError(
            f"time_axis=True needs calendar periods, not the {name} {listing(labels, 3)}."
        )
    position = periods.positions(name, labels).astype(int)
    first, length = {
        "month": (12 * year + position - 1, 1),
        "season": (12 * year + 3 * position - 1, 3),
        "year": (12 * position, 12),
        "year_month": (position - 1, 1),
    }[name]
    return first - 12 * 1970, length


def _days(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(float)


def _along(data: xr.Dataset, name: str, extras: tuple[str, ...]) -> xr.Dataset:
    """Make a single period a dimension of the results, but not of what only describes them."""
    links = {
        v.attrs.get(key) for v in data.variables.values() for key in ("bounds", "grid_mapping")
    }
    fixed = [n for n, v in data.items() if n in links or (n in extras and v.ndim < 2)]
    return data.drop_vars(fixed).expand_dims(name).assign({n: data.variables[n] for n in fixed})


def with_time_axis(data: xr.Dataset) -> xr.Dataset:
    """Turn the periods into a leading CF time axis; a pooled result has none, and needs none."""
    name = next((name for name in periods.CALENDAR if name in data.coords), None)
    # CDO takes a grid mapping that is listed as a coordinate for a broken one.
    extras = ("spatial_ref", "beyond_levels", "beyond_record")
    data = data.reset_coords([name for name in extras if name in data.coords])
    if name is None:
        if any("pooled" in variable.attrs for variable in data.data_vars.values()):
            return data
        raise ValueError(
            f"time_axis=True needs one of {listing(periods.CALENDAR)}; the data lie on "
            f"{listing(data.dims)}."
        )
    if not data[name].ndim:
        data = _along(data, name, extras)
    start, end = (
        int(str(data.attrs.get(f"time_coverage_{side}", 2001))[:4]) for side in ("start", "end")
    )
    first, length = _months(name, data[name].values, start)
    data, first = data.isel({name: np.argsort(first)}), np.sort(first)
    cyclic = name in ("month", "season")
    bounds = np.c_[_days(first), _days(first + length + 12 * (end - start) * cyclic)]
    time = (_days(first) + _days(first + length)) / 2
    attrs = _TIME | {"climatology" if cyclic else "bounds": BOUNDS}
    data = data.drop_vars(name).rename_dims({name: "time"}).transpose("time", ...)
    return data.assign_coords(time=("time", time, attrs)).assign(
        {BOUNDS: (("time", "bnds"), bounds)}
    )
