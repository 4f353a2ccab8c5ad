"""Read thresholds in any unit, and match labelled ones to periods and places."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..axes import geometry, periods
from ..axes.names import as_ids, find_name, find_variable
from ..fitting.setup import Setup
from ..inputs.tables import station_ids
from ..inputs.units import as_depth, conversion, conversion_between
from ..messages import listing
from .targets import Target

_NUMBER_AND_UNIT = re.compile(r"\s*((?>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))\s*(\S.*?)\s*")
# Two coordinates name the same cell if they are this close, as a fraction of its side.
SAME_CELL = 0.01
_TIMES = (*periods.CALENDAR, "time", "dayofyear")


def check_thresholds(threshold: Any) -> np.ndarray:
    """One threshold, or a list of them, as floats."""
    limits = np.asarray(threshold)
    if (
        limits.dtype.kind not in "iuf"
        or limits.ndim > 1
        or not (limits.size and np.isfinite(limits).all())
    ):
        raise ValueError(f"threshold must be one or more finite numbers, not {threshold!r}.")
    return limits.astype(float)


def refuse_infinite(thresholds: np.ndarray) -> None:
    """Labelled thresholds may be missing, but not infinite."""
    if np.isinf(thresholds).any():
        raise ValueError("threshold holds infinite values; set them to NaN.")


def _split_unit(threshold: Any) -> tuple[Any, str]:
    """The threshold without its unit, and that unit or nothing."""
    if isinstance(threshold, str) and (match := _NUMBER_AND_UNIT.fullmatch(threshold)):
        return float(match[1]), match[2]
    if isinstance(threshold, xr.DataArray) and hasattr(threshold.data, "magnitude"):
        values, unit = _split_unit(threshold.data)
        return threshold.copy(data=values), unit
    if isinstance(threshold, xr.DataArray | xr.Variable | pd.Series):
        return threshold, str(threshold.attrs.get("units") or "")
    if hasattr(threshold, "magnitude") and hasattr(threshold, "units"):  # a pint Quantity
        return threshold.magnitude, f"{threshold.units:D}"
    return threshold, ""


def _conversion(setup: Setup, unit: str, threshold: Any) -> tuple[float, float]:
    """The factor and the offset that take a threshold to the fit's unit."""
    fitted = str(setup.data["q"].attrs.get("units", ""))
    if not fitted and unit not in ("", "1", "dimensionless"):
        raise ValueError(
            f"The threshold is in {unit!r}, but the fit has no unit to convert it to. Give it "
            "without a unit, or set q.attrs['units'] and fit again."
        )
    given = {**getattr(threshold, "attrs", {}), "units": unit}
    change = conversion_between(given, setup.data["q"].attrs, "The threshold")
    change = change or conversion(as_depth(unit), as_depth(fitted))
    if change is None:
        raise ValueError(
            f"The threshold is in {unit!r}, which cannot be converted to the fit's {fitted!r}. "
            f"Give it in {fitted!r}."
        )
    return change


def _converted(setup: Setup, threshold: Any) -> Any:
    """A number or a list in the fit's unit; one without a unit is left as it is."""
    if isinstance(threshold, list | tuple):
        return [_converted(setup, item) for item in threshold]
    values, unit = _split_unit(threshold)
    if not unit:
        return values
    limits, (factor, offset) = check_thresholds(values), _conversion(setup, unit, threshold)
    if (factor, offset) == (1, 0):
        return limits
    # These become labels, so rounding errors are removed: 32 degF is 0 degC, and not 4e-14.
    size = max(np.abs(factor * limits).max(), abs(offset)) or 1.0
    return np.round(factor * limits + offset, 12 - int(np.ceil(np.log10(size)))) + 0.0


def _from_series(setup: Setup, series: pd.Series, target: Target | None) -> Any:
    """As a DataArray if its index holds sites or periods; otherwise it is a list."""
    index = series.index
    if index.nlevels > 1:
        if not index.is_unique or None in index.names:
            raise ValueError("The threshold's index needs named levels, and no repeated entry.")
        return series.to_xarray()
    labels, name = as_ids(index), index.name
    at_points = target is not None and not target.gridded
    sites = as_ids((target.coords if target and at_points else setup.data)["site"].values)
    is_site = np.isin(labels.astype(str), sites.astype(str))
    if name is not None and (name in (setup.period, *_TIMES) or find_name("site", [name])):
        dim = name
    elif isinstance(index, pd.RangeIndex):
        # Row numbers are labels only for points that are known by just those numbers.
        dim = "site" if is_site.all() and len(labels) == len(sites) > 1 else None
    elif labels.dtype.kind == "U":
        is_period = np.isin(periods.tidy_labels(setup.period, labels), setup.data[setup.period])
        dim = setup.period if is_period.all() and not is_site.any() else "site"
    else:
        dim = "site" if is_site.any() else None
    if dim is None:
        return series
    numeric = pd.api.types.is_any_real_numeric_dtype(series)
    values = series.to_numpy(float, na_value=np.nan) if numeric else series.to_numpy()
    return xr.DataArray(values, {dim: labels}, [dim])


