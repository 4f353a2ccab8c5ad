"""The outcome's CF standard name stays on what is a value of it, and on nothing else."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sildor_geo as sg

NAME = "air_temperature"


@pytest.fixture(scope="module")
def series():
    rng, days = np.random.default_rng(0), pd.date_range("2001", "2012-12-31")
    lon, lat, height = rng.uniform(0, 3, (3, 7))
    values = rng.normal(10 - height[:, None], 3, (7, len(days)))
    attrs = {"units": "degC", "standard_name": NAME}
    return xr.Dataset(
        {"value": (("site", "time"), values, attrs), "height": ("site", height)},
        {"site": list("abcdefg"), "time": days, "lon": ("site", lon), "lat": ("site", lat)},
    )


def names_in(result):
    return {variable.attrs.get("standard_name") for variable in result.data_vars.values()}


def test_quantiles_keep_it_from_stations_tables_and_grids(series):
    table = series.to_dataframe().reset_index()
    table.attrs = {"standard_name": NAME}
    field = series.value.drop_vars(["site", "lon", "lat"]).rename(site="lon")
    field = field.assign_coords(lon=np.arange(7.0)).expand_dims(lat=[0.0, 1.0])
    for data in (series, table, field):
        found = sg.to_quantiles(data)
        assert found.q.attrs["standard_name"] == NAME
        assert names_in(found.drop_vars("q")) == {None}


def test_only_values_of_the_outcome_keep_it_after_fitting_and_storing(series, quick_fit, tmp_path):
    data = sg.to_quantiles(series, by="season", covariates=["height"], trend=True)
    quick_fit(data, ["height"], "dor").sildor.to_zarr(tmp_path / "fit.zarr")
    fit = sg.open_fit(tmp_path / "fit.zarr").sildor
    for result in (fit.predict(), fit.expectation(), fit.return_level(10)):
        assert names_in(result) == {NAME}
    changes = fit.trend(), fit.effects(), fit.response("height"), fit.effect_map("height")
    for result in (fit.exceedance(10), *changes):
        assert names_in(result) == {None}
    fit.predict().sildor.to_netcdf(tmp_path / "q.nc")
    attrs = xr.load_dataset(tmp_path / "q.nc").q.attrs
    assert (attrs["standard_name"], attrs["units"]) == (NAME, "degC")
