"""How the default model learns and uses the noise of a cell."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from sildor_geo._core.bases import harmonics
from sildor_geo._core.models.componentwise.layout.evidence import LeftOut, PilotDraw
from sildor_geo._core.models.componentwise.layout.measurement import (
    USUAL_SHARE,
    count_share,
    thin_variance,
)
from sildor_geo._core.solvers.spectra import Spectra
from sildor_geo._core.spatial.kernels import Kernels
from sildor_geo._core.spatial.space import Space


def test_a_left_out_cell_is_predicted_as_the_dense_conditional_says():
    rng, time = np.random.default_rng(0), harmonics(3, True)
    points, fields = rng.uniform(size=(5, 2)), rng.normal(size=(3, 5))
    ranges, share, variance = np.array([0.2, 0.5, 1.5]), 0.7, np.array([3, 1, 0.4])
    solver = Spectra.of(Kernels.plain(Space(points), 0.5, ranges), np.array([share]))
    draw = PilotDraw(None, fields, np.arange(3), variance, np.empty((5, 3, 1)), solver, None)
    errors, variances = (found.ravel() for found in draw.leave_cells_out(time))

    matrix = sum(
        np.kron(
            np.outer(harmonic, harmonic),
            sill * (share * np.exp(-cdist(points, points) / range_) + (1 - share) * np.eye(5)),
        )
        for harmonic, sill, range_ in zip(time.T, variance, ranges, strict=True)
    )
    values = (time @ fields).ravel()
    for cell in range(15):
        others = np.arange(15) != cell
        weights = np.linalg.solve(matrix[np.ix_(others, others)], matrix[others, cell])
        assert errors[cell] == pytest.approx(values[cell] - weights @ values[others])
        assert variances[cell] == pytest.approx(matrix[cell, cell] - weights @ matrix[others, cell])


def test_thin_variance_finds_the_noise_that_was_added_despite_a_wild_cell():
    rng, truth = np.random.default_rng(0), np.array([0.5, 6])
    deficit = rng.uniform(1, 4, 6000) * (rng.random(6000) < 0.3)
    variances = rng.uniform(0.5, 2, (2, 6000))
    errors = rng.normal(0, np.sqrt(variances + truth[:, None] * deficit))
    errors[:, deficit.argmin()] = 100
    np.testing.assert_allclose(thin_variance(LeftOut(errors, variances), deficit), truth, rtol=0.2)


@pytest.mark.parametrize("truth", [0.2, 0.9])
def test_count_share_finds_the_part_of_the_noise_that_is_sampling(truth):
    rng, noise = np.random.default_rng(0), np.array([1, 2, 4.0])
    counts = rng.choice([10, 30, 100, 300], 8000)
    latent = rng.uniform(0.1, 1, (8000, 3))
    errors = rng.normal(0, np.sqrt(latent + noise * (1 - truth + truth * 100 / counts[:, None])))
    found = count_share(LeftOut(errors, latent + noise), noise, counts, 100)
    assert found == pytest.approx(truth, rel=0.12)


def test_equal_counts_leave_the_share_at_its_prior():
    errors = np.random.default_rng(0).normal(size=(50, 2))
    found = count_share(LeftOut(errors, np.ones((50, 2))), np.ones(2), np.full(50, 30), 30)
    assert found == pytest.approx(USUAL_SHARE)


def test_a_known_offset_is_taken_out_of_the_prediction(default_fit):
    constant = default_fit.constant_data.to_dataset()
    offset = constant.sildor_thinness * constant.sildor_effect_sd * 0
    offset[3, 5, 0] = 2
    shifted = default_fit.copy()
    shifted["observed_data"] = default_fit.observed_data.to_dataset().assign(
        q=default_fit.observed_data.q + offset @ constant.sildor_level_basis
    )
    assert not shifted.sildor.predict().q.equals(default_fit.sildor.predict().q)
    shifted["constant_data"] = constant.assign(sildor_offset=offset)
    np.testing.assert_allclose(shifted.sildor.predict().q, default_fit.sildor.predict().q)
