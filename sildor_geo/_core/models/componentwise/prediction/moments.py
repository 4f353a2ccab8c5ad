"""The posterior mean and variance of a curve at any place: the default prediction.

At a place with the scale a, the latent score of one shape in period j is::

    z_j' b_j + a sum_t period_scale_j T_jt (m_t + field_t)

Its mean takes the posterior means of the coefficients b, the fields' means m and the kriged fields.
Its variance is the sum of three parts, which are taken as independent:

1. *Kriging*: ``a^2 sum_t (period_scale_j T_jt)^2 Var field_t``, widened where a is uncertain and
   where the possible covariances disagree.
2. *Coefficients*: ``c' Cov(m, b) c``. The contrasts c are what kriging leaves of a constant and of
   the place's covariates, as in universal kriging.
3. *Imputed cells*: their posterior variances, under the squared kriging weights. A fitted station
   has its own instead, and the error of completing its record; see `filtering.py`.

Parts 2 and 3 use the kriging weights of the largest field for all fields, which saves a solve each.
An observed curve adds the ordinary noise and the misfit. `answers/normal.py` turns these moments
into a mean and a band on the scale of the measurements.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....arrays import Array, Targets
from ....ensemble import Ensemble
from ....network import Network
from ....protocol import Moments, Stored
from ....solvers.joint import JointErrors, Laws
from ....solvers.mixtures import Mixture
from ..imputation import posterior_scores
from ..layout import Layout
from ..layout.scales import LocalScale
from .coefficients import CoefficientErrors, Coefficients
from .filtering import SiteFilter, site_noise


class LocalTerms(NamedTuple):
    """What the curves at some targets depend on.

    Attributes
    ----------
    means : (period, shape, target)
        Of the random effect, the fields' means included.
    field_variances : (shape, harmonic, target)
        The kriging variances, before the scales multiply them.
    plain_variances : (shape, harmonic, target)
        The same, before they were widened or calibrated.
    contrasts : (period, term, target)
        What multiplies the error in the fields' mean, and then in each coefficient.
    imputed_variances : (period, shape, target)
    scale
    """

    means: Array
    field_variances: Array
    plain_variances: Array
    contrasts: Array
    imputed_variances: Array
    scale: LocalScale


def _component_fields(
    network: Network,
    layout: Layout,
    stored: Stored,
    covariances: Array,
    scores: Array,
    coefficients: Coefficients,
) -> list[Mixture]:
    """Each component's centred field at the sites, given each covariance that it has taken."""
    draws, noise = len(covariances), layout.measurement.ordinary_noise(stored)
    data = layout.to_fields(scores)  # (shape, harmonic, site)
    columns = network.columns - layout.columns.centre  # (site, period, column)
    # What one unit of each of the amounts adds to a field, on (pattern * column, harmonic, site).
    per_amount = np.concatenate(
        [layout.to_fields(columns * pattern[:, None]) for pattern in coefficients.patterns.T]
    )
    equal, one_each = np.full(draws, 1 / draws), np.arange(draws + 1)
    fields = []
    for shape, own_data in enumerate(data):
        amounts = np.ascontiguousarray(coefficients.amounts[..., shape]).reshape(draws, -1)
        drawn = (covariances, stored["variance"], noise, stored["field_mean"])
        by_harmonic = zip(*(values[:, shape].T.copy() for values in drawn), strict=True)
        for harmonic, (covariance, variance, own_noise, field_mean) in enumerate(by_harmonic):
            taken, which = np.unique(covariance, return_inverse=True)
            # Times any draws, this gives their mean given each covariance, times its chance.
            weights = sparse.csc_array((equal, which, one_each), (len(taken), draws))
            chances = np.bincount(which) / draws
            fixed = weights @ amounts @ per_amount[:, harmonic] + (weights @ field_mean)[:, None]
            values = chances[:, None] * own_data[harmonic] - fixed  # (covariance, site)
            fields.append(
                Mixture.of_field(taken, chances, weights @ variance, weights @ own_noise, values)
            )
    return fields


