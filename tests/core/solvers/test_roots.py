"""`roots` of both solvers, against dense matrices."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from sildor_geo._core.solvers.spectra import Spectra
from sildor_geo._core.solvers.vecchia import Vecchia
from sildor_geo._core.spatial.kernels import Geometry, Kernels
from sildor_geo._core.spatial.metrics import Embedding
from sildor_geo._core.spatial.space import Space

RNG = np.random.default_rng(0)
N_SITES, FEW = 12, 3
POINTS = RNG.uniform(size=(N_SITES, 2))
LOG_COUNT_RATIO, COUNT_POWER = RNG.normal(size=N_SITES), 0.7
RANGES, SHARES = np.array([0.1, 0.3, 0.8]), np.array([0.3, 0.95])
# Out of order, with a repeat and with gaps, so that no row's root is simply its position.
COVARIANCES = np.array([5, 0, 4, 5, 3])
VALUES = RNG.normal(size=(len(COVARIANCES), N_SITES))
SITES = np.arange(N_SITES)


def roots_of(neighbours, sites=SITES):
    """From the exact solver if `neighbours` is None."""
    space, geometries = Space(POINTS), [Geometry(count_power=COUNT_POWER)]
    kernels = Kernels(
        space, 0.5, Embedding.of(space), LOG_COUNT_RATIO, geometries, np.zeros(3, int), RANGES
    )
    if neighbours is None:
        solver = Spectra.of(kernels, SHARES)
    else:
        solver = Vecchia.of(kernels, SHARES, neighbours)
    # In two steps, as the pilot does: one covariance is kept, one dropped and the others added.
    solver = solver.prepared(np.array([1, 4])).prepared(np.r_[COVARIANCES, 2])
    return solver.roots(COVARIANCES, VALUES, sites)


def dense_matrix(covariance):
    range_, share = RANGES[covariance // 2], SHARES[covariance % 2]
    nuggets = np.exp(COUNT_POWER * LOG_COUNT_RATIO)
    return share * np.exp(-cdist(POINTS, POINTS) / range_) + (1 - share) * np.diag(nuggets)


def textbook_vecchia_root(matrix, neighbours):
    """Row i standardises site i given its nearest predecessors in the maximin order."""
    distances = cdist(POINTS, POINTS)
    order = [np.linalg.norm(POINTS - POINTS.mean(axis=0), axis=1).argmin()]
    while len(order) < N_SITES:
        order.append(distances[order].min(axis=0).argmax())
    root = np.zeros_like(matrix)
    for rank, site in enumerate(order):
        earlier = np.array(order[:rank], int)
        given = earlier[np.argsort(distances[site, earlier])[:neighbours]]
        weights = np.linalg.solve(matrix[np.ix_(given, given)], matrix[given, site])
        deviation = np.sqrt(matrix[site, site] - weights @ matrix[given, site])
        root[site, site] = 1 / deviation
        root[site, given] = -weights / deviation
    return root


def columns(roots, row):
    """The (coordinate, site asked for) part of a row's R that `roots` describes."""
    found = np.zeros((N_SITES, len(roots.spans)))
    for i, (start, stop) in enumerate(roots.spans):
        entries = roots.entries[roots.root[row], start:stop]
        coordinates = roots.coordinates[start:stop] if len(roots.coordinates) else SITES
        np.add.at(found[:, i], coordinates, entries)
        # The imputer squares the entries one by one, so a repeated coordinate must hold zero.
        assert entries @ entries == pytest.approx(found[:, i] @ found[:, i])
    return found


@pytest.mark.parametrize("neighbours", [None, 50], ids=["exact", "all neighbours"])
def test_roots_factorise_the_dense_inverse(neighbours):
    roots = roots_of(neighbours)
    for row, covariance in enumerate(COVARIANCES):
        root, weights = columns(roots, row), roots.weights[row]
        inverse = np.linalg.inv(dense_matrix(covariance))
        np.testing.assert_allclose((root.T * weights) @ root, inverse, atol=1e-10)
        np.testing.assert_allclose(roots.rotated[row], root @ VALUES[row], atol=1e-10)


def test_few_neighbours_give_the_textbook_vecchia_root():
    roots = roots_of(FEW)
    np.testing.assert_array_equal(roots.weights, np.ones((len(COVARIANCES), 1)))
    for row, covariance in enumerate(COVARIANCES):
        expected = textbook_vecchia_root(dense_matrix(covariance), FEW)
        np.testing.assert_allclose(columns(roots, row), expected, atol=1e-10)
        np.testing.assert_allclose(roots.rotated[row], expected @ VALUES[row], atol=1e-10)


@pytest.mark.parametrize("neighbours", [None, FEW], ids=["exact", "few neighbours"])
def test_the_columns_are_those_of_the_sites_asked_for(neighbours):
    sites = np.array([N_SITES - 1, 0, 4])
    whole, part = roots_of(neighbours), roots_of(neighbours, sites)
    np.testing.assert_allclose(part.rotated, whole.rotated)
    for row in range(len(COVARIANCES)):
        np.testing.assert_allclose(columns(part, row), columns(whole, row)[:, sites])
