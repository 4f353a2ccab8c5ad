import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr

import sildor_geo as sg

BOUNDS = (-98, 36, -92, 41)
REGION = geopandas.GeoSeries([shapely.box(*BOUNDS)], crs=4326)


def rough(step):
    grid, rng = sg.make_grid(BOUNDS, step), np.random.default_rng(0)
    z1, z2, noise = rng.uniform(size=(3, *grid.mask.shape))
    fields = {"z1": z1, "z2": z2, "people": np.exp(40 * noise**8 * z1 / 4)}
    return grid.assign({name: (grid.mask.dims, values) for name, values in fields.items()})


def asked(fit, grid, name):
    """The options of a regional mean, and the map that it averages."""
    if name == "q":
        return {"p": [0.1, 0.5, 0.99]}, fit.predict(grid, p=[0.1, 0.5, 0.99], periods=7).q
    if name == "expectation":
        return {"expectation": True}, fit.expectation(grid, periods=7).expectation
    high = float(fit.predict(grid, p=0.9, periods=7).q.compute().quantile(0.9))
    return {"threshold": high}, fit.exceedance(high, grid, periods=7).probability


@pytest.mark.parametrize("name", ["q", "probability", "expectation"])
@pytest.mark.parametrize("step", [0.5, 0.125])
@pytest.mark.parametrize("weights", [None, "people"])
def test_a_regional_mean_is_the_weighted_mean_of_the_map(default_fit, name, step, weights):
    grid = rough(step)
    options, cells = asked(default_fit.sildor, grid, name)
    found = default_fit.sildor.regional_mean(
        REGION, grid, weights=weights, periods=7, seed=0, **options
    ).squeeze()
    by = grid.people if weights else np.cos(np.radians(grid.lat))
    expected = cells.astype(float).weighted(by).mean(["lat", "lon"]).squeeze().values
    np.testing.assert_allclose(found[name], expected, rtol=1e-5)
    assert (found[f"{name}_lower"] < found[name]).all()
    assert (found[name] < found[f"{name}_upper"]).all()


def test_the_band_from_a_sample_of_cells_is_that_from_all(default_fit):
    grid = rough(0.2)
    found = default_fit.sildor.regional_mean(
        REGION, grid, weights="people", periods=7, p=0.5, draws=600, seed=0
    ).squeeze()
    draws = default_fit.sildor.sample(grid, 600, periods=7, seed=1).q.sel(p=0.5)
    means = draws.weighted(grid.people).mean(["lat", "lon"]).values
    ends = [found.q_lower, found.q_upper]
    np.testing.assert_allclose(ends, np.quantile(means, [0.025, 0.975]), atol=0.5 * means.std())


def test_part_of_a_cell_counts_in_proportion_and_no_weight_is_nan(default_fit):
    grid = rough(1)
    people = xr.full_like(grid.z1, np.nan)
    people[0, :2] = [100, 40]
    boxes = [shapely.box(-98, 40, -96.75, 41), shapely.box(-95, 36, -93, 38)]
    regions = geopandas.GeoSeries(boxes, ["town", "waste"], crs=4326)
    with pytest.warns(sg.SildorWarning, match="'waste' have no weight"):
        found = default_fit.sildor.regional_mean(regions, grid, weights=people, periods=7, p=0.5)
    west, east = default_fit.sildor.predict(grid, periods=7, p=0.5).q.squeeze().values[0, :2]
    np.testing.assert_allclose(found.weight, [110, 0])
    np.testing.assert_allclose(found.q.squeeze(), [(100 * west + 10 * east) / 110, np.nan], 1e-5)
