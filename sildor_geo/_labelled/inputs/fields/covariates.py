"""Attach covariates to stations or to a grid."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...axes import geometry, periods
from ...messages import listing, warn
from ...provenance import LEVEL_ATTRS
from ...waiting import announced
from ..categories import NEAREST, is_categorical, is_missing
from ..datasets.positions import with_fixed_positions
from ..datasets.repairs import unfilled
from ..frames import as_pandas
from ..levels import at_levels, check_levels
from ..point_tables import from_frame
from ..pooling import pooled_attrs
from ..tables import station_ids
from .decoding import SMALL_FIELD, holds_codes, readable, tiled
from .interpolation import Lattice, sample
from .regridding import on_grid
from .times import pool_times


@announced("Adding covariates")
def add_covariates(
    data: xr.Dataset | pd.DataFrame, /, *, by: str | None = None, **arrays: xr.DataArray
) -> xr.Dataset:
    """Sample gridded fields at stations, or at the cells of a grid.

    Fields are interpolated bilinearly, or averaged over each cell of a grid at least twice as
    coarse; categories take the nearest cell. They are averaged over each period along their
    whole time axis, so select the years you want first. Nodata and packing are decoded.

    Parameters
    ----------
    data : Dataset, DataFrame or GeoDataFrame
        Stations, points or a grid. On a grid the result is lazy.
    by : str, optional
        The pooling period. By default that of `data`, or ``"month"`` if it has none.
    **arrays : xarray.DataArray
        The fields by name, in any CRS, with or without a time axis. An array on `site`, such
        as `pool_covariates` gives, is matched by station id. One on levels `p`, such as
        `to_quantiles` of a gridded series gives, becomes a distributional predictor.

    Returns
    -------
    xarray.Dataset
        `data` with one more variable per field; NaN where a field does not reach. On a target, a
        field of whole numbers also gives `NAME_nearest`, for a fit that takes it as categories.

    Examples
    --------
    >>> import xarray as xr, sildor_geo as sg
    >>> height = xr.DataArray([[0, 10], [20, 30]], {"lat": [0, 1], "lon": [0, 1]})
    >>> points = xr.Dataset(coords={"lon": ("site", [0.5]), "lat": ("site", [0.5])})
    >>> points.sildor.add_covariates(height=height).height.item()
    15.0
    """
    if not isinstance(data, xr.Dataset):
        table = as_pandas(data)
        data = from_frame(table, by or next((d for d in periods.CALENDAR if d in table), "month"))
    data = readable(with_fixed_positions(data), [], by or "month")
    place = geometry.locate(data)
    geometry.check_positions(place.x.values, place.y.values, place.crs)
    if by is None:
        own = [d for d in data["q"].dims if d not in (*place.dims, "p")] if "q" in data else []
        own += [d for d in periods.CALENDAR if d in data.coords]
        by = str(next(iter(own), "month"))
    for name, array in arrays.items():
        if not isinstance(array, xr.DataArray):
            raise TypeError(
                f"The covariate {name!r} must be a DataArray, not a {type(array).__name__}; "
                "pick one variable, as in dataset['air']."
            )
        if name in ("q", "n_obs", "mask", by, *data.dims, *place.names):
            raise ValueError(f"{name!r} is already part of the data; call the covariate otherwise.")
        try:
            data = _add(data, place, name, array, by)
        except ValueError as error:
            raise ValueError(f"Covariate {name!r}: {error}") from error
    return data


def _add(
    data: xr.Dataset, place: geometry.Located, name: str, array: xr.DataArray, by: str
) -> xr.Dataset:
    eager = array.chunks is None
    if not (len(place.dims) == 1 and place.dims[0] in array.dims):
        source, private = array.encoding.get("source", ""), f"_{name}"
        array = readable(array.rename(None).to_dataset(name=private), [private], by)[private]
        array.encoding["source"] = source
    attrs = pooled_attrs(array.attrs, "mean")
    if "p" in array.dims:
        if "p" not in data.indexes:
            data = data.assign_coords(
                p=("p", np.sort(check_levels(array["p"].values)), LEVEL_ATTRS)
            )
        array = at_levels(array.rename(name), check_levels(data["p"].values))
    matched = len(place.dims) == 1 and place.dims[0] in array.dims
    if matched:
        field, dims = _at_stations(data, place.dims[0], array), place.dims
    else:
        field, lattice, dims = _crop(array, place)
        small = eager and field.nbytes < SMALL_FIELD
        field = field.compute() if small else field.copy(data=tiled(field.variable).data)
    # Only a fit can tell whether whole numbers are classes, so a target keeps both readings.
    codes = not matched and "q" not in data and field.ndim == 2 and holds_codes(field.variable)
    if not is_categorical(field.dtype, attrs):
        # Before any averaging, which would leave a code unrecognisable.
        small = field.nbytes < SMALL_FIELD
        field = field.copy(data=unfilled(field.variable, name, codes=small).data)
    field = pool_times(field, (*dims, "p"), by, data[by] if by in data.coords else None)
    if by in field.dims and by not in data.coords:
        data = data.assign_coords({by: periods.coordinate(by, field[by].values)})
    lead = tuple(dim for dim in (by, "p") if dim in field.dims)
    source = field.variable.transpose(*lead, *dims)
    if source.dtype.kind not in "iuf":
        source = source.copy(data=np.where(source.isnull(), "", source.values.astype(str)))
    nearest = is_categorical(source.dtype, attrs)

    def sampled(nearest: bool) -> Any:
        if len(place.dims) == 2:
            return on_grid(data, place, source, lattice, nearest)
        x, y = np.atleast_1d(place.x.values, place.y.values)
        values = sample(source.data, lattice.index(x, y, place.crs), nearest)
        return values.reshape(source.shape[:-2] + place.x.shape)

    values = source.values if matched else sampled(nearest)
    data = data.drop_vars(name + NEAREST, errors="ignore")
    if codes and not nearest:
        data = data.assign({name + NEAREST: (place.dims, sampled(True))})
    if len(place.dims) == 2:
        return data.assign({name: ((*lead, *place.dims), values, attrs)})
    missing = is_missing(values)
    if missing.all():
        raise ValueError("it has no value at any of the places. Check its extent and its CRS.")
    if missing.any():
        warn(f"The covariate {name!r} has no value for {missing.sum()} of {missing.size} cells.")
    return data.assign(
        {name: xr.Variable((*lead, *place.dims), values, attrs).transpose(*place.dims, ...)}
    )


def _at_stations(data: xr.Dataset, dim: Any, array: xr.DataArray) -> xr.DataArray:
    own, given = station_ids(data, dim), station_ids(array.coords.to_dataset(), dim)
    if own is None or given is None:
        return array
    if not np.isin(own.astype(str), given.astype(str)).any():
        raise ValueError(
            f"it has the stations {listing(given, 3)}, and the data have {listing(own, 3)}. Give "
            "both the same ids."
        )
    return array.assign_coords({dim: given.astype(str)}).reindex({dim: own.astype(str)})


def _crop(array: xr.DataArray, place: geometry.Located) -> tuple[xr.DataArray, Lattice, tuple]:
    """The part of a field that the places need, so that a global file is not read whole."""
    found = geometry.locate(array)
    if len(found.dims) != 2:
        raise ValueError(f"it is not a grid; its coordinates lie on {found.dims}.")
    if found.crs is None and "grid_mapping" in array.attrs:
        raise ValueError("its CRS was left behind; open the file with decode_coords='all'.")
    if found.crs is not None and place.crs is None:
        raise ValueError("it has a CRS, and the places have none. Give them one with crs=.")
    crs = found.crs or place.crs
    geometry.check_positions(found.x.values, found.y.values, crs)
    if found.rectilinear:
        order = {found.y.dims[0]: np.argsort(found.y.values)}
        x = found.x.values
        if not _monotonic(np.unwrap(x, period=360) if geometry.is_lonlat(crs) else x):
            order[found.x.dims[0]] = np.argsort(x)
        if _monotonic(found.y.values):
            del order[found.y.dims[0]]
        array, nodes = array.isel(order), [v.isel(order, "ignore") for v in (found.x, found.y)]
    else:
        nodes = [v.set_dims({d: array.sizes[d] for d in found.dims}) for v in (found.x, found.y)]
    thin = {
        dim: np.unique(np.linspace(0, size - 1, 200).astype(int))
        for dim, size in (place.x.sizes | place.y.sizes).items()
    }
    probes = [v.isel(thin, "ignore") if len(place.dims) > 1 else v for v in (place.x, place.y)]
    x, y = (v.values.ravel() for v in xr.broadcast(*map(xr.DataArray, probes)))
    index = Lattice(nodes[0].values, nodes[1].values, crs).index(x, y, place.crs)
    if np.isnan(index).any(axis=0).all():
        raise ValueError("it covers none of the places. Check its extent and its CRS.")
    window, cells = {}, [len(probed) for probed in thin.values()]
    if not np.isnan(index).any():
        for dim, along in zip(found.dims, index, strict=True):
            margin = 3 + np.ptp(along) / (max(min(50, *cells) - 1, 1) if len(cells) > 1 else 50)
            if along.min() - margin > 0 and along.max() + margin < array.sizes[dim] - 1:
                window[dim] = slice(int(along.min() - margin), int(along.max() + margin) + 1)
    x, y = (v.isel(window, "ignore").values for v in nodes)
    return array.isel(window), Lattice(x, y, crs), found.dims


def _monotonic(axis: np.ndarray) -> bool:
    return bool((np.diff(axis) > 0).all() or (np.diff(axis) < 0).all())
