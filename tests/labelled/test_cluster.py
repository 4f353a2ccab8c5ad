"""The same results on worker processes, even if one dies."""

import os

import geopandas
import pytest
import shapely
import xarray as xr
from distributed import Client

import sildor_geo as sg


def test_chains_folds_and_cubes_on_a_cluster(network, quick_fit, grid, tmp_path):
    marker, parent = tmp_path / "died", os.getpid()

    def die_once(block):
        if block.size and os.getpid() != parent and not marker.exists():
            marker.touch()
            os._exit(1)
        return block

    def work(name, progress):
        options = {
            "covariate_bounds": {"z1": (0, 1), "z2": (0, 1)},
            "chains": 2,
            "progress": progress,
        }
        fits = [
            quick_fit(network, model=model, **options)
            for model in ("componentwise", "separable", sg.Componentwise(neighbours=5))
        ]
        scores = network.sildor.cross_validate(2, draws=20, warmup=5, seed=0, chains=1)
        region = geopandas.GeoSeries([shapely.box(-96, 38, -94, 39)], crs=4326)
        mean = fits[1].sildor.regional_mean(region, grid, draws=10, seed=0)
        cube = fits[2].sildor.predict(grid.chunk(x=4, y=4))
        cube["q"] = cube.q.copy(data=cube.q.data.map_blocks(die_once, meta=cube.q.data._meta))
        cube.sildor.to_zarr(tmp_path / f"{name}.zarr", progress=progress)
        stored = sg.open_cube(tmp_path / f"{name}.zarr")
        stored.sildor.to_netcdf(tmp_path / f"{name}.nc")
        return (
            *(fit.posterior.to_dataset() for fit in fits),
            scores,
            mean,
            xr.load_dataset(tmp_path / f"{name}.nc"),
        )

    expected = work("threads", False)
    # Any free port: even without a dashboard, dask warns if its usual one is taken.
    with Client(
        n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0", silence_logs=50
    ):
        found = work("cluster", True)
    assert (tmp_path / "died").exists()
    for one, other in zip(found, expected, strict=True):
        xr.testing.assert_equal(one, other)


pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")
