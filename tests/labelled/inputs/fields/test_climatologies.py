import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sildor_geo as sg

POINT = xr.Dataset(coords={"lon": ("site", [0.5]), "lat": ("site", [0.5])})


def field(values, time):
    coords = {"time": time, "lat": [0.0, 1], "lon": [0.0, 1]}
    return xr.DataArray(np.multiply.outer(values, np.ones((2, 2))), coords, tuple(coords), "t")


@pytest.mark.parametrize("years", [2, 3, 30])
@pytest.mark.parametrize("stamp", ["first year", "last year", "end"])
def test_bounds_over_many_years_give_the_month_that_they_start_in(tmp_path, years, stamp):
    starts = pd.date_range("1991-01", periods=12, freq="MS")
    ends = starts + pd.DateOffset(years=years - 1, months=1)
    time = {"first year": starts, "last year": ends - pd.Timedelta(days=15), "end": ends}[stamp]
    data = field(np.arange(1.0, 13), time).to_dataset()
    data["bounds"] = (("time", "end"), np.column_stack([starts, ends]))
    data.time.attrs["bounds"], data.time.encoding["units"] = "bounds", "days since 1990-01-01"
    data.to_netcdf(tmp_path / "means.nc")
    with xr.open_dataset(tmp_path / "means.nc") as stored:
        assert_allclose(sg.add_covariates(POINT, t=stored.t).t[0], np.arange(1, 13))


@pytest.mark.parametrize("calendar", ["360", "standard", None])
@pytest.mark.parametrize("within", [0, 0.5])
def test_months_since_are_calendar_months(calendar, within):
    about = {"units": "months since 1960-03-01"} | ({"calendar": calendar} if calendar else {})
    steps = np.arange(600, 624)
    data = field((steps + 2.0) % 12 + 1, ("time", steps + within, about))
    assert_allclose(sg.add_covariates(POINT, t=data).t[0], np.arange(1, 13))
