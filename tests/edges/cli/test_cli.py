import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from click.testing import CliRunner
from distributed import LocalCluster

import sildor_geo as sg
from sildor_geo._edges.cli import main
from sildor_geo._edges.readers.recognise import recognise

pytestmark = pytest.mark.filterwarnings("default::sildor_geo.SildorWarning")


def sildor(line, *more):
    return CliRunner().invoke(main, [*line.split(), *map(str, more)], catch_exceptions=False)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    measurements, climate, _ = sg.example_data()
    measurements[measurements.site < "CAT"].to_csv("obs.csv", index=False, sep=";", decimal=",")
    climate.to_netcdf("climate.nc")
    assert sildor("quantiles obs.csv --field temp=climate.nc --units ppb -o q.zarr").exit_code == 0
    assert (
        sildor("fit q.zarr --covariate temp --model dor --lower 0 --seed 0 -o fit.zarr").exit_code
        == 0
    )
    return tmp_path


@pytest.mark.filterwarnings("ignore:In part of the grid")
def test_the_commands_give_what_the_library_gives(folder):
    temp = xr.load_dataset("climate.nc").temp
    data = sg.to_quantiles(sg.read_table("obs.csv")).sildor.add_covariates(temp=temp)
    fit = data.sildor.fit(["temp"], "dor", bounds=(0, None), seed=0)
    sildor(
        "predict fit.zarr --region=-100,35,-90,40 --resolution 1 -o cube.zarr",
        "--field=temp=climate.nc:temp",
    )
    grid = sg.make_grid((-100, 35, -90, 40), 1, 4326).sildor.add_covariates(temp=temp)
    xr.testing.assert_allclose(sg.open_cube("cube.zarr"), fit.sildor.predict(grid))
    assert sg.open_cube("cube.zarr").q.attrs["units"] == "ppb"

    (folder / "points.csv").write_text("Site;Longitude;Latitude\n007;-95,5;38,5\n")
    sildor(
        "predict fit.zarr --target points.csv --field temp=climate.nc --periods 7 --threshold 2",
        "-o",
        "a.csv",
    )
    row = pd.read_csv("a.csv", dtype={"site": str}).iloc[0]
    expected = fit.sildor.exceedance(2, grid).probability.sel(lon=-95.5, lat=38.5, month=7)
    assert (row.site, row.probability) == ("007", pytest.approx(float(expected)))

    result = sildor(
        "validate q.zarr --model dor --transform none --transform log --seed 0 -o t.csv"
    )
    assert "dor log" in result.output
    assert pd.read_csv("t.csv").mspe[0] == pytest.approx(
        data.sildor.cross_validate(model="dor", seed=0).mspe
    )


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_the_scheduler_option(folder):
    with LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        result = sildor(
            "fit q.zarr --covariate temp --model dor --lower 0 --seed 0 -o b.zarr --scheduler",
            cluster.scheduler_address,
        )
        assert cluster.scheduler.n_tasks > 0
    assert result.exit_code == 0
    assert sg.open_fit("b.zarr").identical(sg.open_fit("fit.zarr"))


