import numpy as np
from numpy.testing import assert_allclose

from sildor_geo._core.compute import elementary
from sildor_geo._core.compute.elementary import (
    FARTHEST,
    decay,
    logarithm,
    logarithm_of_one_plus,
)


def test_it_is_the_exponential():
    x = np.r_[np.geomspace(1e-18, FARTHEST, 2000), np.log(2) * np.arange(0.5, 40)]
    found = np.array([decay(value) for value in x])
    assert (abs(found / np.exp(-x) - 1) < 4e-16 * (3 + x)).all()


def test_it_is_one_at_zero_and_negligible_but_normal_far_away():
    assert decay(0.0) == 1
    assert all(1e-151 < decay(x) < 1e-149 for x in (400.0, 1e6, 1e300))


def test_the_logarithms_match_numpy():
    x = np.r_[np.geomspace(1e-300, 1e300, 500), np.linspace(0.5, 2, 500)]
    assert_allclose([logarithm(value) for value in x], np.log(x), rtol=1e-15, atol=1e-16)
    small = np.geomspace(1e-30, 0.999, 300)
    x = np.r_[-small, 0, small, 5, 600]
    assert_allclose([logarithm_of_one_plus(value) for value in x], np.log1p(x), rtol=1e-14)


def test_cosines_and_sines_are_numpys_however_many_turns():
    turns = np.random.default_rng(0).normal(size=2000) * np.geomspace(1e-3, 1e7, 2000)
    found = np.empty((2, len(turns)), np.float32)
    elementary.cosines_and_sines(turns, *found)
    angles = 2 * np.pi * turns
    np.testing.assert_allclose(found, [np.cos(angles), np.sin(angles)], atol=3e-7)
