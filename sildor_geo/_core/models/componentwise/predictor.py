"""Prediction from the componentwise model."""

import numpy as np

from ...arrays import Array, Targets
from ...curves.deviates import stratified_normal
from ...network import Network
from ...protocol import Block, Curves, Scatter, Stored
from ...spatial.kriging import Fields
from ...spatial.spectra import Spectra
from ..random_effect import RandomEffect
from .imputation import imputed_cells
from .layout import Layout
from .scales import scale_surface


def white_noise(stored: Stored) -> Array:
    """The variance, on (draw, shape), of the scatter that is independent across periods.

    White noise adds equally to the nugget of every harmonic, so the smallest nugget is
    taken as noise, and what the others have beyond it as lasting local signal.
    """
    return (stored["variance"] * (1 - stored["spatial_share"])).min(axis=-1)


def site_values(
    network: Network, layout: Layout, stored: Stored, as_measured: Array | None = None
) -> Array:
    """The centred fields, with their noise, on (draw, shape, harmonic, site).

    Cells take their imputed values, but for those `as_measured`.
    """
    measured, cells = layout.scores(network.q), imputed_cells(network, layout)
    scores, z = measured.copy(), (network.columns - layout.column_centre).swapaxes(0, 1)
    values = np.empty((*stored["field_mean"].shape, len(scores)))
    for draw, coefficients in enumerate(layout.column_effects(stored)):
        if cells.any():
            scores[cells] = stored["imputed"][draw]
        if as_measured is not None:
            scores[as_measured] = measured[as_measured]
        values[draw] = layout.rotate(scores - (z @ coefficients).swapaxes(0, 1))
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
        slopes = layout.column_effects(stored).swapaxes(0, 1)[periods] @ basis.T
        shift = (layout.column_centre[periods, None, None] @ slopes)[:, :, 0]
        errors = (np.sqrt(noise) * white) @ basis.T + layout.misfit_sd * misfit
        self.curves = Curves(
            intercept=layout.centre[periods, None] - shift,
            slopes=slopes,
            basis=basis,
            noise=scale[:, None, None] * errors,
            weights=np.full(count, 1 / count),
            typical_count=float(layout.typical_count),
            count_share=float(layout.count_share),
        )

        numbers = np.searchsorted(layout.range_grid, stored["range"])
        numbers += len(layout.range_grid) * stored["geometry"].astype(int)
        spectra = Spectra.of(layout.kernels(network, smoothness, numbers), layout.share_grid)
        law = np.searchsorted(layout.listed(numbers), numbers) * len(layout.share_grid)
        law += np.searchsorted(layout.share_grid, stored["spatial_share"])
        values = site_values(network, layout, stored)
        fields = Fields(
            spectra,
            law=np.moveaxis(law, 0, -1).ravel(),
            variance=np.moveaxis(stored["variance"], 0, -1).ravel(),
            noise=np.repeat(noise.T, harmonics, axis=0).ravel(),
            values=np.moveaxis(values, 0, 2).reshape(law.size, -1),
        )
        time = np.tile(scale[:, None] * layout.time_basis[periods], shapes)
        means = stored["field_mean"].reshape(count, -1).T.copy()
        edges = np.arange(shapes + 1) * harmonics
        self.effect = RandomEffect(fields, time, edges, means, signal.T)
        self.surface = scale_surface(layout, spectra)

    def _scales(self, targets: Targets) -> tuple[Array, Array]:
        """Each target's scale, and draws of it: at a new place it is itself uncertain."""
        scale, doubt = self.surface.at(targets)
        doubt = np.exp(self.scale_deviates * doubt * (targets.station < 0))
        return scale, (scale * doubt).T.copy()

    def marginal(self, targets: Targets, scatter: Scatter) -> Block:
        return self.effect.marginal(targets, *self._scales(targets), scatter)

    def joint(self, targets: Targets, rng: np.random.Generator) -> Block:
        return self.effect.joint(targets, *self._scales(targets), rng)