def _role(array: xr.DataArray, dim: Hashable) -> str | None:
    """Which kind of place a dimension runs over, by its name or its coordinates' attributes."""
    along = xr.Dataset(coords={n: c.variable for n, c in array.coords.items() if c.dims == (dim,)})
    if find_name("site", [dim]) or find_variable("site", along) is not None:
        return "site"
    for role, names in (("x", ("lon", "x")), ("y", ("lat", "y"))):
        if any(find_name(name, [dim]) or find_variable(name, along) == dim for name in names):
            return role
    return None


def _of_places(array: xr.DataArray, target: Target | None) -> list[Hashable]:
    """The dimensions that run over places."""
    known = () if target is None else (*target.dims, *target.given)
    return [dim for dim in array.dims if dim in known or _role(array, dim)]


def read(setup: Setup, threshold: Any, target: Target | None) -> np.ndarray | xr.DataArray:
    """In the fit's unit: a DataArray if it varies by place or period, or else plain numbers."""
    array, unit = _split_unit(threshold)
    if isinstance(array, pd.Series):
        array = _from_series(setup, array, target)
    if not isinstance(array, xr.DataArray):
        return check_thresholds(_converted(setup, threshold))
    places, period = _of_places(array, target), setup.period
    further = [dim for dim in array.dims if dim not in (period, *places)]
    if times := [dim for dim in further if dim in _TIMES]:
        raise ValueError(
            f"The threshold varies along {listing(times)}, but the fit is by {period}. Give one "
            f"per {period}, or rename that dimension to 'threshold' if it lists several."
        )
    if len(further) > 1:
        raise ValueError(
            f"Besides places and {period}, the threshold may have one dimension, not "
            f"{listing(further)}. Select from the others, or name them as in the target."
        )
    if len(further) == array.ndim:
        return check_thresholds(_converted(setup, threshold))
    if places and target is None:
        raise ValueError(
            f"The threshold varies along {listing(places)}, but here it may only vary by {period}. "
            "Use exceedance for a threshold per place, and average its result."
        )
    if array.dtype.kind not in "iuf" or not array.size:
        raise ValueError(f"threshold must hold numbers, not {array.size} of type {array.dtype}.")
    if array.chunks is None:
        refuse_infinite(array.values)
    factor, offset = _conversion(setup, unit, threshold)
    return array.copy(data=array.data.astype(float) * factor + offset)


def row_of(setup: Setup, array: xr.DataArray, target: Target | None) -> xr.Variable | None:
    """The labels of the further dimension, that of several thresholds, if there is one."""
    for dim in set(array.dims) - {setup.period, *_of_places(array, target)}:
        return xr.Variable([dim], array[dim].values, array[dim].attrs)
    return None


