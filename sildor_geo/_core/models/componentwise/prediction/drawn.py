"""Prediction from the componentwise model by kriging each posterior draw from all sites."""

import numpy as np

from ....arrays import Array, Targets
from ....ensemble import Ensemble
from ....network import Network
from ....protocol import Scatter, Stored
from ....solvers.approaches import Exact
from ....solvers.kriging import Fields
from ....solvers.solver import Solver
from ...drawn_curves import DrawnCurves, Shared, noise_draws
from ...random_effect import RandomEffect
from ..imputation import Imputer, posterior_scores
from ..layout import Layout
from ..layout.scales import LocalScale
from .coefficients import Coefficients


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
        if len(imputer.sites):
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
        approach: Exact,
        covariances: Array,
        stored: Stored,
        periods: Array,
        ensemble: Ensemble,
        name: str,
    ) -> None:
        layout, draws = Layout.of(stored), len(covariances)
        (shapes, harmonics), basis = layout.bases.grid, layout.bases.level_basis
        noise = layout.measurement.ordinary_noise(stored)  # (draw, shape, harmonic)

        effects = Coefficients.of(layout, stored).of_periods(periods).by_period().swapaxes(0, 1)
        slopes = effects @ basis.T  # (period, draw, column, level)
        intercept = (
            layout.bases.centre[periods, None, None]
            - layout.columns.centre[periods, None, None] @ slopes
        )
        unit_noise = noise_draws(ensemble, name, layout.noise_loadings(noise.mean(axis=(0, 2))))
        self.shared = Shared(
            effects=np.moveaxis(np.concatenate([intercept, slopes], axis=2), 1, -1).copy(),
            basis=basis,
            noise=unit_noise[:, None] * layout.scales.period_scale[periods, None],
            ensemble=ensemble,
            typical_count=layout.measurement.typical_count,
            count_share=layout.measurement.count_share,
        )
        self.ensemble, self.places_at_once = ensemble, self.shared.places_at_once(len(periods))

        # One field per (shape, harmonic, draw), in that order.
        spectra = approach.solver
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
            ensemble=ensemble,
            stream=name,
        )
        self.completion_sd = np.sqrt(layout.measurement.completion_variance[:, periods])
        self.scales = layout.scales
        log_error = layout.scales.error_field(approach, layout.distances.plain_count)
        self.log_error = approach.averager(log_error)

    def _scale(self, targets: Targets) -> LocalScale:
        scale, log_sd = self.scales.at_new(self.log_error.at_new(targets).marginals.of_fields(0))
        return LocalScale(scale, np.where(targets.station < 0, log_sd, 0))

    def _completion_sd(self, targets: Targets) -> Array:
        """The (target, period, shape) error of completing a record, which only a site has."""
        return self.completion_sd[targets.station] * (targets.station >= 0)[:, None, None]

    def marginal(self, targets: Targets, scatter: Scatter) -> DrawnCurves:
        local, own_sd = self._scale(targets), self._completion_sd(targets)
        spread, log_sd = np.sqrt(local.mean_square), local.log_sd * (scatter is not Scatter.NONE)
        loadings = self.effect.marginal(targets, scatter, local.scale, spread, own_sd)
        return DrawnCurves(self.shared, targets, loadings, spread, log_sd)
