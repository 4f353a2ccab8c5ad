"""Curves from the posterior's moments, with draws that have them.

Each of the three parts of the variance in `moments.py` gets deviates of its own. The errors are
drawn in single precision, which halves their cost, and are added to the means in double.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....arrays import Array, Targets, evenly_spaced
from ....ensemble import Ensemble, principal_errors
from ....network import Network
from ....protocol import Moments, Scatter
from ....solvers.joint import JointErrors
from ...drawn_curves import noise_draws
from .moments import LocalTerms, PosteriorMoments
from .synthesis import Synthesis

# So many places are kriged at once.
PLACES = 256
# The most places from which the sizes of the errors are judged.
TYPICAL_PLACES = 64
# The most draws from which the coefficients' covariance is taken.
MOST_SAMPLED = 200


class _Deviates(NamedTuple):
    """What ties a place's periods together.

    Attributes
    ----------
    fields : (shape, harmonic, draw)
    others : (shape, period, term + 1, draw)
        The errors of the coefficients, and then a deviate for the imputed cells.
    """

    fields: Array
    others: Array


@dataclass(frozen=True)
class AveragedPredictor:
    """See `Predictor`. Without `closed_form`, its predictions keep their moments to themselves."""

    posterior: PosteriorMoments
    network: Network
    ensemble: Ensemble
    name: str
    closed_form: bool

    @property
    def places_at_once(self) -> int:
        return PLACES if self.ensemble.seed is None else min(PLACES, self._joint.places_at_once)

    def marginal(self, targets: Targets, scatter: Scatter) -> "_Averaged":
        terms = self.posterior.local_terms(targets)
        jointly = self._jointly(targets, terms) if scatter is Scatter.JOINT else None
        return _Averaged(self, terms, self.posterior.moments(targets, terms), scatter, jointly)

    @cached_property
    def _joint(self) -> JointErrors:
        """With a free field for each shape's imputed cells, and one for the local scale."""
        return self.posterior.joint_errors(self.ensemble, self.name, len(self.posterior.noise) + 1)

    def _jointly(self, targets: Targets, terms: LocalTerms) -> Array:
        """The errors of kriging and of the imputed cells, on (shape, period, target, draw)."""
        shapes, harmonics = self.posterior.field_means.shape
        drawn = np.moveaxis(self._joint.at(targets), -1, 0)  # (field, target, draw)
        kriging, (of_scale, *of_imputed) = drawn[: shapes * harmonics], drawn[shapes * harmonics :]
        scale = terms.scale.scale[:, None] * np.exp(terms.scale.log_sd[:, None] * of_scale)
        # The variances become those of the moments, and the correlations stay.
        ratios = terms.field_variances / (
            terms.plain_variances + 1e-9 * terms.field_variances + 1e-300
        )
        kriging = _single(kriging).reshape(shapes, harmonics, *scale.shape)
        kriging *= _single(np.sqrt(ratios))[..., None]
        errors = _single(self.posterior.to_periods) @ kriging.reshape(shapes, harmonics, -1)
        errors = errors.reshape(shapes, -1, *scale.shape)
        errors *= _single(scale)
        if terms.imputed_variances.any():
            imputed_sd = _single(np.sqrt(terms.imputed_variances).swapaxes(0, 1))
            errors += imputed_sd[..., None] * _single(np.array(of_imputed))[:, None]
        return errors

    @cached_property
    def synthesis(self) -> Synthesis:
        return Synthesis.of(self.posterior.layout, self.posterior.periods)

    @cached_property
    def by_shape(self) -> Array:
        """The (shape, draw) deviates of a period by itself."""
        return _single(
            self.ensemble.normal(self.name, 1 / np.arange(1, len(self.posterior.noise) + 1))
        )

    @cached_property
    def noise(self) -> Array:
        """That of an observed curve, on (level, draw) and with a variance of one."""
        loadings = self.posterior.layout.noise_loadings(self.posterior.noise)
        return _single(
            noise_draws(
                self.ensemble, self.name, loadings / (np.linalg.norm(loadings, axis=0) + 1e-300)
            )
        )

    @cached_property
    def own_coefficients(self) -> Array:
        """The errors of the posterior's own draws, on (shape, period, term, draw)."""
        errors = self.posterior.coefficient_errors
        picked = errors[self.ensemble.picks(len(errors))].transpose(3, 1, 2, 0)
        return _single(picked - (picked @ self.ensemble.weights)[..., None])

    @cached_property
    def coherent(self) -> _Deviates:
        """The largest errors get contrasts of their own, as judged between some sites."""
        posterior, sites = self.posterior, self.network.as_targets()
        first = evenly_spaced(len(sites.points) - 1, TYPICAL_PLACES)  # they are ordered by position
        one, other = sites.take(first), sites.take(first + 1)
        z = (one.z + other.z)[posterior.periods] / 2
        typical = posterior.local_terms(
            Targets((one.points + other.points) / 2, np.full(len(first), -1), z)
        )

        # An error matters by what it adds to a period's variance, and to that of their mean.
        to_periods = posterior.to_periods
        reach = (to_periods**2).mean(axis=0) + to_periods.mean(axis=0) ** 2  # (harmonic,)
        of_fields = (typical.field_variances * typical.scale.mean_square).mean(axis=-1) * reach
        of_imputed = 2 * typical.imputed_variances.mean(axis=(0, 2))  # (shape,)
        # The coefficients' errors become independent ones, in the units of the curves.
        units = np.sqrt((typical.contrasts**2).mean(axis=(0, 2)))[:, None] + 1e-9  # (term, 1)
        errors = posterior.coefficient_errors  # (draw, period, term, shape)
        sample = errors[evenly_spaced(len(errors), MOST_SAMPLED)] * units
        loadings = principal_errors(sample.reshape(len(sample), -1))
        of_coefficients = (loadings**2).sum(axis=1) / len(to_periods)

        variances = np.concatenate([of_fields.ravel(), of_imputed, of_coefficients])
        deviates = self.ensemble.normal(self.name, variances)
        fields, imputed, components = np.split(
            deviates, np.cumsum([of_fields.size, len(of_imputed)])
        )
        coefficients = (components.T @ loadings).reshape(-1, *sample.shape[1:]) / units
        coefficients = coefficients.transpose(3, 1, 2, 0)
        imputed = np.broadcast_to(imputed[:, None, None], coefficients[:, :, :1].shape)
        others = np.concatenate([coefficients, imputed], axis=2)
        return _Deviates(_single(fields.reshape(*of_fields.shape, -1)), _single(others))


