import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import sildor_geo as sg
from sildor_geo._edges.cli import main
from sildor_geo._labelled.storage.stores import Location

ADJUST = "adjust fit.zarr late.nc early.nc --historical 2001-2002 --field z1=z1.nc"


def sildor(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.fixture(scope="module")
def fitted(_network, quick_fit):
    positive = _network.assign(q=_network.q.copy(data=np.exp(_network.q.values / 10)))
    return quick_fit(positive, ["z1"], "dor", covariate_bounds={"z1": (0, 1)})


@pytest.fixture
def model_run(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fitted.sildor.to_zarr("fit.zarr")
    rng = np.random.default_rng(0)
    time = xr.date_range("2001-01-01", periods=1440, calendar="360_day")
    coords = {"time": time, "lat": [37.0, 38, 39], "lon": [-97.0, -96, -95, -94]}
    run = xr.DataArray(rng.gamma(3, 1, (1440, 3, 4)), coords, attrs={"units": "ug m-3"})
    data = run.to_dataset(name="pm")
    data["time_bnds"] = ("time", "bnds"), np.c_[time, time.shift(1, "D")]
    data.time.attrs["bounds"] = "time_bnds"
    data.time.encoding["units"] = "days since 2001-01-01"
    data.isel(time=slice(720)).to_netcdf("early.nc")
    data.isel(time=slice(720, None)).to_netcdf("late.nc")
    by_month = coords | {"time": pd.date_range("2001", periods=12, freq="MS")}
    z1 = xr.DataArray(rng.uniform(0.3, 0.7, (12, 3, 4)), by_month, name="z1")
    z1.to_netcdf("z1.nc")
    return data.assign(z1=z1.rename(time="month").assign_coords(month=np.arange(1, 13)))


@pytest.mark.parametrize("output", ["out.zarr", "out.nc"])
def test_files_along_time_are_adjusted_as_the_library_does(fitted, model_run, output):
    result = sildor(f"{ADJUST} --kind * -o {output}")
    assert result.exit_code == 0, result.output
    found = xr.load_dataset(output)
    expected = fitted.sildor.adjust(model_run, historical=(2001, 2002), kind="*")
    xr.testing.assert_allclose(found.pm, expected)
    assert found.pm.attrs["units"] == "ug m-3"
    assert (found[found.time.attrs["bounds"]].values == model_run.time_bnds.values).all()


def test_an_interrupted_command_resumes(fitted, model_run, monkeypatch):
    def fail(*_):
        raise OSError("cut short")

    line = "rank fit.zarr early.nc late.nc --field z1=z1.nc -o out.zarr"
    with monkeypatch.context() as patch, dask.config.set(scheduler="synchronous"):
        patch.setattr(Location, "mark", fail)
        assert "cut short" in sildor(line).output
    assert "different fit" in sildor(f"{ADJUST} -o out.zarr").output
    assert sildor(line).exit_code == 0
    xr.testing.assert_allclose(sg.open_cube("out.zarr")["rank"], fitted.sildor.rank(model_run))


def test_a_table_comes_back_in_its_order_with_a_new_column(fitted, model_run):
    rows = pd.DataFrame({"site": ["09", "08", "09"], "lon": [-96.0, -95, -96], "lat": 38.0})
    rows = rows.assign(time=["2020-07-15", "2020-01-20", "2020-03-13"], value=[1.2, 1.0, np.nan])
    rows.to_csv("rows.csv", index=False)
    result = sildor("rank fit.zarr rows.csv --field z1=z1.nc -o out.csv")
    assert result.exit_code == 0, result.output
    found = pd.read_csv("out.csv", dtype={"site": str})
    pd.testing.assert_frame_equal(found.drop(columns="rank"), rows)
    for row, month in zip(found[:2].itertuples(), (7, 1), strict=True):
        cell = model_run[["z1"]].sel(lon=[row.lon], lat=[row.lat])
        below = fitted.sildor.exceedance(row.value, cell, below=True, periods=month)
        assert row.rank == pytest.approx(below.probability.values.item(), abs=1e-3)
    assert np.isnan(found["rank"][2])

    assert sildor("adjust fit.zarr rows.csv --field z1=z1.nc -o adjusted.csv").exit_code == 0
    assert list(pd.read_csv("adjusted.csv")) == [*rows, "adjusted (ug m-3)"]


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("rank fit.zarr early.nc early.nc -o a.nc", 1, "overlap in time"),
        ("rank fit.zarr early.nc -o a.csv", 1, "must end in"),
        ("rank fit.zarr early.nc -o a.nc", 1, "--field z1=FILE"),
        ("adjust fit.zarr early.nc --historical 2020 -o a.nc", 2, "first and last year"),
    ],
)
def test_mistakes_are_named(model_run, line, code, message):
    result = sildor(line)
    assert (result.exit_code, message in result.output) == (code, True), result.output


@pytest.mark.filterwarnings("ignore::sildor_geo.SildorWarning")
def test_an_agency_file_takes_the_options_of_its_reader(_network, quick_fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ids = [f"ZZ{i:09d}" for i in range(_network.sizes["site"])]
    data = _network.assign_coords(site=ids).assign(q=lambda d: d.q.assign_attrs(units="degC"))
    fit = quick_fit(data, [], "dor")
    fit.sildor.to_zarr("fit.zarr")
    value = round(float(data.q.median()), 1) + 0.01
    (tmp_path / "a.csv").write_text(f"ID,DATE,ELEMENT,VALUE\n{ids[0]},01/02/2020,TMAX,{value}\n")
    (tmp_path / "sites.csv").write_text(f"site,lon,lat\n{ids[0]},-95,38\n")
    row = pd.DataFrame({"site": [ids[0]], "time": pd.Timestamp("2020-02-01"), "value": value})

    line = "rank fit.zarr a.csv --dayfirst --units degC --overwrite -o out.csv"
    for more, expected in (("", row), ("--sites sites.csv", row.assign(lon=-95.0, lat=38.0))):
        result = sildor(f"{line} {more}")
        assert result.exit_code == 0, result.output
        found = pd.read_csv("out.csv")
        assert list(found.columns.intersection(["lon"])) == list(
            expected.columns.intersection(["lon"])
        )
        assert found["rank"].item() == pytest.approx(fit.sildor.rank(expected).item())
    assert "for an agency's files" in sildor(f"{line} --format table").output
