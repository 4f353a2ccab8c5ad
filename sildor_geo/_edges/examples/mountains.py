"""Synthetic daily weather in invented mountains."""

import numpy as np
import xarray as xr

from .parts import Example, as_table, hill, noise, three_years

_WEST, _SOUTH, _EAST, _NORTH = -109, 37, -104, 41
_STATIONS = 60


def _terrain(step: float) -> xr.Dataset:
    axes = {"lat": (_SOUTH, _NORTH), "lon": (_WEST, _EAST)}
    grid = xr.Dataset(coords={n: np.arange(a, b + step / 2, step) for n, (a, b) in axes.items()})
    lon, lat = grid["lon"], grid["lat"]
    ranges = hill(lon, lat, -106, 39.4, 0.9, 1.5) + 0.8 * hill(lon, lat, -107.8, 37.8, 0.9, 0.6)
    ridges = 1 + 0.25 * np.sin(7 * lon + 2 * np.sin(4 * lat)) * np.cos(6 * lat)
    height = (400 + 2400 * ranges * ridges).clip(450, 2500).transpose("lat", "lon").round()
    grid["elevation"] = height.assign_attrs(long_name="synthetic elevation", units="m")
    return grid.assign_attrs(source="synthetic")


def _stations(grid: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Cells from the lowest to the highest, so that a map needs no extrapolation."""
    cells = grid.stack(site=["lat", "lon"], create_index=False)
    order = np.argsort(cells["elevation"].values + rng.random(cells.sizes["site"]))
    chosen = cells.isel(site=order[np.linspace(0, len(order) - 1, _STATIONS).astype(int)])
    return chosen.assign_coords(site=[f"S{i:02d}" for i in range(_STATIONS)])


def _example(data: xr.Dataset, grid: xr.Dataset, meaning: str, **units: str) -> Example:
    import geopandas
    import shapely

    outline = geopandas.GeoDataFrame(geometry=[shapely.box(_WEST, _SOUTH, _EAST, _NORTH)], crs=4326)
    return Example(as_table(data, three_years(), meaning, **units, elevation="m"), grid, outline)


def _summer(days: xr.DataArray) -> xr.DataArray:
    return -xr.ufuncs.cos(2 * np.pi * (days.dt.dayofyear - 15) / 365)


def temperature(rng: np.random.Generator) -> Example:
    """Daily minima, whose lapse rate follows the season."""
    grid, summer = _terrain(0.05), _summer(three_years())
    data = _stations(grid, rng)
    local, scatter = noise(data, len(summer), 200, rng)
    at_sea = 12 + 10 * summer - 0.7 * (data["lat"] - 39) + 0.8 * local
    lapse = (5 + 1.5 * summer) / 1000
    data["value"] = (at_sea - lapse * data["elevation"] + (3.5 - summer) * scatter).round(1)
    return _example(data, grid, "daily minimum temperature", value="degC")


def rain(rng: np.random.Generator) -> Example:
    """Daily rain, and a model's series that knows the wet regions and seasons but no mountains."""
    grid, days = _terrain(0.25), three_years()
    lon, lat, summer = grid["lon"], grid["lat"], _summer(days)
    wetness = 1 + (1 + summer) * hill(lon, lat, -104.5, 38, 2, 2)
    wetness = wetness + (1 - summer) * hill(lon, lat, -108.5, 40.5, 2, 2)
    wetness = wetness.transpose("time", "lat", "lon")
    model = (wetness * rng.gamma(0.6, 2, wetness.shape)).round(2)
    grid["model_rain"] = model.assign_attrs(long_name="synthetic model rain", units="mm day-1")
    data = _stations(grid.assign(wetness=wetness), rng)
    local, scatter = noise(data, len(days), 200, rng)
    size = 5 * data["wetness"] * xr.ufuncs.exp(data["elevation"] / 4000 + 0.1 * local)
    data["value"] = (size * (scatter - 0.5).clip(min=0) ** 1.5).round(1)
    grid = grid.assign_coords(time=days.values)
    return _example(data, grid, "precipitation", value="mm day-1", model_rain="mm day-1")
