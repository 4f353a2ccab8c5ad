import itertools

import numpy as np
import pytest
import quadprog
from scipy.optimize import isotonic_regression

from benchmarks.projection import stage_one_with_quadprog
from sildor_geo._core import bases
from sildor_geo._core.projection import cone
from sildor_geo._core.projection.cone import project_effects, smallest_steps
from sildor_geo._core.projection.isotonic import isotonic
from sildor_geo._core.projection.listed import shortest_vectors
from sildor_geo._core.projection.loadings import LoadingProjector

P = np.linspace(0, 1, 21)
BASIS, STEPS = bases.bernstein(P, 4), np.diff(np.eye(5), axis=0)


def gram_of(rng, slopes):
    design = np.c_[np.ones(200), rng.uniform(size=(200, slopes))]
    return design.T @ design


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("groups", [(), (0,), (0, 1, 2), (0, 0, 1)])
def test_stage_one_equals_the_program_with_every_vertex(groups, scale):
    rng, groups = np.random.default_rng(0), np.array(groups, int)
    gram, draws = gram_of(rng, len(groups)), rng.normal(size=(25, len(groups) + 1, 5))
    offset = rng.normal(0, 0.2, 4)
    corners = itertools.product([0, 1], repeat=len(groups))
    corners = [(1, *c) for c in corners if np.bincount(groups, c).max(initial=0) <= 1]
    metric, rows = np.kron(gram, BASIS.T @ BASIS), np.kron(corners, STEPS)
    limits = np.tile(-offset, len(corners)) - 1e-12
    expected = [quadprog.solve_qp(metric, metric @ d.ravel(), rows.T, limits)[0] for d in draws]
    found = project_effects(draws * scale, gram, BASIS, STEPS, groups, offset * scale)
    np.testing.assert_allclose(found.reshape(25, -1) / scale, expected, atol=1e-8)


def test_stage_one_takes_fifteen_covariates_and_keeps_feasible_draws():
    rng, groups = np.random.default_rng(1), np.arange(15)
    draws = rng.normal(size=(6, 16, 5))
    draws[0, 0] = 100 * np.arange(5)
    found = project_effects(draws, gram_of(rng, 15), BASIS, STEPS, groups, np.zeros(4))
    assert smallest_steps(draws @ STEPS.T, groups).min() < -1
    corners = np.array([(1, *c) for c in itertools.product([0, 1], repeat=15)])
    assert (corners @ found @ STEPS.T).min() > -1e-9
    np.testing.assert_array_equal(found[0], draws[0])


@pytest.mark.parametrize(("functions", "degree"), [(2, 5), (3, 5), (4, 3), (5, 9), (8, 10)])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_stage_two_agrees_with_quadprog(functions, degree, scale):
    rng = np.random.default_rng(functions)
    basis = bases.beta_densities(P, functions)
    differences = functions * bases.raised_differences(functions - 1, degree)
    loadings = rng.normal(size=(4, functions, 60))
    # Zero slack is what stage one leaves, and makes the constraints degenerate.
    slack = rng.normal(0.2, 0.5, (4, degree, 60)) * (rng.random((4, degree, 60)) < 0.7)
    slack[0] = 0
    found, gram = loadings * scale, basis.T @ basis
    LoadingProjector.of(basis, differences).project(found, slack * scale)
    for b, t in np.ndindex(4, 60):
        limits = -slack[b, :, t] - 1e-12
        expected = quadprog.solve_qp(gram, gram @ loadings[b, :, t], differences.T, limits)[0]
        np.testing.assert_allclose(found[b, :, t] / scale, expected, atol=1e-8)


def test_the_counterexample_to_the_printed_constraint_is_repaired():
    beta, loadings = np.array([0.0, 1, 2, 2, 2, 2]), np.array([2.0, 1, 0])
    basis, fixed = bases.bernstein(P, 2), bases.bernstein(P, 5) @ beta
    assert (np.diff(loadings) >= -np.diff(beta)[:2]).all()  # the constraint as printed
    np.testing.assert_allclose((fixed + basis @ loadings)[[10, 20]], [2.78125, 2])
    projector = LoadingProjector.of(basis, bases.raised_differences(2, 5))
    projector.project(loadings[None, :, None], np.diff(beta)[None, :, None])
    assert np.diff(fixed + basis @ loadings).min() > -1e-12


@pytest.mark.parametrize("levels", [2, 3, 19, 60])
@pytest.mark.parametrize("slope", [-1, 0, 1, 4])
def test_isotonic_regression_matches_scipy_and_is_ordered_exactly(levels, slope):
    noise = np.random.default_rng(levels).normal(size=(levels, 64)).round(1)
    curves = noise + slope * np.arange(levels)[:, None] + 1e3
    expected = np.transpose([isotonic_regression(curve).x for curve in curves.T])
    isotonic(curves[None])
    np.testing.assert_allclose(curves, expected, rtol=1e-13)
    assert (np.diff(curves, axis=0) >= 0).all()


def test_stage_one_agrees_with_quadprog_where_many_constraints_bind():
    rng = np.random.default_rng(2)
    basis = bases.polynomial_span(np.arange(1, 20) / 20, 9)
    draws, gram, steps = rng.normal(size=(3, 16, 9)), gram_of(rng, 15), np.diff(basis, axis=0)
    found = project_effects(draws, gram, basis, steps, np.arange(15), np.full(18, 0.5))
    expected = [stage_one_with_quadprog(draw, gram, steps, 0.5) for draw in draws]
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("groups", [(0,), (0, 1), (0, 0, 0)])
def test_few_corners_need_no_compiled_loop_and_give_its_answer(groups, monkeypatch):
    rng, groups = np.random.default_rng(3), np.array(groups)
    basis = bases.polynomial_span(np.arange(1, 20) / 20, 9)
    draws, gram = rng.normal(size=(40, len(groups) + 1, 9)), gram_of(rng, len(groups))
    program = draws, gram, basis, np.diff(basis, axis=0), groups, np.full(18, 0.2)
    with monkeypatch.context() as patch:
        patch.setattr(cone, "MOST_LISTED", 0)
        searched = project_effects(*program)
    monkeypatch.delattr(cone, "_shortest_move")
    np.testing.assert_allclose(project_effects(*program), searched, atol=1e-9)


def test_contradictory_constraints_give_no_move():
    found = shortest_vectors(np.array([[1.0], [-1.0]]), np.array([[2.0, -3.0], [2.0, -1.0]]))
    np.testing.assert_allclose(found, [[2], [0]])
