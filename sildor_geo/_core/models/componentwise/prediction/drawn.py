"""Prediction from the componentwise model by kriging each posterior draw from all sites."""

import numpy as np

from ....arrays import Array, Targets
from ....curves.deviates import stratified_normal
from ....network import Network
from ....protocol import Block, Curves, Scatter, Stored
from ....solvers.approaches import Approach
from ....solvers.kriging import Fields
from ....solvers.solver import Solver
from ....solvers.spectra import Spectra
from ...random_effect import RandomEffect
from ..imputation import Imputer, posterior_scores
from ..layout import Layout
from .coefficients import Coefficients


def noise_draws(layout: Layout, noise: Array, deviates: Array) -> Array:
    """(draw, level) errors of an observed curve, from a deviate per shape and one per level."""
    by_shape, by_level = np.split(deviates, [noise.shape[-1]], axis=1)
    ordinary = (np.sqrt(noise) * by_shape) @ layout.bases.level_basis.T
    return ordinary + layout.measurement.misfit_sd * by_level


def _site_values(
    network: Network, layout: Layout, stored: Stored, solver: Solver, covariances: Array
) -> Array:
    """The centred fields, with their noise, on (draw, shape, harmonic, site).

    Imputations are not stored, so their chain is run again along the draws.
    """
    imputer, rng = Imputer(network, layout), np.random.default_rng(0)
    scores, _ = posterior_scores(network, layout, stored)
    columns = (network.columns - layout.columns.centre).swapaxes(0, 1)  # (period, site, column)
    values = np.empty((*stored["field_mean"].shape, len(scores)))
    for draw, coefficients in enumerate(Coefficients.of(layout, stored).by_period()):
        fixed_scores = (columns @ coefficients).swapaxes(0, 1)  # (site, period, shape)
        fixed = layout.to_fields(fixed_scores) + stored["field_mean"][draw, ..., None]
        if "imputed" in stored:  # as in format 1
            scores[imputer.cells] = stored["imputed"][draw]
        elif len(imputer.sites):
            fields = (layout.to_fields(scores) - fixed).reshape(-1, len(scores))
            variance = stored["variance"][draw].ravel()
            imputer.redraw(scores, solver, covariances[draw].ravel(), fields, variance, rng)
        values[draw] = layout.to_fields(scores) - fixed
    return values


class DrawnPredictor:
    """Krige each component of the unprojected draws; the curves are projected afterwards."""

    def __init__(
        self,
        network: Network,
        approach: Approach,
        covariances: Array,
        stored: Stored,
        periods: Array,
    ) -> None:
        layout, draws = Layout.of(stored), len(covariances)
        (shapes, harmonics), basis = layout.bases.grid, layout.bases.level_basis
        noise = layout.measurement.ordinary_noise(stored)  # (draw, shape, harmonic)
        deviates = stratified_normal(draws, 1 + 2 * shapes + len(network.p))
        self.scale_deviates, for_fields, for_noise = np.split(deviates, [1, 1 + shapes], axis=1)

        effects = Coefficients.of(layout, stored).of_periods(periods).by_period().swapaxes(0, 1)
        slopes = effects @ basis.T  # (period, draw, column, level)
        at_centre = (layout.columns.centre[periods, None, None] @ slopes)[:, :, 0]
        period_scale = layout.scales.period_scale[periods]
        self.curves = Curves(
            intercept=layout.bases.centre[periods, None] - at_centre,
            slopes=slopes,
            basis=basis,
            noise=period_scale[:, None, None] * noise_draws(layout, noise.mean(-1), for_noise),
            weights=np.full(draws, 1 / draws),
            typical_count=layout.measurement.typical_count,
            count_share=layout.measurement.count_share,
        )

        # One field per (shape, harmonic, draw), in that order.
        spectra = approach.solver
        assert isinstance(spectra, Spectra)
        values = _site_values(network, layout, stored, spectra, covariances)
        fields = Fields(
            spectra,
            covariance=np.moveaxis(covariances, 0, -1).ravel(),
            variance=np.moveaxis(stored["variance"], 0, -1).ravel(),
            noise=np.moveaxis(noise, 0, -1).ravel(),
            values=np.moveaxis(values, 0, 2).reshape(covariances.size, -1),
        )
        self.effect = RandomEffect(
            fields,
            time=np.tile(layout.to_periods[periods], shapes),
            edges=np.arange(shapes + 1) * harmonics,
            constant=stored["field_mean"].reshape(draws, -1).T.copy(),
            deviates=for_fields.T,
        )
        self.completion_sd = np.sqrt(layout.measurement.completion_variance[:, periods])
        self.completion_deviates = stratified_normal(draws, shapes, seed=2).T
        self.scales = layout.scales
        log_error = layout.scales.error_field(approach, layout.distances.plain_count)
        self.log_error = approach.averager(log_error)

    def _scales(self, targets: Targets) -> tuple[Array, Array]:
        """Each target's scale, and (target, draw) draws of it: at a new place it is uncertain."""
        kriged = self.log_error.at_new(targets).marginals.of_fields(0)
        scale, log_sd = self.scales.at_new(kriged)
        log_sd = np.where(targets.station < 0, log_sd, 0)
        return scale, scale[:, None] * np.exp(log_sd[:, None] * self.scale_deviates.T)

    def marginal(self, targets: Targets, scatter: Scatter) -> Block:
        block = self.effect.marginal(targets, *self._scales(targets), scatter)
        return block if scatter is Scatter.NONE else self._with_completion(block, targets)

    def joint(self, targets: Targets, rng: np.random.Generator) -> Block:
        block = self.effect.joint(targets, *self._scales(targets), rng)
        return self._with_completion(block, targets, rng)

    def _with_completion(
        self, block: Block, targets: Targets, rng: np.random.Generator | None = None
    ) -> Block:
        """Add the error of completing their records to the fitted sites among the targets."""
        fitted = targets.station >= 0
        sd = self.completion_sd[targets.station[fitted], ..., None]  # (site, period, shape, 1)
        if sd.any():
            shape = (len(sd), 1, *self.completion_deviates.shape)
            deviates = self.completion_deviates if rng is None else rng.standard_normal(shape)
            block.loadings[fitted] += sd * deviates
        return block