def _positions(name: Hashable, own: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted label is among the threshold's own."""
    labels = pd.Index(own.astype(str))
    if not labels.is_unique:
        repeated = listing(own[labels.duplicated()])
        raise ValueError(f"The threshold has the {name} {repeated} more than once; keep one.")
    index = labels.get_indexer(pd.Index(wanted.astype(str)))
    if (index < 0).any():
        raise ValueError(
            f"The threshold has no {name} {listing(wanted[index < 0])}; it has {listing(own)}. "
            f"Label it as the result is, or fill the gaps with NaN by .reindex({name}=...)."
        )
    return index


def _unlabelled(dim: Hashable) -> ValueError:
    return ValueError(
        f"The threshold's {dim} has no labels to match; give them with .assign_coords({dim}=...)."
    )


def in_periods(setup: Setup, array: xr.DataArray, chosen: np.ndarray) -> xr.DataArray:
    """The thresholds of the `chosen` periods, in their order."""
    name = setup.period
    if name not in array.dims:
        return array
    if name not in array.coords:
        raise _unlabelled(name)
    own = periods.tidy_labels(name, array[name].values)
    return array.isel({name: _positions(name, own, setup.data[name].values[chosen])})


def _nearest(own: np.ndarray, wanted: np.ndarray, circular: bool) -> np.ndarray:
    """The position of each wanted coordinate among `own`, but for rounding; or -1."""
    if own.dtype.kind not in "iuf" or wanted.dtype.kind not in "iuf":
        return pd.Index(own).get_indexer(pd.Index(wanted))
    own, wanted = own.astype(float), wanted.astype(float)
    sides = np.r_[np.diff(np.unique(own)), np.diff(np.unique(wanted))]
    tolerance = SAME_CELL * sides.min() if sides.size else 1e-6 * np.abs(wanted).max()
    if circular:
        west = own.min() - tolerance
        wanted = (wanted - west) % 360 + west
    order = np.argsort(own)
    found = order[np.searchsorted(own[order], wanted - tolerance).clip(max=len(own) - 1)]
    return np.where(np.abs(own[found] - wanted) <= tolerance, found, -1)


def _in_order(array: xr.DataArray, dim: Hashable, size: int, has_labels: bool) -> np.ndarray:
    """Places without labels are matched by position, if the target has none either."""
    if has_labels or array.sizes[dim] != size:
        raise _unlabelled(dim)
    return np.arange(size)


def _sites(array: xr.DataArray, dim: Hashable, target: Target) -> np.ndarray:
    ids = station_ids(array.coords.to_dataset(), dim)
    if ids is None:
        (given,) = target.given.values()
        return _in_order(array, dim, target.sizes["site"], given is not None)
    return _positions(dim, ids, target.coords["site"].values)


def _cells(array: xr.DataArray, dim: Hashable, target: Target, axis: Hashable) -> np.ndarray:
    given = target.given[axis]
    if given is None or dim not in array.coords:
        return _in_order(array, dim, target.sizes[axis], given is not None)
    if not array.indexes[dim].is_unique:
        raise ValueError(f"The threshold has some {dim} more than once; keep one.")
    circular = geometry.is_lonlat(target.crs) and target.x.dims == (axis,)
    # A result's axes are in the unit of the CRS, which the grid's own need not be.
    for wanted in (target.coords[axis].values, given):
        if ((index := _nearest(array[dim].values, wanted, circular)) >= 0).all():
            return index
    raise ValueError(
        f"The threshold has no cells at {axis} {listing(given[index < 0])}. Put it on the target's "
        "grid first, with .interp_like(grid) or .reindex_like(grid, method='nearest')."
    )


def _axis_of(array: xr.DataArray, dim: Hashable, target: Target) -> Hashable:
    """The target's dimension that one of the threshold's stands for."""
    role = _role(array, dim)
    if not target.gridded and (dim in target.given or role == "site"):
        return "site"
    if dim in target.dims:
        return dim
    if target.gridded and role in ("x", "y") and (own := getattr(target, role)).ndim == 1:
        return own.dims[0]
    raise ValueError(
        f"The threshold varies along {dim!r}, but the target lies on {listing(target.dims)}. Give "
        "it on those, as add_covariates does for a field, or choose a target with its places."
    )


def _check_same_grid(array: xr.DataArray, target: Target, axes: dict[Hashable, Hashable]) -> None:
    """Equal labels can be other places: in another CRS, or on another curvilinear grid."""
    own, crs = geometry.declared_crs(array.coords.to_dataset()), target.crs
    differs = own is not None and crs is not None and not own.equals(crs, ignore_axis_order=True)
    differs &= not (geometry.is_lonlat(own) and geometry.is_lonlat(crs))
    for name, wanted in target.coords.items():
        if wanted.ndim == 2 and name in array.coords and array[name].ndim == 2:
            found = array[name].variable.transpose(*sorted(axes, key=lambda d: str(axes[d])))
            same = wanted.transpose(*sorted(wanted.dims, key=str))
            differs |= not np.allclose(found.values, same.values, rtol=1e-6, atol=1e-5)
    if differs:
        raise ValueError(
            "The threshold's cells are not the target's: their CRS or their positions differ. "
            "Put it on the target's grid first, as add_covariates does."
        )


def at_places(setup: Setup, array: xr.DataArray, target: Target) -> xr.Variable:
    """On some of (period, *target.dims, p), where p counts the thresholds; lazy if it was."""
    axes = {dim: _axis_of(array, dim, target) for dim in _of_places(array, target)}
    if len(set(axes.values())) < len(axes):
        raise ValueError(f"The threshold's {listing(axes)} mean the same places; keep one.")
    index = {
        dim: _cells(array, dim, target, axis) if target.gridded else _sites(array, dim, target)
        for dim, axis in axes.items()
    }
    array = in_periods(setup, array, target.periods).isel(index)
    if target.gridded and axes:
        _check_same_grid(array, target, axes)
    names = axes | {setup.period: setup.period}
    return xr.Variable([names.get(dim, "p") for dim in array.dims], array.data)
