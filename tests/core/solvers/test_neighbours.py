import numpy as np
import pytest
from scipy.spatial import KDTree

from sildor_geo._core.solvers.local import Neighbourhoods
from sildor_geo._core.solvers.spectra import Spectra
from sildor_geo._core.solvers.vecchia import Vecchia
from tests.core.solvers.test_kriging import kernels

SHARES, OPTIONS = np.array([0.3, 0.95]), np.array([3, 0, 2, 1])


@pytest.mark.parametrize("solver", ["exact", "all neighbours"])
def test_a_solver_equals_the_dense_formula(solver):
    own, rng = kernels(), np.random.default_rng(0)
    solver = Spectra.of(own, SHARES) if solver == "exact" else Vecchia.of(own, SHARES, 50)
    solver, values = solver.prepared(OPTIONS), rng.normal(size=(4, 7))
    pairs = zip(own.between(own.sites, own.sites), own.nuggets, strict=True)
    matrices = np.array([r * c + (1 - r) * np.diag(d) for c, d in pairs for r in SHARES])
    inverses, log_determinants = np.linalg.inv(matrices), np.linalg.slogdet(matrices)[1]
    expected = (inverses[OPTIONS] @ values[..., None])[..., 0]
    np.testing.assert_allclose(solver.solve(OPTIONS, values), expected)
    np.testing.assert_allclose(solver.diagonals(OPTIONS), inverses[OPTIONS].diagonal(0, 1, 2))
    np.testing.assert_allclose(solver.grams(OPTIONS, values), values @ inverses[OPTIONS] @ values.T)
    np.testing.assert_allclose(solver.log_determinants(OPTIONS), log_determinants[OPTIONS])
    every = np.einsum("ri,lij->rlj", values, inverses)
    surveyed = np.einsum("rlj,rj->rl", every, values), every.sum(axis=-1), log_determinants
    for found, truth in zip(solver.survey(values), surveyed, strict=True):
        np.testing.assert_allclose(found, truth)


def test_earlier_neighbours_are_the_nearest_earlier_ones():
    points = np.random.default_rng(0).uniform(size=(400, 2))
    members, damping = Neighbourhoods.earlier(points, 0, 8)
    assert ((members < np.arange(400)) | (damping > 0)).all()
    right = [
        set(KDTree(points[:i]).query(points[i], 8)[1]) == set(members[:, i]) for i in range(8, 400)
    ]
    assert np.mean(right) > 0.97
