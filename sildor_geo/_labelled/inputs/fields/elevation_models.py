"""The gate for elevation models: one map in metres, on even axes that ascend."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pyproj
import xarray as xr

from ...axes import geometry
from ...messages import listing
from ..datasets.repairs import unfilled
from ..units import conversion
from .decoding import SMALL_FIELD, readable, tiled
from .interpolation import Lattice

# Which cells are sea, from their heights.
SEA_RULES: dict[str, Callable[[Any], Any]] = {
    "low": lambda z: z <= 0,
    "zero": lambda z: z == 0,
    "nodata": np.isnan,
}


def metres_per_unit(variable: xr.Variable, what: str) -> float:
    """The length of a height's unit. Heights without one are in metres."""
    unit = str(variable.attrs.get("units", ""))
    change = conversion(unit, "m")
    if change is None or variable.dtype.kind not in "iuf":
        raise ValueError(
            f"{what} must be numbers in a unit of length, not {variable.dtype} in {unit!r}. "
            "Convert it, and set its attrs['units'] to one such as 'm' or 'ft'."
        )
    return change[0]


@dataclass(frozen=True)
class ElevationModel:
    """A (row, column) map of `heights`, which have not been read yet, and its `lattice`."""

    heights: xr.Variable
    metres: float
    lattice: Lattice
    sea_rule: str

    @classmethod
    def of(
        cls, dem: xr.DataArray | str | os.PathLike[str], crs: pyproj.CRS, sea_rule: str
    ) -> "ElevationModel":
        """Check a model. One without a CRS is taken to be in `crs`, that of the places."""
        if not isinstance(sea_rule, str) or sea_rule not in SEA_RULES:
            raise ValueError(f"sea={sea_rule!r} must be one of {listing(SEA_RULES)}.")
        if isinstance(dem, str | os.PathLike):
            dem = _open(os.fspath(dem))
        if not isinstance(dem, xr.DataArray):
            raise TypeError(
                f"The elevation model must be a DataArray or a path, not a {type(dem).__name__}; "
                "pick one variable, as in dataset['elevation']."
            )
        dem = readable(dem.rename(None).to_dataset(name="_dem"), ["_dem"], "")["_dem"]
        found = geometry.locate(dem)
        if dem.ndim != 2 or not found.rectilinear or min(dem.shape) < 2:
            raise ValueError(
                "The elevation model must be one map, with a coordinate along each of its two "
                f"axes; it has {dict(dem.sizes)}, and is placed by {listing(found.names)}."
            )
        if found.crs is None and "grid_mapping" in dem.attrs:
            raise ValueError(
                "The elevation model's CRS was left behind; open the file with decode_coords='all'."
            )
        crs = found.crs or crs
        geometry.check_positions(found.x.values, found.y.values, crs)
        x = np.unwrap(found.x.values, period=360) if crs.is_geographic else found.x.values
        y = found.y.values
        rows, columns = _ascending(y), _ascending(x)
        x, y = x[columns], y[rows]
        if np.diff(y).min() <= 0 or not np.allclose(np.diff(x), np.diff(x).mean(), 0.5, 0):
            raise ValueError("The elevation model's axes must be evenly spaced, without repeats.")
        heights = dem.variable.to_base_variable().transpose(*found.dims)[rows, columns]
        metres = metres_per_unit(heights, "The elevation model")
        return cls(heights, metres, Lattice(x, y, crs), sea_rule)

    def read(self, rows: slice, columns: slice, chunks: list[int]) -> tuple[da.Array, da.Array]:
        """A window's surface in metres, with the sea at 0 and NaN for nodata; and where is sea."""
        window = self.heights[rows, columns]
        if window.chunks is None and window.nbytes < SMALL_FIELD:
            window = window.compute()
        window = unfilled(tiled(window), "the elevation model", codes=False)
        heights = window.chunk(dict(zip(window.dims, chunks, strict=True))).data.astype(float)
        sea = SEA_RULES[self.sea_rule](heights)
        return da.where(sea, 0.0, heights * self.metres), sea


def _ascending(axis: np.ndarray) -> slice | np.ndarray:
    """What sorts an axis; a slice if one does, since files read those fastest."""
    if (np.diff(axis) > 0).all():
        return slice(None)
    return slice(None, None, -1) if (np.diff(axis) < 0).all() else np.argsort(axis)


def _open(path: str) -> xr.DataArray:
    """The file's `elevation`, or its only map."""
    # GDAL reads SRTM's .hgt and many more, under as many endings.
    engines = {".zarr": "zarr"} | dict.fromkeys(
        [".nc", ".nc4", ".cdf", ".grd", ".h5", ""], "netcdf4"
    )
    engine = engines.get(Path(path).suffix.lower(), "rasterio")
    data = xr.open_dataset(path, engine=engine, decode_coords="all")
    maps = [name for name, array in data.data_vars.items() if array.ndim > 1]
    if "elevation" not in maps and len(maps) != 1:
        raise ValueError(f"{path} must hold one map, or one called 'elevation': {listing(maps)}.")
    return data["elevation" if "elevation" in maps else maps[0]]
