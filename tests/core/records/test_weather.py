import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from sildor_geo._core.answers.luck import LongRun, Luck
from sildor_geo._core.records.replicates import share_replicates
from sildor_geo._core.records.weather import SharedWeather, Weather
from sildor_geo._core.spatial.space import Space

P = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


def test_the_squares_of_the_replicates_are_the_jackknife_variance_of_the_share():
    values, groups = np.random.default_rng(0).normal(size=60), np.arange(60) // 10
    q = np.quantile(values, P)
    found = share_replicates(values, np.zeros(60, int), groups, q[None], values.max()[None], 6)[0]
    left_out = np.array([(values[groups != g, None] <= q).mean(axis=0) for g in range(6)])
    np.testing.assert_allclose((found**2).sum(axis=-1), 5 * left_out.var(axis=0), rtol=1e-5)


def test_a_mass_at_either_end_varies_as_its_share_does_and_one_group_tells_nothing():
    values = np.array([0, 0, 0, 1, 0, 1, 1, 1, 5, 6.0])
    cells, groups = np.r_[[0] * 8, 1, 1], np.r_[[0] * 4, [1] * 4, 0, 0]
    found = share_replicates(values, cells, groups, np.array([[0, 1], [5, 6.0]]), values[[3, 9]], 2)
    np.testing.assert_allclose(found[0], np.sqrt(2) / 8 * np.array([[1, -1]] * 2), rtol=1e-6)
    assert np.isnan(found[1]).all()


@pytest.mark.parametrize("share", [0.0, 0.5, 0.95])
def test_any_place_gets_the_shared_variance_and_none_of_the_stations_own(share):
    rng = np.random.default_rng(0)
    points = rng.uniform(size=(450, 2))
    matrix = share * np.exp(-cdist(points, points) / 0.3) + (1 - share) * np.eye(450)
    replicates = (np.linalg.cholesky(matrix) @ rng.normal(size=(450, 480))).reshape(450, 12, 4, 10)
    replicates[::7, 3] = np.nan
    weather = SharedWeather(Weather.learn(replicates, Space(points)), np.arange(12))
    found = weather.at(np.r_[points[:30], rng.uniform(size=(30, 2))])
    assert (found**2).mean() == pytest.approx(share, abs=0.02 + 0.1 * share)
    assert weather.dof == 9


def test_a_normal_s_quantiles_move_as_the_textbook_says():
    curves = stats.norm.ppf(P, 10, 3)[None, None]
    shifts = Luck(np.full((1, 1, 5, 1), 0.01), P).in_curves(curves)
    np.testing.assert_allclose(shifts.ravel(), -0.01 / stats.norm.pdf(curves, 10, 3).ravel(), 1e-4)


def test_draws_and_moments_give_student_s_band():
    points = np.array([[0, 0], [1, 0.0]])
    replicates = np.random.default_rng(0).normal(size=(1, 1, 5, 6)).repeat(2, axis=0)
    shared = SharedWeather(Weather(points, replicates, np.ones(5) / 2, np.array(9.0)), np.arange(1))
    long_run, sd = LongRun(shared, P), np.linalg.norm(shared.at(points), axis=-1)
    expected = stats.t.ppf(0.95, 5) * sd
    from_moments = 1.6449 * np.linalg.norm(long_run.replicates(points, 0.9).errors, axis=-1)
    np.testing.assert_allclose(from_moments, expected, rtol=1e-4)
    for rng in (None, np.random.default_rng(0)):
        drawn = long_run.drawn(points, long_run.coefficients(20_000, rng)).errors
        np.testing.assert_allclose(np.quantile(drawn, 0.95, axis=-1), expected, rtol=0.04)
