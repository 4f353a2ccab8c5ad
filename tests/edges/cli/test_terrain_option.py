import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose

import sildor_geo as sg
from sildor_geo._edges.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::sildor_geo.SildorWarning")


def sildor(line, code=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def test_every_command_gives_what_the_library_gives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    axes = {"lat": np.linspace(47, 45, 50), "lon": np.linspace(9, 11, 50)}
    dem = xr.DataArray(rng.uniform(100, 2000, (50, 50)), axes, attrs={"crs": "EPSG:4326"})
    dem.to_dataset(name="z").sildor.to_geotiff("dem.tif")
    sites = pd.DataFrame(
        rng.uniform((9.2, 45.2, 100), (10.8, 46.8, 2000), (16, 3)),
        None,
        ["lon", "lat", "elevation"],
    ).reset_index(names="site")
    table = sites.merge(pd.DataFrame({"time": pd.date_range("2020", periods=90)}), how="cross")
    table["value"] = rng.normal(size=len(table))
    table.to_csv("obs.csv", index=False)
    table.drop(columns="elevation").groupby("site").head(2).to_csv("bare.csv", index=False)

    said = sildor(
        "quantiles obs.csv --value value --covariate elevation --terrain dem.tif -o q.zarr"
    )
    assert "terrain_relief_4km" in said
    assert "terrain_sea" not in said
    expected = sg.add_terrain(sites, dem)
    assert_allclose(
        sg.open_cube("q.zarr").terrain_slope_east_16km.sel(site=sites.site.astype(str).tolist()),
        expected.terrain_slope_east_16km,
        atol=1e-4,
    )
    sildor("fit q.zarr --terrain dem.tif --model dor --chains 1 --draws 20 --seed 0 -o fit.zarr")
    fit = sg.open_fit("fit.zarr")

    predict = "predict fit.zarr --region 9.5,45.5,10.5,46.5 --resolution 0.5 -o cube.zarr"
    assert "Pass --terrain DEM" in sildor(f"{predict} --field elevation=dem.tif", 1)
    sildor(f"{predict} --terrain dem.tif")
    grid = sg.make_grid((9.5, 45.5, 10.5, 46.5), 0.5).sildor.add_terrain(dem)
    assert_allclose(sg.open_cube("cube.zarr").q, fit.sildor.predict(grid).q, atol=1e-4)

    sildor("rank fit.zarr obs.csv --value value --terrain dem.tif -o ranks.csv")
    columns = {name: expected[name].values[table.site] for name in expected}
    assert_allclose(
        pd.read_csv("ranks.csv")["rank"], fit.sildor.rank(table.assign(**columns)), atol=1e-4
    )
    sildor("rank fit.zarr bare.csv --value value --terrain dem.tif -o bare_ranks.csv")

    series = xr.DataArray(
        rng.normal(size=(3, 2, 2)),
        {"time": table.time.values[:3], "lat": grid.lat, "lon": grid.lon},
    )
    series.to_dataset(name="value").to_netcdf("series.nc")
    sildor("rank fit.zarr series.nc --terrain dem.tif -o ranks.zarr")
    ranks = fit.sildor.rank(grid.assign(value=series), value="value")
    assert_allclose(sg.open_cube("ranks.zarr")["rank"], ranks, atol=1e-4)
