import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import sildor_geo as sg
from sildor_geo._labelled.inputs.fields.decoding import decoded
from sildor_geo._labelled.inputs.units import conversion, conversion_between, marked

PLACE = pd.DataFrame({"lon": [10.5], "lat": [46.5]})


def plateau(height=800.0):
    steps = np.linspace(0, 1, 101)
    return xr.DataArray(np.full((101, 101), height), {"lat": 46 + steps, "lon": 10 + steps})


@pytest.mark.parametrize("void", [-32768, 32767, -9999, -3.4e38])
def test_an_undeclared_void_is_missing(void):
    holed, blank = plateau(), plateau()
    holed[52:55, 48:53], blank[52:55, 48:53] = void, np.nan
    with pytest.warns(sg.SildorWarning, match="taken to mean missing"):
        found = sg.add_terrain(PLACE, holed)
    xr.testing.assert_allclose(found, sg.add_terrain(PLACE, blank))


def test_an_srtm_tile_is_read(tmp_path):
    np.full((1201, 1201), 800, ">i2").tofile(path := tmp_path / "N46E010.hgt")
    assert sg.add_terrain(PLACE, path).elevation.item() == pytest.approx(800)


def test_a_surveyed_elevation_counts_in_any_case():
    found = sg.add_terrain(PLACE.assign(ELEVATION=900.0), plateau())
    assert found.elevation.item() == 900


def test_the_survey_foot_is_not_the_international_one():
    assert conversion("US survey foot", "m")[0] == pytest.approx(1200 / 3937, rel=1e-9)


@pytest.mark.parametrize("flag", ["true", "True", "TRUE"])
def test_unsigned_bytes_in_any_case(flag):
    stored = xr.Variable("x", np.array([5, -56], "i1"), {"_Unsigned": flag, "scale_factor": 2.0})
    np.testing.assert_array_equal(decoded(stored, "a").values, [10, 400])


def test_a_mass_fraction_is_no_mole_fraction():
    assert conversion_between({"units": "mol mol-1"}, {"units": "ppb"}, "a")[0] == pytest.approx(
        1e9
    )
    with pytest.raises(ValueError, match="molar masses"):
        conversion_between({"units": "kg kg-1"}, {"units": "ppb"}, "a")


@pytest.mark.parametrize(
    "attrs", [{"cell_methods": "time: range"}, {"standard_name": "air_temperature_anomaly"}]
)
def test_a_range_or_anomaly_of_temperature_has_no_offset(attrs):
    assert conversion_between({"units": "K"} | attrs, {"units": "degC"}, "a") == (1, 0)
    assert "difference" in marked({"units": "K"} | attrs)["units_metadata"]


def test_two_eras_on_one_climatological_axis_are_refused(network, tmp_path):
    starts = np.r_[
        np.arange("1961-01", "1962-01", dtype="M8[M]"),
        np.arange("1991-01", "1992-01", dtype="M8[M]"),
    ]
    spans = np.c_[starts, starts + 349].astype("M8[ns]")
    time = ("time", spans[:, 0] + np.timedelta64(15, "D"), {"climatology": "spans"})
    coords = {
        "time": time,
        "lat": [30.0, 45],
        "lon": [-105.0, -85],
        "spans": (("time", "nv"), spans),
    }
    field = xr.Dataset({"t": (("time", "lat", "lon"), np.ones((24, 2, 2)))}, coords)
    field.to_netcdf(path := tmp_path / "normals.nc")
    with xr.open_dataset(path) as stored, pytest.raises(ValueError, match="several eras"):
        network.sildor.add_covariates(t=stored.t)


def test_a_density_is_no_count(default_fit, grid):
    region = geopandas.GeoSeries([shapely.box(0, 1600e3, 200e3, 1800e3)], crs=5070)
    density = xr.ones_like(grid.z2).assign_attrs(units="people km-2")
    with pytest.raises(ValueError, match="density"):
        default_fit.sildor.regional_mean(region, grid, weights=density, p=0.5)
