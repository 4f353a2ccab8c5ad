"""What the synthetic data sets share."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.spatial.kernels import matern
from ..._core.spatial.space import Space, on_sphere

if TYPE_CHECKING:
    import geopandas


class Example(NamedTuple):
    """Synthetic measurements and fields, and the outline of their region."""

    measurements: pd.DataFrame
    climate: xr.Dataset
    outline: "geopandas.GeoDataFrame"


def hill(
    lon: xr.DataArray, lat: xr.DataArray, x: float, y: float, wide: float, tall: float
) -> xr.DataArray:
    """A bell of height one."""
    return xr.ufuncs.exp(-(((lon - x) / wide) ** 2) - ((lat - y) / tall) ** 2)


def three_years() -> xr.DataArray:
    """The days of the daily data sets."""
    return xr.DataArray(pd.date_range("2021-01-01", "2023-12-31"), dims="time")


def noise(
    stations: xr.Dataset, times: int, reach: float, rng: np.random.Generator
) -> tuple[xr.DataArray, xr.DataArray]:
    """Standard normals correlated over `reach` km: one per station, and one per time there."""
    distance = Space(on_sphere(stations["lon"].values, stations["lat"].values)).distances(0.5)
    root = np.linalg.cholesky(0.9 * matern(distance, reach, 0.5) + 0.1 * np.eye(len(distance)))
    local = xr.DataArray(root @ rng.standard_normal(len(root)), dims="site")
    return local, xr.DataArray(
        root @ rng.standard_normal((len(root), times)), dims=("site", "time")
    )


def as_table(data: xr.Dataset, times: xr.DataArray, meaning: str, **units: str) -> pd.DataFrame:
    """A row per station and time, with a column for each name in `units`."""
    table = data.assign_coords(time=times.values).to_dataframe(["site", "time"]).reset_index()
    table = table[["site", "time", "lon", "lat", *units]]
    table.attrs = {"units": units, "long_name": f"synthetic {meaning}", "source": "synthetic"}
    return table
