import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from sildor_geo._core.distribution import Distribution, Mass, Scale, Tail
from sildor_geo._core.ensemble import Ensemble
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


@pytest.mark.parametrize("dry", [0.0, 0.99])
def test_the_luck_is_the_error_of_a_share_in_normal_scores_with_student_s_band(dry):
    points = np.array([[0, 0], [1, 0.0]])
    replicates = np.random.default_rng(0).normal(size=(1, 1, 5, 6)).repeat(2, axis=0)
    shared = SharedWeather(Weather(points, replicates, np.ones(5) / 2, np.array(9.0)), np.arange(1))
    tail, masses = Tail(np.ones(()), np.zeros(())), {0: Mass(np.full((1, 2, 1), dry), 1e-6)}
    central = Distribution(P, np.zeros((5, 1, 2, 1)), (tail, tail), masses, Scale(None, (0, None)))
    # Within a mass, the share below every level is the mass's own.
    density = stats.norm.pdf(stats.norm.ppf(np.maximum(P, dry)))
    expected = stats.t.ppf(0.95, 5) * (np.linalg.norm(shared.at(points), axis=-1) / density).T
    from_moments = np.linalg.norm(shared.errors(points, central, 0.9, None), axis=-1)
    np.testing.assert_allclose(1.6449 * from_moments[1:-1], expected, rtol=1e-4)
    for seed in (None, 0):
        drawn = shared.errors(points, central, 0.9, Ensemble(20_000, 20_000, seed))
        np.testing.assert_allclose(np.quantile(drawn[1:-1], 0.95, axis=-1), expected, rtol=0.04)
