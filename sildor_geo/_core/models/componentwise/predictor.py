"""Prediction from the componentwise model."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array, Targets
from ...curves.deviates import stratified_normal
from ...network import Network
from ...protocol import Block, Curves, Stored
from ...spatial.kriging import Fields
from ...spatial.space import Spectra
from ..random_effect import RandomEffect, batch_of
from .calibration import scale_surface
from .layout import Layout


def white_noise(stored: Stored) -> Array:
    """The variance, on (draw, shape), of the scatter that is independent across periods.

    White noise adds equally to the nugget of every harmonic, so the smallest nugget is
    taken as noise, and what the others have beyond it as lasting local signal.
    """
    return (stored["variance"] * (1 - stored["spatial_share"])).min(axis=-1)


def site_values(network: Network, layout: Layout, stored: Stored) -> Array:
    """The centred fields, with their noise, on (draw, shape, harmonic, site)."""
    scores, empty = layout.scores(network.q), ~network.observed
    z = network.z - layout.covariate_centre
    values = np.empty((*stored["field_mean"].shape, len(scores)))
    for draw, coefficients in enumerate(stored["coefficients"]):
        if empty.any():
            scores[empty] = stored["imputed"][draw]
        values[draw] = layout.rotate(scores - z @ coefficients[1:])
    values -= stored["field_mean"][..., None]
    return values


class ComponentwisePredictor:
    """Krige each component of the unprojected draws; the curves are projected afterwards."""

    def __init__(self, network: Network, smoothness: float, stored: Stored, periods: Array) -> None:
        layout = Layout.of(stored)
        count, (shapes, harmonics) = len(stored["beta"]), layout.variance_scale.shape
        basis, scale = layout.level_basis, layout.period_scale[periods]
        deviates = stratified_normal(count, 1 + 2 * shapes + len(network.p))
        self.scale_deviates, signal, white, misfit = np.split(
            deviates, [1, 1 + shapes, 1 + 2 * shapes], axis=1
        )
        noise = white_noise(stored)
        slopes = stored["beta"][:, 1:]
        intercept = layout.centre - layout.covariate_centre @ slopes
        errors = (np.sqrt(noise) * white) @ basis.T + layout.misfit_sd * misfit
        self.curves = Curves(
            intercept=intercept.swapaxes(0, 1)[periods],
            slopes=slopes,
            basis=basis,
            noise=scale[:, None, None] * errors,
            weights=np.full(count, 1 / count),
        )

        spectra = Spectra.of(network.space, smoothness, layout.range_grid)
        law = np.searchsorted(layout.range_grid, stored["range"]) * len(layout.share_grid)
        law += np.searchsorted(layout.share_grid, stored["spatial_share"])
        fields = Fields(
            spectra,
            layout.shares,
            law=law.ravel(),
            variance=stored["variance"].ravel(),
            noise=np.repeat(noise, harmonics),
            values=site_values(network, layout, stored).reshape(law.size, -1),
            batch=batch_of(shapes * harmonics),
        )
        time = np.tile(scale[:, None] * layout.time_basis[periods], shapes)
        means = stored["field_mean"].reshape(count, -1)
        edges = np.arange(shapes + 1) * harmonics
        self.effect = RandomEffect(fields, time, edges, means, signal)
        self.surface = scale_surface(layout, spectra)

    def _scales(self, targets: Targets) -> tuple[Array, Array]:
        """Each target's scale, and draws of it: at a new place it is itself uncertain."""
        scale, doubt = self.surface.at(targets.points)
        return scale, scale * np.exp(self.scale_deviates * doubt * (targets.station < 0))

    def marginal(self, targets: Targets) -> Iterator[Block]:
        return self.effect.marginal(targets, *self._scales(targets))

    def joint(self, targets: Targets, rng: np.random.Generator) -> Block:
        return self.effect.joint(targets, *self._scales(targets), rng)
