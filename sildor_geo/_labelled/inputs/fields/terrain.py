"""Attach covariates that describe the terrain around stations, points or the cells of a grid."""

import os
from typing import Any, Literal

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from ...axes import geometry
from ...axes.names import plain
from ...messages import warn
from ...waiting import announced
from ..units import split_header
from .blurs import LAYERS, NEAR_KM, WIDE_KM, Cells
from .covariates import add_covariates
from .decoding import decoded
from .elevation_models import ElevationModel, metres_per_unit
from .interpolation import Lattice, sample
from .regridding import on_grid

PREFIX = "terrain_"
# Each covariate's layer, its long name, its unit, and the least difference that counts.
COVARIATES = {
    f"{PREFIX}relief_{NEAR_KM}km": ("near", "height above the near surroundings", "m", 1.0),
    f"{PREFIX}relief_{WIDE_KM}km": ("wide", "height above the wide surroundings", "m", 1.0),
    f"{PREFIX}slope_east_{WIDE_KM}km": ("east", "rise towards the east", "m km-1", 0.05),
    f"{PREFIX}slope_north_{WIDE_KM}km": ("north", "rise towards the north", "m km-1", 0.05),
    f"{PREFIX}sea_{WIDE_KM}km": ("sea", "share of sea in the surroundings", "1", 0.01),
}
# A slope that is learned from fewer stations than this only repeats their own errors.
LEAST_STATIONS = 3
# How many of a grid's cells along each axis are used to find the window that it needs.
PROBES = 200


@announced("Adding terrain")
def add_terrain(
    data: xr.Dataset | pd.DataFrame,
    /,
    dem: xr.DataArray | str | os.PathLike[str],
    *,
    sea: Literal["low", "zero", "nodata"] = "low",
) -> xr.Dataset:
    """Add relief, slopes and the nearness of the sea, from an elevation model.

    They come from Gaussian blurs with standard deviations of 4 and 16 km, in which nodata and
    what lies beyond the model's edge have no weight. A place gets the same values whichever
    other places are asked for, and a grid's cell gets those of its centre.

    Parameters
    ----------
    data : Dataset, DataFrame or GeoDataFrame
        Stations, points or a grid. On a grid the result is lazy. Relief is measured from its
        own `elevation`, if it has one.
    dem : xarray.DataArray or path
        The elevation model, or its file in NetCDF, Zarr or what GDAL reads, in any CRS.
        Heights without a `units` attribute are in metres. Only the part near `data` is read.
    sea : {"low", "zero", "nodata"}
        Which of the model's cells are sea, and so count as height 0: those at or below 0; those
        at exactly 0, so that lower ones are land; or those without a value.

    Returns
    -------
    xarray.Dataset
        `data` with `terrain_relief_4km` and `terrain_relief_16km` (m above each blur),
        `terrain_slope_east_16km` and `terrain_slope_north_16km` (m of rise per km),
        `terrain_sea_16km` (a share), and `elevation` if it was absent; NaN beyond the model.

        At stations with quantiles, one that is nearly constant is a coordinate and not a data
        variable. It is thus left out of ``[v for v in data if v.startswith("terrain_")]``, and
        the stations can still be the target of another fit.

    Examples
    --------
    A synthetic plain that rises by 10 m per km towards the north, and a mast on it:

    >>> import numpy as np, pandas as pd, xarray as xr, sildor_geo as sg
    >>> axis = np.linspace(-1, 1, 101)
    >>> height = np.tile(2000 + 1112 * axis, (101, 1))
    >>> dem = xr.DataArray(height, {"lon": axis, "lat": axis})
    >>> mast = sg.add_terrain(pd.DataFrame({"lon": [0], "lat": [0], "elevation": [2050]}), dem)
    >>> round(mast.terrain_relief_4km.item()), round(mast.terrain_slope_north_16km.item())
    (50, 10)
    """
    data = add_covariates(data).drop_vars(COVARIATES, errors="ignore")
    place = geometry.locate(data)
    if place.crs is None:
        raise ValueError("Terrain is measured in km, so the places need a CRS. Give one with crs=.")
    cells = Cells.of(ElevationModel.of(dem, place.crs, sea))
    window = _window(cells, place)
    if (size := np.median(cells.height)) > WIDE_KM:
        warn(f"The elevation model's cells of {size:.0f} km are too coarse to show the terrain.")
    own = next((n for n in data.variables if plain(split_header(str(n))[0]) == "elevation"), None)
    if own is not None and "elevation" not in data.variables:
        data = data.assign(elevation=data.variables[own])
    if "elevation" not in data.variables:
        heights, _, lattice = cells.surface(*window)
        attrs = {"long_name": "elevation", "units": "m"}
        data = data.assign(elevation=(place.dims, _at(data, place, heights, lattice), attrs))
    elevation = decoded(data.variables["elevation"], "elevation")
    elevation = elevation.astype(float) * metres_per_unit(elevation, "The data's 'elevation'")
    layers = _at(data, place, *cells.blurred(*window))
    for name, (layer, long_name, units, _) in COVARIATES.items():
        values = xr.Variable(place.dims, layers[LAYERS.index(layer)])
        if layer in ("near", "wide"):
            values = elevation - values
        values.attrs = {"long_name": long_name, "units": units}
        data = data.assign({name: values})
    if len(place.dims) == 2:
        return data
    if (missing := np.isnan(layers).any(axis=0)).all():
        raise ValueError("The elevation model has no value near any of the places.")
    missing |= elevation.isnull().all(set(elevation.dims) - set(place.dims)).values
    if missing.any():
        warn(
            f"The terrain or the elevation is unknown at {missing.sum()} of {missing.size} places."
        )
    return data.set_coords(nearly_constant(data)) if "q" in data and place.dims else data


