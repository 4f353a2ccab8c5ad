"""Draws that have the posterior's moments, for the questions that have no closed form.

Each of the three parts of the variance in `moments.py` gets deviates of its own. Those of the
coefficients are the posterior's own draws.
"""

import numpy as np

from ....arrays import Array, Targets
from ....curves.deviates import stratified_normal
from ....protocol import Block, Curves, Moments, Scatter
from ....solvers.local_averaging import LocalAverager
from .drawn import noise_draws
from .moments import LocalTerms, PosteriorMoments


class AveragedPredictor:
    """See `Predictor`."""

    def __init__(self, posterior: PosteriorMoments, draws: int) -> None:
        self.posterior, layout = posterior, posterior.layout
        (levels, shapes), self.draws = layout.bases.level_basis.shape, draws

        # Evenly spaced draws, as (period, term, shape * draw).
        errors = posterior.coefficient_errors
        errors = errors[np.arange(draws) * len(errors) // draws]
        errors = np.moveaxis(errors - errors.mean(axis=0), 0, -1)
        self.coefficient_errors = errors.reshape(*errors.shape[:2], -1)

        deviates = stratified_normal(draws, 1 + 3 * shapes + levels)
        *latent, for_noise = np.split(deviates, np.cumsum([1, shapes, shapes]), axis=1)
        # On (1, draw), (shape, draw) and (shape, draw).
        self.scale_deviates, self.kriging_deviates, self.imputed_deviates = (
            columns.T.copy() for columns in latent
        )
        per_component = stratified_normal(draws, posterior.field_means.size)
        self.component_deviates = per_component.T.reshape(shapes, -1, draws)

        period_scale = np.linalg.norm(posterior.to_periods, axis=1)
        self.curves = Curves(
            intercept=np.repeat(posterior.intercept[:, None], draws, axis=1),
            slopes=np.repeat(posterior.slopes[:, None], draws, axis=1),
            basis=layout.bases.level_basis,
            noise=period_scale[:, None, None] * noise_draws(layout, posterior.noise, for_noise),
            weights=np.full(draws, 1 / draws),
            typical_count=layout.measurement.typical_count,
            count_share=layout.measurement.count_share,
        )

    def marginal(self, targets: Targets, scatter: Scatter) -> Block:
        local = self.posterior.local_terms(targets)
        block = self._around_kriged_means(local, imputed=scatter is not Scatter.NONE)
        if scatter is Scatter.COHERENT:
            self._add_field_errors(block, _field_sd(local) * self.component_deviates)
        elif scatter is Scatter.POINTWISE:
            # Components are independent, so a period's score is normal and needs one deviate.
            variances = self.posterior.by_period(local.field_variances)
            sd = np.sqrt(np.moveaxis(variances, -1, 0))[..., None]  # (target, period, shape, 1)
            block.loadings[:] += sd * (self.kriging_deviates * block.spread[:, None])[:, None]
        return block

    def joint(self, targets: Targets, rng: np.random.Generator) -> Block:
        averager, posterior = self.posterior.averager, self.posterior
        # An exact fit is simulated from its own draws.
        assert isinstance(averager, LocalAverager)
        count, periods = len(targets.points), len(posterior.to_periods)
        loadings = np.empty((count, periods, len(posterior.noise), self.draws))
        spread = np.empty((count, self.draws))
        for new in np.unique(targets.station < 0):
            run = np.flatnonzero((targets.station < 0) == new)
            local = posterior.local_terms(targets.take(run))
            shape = (len(run), *self.component_deviates.shape)
            if new:
                errors = averager.deviations(targets.take(run), self.draws, rng)
                errors = errors[:, posterior.component_rows].reshape(shape)
            else:
                errors = _field_sd(local) * rng.standard_normal(shape)
            block = self._around_kriged_means(local, imputed=True)
            self._add_field_errors(block, errors)
            loadings[run], spread[run] = block
        return Block(loadings, spread)

    def _around_kriged_means(self, local: LocalTerms, *, imputed: bool) -> Block:
        """Draws of all but the kriging errors; with or without those of the imputed cells."""
        scale, log_sd = local.scale
        spread = scale[:, None] * np.exp(log_sd[:, None] * self.scale_deviates)  # (target, draw)
        from_coefficients = local.contrasts.mT @ self.coefficient_errors  # (period, target, :)
        shape = (len(scale), len(from_coefficients), -1, self.draws)
        loadings = from_coefficients.swapaxes(0, 1).reshape(shape)
        loadings += np.moveaxis(local.means, -1, 0)[..., None]
        if imputed and local.imputed_variances.any():
            imputed_sd = np.sqrt(np.moveaxis(local.imputed_variances, -1, 0))
            loadings += imputed_sd[..., None] * self.imputed_deviates
        return Block(loadings, spread)

    def _add_field_errors(self, block: Block, errors: Array) -> None:
        """Add (target, shape, harmonic, draw) kriging errors to the loadings."""
        by_period = (self.posterior.to_periods @ errors).swapaxes(1, 2)
        block.loadings[:] += by_period * block.spread[:, None, None]


def _field_sd(local: LocalTerms) -> Array:
    """The kriging errors' standard deviations, on (target, shape, harmonic, 1)."""
    return np.sqrt(np.moveaxis(local.field_variances, -1, 0))[..., None]


class MomentPredictor(AveragedPredictor):
    """One that also offers its moments, so that quantiles need no draws; see `HasMoments`."""

    def moments(self, targets: Targets) -> Moments:
        return self.posterior.moments(targets)
