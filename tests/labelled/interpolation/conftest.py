"""Synthetic networks whose daily fields are known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import sildor_geo as sg

FITTED, HELD_OUT = 30, 12


def scores(times, seed=0):
    """Correlated by 0.9 exp(-distance / 1.5 degrees), and by 0.5 from step to step."""
    rng, count = np.random.default_rng(seed), FITTED + HELD_OUT
    lon, lat = np.random.default_rng(0).uniform(0, 2, (2, count))
    matrix = 0.9 * np.exp(-cdist(np.c_[lon, lat], np.c_[lon, lat]) / 1.5) + 0.1 * np.eye(count)
    white = rng.standard_normal((count, len(times)))
    z = np.linalg.cholesky(matrix) @ lfilter([np.sqrt(0.75)], [1, -0.5], white)
    coords = {"site": [f"s{i:02d}" for i in range(count)], "time": times}
    coords |= {"lon": ("site", lon), "lat": ("site", lat)}
    coords["elevation"] = ("site", np.random.default_rng(1).uniform(0, 1500, count))
    return xr.DataArray(z, coords, ("site", "time"), "value"), matrix


def split(values):
    """The fitted stations' series, and the held-out ones'."""
    return values.isel(site=slice(FITTED)), values.isel(site=slice(FITTED, None))


@pytest.fixture(scope="session")
def tools():
    return scores, split


@pytest.fixture(scope="session")
def warmth():
    z, matrix = scores(pd.date_range("2001", "2006-12-31"))
    season = -10 * np.cos(2 * np.pi * z.time.dt.dayofyear / 365.25)
    values = (3 * z + 12 - 0.006 * z.elevation + season).rename("value")
    measured, truth = split(values.assign_attrs(units="degC", standard_name="air_temperature"))
    data = sg.to_quantiles(measured, covariates=["elevation"])
    return data.sildor.fit(["elevation"], chains=1, seed=0), measured, truth, matrix


@pytest.fixture(scope="session")
def rain():
    z, _ = scores(pd.date_range("2001", "2010-12-31"))
    measured, truth = split((8 * np.maximum(z - 0.5, 0) ** 1.5).assign_attrs(units="mm"))
    return sg.to_quantiles(measured).sildor.fit(bounds=(0, None), chains=1, seed=0), measured, truth
