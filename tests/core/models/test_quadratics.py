"""The quadratics that sweeps work from, against dense matrices."""

import copy

import numpy as np
import pytest
from scipy import special, stats

from benchmarks import geweke
from sildor_geo._core.models.componentwise.effects import conjugate
from sildor_geo._core.models.componentwise.quadratics import MEAN_VARIANCE, Grams, Maps
from sildor_geo._core.models.componentwise.sampler import choose_away_from, worth_following


def centred_inverses(case):
    """Q of each covariance: the inverse of K once the field's mean is part of the field."""
    return np.linalg.inv(np.array(list(case.correlations())) + MEAN_VARIANCE)


@pytest.mark.parametrize("case", [geweke.ComponentwiseCase, geweke.RevisitingCase])
def test_following_and_revisiting_keep_the_dense_quadratic_forms(case):
    case, rng = case(), np.random.default_rng(0)
    sampler, state = case.sampler, case.prior(rng)
    first = copy.deepcopy(state)
    for _ in range(6):
        sampler.sweep(state, rng, False)
    assert (state.visit.coefficients == first.coefficients).all() != sampler.revisits
    assert (state.scores != first.scores)[case.empty].all()

    residuals = sampler.residuals(state)
    inverses = centred_inverses(case)[state.visit.tries]
    expected = np.einsum("ci,ctij,cj->ct", residuals, inverses, residuals)
    np.testing.assert_allclose(sampler.grams.squares(state.visit, state.change), expected)
    np.testing.assert_allclose(sampler.updated_residuals(state), residuals, atol=1e-10)


@pytest.mark.parametrize(("rank", "maps"), [(2, 2), (5, 8)])
def test_columns_that_share_maps_give_the_dense_normal_equations(rank, maps):
    case, rng = geweke.ComponentwiseCase(), np.random.default_rng(0)
    units = np.geomspace(1e-9, 1e9, 8)[:, None]
    columns = units * rng.normal(size=(3, 8, rank)) @ rng.normal(size=(3, rank, 6))
    solver, options, followed = case.sampler.solver, np.arange(6)[:, None], np.array([1, 4])
    grams = Grams(solver, options, Maps.of(columns), followed)
    assert grams.maps.values.shape == (3, maps, 6)

    residuals, raised = rng.normal(size=(6, 6)), rng.normal(size=(6, 2))
    weights, moved = rng.uniform(size=(2, 3)), rng.normal(size=(2, 8)) / units.T
    visit = grams.visit(0 * moved, solver.weigh(options, residuals), 0 * options)
    change = np.hstack([grams.maps.along(moved), raised])
    found = grams.normal_equations(grams.pair[:, 0], visit.cross_products[:, 0], change, weights)

    residuals[:, followed] += raised
    inverses, residuals = centred_inverses(case)[:6].reshape(2, 3, 6, 6), residuals.reshape(2, 3, 6)
    weighted = np.einsum("st,tci,stij->stcj", weights, columns, inverses)
    np.testing.assert_allclose(found[0], np.einsum("stcj,tdj->scd", weighted, columns))
    np.testing.assert_allclose(found[1], np.einsum("stcj,stj->sc", weighted, residuals))
    residuals -= np.einsum("sc,tci->sti", moved, columns)
    expected = np.einsum("sti,stij,stj->st", residuals, inverses, residuals)
    np.testing.assert_allclose(grams.squares(visit, change).reshape(2, 3), expected)


def test_sites_are_followed_while_they_are_few_and_fit_in_memory():
    assert worth_following(0, 24, 1500)
    assert worth_following(48, 24, 100)
    assert not worth_following(49, 24, 100)
    assert not worth_following(48, 24, 15_000)


@pytest.mark.parametrize(("rows", "columns"), [(9, 1), (9, 5), (3, 7), (60, 52)])
def test_the_evidence_for_a_prior_sd_is_the_marginal_likelihood(rows, columns):
    rng, tried = np.random.default_rng(0), np.array([1e-3, 0.3, 10])
    x, y, unit = rng.normal(size=(rows, columns)), rng.normal(size=rows), np.ones(columns)
    unit[1:2], unit[2:] = 0, 100 if columns > 50 else 1  # one unused; a determinant past 1e308
    bordered = np.vstack([x.T @ x, y @ x])[None]
    found = conjugate.log_evidence(bordered, unit[None], tried)[0]
    for sd, value in zip(tried, found, strict=True):
        covariance = np.eye(rows) + sd**2 * (x * unit**2) @ x.T
        expected = y @ y - y @ np.linalg.solve(covariance, y) - np.linalg.slogdet(covariance)[1]
        assert value == pytest.approx(expected / 2, rel=1e-6)


def test_moving_away_keeps_the_chances_and_reverses_the_order():
    rng, log_chances = np.random.default_rng(0), np.array([0, -2, 1, -900, 0.5, -1])
    chances = special.softmax(log_chances)
    before = rng.choice(6, 40_000, p=chances)
    after = choose_away_from(before, np.tile(log_chances, (len(before), 1)), rng)
    np.testing.assert_allclose(np.bincount(after) / len(after), chances, atol=0.008)
    assert 3 not in after
    assert stats.spearmanr(before, after).statistic < -0.2
