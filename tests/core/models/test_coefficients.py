import numpy as np
import pytest

import sildor_geo as sg
from sildor_geo._core.models.componentwise.layout import Layout
from sildor_geo._core.models.componentwise.prediction.coefficients import Coefficients
from sildor_geo._core.models.componentwise.prediction.moments import PosteriorMoments
from sildor_geo._labelled.fitting.posterior import Fitted


@pytest.mark.parametrize("covariates", [[], ["z1", sg.smooth("z2")]], ids=["none", "smooth"])
def test_the_factors_give_what_a_copy_for_every_period_does(network, quick_fit, covariates):
    fitted = Fitted.of(quick_fit(network, covariates=covariates))
    stored, periods = fitted.stored(), np.array([2, 0])
    layout, posterior = (
        Layout.of(stored),
        PosteriorMoments(fitted.setup.network, 0.5, stored, periods),
    )
    effects = layout.drawn_by_period(stored)[:, periods, 1:]
    if "flexible" in stored:
        flexible = np.repeat(stored["flexible"][:, None], len(periods), axis=1)
        effects = np.concatenate([effects - layout.columns.overlap @ flexible, flexible], axis=2)
    found = Coefficients.of(layout, stored).of_periods(periods).by_period()
    np.testing.assert_allclose(found, effects, atol=1e-12)
    means = layout.to_periods[periods] @ stored["field_mean"].mT
    terms = np.concatenate([means[:, :, None], effects], axis=2)
    errors = terms - terms.mean(axis=0)
    covariance = np.einsum("djas,djbs->jsab", errors, errors) / len(errors)
    slopes = effects.mean(axis=0) @ layout.bases.level_basis.T
    np.testing.assert_allclose(posterior.slopes, slopes, atol=1e-12)
    np.testing.assert_allclose(posterior.coefficient_errors[[3, 1]], errors[[3, 1]], atol=1e-12)
    np.testing.assert_allclose(posterior.coefficient_covariance, covariance, atol=1e-12)
