import numpy as np
import pytest
from arviz_stats.base import array_stats

from sildor_geo._labelled.fitting.diagnostics.convergence import diagnose


@pytest.mark.parametrize("draws", [8, 51])
def test_r_hat_is_arviz_s(draws):
    values = np.random.default_rng(0).normal(size=(4, 3, draws))
    values[1, 0] += 2
    values[2, 0] *= 5
    values[3] = values[3].round()
    np.testing.assert_allclose(diagnose(values, "rhat"), array_stats.rhat(values), rtol=1e-12)
