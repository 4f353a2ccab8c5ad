"""Prediction from the componentwise model by kriging each posterior draw, with the exact solver."""

import numpy as np

from ....arrays import Array, Targets
from ....curves.deviates import stratified_normal
from ....network import Network
from ....protocol import Block, Curves, Scatter, Stored
from ....solvers.averaging import ExactAverager
from ....solvers.kriging import Fields
from ....solvers.spectra import Spectra
from ...random_effect import RandomEffect
from ..imputation import Imputer, imputations
from ..layout import Layout
from ..scales import scale_mixture, scales


def white_noise(stored: Stored) -> Array:
    """The variance, on (draw, shape), of the scatter that is independent across periods.

    White noise adds equally to the nugget of every harmonic, so the smallest nugget is
    taken as noise, and what the others have beyond it as lasting local signal.
    """
    return (stored["variance"] * (1 - stored["spatial_share"])).min(axis=-1)


def noise_draws(layout: Layout, noise: Array, deviates: Array) -> Array:
    """(draw, level) errors of an observed curve, from a deviate per shape and per level."""
    white, misfit = np.split(deviates, [noise.shape[-1]], axis=1)
    return (np.sqrt(noise) * white) @ layout.level_basis.T + layout.misfit_sd * misfit


def _site_values(
    network: Network, layout: Layout, stored: Stored, spectra: Spectra, law: Array
) -> Array:
    """The centred fields, with their noise, on (draw, shape, harmonic, site).

    Imputations are not stored, so their chain is run again along the draws.
    """
    imputer, rng = Imputer(network, layout), np.random.default_rng(0)
    scores, z = (
        imputations(network, layout, stored)[0],
        (network.columns - layout.column_centre).swapaxes(0, 1),
    )
    values = np.empty((*stored["field_mean"].shape, len(scores)))
    for draw, coefficients in enumerate(layout.column_effects(stored)):
        fixed = (
            layout.rotate((z @ coefficients).swapaxes(0, 1)) + stored["field_mean"][draw, ..., None]
        )
        if "imputed" in stored:  # as in format 1
            scores[imputer.cells] = stored["imputed"][draw]
        elif len(imputer.sites):
            fields = (layout.rotate(scores) - fixed).reshape(-1, len(scores))
            imputer.redraw(
                scores, spectra, law[draw].ravel(), fields, stored["variance"][draw].ravel(), rng
            )
        values[draw] = layout.rotate(scores) - fixed
    return values


class DrawnPredictor:
    """Krige each component of the unprojected draws; the curves are projected afterwards."""

    def __init__(self, network: Network, smoothness: float, stored: Stored, periods: Array) -> None:
        layout = Layout.of(stored)
        count, (shapes, harmonics) = len(stored["beta"]), layout.variance_scale.shape
        basis, scale = layout.level_basis, layout.period_scale[periods]
        deviates = stratified_normal(count, 1 + 2 * shapes + len(network.p))
        self.scale_deviates, signal, unexplained = np.split(deviates, [1, 1 + shapes], axis=1)
        noise = white_noise(stored)
        slopes = layout.column_effects(stored).swapaxes(0, 1)[periods] @ basis.T
        shift = (layout.column_centre[periods, None, None] @ slopes)[:, :, 0]
        errors = noise_draws(layout, noise, unexplained)
        self.curves = Curves(
            intercept=layout.centre[periods, None] - shift,
            slopes=slopes,
            basis=basis,
            noise=scale[:, None, None] * errors,
            weights=np.full(count, 1 / count),
            typical_count=float(layout.typical_count),
            count_share=float(layout.count_share),
        )

        kernels, law = layout.drawn_laws(network, smoothness, stored)
        spectra = Spectra.of(kernels, layout.share_grid)
        values = _site_values(network, layout, stored, spectra, law)
        fields = Fields(
            spectra,
            covariance=np.moveaxis(law, 0, -1).ravel(),
            variance=np.moveaxis(stored["variance"], 0, -1).ravel(),
            noise=np.repeat(noise.T, harmonics, axis=0).ravel(),
            values=np.moveaxis(values, 0, 2).reshape(law.size, -1),
        )
        time = np.tile(scale[:, None] * layout.time_basis[periods], shapes)
        means = stored["field_mean"].reshape(count, -1).T.copy()
        edges = np.arange(shapes + 1) * harmonics
        self.effect = RandomEffect(fields, time, edges, means, signal.T)
        self.layout, self.roughness = layout, ExactAverager(spectra, scale_mixture(layout, spectra))

    def _scales(self, targets: Targets) -> tuple[Array, Array]:
        """Each target's scale, and draws of it: at a new place it is itself uncertain."""
        means, variances, _ = self.roughness.at_new(targets)
        scale, doubt = scales(self.layout, means[0], variances[0])
        doubt = np.exp(self.scale_deviates * doubt * (targets.station < 0))
        return scale, (scale * doubt).T.copy()

    def marginal(self, targets: Targets, scatter: Scatter) -> Block:
        return self.effect.marginal(targets, *self._scales(targets), scatter)

    def joint(self, targets: Targets, rng: np.random.Generator) -> Block:
        return self.effect.joint(targets, *self._scales(targets), rng)
