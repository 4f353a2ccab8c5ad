"""`sildor interpolate`, and the plots of days."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray as xr
from click.testing import CliRunner

import sildor_geo as sg
from sildor_geo._edges.cli import main

GRID = sg.make_grid((0.5, 0.5, 1.5, 1.5), 0.25)


@pytest.fixture
def month(rain):
    return rain[0], rain[1].sel(time="2001-01")


def test_the_command_writes_what_the_library_gives(month, tmp_path):
    fit, measured = month
    fit.sildor.to_zarr(tmp_path / "fit.zarr")
    measured.to_dataframe().to_csv(tmp_path / "rain.csv")
    measured.to_netcdf(tmp_path / "rain.nc")
    pd.DataFrame({"lon": [0.625], "lat": [0.625]}).to_csv(tmp_path / "point.csv", index=False)
    expected = fit.sildor.interpolate(measured, GRID, members=2, seed=0).compute()

    def run(source, output, *options):
        paths = [tmp_path / "fit.zarr", tmp_path / source, "-o", tmp_path / output]
        result = CliRunner().invoke(main, ["interpolate", *map(str, [*paths, *options])])
        assert result.exit_code == 0, result.output
        return tmp_path / output

    region, drawn = (
        ["--region=0.5,0.5,1.5,1.5", "--resolution", 0.25],
        ["--members", 2, "--seed", 0],
    )
    cube = xr.load_dataset(
        run("rain.nc", "days.nc", *region, *drawn, "--time", "2001-01-03/2001-01-05")
    )
    np.testing.assert_allclose(cube.ensemble, expected.ensemble[:, 2:5], atol=2e-3)
    with rioxarray.open_rasterio(
        run("rain.csv", "day.tif", *region, "--time", "2001-01-03")
    ) as tif:
        assert tif[0].mean() == pytest.approx(float(expected.estimate[2].mean()), abs=2e-3)
    table = pd.read_csv(
        run("rain.csv", "point.out.csv", "--target", tmp_path / "point.csv", *drawn)
    )
    found = table.sort_values(["realization", "time"])["ensemble"].values
    np.testing.assert_allclose(
        found, expected.ensemble.sel(lon=0.625, lat=0.625).values.ravel(), atol=2e-3
    )


def test_the_plots_draw_the_chosen_values(month):
    days = month[0].sildor.interpolate(month[1], GRID, members=2, seed=0).compute()
    figure = days.sildor.plot.day("2001-01-03", member=1)
    assert figure.axes[0].get_title() == "2001-01-03"
    drawn = (figure.axes[0].images or figure.axes[0].collections)[0].get_array()
    np.testing.assert_allclose(np.sort(drawn, None), np.sort(days.ensemble[1, 2], None))
    lines = days.isel(lon=1, lat=2).sildor.plot.series(members=2).axes[0].lines
    np.testing.assert_allclose(lines[0].get_ydata(), days.estimate[:, 2, 1])
    assert len(lines) == 3
    for plot, said in [(days.sildor.plot.day, "31 times"), (days.sildor.plot.series, "time alone")]:
        with pytest.raises(ValueError, match=said):
            plot()
    plt.close("all")
