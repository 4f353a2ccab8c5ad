"""Kriging of mixtures, against dense formulas."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from sildor_geo._core.arrays import Targets
from sildor_geo._core.solvers import local_averaging
from sildor_geo._core.solvers.approaches import Exact, Neighbours
from sildor_geo._core.solvers.mixtures import Mixture
from sildor_geo._core.spatial.kernels import Kernels
from sildor_geo._core.spatial.space import Space
from tests.core.solvers.test_kriging import TARGETS, VALUES, dense, kernels

SHARES, NEW = np.array([0.3, 0.95]), np.arange(2, 6)
# The range and share of each covariance, by its number.
COVARIANCES = {3: (0.8, 0.95), 0: (0.1, 0.3), 2: (0.8, 0.3), 1: (0.1, 0.95)}


def field(covariances, chances, variances, factors, noise=0.06):
    """Under each covariance the field has its own variance, and its own multiple of the data."""
    chances = np.array(chances, float)
    values = np.outer(chances * factors, VALUES)
    return Mixture.of_field(
        np.array(covariances), chances, chances * variances, chances * noise, values
    )


def one_covariance_each():
    return Mixture.joined([[field([number], [1], 2, 1) for number in COVARIANCES]])


def everywhere(averager):
    new = averager.at_new(TARGETS.take(NEW)).marginals
    return np.concatenate([averager.at_sites(np.arange(2)), new], axis=-1)


@pytest.mark.parametrize("exact", [True, False])
def test_kriging_equals_the_dense_formula(exact):
    approach = Exact(kernels(), SHARES) if exact else Neighbours(kernels(), SHARES, 50)
    means, variances = everywhere(approach.averager(one_covariance_each()))
    for row, parameters in enumerate(COVARIANCES.values()):
        mean, matrix = dense(*parameters, 2, 0.06)
        np.testing.assert_allclose(means[row], mean, atol=1e-10)
        np.testing.assert_allclose(variances[row], matrix.diagonal(), atol=1e-5 if exact else 1e-10)


def test_several_covariances_give_the_mean_of_their_dense_krigings():
    fields = [
        ([0, 1, 3], [0.2, 0.5, 0.3], np.array([2, 3, 1.5]), np.array([1, 0.8, -1.3])),
        ([2, 3], [0.9, 0.1], np.array([4, 2.5]), np.array([0.5, 2])),
    ]
    averager = Exact(kernels(), SHARES).averager(Mixture.joined([[field(*f) for f in fields]]))
    means, variances = everywhere(averager)
    for row, (numbers, chances, sills, factors) in enumerate(fields):
        each = [dense(*COVARIANCES[n], v, 0.06) for n, v in zip(numbers, sills, strict=True)]
        np.testing.assert_allclose(means[row], chances * factors @ [m for m, _ in each], atol=1e-10)
        expected = np.array(chances) @ [matrix.diagonal() for _, matrix in each]
        np.testing.assert_allclose(variances[row], expected, atol=1e-5)


def test_disagreement_is_between_over_within_at_left_out_sites():
    numbers, chances, sills = [0, 3], np.array([0.4, 0.6]), np.array([2, 3])
    own = kernels()
    errors, variances = np.empty((2, 2, 7))
    for k, (correlation, share) in enumerate(
        zip(own.between(own.sites, own.sites), SHARES, strict=True)
    ):
        matrix = sills[k] * (share * correlation + (1 - share) * np.diag(own.nuggets[k]))
        for i in range(7):
            others = np.arange(7) != i
            weights = np.linalg.solve(matrix[np.ix_(others, others)], matrix[others, i])
            errors[k, i] = VALUES[i] - weights @ VALUES[others]
            variances[k, i] = matrix[i, i] - weights @ matrix[others, i]
    between = chances @ (errors - chances @ errors) ** 2
    found = Exact(own, SHARES).averager(field(numbers, chances, sills, 1)).disagreement()
    assert found == pytest.approx([between.sum() / (chances @ variances).sum()])


def test_the_far_field_of_a_large_network_brings_neighbours_closer_to_all_sites(monkeypatch):
    rng, share, sites = np.random.default_rng(0), 0.3, 700
    points = rng.uniform(size=(sites, 2))
    points, places = points[np.lexsort(points.T)], rng.uniform(size=(150, 2))
    # With so large a nugget, distant sites still matter.
    matrix = share * np.exp(-cdist(points, points) / 0.8) + (1 - share) * np.eye(sites)
    values = rng.standard_normal((12, sites)) @ np.linalg.cholesky(matrix).T
    cross = share * np.exp(-cdist(points, places) / 0.8)
    from_all = values @ np.linalg.solve(matrix, cross)

    one = np.ones(1)
    fields = [Mixture.of_field(np.zeros(1, int), one, one, 0 * one, row[None]) for row in values]
    approach = Neighbours(Kernels.plain(Space(points), 0.5, np.array([0.8])), share * one, 4)
    targets = Targets(places, np.full(150, -1), np.empty((1, 0, 150)))
    averager = approach.averager(Mixture.joined([fields]))
    anchors = averager.far.anchors
    assert len(anchors) == 500
    from_anchors = np.linalg.solve(matrix[np.ix_(anchors, anchors)], cross[anchors])
    far = averager.far.at(approach.kernels.locate(targets))
    np.testing.assert_allclose(far, values[:, anchors] @ from_anchors, atol=1e-9)

    monkeypatch.setattr(local_averaging, "ANCHORS", 1)
    without = approach.averager(Mixture.joined([fields]))
    near, alone = (
        ((own.at_new(targets).marginals.means - from_all) ** 2).mean()
        for own in (averager, without)
    )
    assert near < alone / 2
