"""Synthetic concentrations at the paper's real stations."""

from importlib.resources import as_file, files

import numpy as np
import pandas as pd
import xarray as xr

from .parts import Example, as_table, hill, noise, three_years


def _climate() -> xr.Dataset:
    axes = {"month": np.arange(1, 13), "lat": np.arange(22.0, 57), "lon": np.arange(-128.0, -63)}
    grid = xr.Dataset(coords=axes)
    lon, lat, summer = grid["lon"], grid["lat"], -np.cos(2 * np.pi * (grid["month"] - 1) / 12)
    temp = (
        22
        - 0.75 * (lat - 27)
        + summer * (6 + 0.35 * (lat - 27))
        - 6 * hill(lon, lat, -109, 42, 7, 9)
    )
    precip = 1 + 2.6 * hill(lon, lat, -83, 34, 16, 14) * (1 + 0.25 * summer)
    precip = precip + 2.5 * hill(lon, lat, -124, 46, 6, 8) * (1 - 0.8 * summer)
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


def _log_values(times: xr.DataArray, rng: np.random.Generator) -> xr.DataArray:
    with as_file(files("sildor_geo") / "_data" / "stations.csv") as table:
        stations = pd.read_csv(table).set_index("site").to_xarray()
    lon, lat = stations["lon"], stations["lat"]
    weather = _climate().interp(lon=lon, lat=lat).sel(month=times.dt.month)
    local, scatter = noise(stations, len(times), 700, rng)
    sources = 1.3 * hill(lon, lat, -87, 41, 13, 6) + 0.9 * hill(lon, lat, -118, 35, 5, 4)
    cold = (25 - weather["temp"]).clip(min=0) / 35
    level = -0.1 + sources + 0.2 * local - 0.08 * weather["precip"] + 0.15 * cold
    return level + (0.28 + 0.3 * cold) * scatter


def _example(values: xr.DataArray, times: xr.DataArray, meaning: str) -> Example:
    import geopandas

    with as_file(files("sildor_geo") / "_data" / "conus.geojson") as shapes:
        outline = geopandas.read_file(shapes)
    table = as_table(xr.Dataset({"value": values}), times, meaning, value="ug m-3")
    return Example(table, _climate(), outline)


def weekly(rng: np.random.Generator) -> Example:
    """Ten years like CASTNET's nitrate."""
    weeks = xr.DataArray(pd.date_range("2010-01-05", "2019-12-31", freq="7D"), dims="time")
    return _example(xr.ufuncs.exp(_log_values(weeks, rng)).round(3), weeks, "concentration")


def daily(rng: np.random.Generator) -> Example:
    """Three years like PM2.5, with smoke in the western summer."""
    days = three_years()
    values = 6 * xr.ufuncs.exp(0.8 * _log_values(days, rng))
    chance = (
        0.1 * hill(values["lon"], values["lat"], -119, 42, 9, 8) * days.dt.month.isin([7, 8, 9])
    )
    smoke = rng.exponential(30, values.shape) * (rng.random(values.shape) < chance)
    return _example((values + smoke).round(1), days, "PM2.5")
