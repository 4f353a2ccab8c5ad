"""How well a fitted station's latent curve is known, once its noise has been filtered out.

Everything here is in units of the station's own scale.
"""

from functools import cached_property

import numpy as np

from ....arrays import Array
from ....network import Network
from ....protocol import Stored
from ....solvers.approaches import Approach
from ....solvers.mixtures import Averager, Marginals, Mixture
from ..layout import Layout

# Stein's estimate is taken over at most so many sites. It ignores that the filter was fitted to the
# same data, and runs low, so it may take no more than a quarter off a variance.
MOST_JUDGED, LEAST_RISK_RATIO = 500, 0.75


def site_noise(layout: Layout, stored: Stored, approach: Approach, covariances: Array) -> Array:
    """The ordinary noise at each site's own count, on (shape, harmonic, site)."""
    kernels, noise = approach.kernels, layout.measurement.ordinary_noise(stored)
    draws, *grid = noise.shape
    # Each draw's bin is its component and its kernel.
    bins = len(kernels) * np.arange(noise[0].size).reshape(grid) + covariances // len(
        approach.shares
    )
    sums = np.bincount(bins.ravel(), noise.ravel(), noise[0].size * len(kernels))
    return sums.reshape(*grid, -1) / draws @ kernels.nuggets


class SiteFilter:
    """The components at the sites; they are the first fields of the `mixture`.

    `noise` is from `site_noise`, and `typical_noise` its mean per shape at the typical count.
    """

    def __init__(
        self,
        network: Network,
        layout: Layout,
        mixture: Mixture,
        averager: Averager,
        noise: Array,
        typical_noise: Array,
    ) -> None:
        self.layout, self.mixture, self.averager = layout, mixture, averager
        self.noise, self.typical_noise = noise, typical_noise
        self.empty, self.exact = ~network.trusted, ~layout.measurement.cells(network).imputed

    def _components(self, fields: Array) -> Array:
        """From all fields on (field, site) to (shape, harmonic, site)."""
        shapes, harmonics = self.layout.bases.grid
        return fields[: shapes * harmonics].reshape(shapes, harmonics, -1)

    def filtered(self, sites: Array) -> Marginals:
        """The fields without their noise, were their means and every ordinary cell known."""
        return Marginals(*map(self._components, self.averager.at_sites(sites)))

    def calibrated(self, sites: Array, variances: Array) -> Array:
        """Those variances, corrected by what is known of the noise."""
        if not self.layout.measurement.noise.any():  # it was not learned
            return variances
        # What is filtered out is replaced by the others' prediction. That rests on a mean that
        # was estimated from n sites, and so keeps 1 / n of it.
        removed = np.maximum(self.noise[..., sites] - variances, 0)
        return variances * self._risk_ratios[:, None, None] + removed / len(self.empty)

    @cached_property
    def _risk_ratios(self) -> Array:
        """Per shape: the real squared error of the filtered values, over the posterior's.

        The priors expect some signal in every harmonic, and where there is none the posterior is
        too wide. With the noise N known from the years, Stein's unbiased estimate of the squared
        error of a filter with the gain S is ``(y - filtered)^2 + N (2 S - 1)``.
        """
        measurement, sites = self.layout.measurement, np.flatnonzero(self.exact.any(axis=1))
        if not (measurement.noise_from_years and len(sites)):
            return np.ones(len(self.noise))
        sites = sites[:: 1 + len(sites) // MOST_JUDGED]
        filtered, variances = self.filtered(sites)
        values = self._components(self.mixture.total @ self.mixture.values[:, sites])
        time, cells = self.layout.bases.time_basis, self.exact[sites].T  # cells: (period, site)
        residuals = (time @ (values - filtered))[:, cells]  # (shape, cell), as are the next four
        posterior = (time**2 @ variances)[:, cells]
        assumed_noise = (time**2 @ self.noise[..., sites])[:, cells]
        noise = assumed_noise * (measurement.noise / self.typical_noise)[:, None]
        risk = residuals**2 + noise * (2 * posterior / assumed_noise - 1)
        return (risk.sum(axis=1) / posterior.sum(axis=1)).clip(LEAST_RISK_RATIO, 1)

    def from_imputations(
        self, sites: Array, periods: Array, variances: Array, imputation: Array
    ) -> Array:
        """What a cell's own (period, shape, site) `imputation` variance adds to its latent one.

        Were the ordinary cell known, the latent one would have the variance `if_known`, and would
        follow it with the slope ``if_known / noise``. That passes on a part of the imputation's
        variance. Drift is not filtered out as noise is, and passes whole. In an empty cell, the
        imputation is simply the latent value plus noise.
        """
        layout, squared_time = self.layout, self.layout.to_periods[periods] ** 2
        if_known = (squared_time @ variances).swapaxes(0, 1)
        noise = (squared_time @ self.noise[..., sites]).swapaxes(0, 1)
        drift_sd = np.moveaxis(layout.measurement.drift[sites][:, periods], 0, -1)
        drift = np.minimum(imputation, (drift_sd / layout.scales.site_scale[sites]) ** 2)
        passed_on = drift + (imputation - drift) * np.minimum(if_known / noise, 1) ** 2
        in_empty = np.maximum(imputation - noise - if_known, passed_on)
        return np.where(self.empty[sites][:, periods].T[:, None], in_empty, passed_on)
