"""The priors, set relative to the spread of the data so that the outcome's unit does not matter."""

from dataclasses import dataclass

import numpy as np

from ....arrays import Array
from ..settings import Settings
from .bases import Bases
from .evidence import LeastSquares
from .part import Part, Sizes, constant

# Each harmonic is credited with this share of its shape's mean variance, so that one that happens
# to be tiny in a small network does not get a prior that forbids it to grow.
LEAST_VARIANCE = 0.01


@dataclass(frozen=True)
class Priors(Part):
    """The scales of the priors.

    Attributes
    ----------
    variance_scale
        The scale of each component's inverse-gamma prior on its variance.
    effect_sd
        The prior standard deviation of a slope.
    residual_sd
        The size of each shape's residuals: the unit of the shrinkage priors.
    """

    variance_scale: Array = constant("curve_shape", "harmonic")
    effect_sd: Array = constant("curve_shape")
    residual_sd: Array = constant("curve_shape", default=1.0)

    @classmethod
    def learn(
        cls,
        sizes: Sizes,
        least_squares: LeastSquares,
        bases: Bases,
        period_scale: Array,
        settings: Settings,
    ) -> "Priors":
        """Scale the settings' priors by the data."""
        _, variances = least_squares.components(period_scale)  # (shape, harmonic)
        variances += LEAST_VARIANCE * variances.mean(axis=1, keepdims=True)
        score_variances = np.nanvar(bases.scores(least_squares.network.q), axis=(0, 1))
        return cls.with_defaults(
            sizes,
            variance_scale=settings.variance_prior[1] * variances,
            effect_sd=settings.effect_prior * np.sqrt(score_variances + least_squares.floor),
            residual_sd=np.sqrt(variances.mean(axis=1)),
        )
