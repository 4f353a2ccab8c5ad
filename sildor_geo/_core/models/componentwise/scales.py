"""How the size of the random effect varies over space."""

import numpy as np
from scipy.special import polygamma, softmax

from ...arrays import Array, Targets
from ...spatial.spectra import Spectra
from .layout import Layout

# Scales estimated from the data are moved halfway, in logs, to the common scale. In full
# they chase outliers, and held-out bands come out too narrow.
SHRINKAGE = 0.5


class ScaleSurface:
    """Kriges the sites' `roughness`, averaging over the grid of spatial laws.

    Parameters
    ----------
    spectra
    plain : int
        How many of its first kernels to use.
    roughness : (site,)
        Log root mean squares, centred, each of `count` standardised errors.
    count
    """

    def __init__(self, spectra: Spectra, plain: int, roughness: Array, count: float) -> None:
        self.spectra, self.plain = spectra, plain
        shares, precisions = spectra.shares[:plain], spectra.precisions[:plain]
        rotated = roughness @ spectra.vectors[:plain]
        squares = (precisions @ rotated[..., None] ** 2)[..., 0] + 1e-300
        sites = len(roughness)
        chances = softmax(np.log(precisions).sum(axis=-1) / 2 - sites / 2 * np.log(squares))
        variance = chances * squares / sites
        self.weights = np.einsum("gr,gre->ge", chances * shares, precisions) * rotated
        self.explained = np.einsum("gr,gre->ge", variance * shares**2, precisions)
        # Even equal sites differ in roughness by the sampling error of a log chi-square.
        self.variance = variance.sum() - polygamma(1, count / 2) / 4

    def at(self, targets: Targets) -> tuple[Array, Array]:
        """The scale at these places, and the standard deviation of its log."""
        cross = self.spectra.correlations(targets, self.plain)[1].reshape(-1, len(targets.points))
        log = self.weights.ravel() @ cross
        variance = self.variance - self.explained.ravel() @ np.square(cross, out=cross)
        return np.exp(SHRINKAGE * log), np.sqrt(np.maximum(variance, 0))


def scale_surface(layout: Layout, spectra: Spectra) -> ScaleSurface:
    """The surface that the site scales lie on."""
    plain, count = len(layout.range_grid), float(layout.roughness_count)
    return ScaleSurface(spectra, plain, layout.roughness, count)
