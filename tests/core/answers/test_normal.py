import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from sildor_geo._core.answers.normal import Atoms, describe_normal
from sildor_geo._core.distribution import Scale

LEVEL, ENDS = 0.9, np.array([0.05, 0.95])
UNDO = {None: lambda x: x, "sqrt": lambda x: np.maximum(x, 0) ** 2, "log": np.exp}
# A standard normal, finely enough to stand for an integral.
SAMPLE = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)


def describe(mean, sd, scale=None, *, atoms=None, level=LEVEL, log_scale_sd=0.0):
    """The mean and band of one quantile."""
    cell = np.ones((1, 1, 1))
    scale = scale or Scale()
    return describe_normal(
        mean * cell, sd**2 * cell, np.array([log_scale_sd]), scale, level, atoms
    ).ravel()


def test_a_plain_band_is_the_normal_interval():
    rng = np.random.default_rng(0)
    mean = rng.normal(size=(2, 4, 5)) + 20 * np.arange(4)[:, None]
    variance = rng.uniform(size=(2, 4, 5))
    found = describe_normal(mean, variance, np.zeros(5), Scale(), LEVEL, None)
    assert_allclose(found[0], mean)
    assert_allclose(found[1:] - mean, stats.norm.interval(LEVEL, 0, np.sqrt(variance)), rtol=1e-3)


@pytest.mark.parametrize("bounds", [(None, None), (0, None)])
def test_a_log_transform_gives_a_lognormal(bounds):
    found, expected = describe(1.2, 0.8, Scale("log", bounds)), stats.lognorm(0.8, 0, np.exp(1.2))
    assert found[0] == pytest.approx(expected.mean())
    assert_allclose(found[1:], expected.ppf(ENDS), rtol=1e-3)


@pytest.mark.parametrize("bounds", [(0.01, None), (2, None), (None, 500), (1, 6), (-1, 0.5)])
@pytest.mark.parametrize("sd", [0.1, 1, 2])
def test_bounds_under_a_log_give_the_mean_of_a_clipped_lognormal(sd, bounds):
    law, low, high = stats.lognorm(sd, 0, np.exp(1.2)), max(bounds[0] or 0, 0), bounds[1] or np.inf
    expected = low + integrate.quad(law.sf, low, high, limit=200)[0]
    assert describe(1.2, sd, Scale("log", bounds))[0] == pytest.approx(expected, rel=1e-6)


def test_a_known_quantile_under_a_log_is_only_clipped():
    found = [describe(mean, 0, Scale("log", (1, 6)))[0] for mean in (-1, 0, 1, 2)]
    assert_allclose(found, [1, 1, np.e, 6])


def test_a_square_root_far_from_zero_gives_a_noncentral_chi_square():
    found, expected = describe(4, 0.5, Scale("sqrt")), stats.ncx2(1, (4 / 0.5) ** 2, scale=0.5**2)
    assert found[0] == pytest.approx(expected.mean())
    assert_allclose(found[1:], expected.ppf(ENDS), rtol=1e-3)


@pytest.mark.parametrize(
    ("mean", "sd", "transform", "bounds"),
    [
        (0.3, 1, None, (0, None)),
        (-0.5, 1, None, (0, None)),
        (9.5, 2, None, (None, 10)),
        (1, 2, None, (0, 3)),
        (0.2, 1, "sqrt", (None, None)),
        (2, 0.7, "sqrt", (1.5, 6)),
        (1, 0.5, "log", (2, None)),
        (1, 0.5, "log", (0, 4)),
    ],
)
def test_bounds_give_a_censored_normal(mean, sd, transform, bounds):
    found = describe(mean, sd, Scale(transform, bounds))
    sample = np.clip(UNDO[transform](mean + sd * SAMPLE), *bounds)
    assert found[0] == pytest.approx(sample.mean(), abs=0.02 * sample.std())
    assert_allclose(found[1:], np.quantile(sample, ENDS), rtol=2e-3)