class PosteriorMoments:
    """Averages over all of a fit's draws once, for the chosen periods.

    Attributes
    ----------
    to_periods : (period, harmonic)
    intercept : (period, level)
    slopes : (period, column, level)
    noise : (shape,)
        The ordinary noise's variance.
    coefficient_errors : (draw, period, term, shape), once indexed by draws
    coefficient_covariance : (period, shape, term, term)
    """

    def __init__(self, network: Network, smoothness: float, stored: Stored, periods: Array) -> None:
        self.layout = layout = Layout.of(stored)
        shapes, site_scale = layout.bases.level_basis, layout.scales.site_scale
        self.periods, self.to_periods = periods, layout.to_periods[periods]
        self.field_means = stored["field_mean"].mean(axis=0)  # (shape, harmonic)
        self.noise = layout.measurement.ordinary_noise(stored).mean(axis=(0, 2))

        # The log size of the errors is kriged along with the components, as one more field.
        approach, covariances = layout.drawn_covariances(network, smoothness, stored)
        self.approach = approach
        self.laws = covariances, stored["variance"], layout.measurement.ordinary_noise(stored)
        scores, score_variances = posterior_scores(network, layout, stored)
        coefficients = Coefficients.of(layout, stored)
        components = _component_fields(network, layout, stored, covariances, scores, coefficients)
        log_error = layout.scales.error_field(approach, layout.distances.plain_count)
        mixture = Mixture.joined([components, [log_error]])
        self.averager = approach.averager(mixture)
        self.component_rows, self.log_error_row = slice(len(components)), len(components)
        self.disagreement = self.averager.disagreement()[self.component_rows]
        own_noise = site_noise(layout, stored, approach, covariances)
        self.site_filter = SiteFilter(
            network, layout, mixture, self.averager, own_noise, self.noise
        )

        # What the sites pass on through the kriging weights, each as (site, period * :).
        self.column_centre = layout.columns.centre[periods]
        site_columns = network.columns[:, periods] - self.column_centre
        self.scaled_columns = site_columns.reshape(len(scores), -1) / site_scale[:, None]
        score_variances = score_variances[:, periods].reshape(len(scores), -1)
        self.imputed = score_variances / site_scale[:, None] ** 2
        self.has_imputed = bool(self.imputed.any())

        coefficients = coefficients.of_periods(periods)
        self.own_columns = network.given_columns[:, periods]
        self.slopes = coefficients.mean @ shapes.T
        at_centre = (self.column_centre[:, None] @ self.slopes)[:, 0]
        self.intercept = layout.bases.centre[periods] - at_centre
        errors = CoefficientErrors(coefficients, self.to_periods, stored["field_mean"])
        self.coefficient_errors = errors
        self.coefficient_covariance = errors.covariance()

        level_noise = shapes**2 @ self.noise + layout.measurement.misfit_sd**2
        self.observed_noise = layout.scales.period_scale[periods, None] ** 2 * level_noise

    def moments(self, targets: Targets, local: LocalTerms) -> Moments:
        """From the targets' `local_terms`; see the formula at the top."""
        shapes = self.layout.bases.level_basis
        mean = shapes @ local.means + self.slopes.mT @ targets.z + self.intercept[..., None]

        kriging = self.by_period(local.field_variances) * local.scale.mean_square
        weighted = self.coefficient_covariance @ local.contrasts[:, None]
        coefficients = np.einsum("jsct,jct->jst", weighted, local.contrasts)
        variances = kriging + coefficients + local.imputed_variances  # (period, shape, target)

        counts = np.nan if targets.counts is None else targets.counts[:, None]
        noise_factor = local.scale.mean_square * self.layout.measurement.count_factor(counts)
        noise = self.observed_noise[..., None] * noise_factor  # (period, level, target)
        return Moments(mean, shapes, variances, noise)

    def by_period(self, field_variances: Array) -> Array:
        """From independent (shape, harmonic, target) variances to (period, shape, target) ones."""
        return (self.to_periods**2 @ field_variances).swapaxes(0, 1)

    def local_terms(self, targets: Targets) -> LocalTerms:
        """At targets that are all sites or all new."""
        return self._at_sites(targets) if targets.station[0] >= 0 else self._at_new(targets)

    def joint_errors(self, ensemble: Ensemble, stream: str, free: int) -> JointErrors:
        """Those of the components, with the covariances of the draws that an ensemble picks."""
        picks = ensemble.picks(len(self.laws[0]))
        covariance, variance, noise = (own[picks].reshape(len(picks), -1) for own in self.laws)
        return self.approach.joint_errors(
            Laws(covariance, variance, noise, ensemble.key(stream), free)
        )

    def _random_effect(self, field_values: Array, scale: Array) -> Array:
        """From centred (shape, harmonic, target) fields to (period, shape, target) scores."""
        by_shape = self.to_periods @ (field_values + self.field_means[..., None])
        return by_shape.swapaxes(0, 1) * scale

    def _at_new(self, targets: Targets) -> LocalTerms:
        kriged, weights = self.averager.at_new(targets)
        local_scale = self.layout.scales.at_new(kriged.of_fields(self.log_error_row))
        components = kriged.of_fields(self.component_rows)
        means, variances = (values.reshape(*self.field_means.shape, -1) for values in components)
        scale, (periods, columns, count) = local_scale.scale, targets.z.shape
        # A mixture's variance is the mean of its parts' variances plus the variance of their means.
        # The second is taken in the ratio to the first that left-out sites show, noise included.
        disagreement = self.disagreement.reshape(*self.field_means.shape, 1)
        widened = variances + disagreement * (variances + self.noise[:, None, None])

        contrasts = np.empty((periods, 1 + columns, count))
        contrasts[:, 0] = scale * (1 - weights.sum(axis=1))
        kriged_columns = (weights @ self.scaled_columns).T.reshape(targets.z.shape) * scale
        contrasts[:, 1:] = targets.z - self.column_centre[..., None] - kriged_columns

        imputed = np.zeros((periods, len(self.noise), count))
        if self.has_imputed:
            imputed = (weights**2 @ self.imputed).T.reshape(imputed.shape) * scale**2
        random_effect = self._random_effect(means, scale)
        return LocalTerms(random_effect, widened, variances, contrasts, imputed, local_scale)

    def _at_sites(self, targets: Targets) -> LocalTerms:
        sites = targets.station
        local_scale = self.layout.scales.at_sites(sites)
        means, variances = self.site_filter.filtered(sites)
        scale, (periods, columns, count) = local_scale.scale, targets.z.shape

        # A site's data fix the sum of its fixed and random effects. So errors in the coefficients
        # count only as far as its covariates have been changed, as in a scenario.
        contrasts = np.zeros((periods, 1 + columns, count))
        contrasts[:, 1:] = targets.z - np.moveaxis(self.own_columns[sites], 0, -1)

        completion = self.layout.measurement.completion_variance[sites][:, self.periods]
        imputed = np.moveaxis(completion, 0, -1)
        if self.has_imputed:
            own = self.imputed[sites].T.reshape(imputed.shape)
            passed_on = self.site_filter.from_imputations(sites, self.periods, variances, own)
            imputed = imputed + passed_on * scale**2
        calibrated = self.site_filter.calibrated(sites, variances)
        random_effect = self._random_effect(means, scale)
        return LocalTerms(random_effect, calibrated, variances, contrasts, imputed, local_scale)
