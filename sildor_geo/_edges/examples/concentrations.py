"""Synthetic measurements at real stations, for trying the package without a download."""

from importlib.resources import as_file, files
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._core.spatial.kernels import matern
from .._core.spatial.space import Space, on_sphere

if TYPE_CHECKING:
    import geopandas


class Example(NamedTuple):
    """Synthetic measurements and climate, and the outline of the contiguous US."""

    measurements: pd.DataFrame
    climate: xr.Dataset
    outline: "geopandas.GeoDataFrame"


def _hill(
    lon: xr.DataArray, lat: xr.DataArray, x: float, y: float, wide: float, tall: float
) -> xr.DataArray:
    return xr.ufuncs.exp(-(((lon - x) / wide) ** 2) - ((lat - y) / tall) ** 2)


def _climate() -> xr.Dataset:
    axes = {"month": np.arange(1, 13), "lat": np.arange(22.0, 57), "lon": np.arange(-128.0, -63)}
    grid = xr.Dataset(coords=axes)
    lon, lat, summer = grid["lon"], grid["lat"], -np.cos(2 * np.pi * (grid["month"] - 1) / 12)
    temp = (
        22
        - 0.75 * (lat - 27)
        + summer * (6 + 0.35 * (lat - 27))
        - 6 * _hill(lon, lat, -109, 42, 7, 9)
    )
    precip = 1 + 2.6 * _hill(lon, lat, -83, 34, 16, 14) * (1 + 0.25 * summer)
    precip = precip + 2.5 * _hill(lon, lat, -124, 46, 6, 8) * (1 - 0.8 * summer)
    fields = {
        "temp": (temp, "air temperature", "degC"),
        "precip": (precip, "precipitation", "mm day-1"),
    }
    # Stations reach these limits, so a map of the outline needs no extrapolation.
    limits = {"temp": (-9, 27.5), "precip": (1.1, 4)}
    for name, (field, meaning, units) in fields.items():
        field = field.clip(*limits[name])
        grid[name] = field.transpose(*axes).assign_attrs(
            long_name=f"synthetic {meaning}", units=units
        )
    return grid.assign_attrs(source="synthetic")


def example_data(*, seed: int = 0) -> Example:
    """Make ten years of synthetic weekly concentrations at the paper's 92 CASTNET stations.

    Only the station positions and the outline (Natural Earth) are real. The values are skewed
    and seasonal; cold raises their upper tail, and rain lowers them throughout.

    Parameters
    ----------
    seed : int

    Returns
    -------
    measurements : pandas.DataFrame
        `site`, `time`, `lon`, `lat` and `value`.
    climate : xarray.Dataset
        Synthetic monthly `temp` and `precip` on a one-degree grid.
    outline : geopandas.GeoDataFrame
        The contiguous United States.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> measurements, climate, outline = sg.example_data()
    >>> measurements["site"].nunique()
    92
    """
    import geopandas

    folder, rng, climate = files("sildor_geo") / "_data", np.random.default_rng(seed), _climate()
    with as_file(folder / "stations.csv") as table, as_file(folder / "conus.geojson") as shapes:
        stations, outline = (
            pd.read_csv(table).set_index("site").to_xarray(),
            geopandas.read_file(shapes),
        )
    lon, lat = stations["lon"], stations["lat"]
    weeks = xr.DataArray(pd.date_range("2010-01-05", "2019-12-31", freq="7D"), dims="time")
    weather = climate.interp(lon=lon, lat=lat).sel(month=weeks.dt.month)
    distance = Space(on_sphere(lon.values, lat.values)).distances(0.5)
    root = np.linalg.cholesky(0.9 * matern(distance, 700, 0.5) + 0.1 * np.eye(len(distance)))
    local = xr.DataArray(root @ rng.standard_normal(len(root)), dims="site")
    scatter = xr.DataArray(
        root @ rng.standard_normal((len(root), len(weeks))), dims=("site", "time")
    )
    sources = 1.3 * _hill(lon, lat, -87, 41, 13, 6) + 0.9 * _hill(lon, lat, -118, 35, 5, 4)
    cold = (25 - weather["temp"]).clip(min=0) / 35
    log = (
        -0.1
        + sources
        + 0.2 * local
        - 0.08 * weather["precip"]
        + 0.15 * cold
        + (0.28 + 0.3 * cold) * scatter
    )
    data = xr.Dataset({"value": xr.ufuncs.exp(log).round(3)}).assign_coords(time=weeks.values)
    measurements = data.to_dataframe(["site", "time"]).reset_index()[
        ["site", "time", "lon", "lat", "value"]
    ]
    measurements.attrs = {
        "units": {"value": "ug m-3"},
        "long_name": "synthetic concentration",
        "source": "synthetic",
    }
    return Example(measurements, climate, outline)
