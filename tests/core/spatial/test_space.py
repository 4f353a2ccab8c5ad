import numpy as np
import pyproj
import pytest
from scipy import special

from sildor_geo._core.spatial.kernels import Geometry, matern
from sildor_geo._core.spatial.space import EARTH_RADIUS_KM, Space, on_sphere


@pytest.fixture
def globe():
    rng = np.random.default_rng(0)
    return rng.uniform(-180, 180, 300), np.degrees(np.arcsin(rng.uniform(-1, 1, 300)))


def test_great_circles_match_pyproj(globe):
    lon, lat = globe
    sphere = pyproj.Geod(a=EARTH_RADIUS_KM, b=EARTH_RADIUS_KM)
    expected = sphere.inv(np.full(300, lon[0]), np.full(300, lat[0]), lon, lat)[2]
    np.testing.assert_allclose(Space(on_sphere(lon, lat)).distances(0.5)[0], expected, atol=1e-6)


@pytest.mark.parametrize("smoothness", [0.3, 0.5, 0.8, 1.5, 2.5, 4])
def test_correlation_is_positive_definite_on_the_globe(globe, smoothness):
    distance = Space(on_sphere(*globe)).distances(smoothness)
    assert np.linalg.eigvalsh(matern(distance, 8000, smoothness)).min() > -1e-9


@pytest.mark.parametrize("nu", [0.2, 0.5, 1, 1.5, 2.5, 7.3])
def test_matern_is_the_bessel_formula(nu):
    x = np.geomspace(1e-3, 50, 40)
    expected = 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x)
    np.testing.assert_allclose(matern(3 * x, 3, nu), expected, rtol=1e-10)
    np.testing.assert_allclose(matern(np.array([0, 1e-300, 1e30]), 3, nu), [1, 1, 0], atol=1e-12)


def test_twins_do_not_set_the_spacing():
    points = np.repeat([[0.0, 0], [3, 4], [6, 8]], 2, axis=0)
    assert Space(points).extent() == (5, 10)


@pytest.mark.parametrize("smoothness", [0.5, 0.8, 1.5, 2.5])
def test_a_blend_is_the_weighted_sum_of_two_bessel_forms(smoothness):
    def bessel(x):
        size = 2 ** (1 - smoothness) / special.gamma(smoothness)
        return size * x**smoothness * special.kv(smoothness, x)

    plain, learned = np.random.default_rng(0).exponential(size=(2, 5, 7))
    found = Geometry(plain_share=0.3, plain_ratio=4).blend(plain, learned, 0.5, smoothness)
    np.testing.assert_allclose(found, 0.3 * bessel(plain / 2) + 0.7 * bessel(learned / 0.5))
