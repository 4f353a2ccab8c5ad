"""The constants of a componentwise fit: its bases, scales, grids and priors."""

from dataclasses import dataclass, fields

import numpy as np

from ...arrays import Array
from ...protocol import Stored


@dataclass(frozen=True)
class Layout:
    """Everything that is set from the training data before the chains start.

    Attributes
    ----------
    level_basis : (level, shape)
        Orthonormal principal components of the residual curves.
    time_basis : (period, harmonic)
    period_scale : (period,)
    site_scale : (site,)
        The random effect is multiplied by both scales.
    roughness : (site,)
        The log size of each site's leave-one-out errors, from which site scales are kriged.
    centre : (period, level)
    covariate_centre : (period, slope)
        The means over sites, removed before fitting.
    misfit_sd : (level,)
        The spread of what the level basis misses.
    range_grid, share_grid
    grid_prior : (shape, harmonic, range, share)
        The prior probability of each spatial law.
    variance_scale : (shape, harmonic)
        The scale of each variance's inverse-gamma prior.
    effect_sd : (shape,)
        The prior standard deviation of the slopes.
    """

    level_basis: Array
    time_basis: Array
    period_scale: Array
    site_scale: Array
    roughness: Array
    centre: Array
    covariate_centre: Array
    misfit_sd: Array
    range_grid: Array
    share_grid: Array
    grid_prior: Array
    variance_scale: Array
    effect_sd: Array

    @classmethod
    def of(cls, stored: Stored) -> "Layout":
        """Pick the constants out of a fit's arrays."""
        return cls(**{field.name: stored[field.name] for field in fields(cls)})

    @property
    def shares(self) -> Array:
        """The spatial share of each law, on (range, share)."""
        return np.tile(self.share_grid, (len(self.range_grid), 1))

    def scores(self, q: Array) -> Array:
        """Coordinates of (site, period, level) curves in the level basis."""
        return (q - self.centre) @ self.level_basis

    def rotate(self, values: Array) -> Array:
        """Divide (..., site, period, a) by the scales; give (..., a, harmonic, site)."""
        time = self.time_basis / self.period_scale[:, None]
        return time.T @ np.swapaxes(values, -1, -3) / self.site_scale