def nearly_constant(stations: xr.Dataset) -> list[str]:
    """The terrain covariates in which too few stations differ from the median to fit a slope."""
    (site,) = geometry.locate(stations).dims
    measured = stations["q"].notnull().any(set(stations["q"].dims) - {site}).values
    needed = np.clip(measured.sum() // 2, 1, LEAST_STATIONS)
    found = []
    for name, (*_, least) in COVARIATES.items():
        if name in stations.variables:
            cells = stations[name].transpose(site, ...).values.reshape(len(measured), -1)
            values = pd.DataFrame(cells[measured]).mean(axis=1).dropna()
            if ((values - values.median()).abs() > least).sum() < needed:
                found.append(name)
    return found


def _window(cells: Cells, place: geometry.Located) -> tuple[slice, slice]:
    """The rows and columns of cells that the places need."""
    x, y = xr.broadcast(xr.DataArray(place.x), xr.DataArray(place.y))
    steps = {dim: 1 + size // PROBES if x.ndim == 2 else 1 for dim, size in x.sizes.items()}
    probes = {
        dim: np.append(np.arange(0, size, steps[dim]), size - 1) for dim, size in x.sizes.items()
    }
    at = x.isel(probes).values.ravel(), y.isel(probes).values.ravel(), place.crs
    if np.isnan(cells.lattice.index(*at)).any(axis=0).all():
        raise ValueError("The elevation model covers none of the places. Check its extent and CRS.")
    index = cells.lattice.index(*at, clamp=True)
    index = index[:, np.isfinite(index).all(axis=0)]
    # Between its probes, a grid in another CRS may bulge.
    return cells.window(index, margin=np.ptp(index, axis=1) / 50 * (x.ndim == 2))


def _at(data: xr.Dataset, place: geometry.Located, field: da.Array, lattice: Lattice) -> Any:
    """Interpolate a (..., row, column) field at the places; lazily on a grid."""
    if len(place.dims) == 2:
        variable = xr.Variable(("layer", "row", "column")[-field.ndim :], field)
        return on_grid(data, place, variable, lattice, nearest=False, average=False)
    x, y = np.atleast_1d(place.x.values, place.y.values)
    values = sample(field, lattice.index(x, y, place.crs), nearest=False)
    return values.reshape(field.shape[:-2] + place.x.shape)