def test_user_errors_take_one_line(folder):
    (folder / "dates.csv").write_text("site,date,lon,lat,value\na,01/02/2020,1,1,1\n")
    cases = {
        "quantiles nowhere.csv -o a.zarr": "nowhere.csv",
        "quantiles dates.csv -o a.zarr": "--dayfirst",
        "quantiles obs.csv --value ozone -o a.zarr": "ozone",
        "quantiles obs.csv --format aqs --sheet one -o a.zarr": "--sheet",
        "quantiles obs.csv --field x=climate.nc -o a.zarr": "climate.nc:VARIABLE",
        "quantiles obs.csv -o q.zarr": "--overwrite",
        "fit q.zarr --covariate wind -o a.zarr": "'wind'",
        "fit q.zarr --draws 0 -o a.zarr": "draws",
        "fit obs.csv -o a.zarr": "obs.csv",
        "fit q.zarr": "--output",
        "predict q.zarr -o a.zarr": "not a fit",
        "predict fit.zarr --region=-100,35,-90,40 --resolution 1 -o a.zarr": "--field temp=FILE",
        "predict fit.zarr --region obs.csv --resolution 1 -o a.zarr": "obs.csv",
        "predict fit.zarr --region climate.nc --resolution 1 -o a.zarr": "climate.nc",
        "predict fit.zarr -o a.tif": "grid",
        "predict fit.zarr -o a.docx": "must end in",
    }
    for line, cause in cases.items():
        result = sildor(line)
        assert result.exit_code != 0, line
        assert result.stderr.count("\n") == 1, result.stderr
        assert cause in result.stderr
    assert not list(folder.glob("a.*"))


@pytest.mark.parametrize("command", ["", *main.commands])
def test_help_shows_examples(command):
    assert f"  sildor {command}" in sildor(f"{command} --help").output


def test_version():
    assert sg.__version__ in sildor("--version").output


def test_real_downloads_are_recognised(data_dir):
    for pattern, kind in {
        "castnet/weekly_[2c][5a]*": "castnet",
        "aqs/*": "aqs",
        "ghcn/*": "ghcn",
        "networks/nit*": "table",
    }.items():
        assert {recognise(path) for path in data_dir.glob(pattern)} == {kind}


def test_from_a_real_download_to_a_cube(data_dir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    field = "--field", f"temp={data_dir}/climate/air.mon.ltm.nc"
    result = sildor(
        "quantiles -o q.nc", data_dir / "castnet" / "weekly_25sites_2010-2018.csv", *field
    )
    assert "--sites" in result.stderr
    sildor("fit q.nc --covariate temp --transform sqrt --chains 1 --draws 200 --seed 0 -o fit.zarr")
    sildor(
        "predict fit.zarr --resolution 200000 --crs EPSG:5070 -o cube.zarr --region",
        data_dir / "conus.geojson",
        *field,
    )
    cube = sg.open_cube("cube.zarr")
    assert cube.q.attrs["units"] == "ug m-3"
    assert 0.8 < np.nanmedian(cube.q.sel(p=0.5)) < 2.5


def test_terms_and_their_effects(folder):
    sildor("fit q.zarr --smooth temp --varying temp --lower 0 --chains 1 --draws 20 -o b.zarr")
    fit = sg.open_fit("b.zarr")
    assert '"varying"' in fit.attrs["sildor_settings"]
    sildor("effects b.zarr --response temp --at 5,15 -o r.nc")
    xr.testing.assert_allclose(xr.load_dataset("r.nc"), fit.sildor.response("temp", [5, 15]))
    sildor("effects b.zarr --by-period -o e.csv")
    assert len(pd.read_csv("e.csv")) == 2 * 12 * 19
    sildor("predict b.zarr --effect temp --p 0.5 -o m.zarr")
    xr.testing.assert_allclose(sg.open_cube("m.zarr"), fit.sildor.effect_map("temp", p=[0.5]))


def test_annual_figures_and_rare_events(folder):
    fit = sg.open_fit("fit.zarr")
    sildor("predict fit.zarr --mean --pool -o mean.nc")
    xr.testing.assert_allclose(xr.load_dataset("mean.nc"), fit.sildor.expectation(pool=True))
    sildor("predict fit.zarr --threshold 0.3 --below -o low.zarr")
    xr.testing.assert_allclose(sg.open_cube("low.zarr"), fit.sildor.exceedance([0.3], below=True))
    sildor("validate q.zarr --model dor --measurements obs.csv --threshold 3 -o rates.csv")
    expected = (sg.read_table("obs.csv").value > 3).mean()
    assert pd.read_csv("rates.csv").rate_observed.item() == pytest.approx(expected)


def test_return_levels_reach_every_format(folder):
    sildor("quantiles obs.csv --trend -o t.zarr")
    sildor("fit t.zarr --lower 0 --seed 0 --chains 1 --draws 20 --warmup 10 -o f.zarr")
    fit, ask = sg.open_fit("f.zarr"), "predict f.zarr --return-period 2,100"
    year = int(fit.attrs["time_coverage_end"][:4])
    sildor(f"{ask} --below --periods 6,7 --year {year} --level 0.8 -o low.zarr")
    expected = fit.sildor.return_level([2, 100], below=True, periods=[6, 7], year=year, level=0.8)
    xr.testing.assert_allclose(sg.open_cube("low.zarr"), expected)

    expected = fit.sildor.return_level([2, 100], level=None).estimate.values.ravel()
    readers = {"csv": pd.read_csv, "xlsx": pd.read_excel, "parquet": pd.read_parquet}
    for ending, read in (readers | dict.fromkeys(["gpkg", "geojson"], geopandas.read_file)).items():
        sildor(f"{ask} --band none -o a.{ending}")
        table = read(f"a.{ending}")
        np.testing.assert_allclose(table.estimate, expected, rtol=1e-6)
        assert table[["return_period", "beyond_record"]][:2].values.tolist() == [[2, 0], [100, 1]]
        assert "lower" not in table

    expected = fit.sildor.return_level([2, 100], sg.make_grid((-100, 35, -90, 40), 2.5, 4326))
    for output in ("a.nc --time-axis", "a.tif"):
        sildor(f"{ask} --region=-100,35,-90,40 --resolution 2.5 -o {output}")
    np.testing.assert_allclose(xr.load_dataset("a.nc").upper, expected.upper)
    with rasterio.open("a.tif") as raster:
        np.testing.assert_allclose(raster.read(2), expected.estimate[1].sortby(-expected.lat))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--return-period 1", "years above 1"),
        ("--return-period 10 --p 0.5", "takes no --p."),
        ("--return-period 10 --trend", "takes no --trend."),
        ("--return-period 10 --pool", "takes no --pool."),
        ("--return-period 10 --band latent", "only --band none"),
        ("--below", "--threshold or --return-period"),
    ],
)
def test_options_that_return_levels_refuse(options, message, tmp_path):
    result = sildor(f"predict fit.zarr {options} -o", tmp_path / "a.csv")
    assert result.exit_code == 1
    assert message in result.output


