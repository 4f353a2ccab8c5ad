import numpy as np
import pytest
from scipy import stats

from benchmarks.dense import paper_design
from sildor_geo import simulate
from sildor_geo._core import bases

P = np.linspace(0, 1, 21)


def test_level_functions_are_beta_densities():
    m = np.arange(1, 5)
    np.testing.assert_allclose(bases.beta_densities(P, 4), stats.beta.pdf(P[:, None], m, 5 - m))


def test_raised_differences_give_the_derivative():
    coefficients = np.array([2.0, -1, 0.5])
    derivative = 2 * bases.bernstein(P, 1) @ np.diff(coefficients)
    raised = 5 * bases.bernstein(P, 4) @ bases.raised_differences(2, 5) @ coefficients
    np.testing.assert_allclose(raised, derivative)


def test_paper_time_basis_matches_the_dense_design_and_vanishes_in_january():
    time = bases.splines(np.arange(1.0, 13), 7, drop_first=True)
    phi = paper_design(simulate(4, 0), [], level_functions=1).blocks[0]
    np.testing.assert_allclose(time, phi[::21], atol=1e-14)
    assert not time[0].any()


@pytest.mark.parametrize("count", [1, 2, 3, 4, 7])
def test_full_and_periodic_splines_span_the_constants(count):
    for basis in (bases.splines(np.arange(12.0), count), bases.periodic_splines(12, count)):
        np.testing.assert_allclose(basis.sum(axis=1), 1)
        assert np.linalg.matrix_rank(basis) == count


def test_periodic_splines_have_no_seam():
    basis = bases.periodic_splines(12, 6)
    np.testing.assert_allclose(np.roll(basis, (2, 1), (0, 1)), basis, atol=1e-14)


@pytest.mark.parametrize("cyclic", [True, False])
@pytest.mark.parametrize("periods", [1, 2, 4, 7, 12])
def test_harmonics_are_a_complete_orthonormal_basis(periods, cyclic):
    basis = bases.harmonics(periods, cyclic)
    np.testing.assert_allclose(basis @ basis.T, np.eye(periods), atol=1e-14)
    np.testing.assert_allclose(basis[:, 0], periods**-0.5)


def test_polynomial_span_is_that_of_bernstein():
    span, bernstein = bases.polynomial_span(P[1:-1], 7), bases.bernstein(P[1:-1], 6)
    np.testing.assert_allclose(span @ span.T @ bernstein, bernstein, atol=1e-13)


def test_the_time_basis_of_uneven_times_diagonalises_a_random_walk():
    time = np.array([1950, 2001, 2002, 2020.0])
    basis = bases.time_basis(time, cyclic=False)
    np.testing.assert_allclose(basis.T @ basis, np.eye(4), atol=1e-12)
    centring = np.eye(4) - 1 / 4
    walk = centring @ np.minimum.outer(time, time) @ centring
    variances = basis.T @ walk @ basis
    np.testing.assert_allclose(variances, np.diag(variances.diagonal()), atol=1e-9)
    assert (np.diff(variances.diagonal()[1:]) < 0).all()


def test_calendar_months_count_as_evenly_spaced():
    starts = np.cumsum([0, 31, 28, 31, 30.0])
    np.testing.assert_array_equal(bases.time_basis(starts, False), bases.harmonics(5, False))
