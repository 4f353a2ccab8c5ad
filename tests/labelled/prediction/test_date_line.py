import geopandas
import numpy as np
import pyproj
import pytest
import shapely

import sildor_geo as sg

pytestmark = pytest.mark.filterwarnings("ignore::sildor_geo.SildorWarning")


@pytest.fixture(scope="module")
def fit():
    places = np.random.default_rng(0).uniform((-180, -70), (180, 70), (12, 2))
    return sg.simulate(seed=0, coordinates=places, crs=4326).sildor.fit(model="dor", seed=0)


def ring_around(lon, lat, km=1500):
    """A disc with a hole, in an equal-area projection about its centre; and its area in km2."""
    crs = pyproj.CRS(f"+proj=laea +lon_0={lon} +lat_0={lat} +ellps=WGS84")
    shape = shapely.Point(0, 0).buffer(1000 * km) - shapely.Point(3e5, 0).buffer(500 * km)
    return geopandas.GeoSeries([shape], crs=crs), shape.area / 1e6


@pytest.mark.parametrize(
    "centre", [(0, 10), (180, 10), (-175, -40), (178, 60), (30, 90), (170, -82)]
)
@pytest.mark.parametrize("west", [-180, -1])
def test_a_regions_area_does_not_depend_on_where_it_lies(fit, centre, west):
    region, area = ring_around(*centre)
    grid = sg.make_grid((-180, -90, 180, 90), 2)
    grid = grid.assign_coords(lon=grid.lon + west + 180)
    found = fit.sildor.regional_mean(region, grid, p=0.5, periods=1, draws=2, seed=0)
    assert found.area.item() == pytest.approx(area, rel=0.015)


def test_a_grid_across_180_degrees_has_the_cells_that_it_has_elsewhere():
    here, there = (sg.make_grid(ring_around(lon, -17)[0], 1) for lon in (0, 180))
    assert np.array_equal(here.mask, there.mask)
    assert np.allclose(there.lon - here.lon, 180)