@dataclass(frozen=True)
class _Averaged:
    """See `Prediction`. `jointly` holds the errors of joint draws, but for the coefficients'."""

    predictor: AveragedPredictor
    terms: LocalTerms
    own_moments: Moments
    scatter: Scatter
    jointly: Array | None = None

    @property
    def mean(self) -> Array:
        return self.own_moments.mean.swapaxes(0, 1)

    @property
    def moments(self) -> Moments | None:
        return self.own_moments if self.predictor.closed_form else None

    @property
    def log_scale_sd(self) -> Array:
        left_out = self.jointly is None and self.scatter is not Scatter.NONE
        return left_out * self.terms.scale.log_sd

    def errors(self, part: slice, observed: bool) -> Array:
        moments, scores = self.own_moments, self._score_errors(part)
        errors = _single(moments.basis) @ scores.reshape(len(scores), -1)
        errors = errors.reshape(-1, *scores.shape[1:])
        if observed:
            noise_sd = _single(np.sqrt(moments.noise[..., part]).swapaxes(0, 1))
            errors += noise_sd[..., None] * self.predictor.noise[:, None, None]
        return errors

    def _score_errors(self, part: slice) -> Array:
        """On (shape, period, target, draw)."""
        predictor, terms = self.predictor, self.terms
        if self.scatter is Scatter.POINTWISE:
            sd = _single(np.sqrt(self.own_moments.variances[..., part]).swapaxes(0, 1))
            return sd[..., None] * predictor.by_shape[:, None, None]
        contrasts = _single(terms.contrasts[..., part].mT)  # (period, target, term)
        if self.scatter is Scatter.NONE:
            return contrasts @ predictor.own_coefficients
        if self.jointly is not None:
            return self.jointly[:, :, part] + contrasts @ predictor.own_coefficients

        deviates = predictor.coherent
        field_sd = np.sqrt(terms.field_variances[..., part] * terms.scale.mean_square[part])
        errors = predictor.synthesis.summed(_single(field_sd.mT), deviates.fields)
        imputed_sd = _single(np.sqrt(terms.imputed_variances[..., part]).swapaxes(0, 1))[..., None]
        by_shape = np.broadcast_to(contrasts, (len(errors), *contrasts.shape))
        errors += np.concatenate([by_shape, imputed_sd], axis=-1) @ deviates.others
        return errors


def _single(values: Array) -> Array:
    return np.ascontiguousarray(values, np.float32)
