"""Joint kriging errors, against the dense conditional normal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sildor_geo._core.solvers.approaches import Exact, Neighbours
from sildor_geo._core.solvers.joint import Laws
from sildor_geo._core.spatial.kernels import Kernels, Places, matern
from sildor_geo._core.spatial.paths import Paths
from sildor_geo._core.spatial.space import Space
from tests.core.solvers.test_averaging import COVARIANCES, SHARES
from tests.core.solvers.test_kriging import TARGETS, dense, kernels

DRAWS = 4000


@pytest.mark.parametrize("smoothness", [0.3, 0.5, 1.5])
def test_paths_have_the_variogram_from_a_thousandth_of_the_range_to_many(smoothness):
    distances, ranges = np.geomspace(1e-3, 30, 10), np.array([0.3, 1, 10])
    points = np.c_[np.r_[0, distances], np.zeros(11)] + 7
    own = Kernels.plain(Space(points), smoothness, ranges)
    paths = Paths(own, np.tile([0, 1, 2], (DRAWS, 1)), (0,)).at(Places(points, points))
    found = ((paths[1:] - paths[0]) ** 2).mean(axis=1) / 2
    expected = np.transpose([1 - matern(distances, r, smoothness) for r in ranges])
    # A mean square is known to sqrt(2 / draws), and a draw's few waves add up to half again. The
    # finest waves are left out, which holds the variogram at a distance of theirs.
    left_out = 1 - matern(np.array(ranges[0] / 1000), ranges[0], smoothness)
    assert_allclose(found, expected, rtol=4 * np.sqrt(3 / DRAWS), atol=float(left_out))
    assert_allclose((paths**2).mean(axis=1), 1, rtol=4 * np.sqrt(2 / DRAWS))


@pytest.mark.parametrize("approach", [Exact(kernels(), SHARES), Neighbours(kernels(), SHARES, 50)])
def test_errors_have_the_dense_covariance_between_sites_and_new_places(approach):
    shape = DRAWS, len(COVARIANCES)
    covariances = np.broadcast_to(list(COVARIANCES), shape)
    joint = approach.joint_errors(
        Laws(covariances, np.full(shape, 2), np.full(shape, 0.06), (0,), 1)
    )
    # Two sites, a new place on top of them, and two others. Each is drawn by itself.
    chosen = np.array([0, 1, 2, 3, 5])
    errors = np.concatenate([joint.at(TARGETS.take(chosen[[i]])) for i in range(5)])
    for field, parameters in enumerate(COVARIANCES.values()):
        expected = dense(*parameters, 2, 0.06)[1][np.ix_(chosen, chosen)]
        sd = np.sqrt(expected.diagonal())
        found = errors[..., field] @ errors[..., field].T / DRAWS
        assert_allclose(
            found / np.outer(sd, sd), expected / np.outer(sd, sd), atol=4 * np.sqrt(3 / DRAWS)
        )
    assert_allclose(errors[..., -1].var(axis=1), 1, rtol=4 * np.sqrt(2 / DRAWS))