@pytest.mark.parametrize(("low", "high"), [(0.02, 0.0), (0.3, 0.0), (0.01, 0.03), (0.2, 0.25)])
@pytest.mark.parametrize(("mean", "sd", "transform"), [(5, 1, None), (2.2, 0.3, "sqrt")])
def test_atoms_give_a_mixture_with_the_bounds(mean, sd, transform, low, high):
    found = describe(mean, sd, Scale(transform, (0, 12)), atoms=Atoms(low, high))
    continuous = np.clip(UNDO[transform](mean + sd * SAMPLE), 0, 12)
    values = np.r_[0, continuous, 12]
    weights = np.r_[low, np.full(len(SAMPLE), (1 - low - high) / len(SAMPLE)), high]
    assert found[0] == pytest.approx(weights @ values, rel=1e-3)
    assert_allclose(found[1:], values[np.searchsorted(weights.cumsum(), ENDS)], rtol=2e-3)


def test_a_band_reaches_a_distant_atom():
    _, lower, _ = describe(10, 0.5, Scale(None, (0, None)), atoms=Atoms(0.3, 0.0))
    assert lower == 0


@pytest.mark.parametrize("transform", [None, "sqrt", "log"])
def test_a_band_reaches_distant_atoms_on_both_sides(transform):
    found = describe(3, 0.01, Scale(transform, (0.5, 90)), atoms=Atoms(0.06, 0.06))
    assert found[1:].tolist() == [0.5, 90]


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
@pytest.mark.parametrize("log_scale_sd", [0.25, 0.6, 1.0])
def test_an_uncertain_scale_gives_a_scale_mixture_of_the_same_variance(log_scale_sd, level):
    log_scale = np.linspace(-8, 8, 2001) * log_scale_sd
    density = stats.norm.pdf(log_scale, 0, log_scale_sd)
    scales = np.exp(log_scale)
    sds = 2 * scales / np.sqrt(integrate.trapezoid(scales**2 * density, log_scale))

    def miss(half_width):
        inside = 2 * stats.norm.cdf(half_width / sds) - 1
        return integrate.trapezoid(inside * density, log_scale) - level

    half_width = optimize.brentq(miss, 0, 50)
    found = describe(3, 2, level=level, log_scale_sd=log_scale_sd)
    assert_allclose(found - 3, [0, -half_width, half_width], rtol=0.015)


def test_the_mean_and_each_end_are_projected_onto_rising_curves():
    mean, sd = np.array([1, 3, 2, 2.2, 6]), np.array([0.1, 0.2, 1, 0.1, 3])
    cells = mean[None, :, None], sd[None, :, None] ** 2
    found = describe_normal(*cells, np.zeros(1), Scale(), LEVEL, None)[:, 0, :, 0]
    curves = [mean, *stats.norm.interval(LEVEL, mean, sd)]
    assert_allclose(found, [optimize.isotonic_regression(curve).x for curve in curves], atol=1e-3)


def test_a_band_on_a_bound_is_widened_to_hold_the_mean():
    mean, lower, upper = describe(-1.7, 1, Scale(None, (0, None)))
    assert mean > 0
    assert (lower, upper) == (0, mean)


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (0.97, 0.0, [0, 0, 0]),
        (0.55, 0.0, [0, 0, 5 + stats.norm.ppf(0.4 / 0.45)]),
        (0.45, 0.0, [0.55 * 5, 0, 5 + stats.norm.ppf(0.5 / 0.55)]),
        (0.0, 0.55, [12, 5 + stats.norm.ppf(0.05 / 0.45), 12]),
        (0.0, 0.97, [12, 12, 12]),
    ],
)
def test_the_estimate_is_a_bound_that_is_more_likely_than_not(low, high, expected):
    found = describe(5, 1, Scale(None, (0, 12)), atoms=Atoms(low, high))
    assert_allclose(found, expected, rtol=1e-3)


def test_without_a_level_there_is_only_the_mean():
    assert describe(1, 0.5, Scale("log"), level=None) == pytest.approx([np.exp(1.125)])