def test_validate_reads_measurements_as_quantiles_does(folder):
    table = sg.read_table("obs.csv")
    table.drop(columns=["lon", "lat"]).to_csv("bare.csv", index=False)
    table[["site", "lon", "lat"]].drop_duplicates().to_csv("sites.csv", index=False)
    line = "validate q.zarr --model dor --folds 2 --seed 0 --threshold 3 --measurements"
    result = sildor(f"{line} bare.csv --sites sites.csv --format table")
    assert result.exit_code == 0 and result.output == sildor(f"{line} obs.csv").output
    assert "need --measurements" in sildor("validate q.zarr --sites sites.csv").output


def test_netcdf_may_end_in_nc4(folder):
    sg.read_table("obs.csv").set_index(["site", "time"]).value.to_xarray().assign_coords(
        sg.open_cube("q.zarr").lon.coords
    ).to_netcdf("obs.nc4")
    assert sildor("quantiles obs.nc4 -o again.zarr").exit_code == 0
    np.testing.assert_allclose(sg.open_cube("again.zarr").q, sg.open_cube("q.zarr").q)


def test_no_option_of_predict_is_ignored_in_silence(folder):
    refused = sildor("predict fit.zarr --trend --band observed -o a.csv")
    assert refused.exit_code == 1 and "band of its own" in refused.output
    done = sildor("predict fit.zarr --effect temp --draws 50 -o a.csv")
    assert done.exit_code == 0 and "--draws has no effect" in done.output
