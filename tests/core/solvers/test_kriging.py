import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.distance import cdist

from sildor_geo._core.arrays import Targets
from sildor_geo._core.solvers.kriging import Fields
from sildor_geo._core.solvers.spectra import Spectra
from sildor_geo._core.spatial.gaps import fill_from_neighbours
from sildor_geo._core.spatial.kernels import Geometry, Kernels
from sildor_geo._core.spatial.metrics import Embedding, Metric
from sildor_geo._core.spatial.space import Space

RNG = np.random.default_rng(0)
SITES = RNG.uniform(size=(7, 2))
SITES[1] = SITES[0]  # twin stations
# Two fitted twins; then new points, one on top of the twins and two on top of each other.
POINTS = np.vstack([SITES[[0, 1, 0]], [[0.5, 0.5], [0.5, 0.5], [2, 2]]])
STATION = np.array([0, 1, -1, -1, -1, -1])
VALUES = RNG.normal(size=7)
HEIGHTS, LOG_COUNT_RATIO = RNG.uniform(size=(13, 1)), RNG.normal(size=7)
HEIGHTS[7:9] = HEIGHTS[:2]


def dense(range_, share, variance, noise):
    """The paper's conditional normal, with the nugget tied to identity and not to position."""
    places = np.vstack([SITES, POINTS])
    stretched = np.c_[places @ expm([[0.3, 0.2], [0.2, -0.3]]), 0.5 * HEIGHTS / HEIGHTS[:7].std()]
    x, y = cdist(stretched, stretched) / range_, cdist(places, places) / (3 * range_)
    full = variance * share * (0.6 * (1 + x) * np.exp(-x) + 0.4 * (1 + y) * np.exp(-y))
    nugget, sizes = variance * (1 - share), np.exp(0.7 * LOG_COUNT_RATIO)
    inverse = np.linalg.inv(full[:7, :7] + nugget * np.diag(sizes))
    cross = full[7:, :7] + (nugget - noise) * sizes * (STATION[:, None] == np.arange(7))
    prior = full[7:, 7:] + (nugget - noise) * np.diag(np.where(STATION < 0, 1, sizes[STATION]))
    return cross @ inverse @ VALUES, prior - cross @ inverse @ cross.T


def kernels():
    geometry = Geometry(Metric(np.array([0.3, 0.2]), np.array([[0.5, 0]])), 0.4, 3, 0.7)
    embedding = Embedding.of(Space(SITES), HEIGHTS[:7], np.array([True]))
    ranges = np.array([0.1, 0.8])
    return Kernels(
        Space(SITES), 1.5, embedding, LOG_COUNT_RATIO, [geometry], np.zeros(2, int), ranges
    )


def fields(laws, noise):
    spectra, ones = Spectra.of(kernels(), np.array([0.3, 0.95])), np.ones(len(laws))
    return Fields(spectra, np.array(laws), 2 * ones, noise * ones, np.outer(ones, VALUES))


LAWS = {3: (0.8, 0.95), 0: (0.1, 0.3), 2: (0.8, 0.3), 1: (0.1, 0.95)}
TARGETS = Targets(POINTS, STATION, HEIGHTS[7:].T[None])


@pytest.mark.parametrize("noise", [0, 0.06])
def test_means_and_variances_match_the_dense_formula(noise):
    kriged = fields(list(LAWS), noise)
    for index in (np.arange(2), np.arange(2, 6)):
        means, variances = kriged.moments(TARGETS.take(index)).mT
        for row, law in enumerate(LAWS.values()):
            mean, covariance = dense(*law, 2, noise)
            np.testing.assert_allclose(means[row], mean[index], atol=1e-10)
            np.testing.assert_allclose(variances[row], covariance.diagonal()[index], atol=1e-10)


def test_an_empty_cell_borrows_its_twin_covariates():
    z, observed = RNG.uniform(size=(7, 3, 1)), np.ones((7, 3), bool)
    z[1], z[1, 2], observed[1, 2] = z[0] + 0.1, np.nan, False
    filled = fill_from_neighbours(z, observed, SITES)
    np.testing.assert_allclose(filled[1], z[0] + 0.1, atol=1e-6)
    np.testing.assert_array_equal(filled[observed], z[observed])
