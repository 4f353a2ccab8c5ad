from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist

from sildor_geo._core.spatial.kernels import Geometry, Kernels
from sildor_geo._core.spatial.learning import Objective, learn_geometry
from sildor_geo._core.spatial.metrics import Embedding, Metric
from sildor_geo._core.spatial.space import Space, on_sphere


def kernels_of(points, heights, smoothness=0.5, ranges=(0.01, 10)):
    plain = Kernels.plain(Space(points), smoothness, np.array(ranges))
    return replace(plain, embedding=Embedding.of(Space(points), heights, np.array([True])))


@pytest.mark.parametrize("smoothness", [0.5, 1.5])
@pytest.mark.parametrize("learn_distance", [True, False])
def test_the_gradient_is_that_of_the_value(smoothness, learn_distance):
    rng = np.random.default_rng(0)
    kernels = kernels_of(rng.uniform(size=(30, 2)), rng.uniform(size=(30, 1)), smoothness)
    kernels = replace(kernels, log_count_ratio=rng.normal(size=30))
    objective = Objective.of(kernels, rng.normal(size=(2, 30)), learn_distance)
    x = rng.normal(0, 0.4, 9)
    expected = approx_fprime(x, lambda at: objective(at)[0], 1e-6)
    np.testing.assert_allclose(objective(x)[1], expected, atol=1e-3)


def test_direction_and_height_are_recovered():
    rng = np.random.default_rng(0)
    points, heights = rng.uniform(size=(250, 2)), rng.uniform(size=(250, 1))
    # Correlation reaches four times as far east as north, and height counts one for one.
    features = np.c_[points * [0.5, 2], heights]
    root = np.linalg.cholesky(np.exp(-cdist(features, features) / 0.5) + 0.02 * np.eye(250))
    fields = rng.normal(size=(6, 250)) @ root.T
    metric = learn_geometry(kernels_of(points, heights), fields, True)[0].metric
    assert metric.elongation == (pytest.approx(4, rel=0.3), pytest.approx(90, abs=8))
    assert np.linalg.norm(metric.weights) / heights.std() == pytest.approx(1, rel=0.35)


@pytest.mark.parametrize("smoothness", [0.5, 1.5])
def test_a_learned_kernel_is_positive_definite_on_the_globe(smoothness):
    rng = np.random.default_rng(0)
    points = on_sphere(rng.uniform(-180, 180, 300), rng.uniform(-90, 90, 300))
    kernels = kernels_of(points, rng.uniform(size=(300, 1)), smoothness, (500, 20_000))
    geometry = Geometry(Metric(np.array([0.8, -0.5]), np.array([[300.0, 100]])), 0.3, 2)
    for matrix in replace(kernels, geometries=[geometry]).between(kernels.sites, kernels.sites):
        assert np.linalg.eigvalsh(matrix).min() > -1e-9
