"""Distributional predictors, from columns and from synthetic gridded series."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sildor_geo as sg
from sildor_geo._labelled.inputs.fields import series as module

LEVELS = [0.1, 0.5, 0.9]


@pytest.fixture
def series():
    axes = {
        "time": pd.date_range("2019", "2020-12-31"),
        "lat": np.arange(45.0, 51),
        "lon": np.arange(4.0, 12),
    }
    values = np.random.default_rng(0).gamma(2, size=(731, 6, 8)).astype("f4")
    return xr.DataArray(values, axes, name="tas", attrs={"units": "K"})


def expected(series):
    monthly = series.groupby("time.month").quantile(LEVELS, method="weibull")
    return monthly.rename(quantile="p").transpose("month", "p", ...)


@pytest.mark.parametrize("chunks", [None, {"time": 50}, {"lat": 1, "lon": 2}])
def test_a_series_is_pooled_lazily_in_small_tasks(series, chunks, monkeypatch):
    monkeypatch.setattr(module, "TASK_VALUES", 2000)
    sizes, pool = [], module._Pooling.__call__
    monkeypatch.setattr(
        module._Pooling, "__call__", lambda s, v, groups: sizes.append(v.size) or pool(s, v, groups)
    )
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        result = sg.to_quantiles(
            (series.chunk(chunks) if chunks else series).to_dataset(), p=LEVELS
        )
    result = result.compute()
    np.testing.assert_allclose(result.q, expected(series), rtol=1e-6)
    assert (result.n_obs.sel(month=2) == 57).all()
    assert max(sizes) <= 2000


def test_a_series_reaches_stations_and_grids_at_their_levels(series):
    field = sg.to_quantiles(series.chunk(lat=2, lon=3), p=LEVELS).q
    points = xr.Dataset(
        coords={"lon": ("site", [6.0, 7.5]), "lat": ("site", [47.0, 48.2]), "p": [0.3, 0.5]}
    )
    found = points.sildor.add_covariates(x_q=field).x_q
    truth = expected(series).interp(lon=points.lon, lat=points.lat, p=points.p)
    np.testing.assert_allclose(found, truth.transpose("site", ...), rtol=1e-5)
    grid = sg.make_grid((4, 45, 11, 50), 0.04)
    cube = grid.sildor.add_covariates(x_q=field).x_q
    assert cube.data.npartitions > 1
    np.testing.assert_allclose(cube, expected(series).interp(lon=grid.lon, lat=grid.lat), rtol=1e-5)
    with pytest.raises(ValueError, match="make them with by='season'"):
        grid.sildor.add_covariates(by="season", x_q=field)


def test_the_rule_quantiles(series):
    stations = (
        series.isel(lat=0)
        .rename(lon="site")
        .assign_coords(lon=("site", range(8)), lat=("site", [45] * 8))
    )
    data = xr.Dataset({"value": stations, "other": 2 * stations})
    table, options = (
        data.to_dataframe().reset_index(),
        {"covariates": {"other": "quantiles"}, "p": LEVELS},
    )
    for given in (data, table):
        result = sg.to_quantiles(given, **options)
        np.testing.assert_allclose(result.other, 2 * result.q)
    np.testing.assert_allclose(sg.pool_covariates(table, **options).other, 2 * result.q)
