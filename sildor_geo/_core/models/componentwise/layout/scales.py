"""How the size of the random effect differs between periods, and over space."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import polygamma

from ....arrays import Array, runs
from ....network import Network
from ....solvers.approaches import Approach, Weighted
from ....solvers.mixtures import Marginals, Mixture
from .evidence import LeastSquares, PilotDraw
from .part import Part, Sizes, constant

# Scales estimated from the data are moved halfway, in logs, to the common scale. In full
# they chase outliers, and held-out bands come out too narrow.
SHRINKAGE = 0.5
# No period's variance, and no site's squared errors, count as less than these parts of the mean.
LEAST_PERIOD, LEAST_SITE = 1e-2, 1e-4
SITES_AT_ONCE = 20_000


class LocalScale(NamedTuple):
    """The scale at some places, and the standard deviation of its log; both on (place,)."""

    scale: Array
    log_sd: Array

    @property
    def mean_square(self) -> Array:
        """That of the lognormal scale."""
        return self.scale**2 * np.exp(2 * self.log_sd**2)


@dataclass(frozen=True)
class Scales(Part):
    """The random effect in a cell is multiplied by its period's and its site's scale.

    Attributes
    ----------
    period_scale, site_scale
    log_error
        The log size of each site's leave-one-out errors, less its mean. Kriged over space, it
        gives the scale at any place, the sites included.
    error_count
        The effective number of errors behind each.
    error_covariance, error_variance
        The most probable covariance of `log_error` as a spatial field, and its variance then.
    """

    period_scale: Array = constant("period")
    site_scale: Array = constant("site", default=1.0)
    log_error: Array = constant("site", default=0.0, stored_as="roughness")
    error_count: float = constant(
        default=lambda sizes: float(sizes["curve_shape"] * sizes["period"]),
        stored_as="roughness_count",
    )
    error_covariance: int = constant(default=0, stored_as="roughness_law")
    error_variance: float = constant(default=0.0, stored_as="roughness_variance")

    @classmethod
    def learn(cls, sizes: Sizes, least_squares: LeastSquares, scaling: bool) -> "Scales":
        """Scale the periods, if that makes most shapes' residuals more likely.

        Where they differ in signal alone, scaling would make the noise uneven, and the slopes
        overconfident. The sites' scales need a pilot, and come later.
        """
        cells = least_squares.network.observed.sum(axis=0)
        variances = (least_squares.residuals**2).sum(axis=(0, 2)) / cells + least_squares.floor
        relative_variances = np.maximum(variances / variances.mean(), LEAST_PERIOD)
        even, uneven = np.ones(len(cells)), relative_variances ** (SHRINKAGE / 2)

        def deviances(period_scale: Array) -> Array:
            """Per shape and site: the log variance of each harmonic, plus the scales' Jacobian."""
            _, component_variances = least_squares.components(period_scale)
            return np.log(component_variances).sum(axis=1) + 2 * np.log(period_scale).sum()

        helps = np.median(deviances(even) - deviances(uneven)) > 0
        return cls.with_defaults(sizes, period_scale=uneven if scaling and helps else even)

    def with_errors(self, draws: Sequence[PilotDraw], residual_sd: Array) -> "Scales":
        """Measure how large the standardised leave-one-out errors are at each site."""
        # The many small shapes are mostly sampling noise, and must not outvote the few that matter.
        weights = np.repeat(residual_sd, len(self.period_scale))  # (component,)
        squares = np.zeros(len(self.site_scale))
        for draw in draws:
            errors, variances = draw.leave_sites_out()
            squares += weights @ (errors**2 / variances).reshape(len(weights), -1)
        log_error = np.log(squares + LEAST_SITE * squares.mean() + 1e-300) / 2
        kish_count = weights.sum() ** 2 / (weights**2).sum()
        return replace(self, log_error=log_error - log_error.mean(), error_count=kish_count)

    def kriged(self, network: Network, approach: Approach, plain_count: int) -> "Scales":
        """Give each site the scale that a new place would get there, so that the two agree."""
        posterior = approach.weigh_field(self.log_error, plain_count)
        averager, sites = approach.averager(self._mixture(posterior)), network.as_targets()
        log_errors = [
            averager.at_new(sites.take(run)).marginals.means[0]
            for run in runs(sites.station, SITES_AT_ONCE)
        ]
        best = posterior.chances.argmax()
        return replace(
            self,
            site_scale=np.exp(SHRINKAGE * np.concatenate(log_errors)),
            error_covariance=int(posterior.covariances[best]),
            error_variance=float(posterior.variances[best]),
        )

    def error_field(self, approach: Approach, plain_count: int) -> Mixture:
        """`log_error` as a field to krige, under the first `plain_count` covariances."""
        best = Weighted(
            np.array([self.error_covariance]), np.ones(1), np.array([self.error_variance])
        )
        return self._mixture(approach.weigh_field(self.log_error, plain_count, best))

    def _mixture(self, posterior: Weighted) -> Mixture:
        covariances, chances, variances = posterior
        return Mixture.of_field(
            covariances,
            chances,
            # A variance of zero would make the field's share of noise a division by zero.
            variance=np.maximum(chances * variances, 1e-300),
            noise=np.zeros(len(chances)),
            values=chances[:, None] * self.log_error,
        )

    def at_new(self, log_error: Marginals) -> LocalScale:
        """The scale at new places, from the `error_field` kriged there."""
        # Even equal sites differ in log_error, by the sampling variance of half a log chi-square.
        # The sd is not shrunk as the mean is: a cautious estimate does not make the truth known.
        sampling_variance = polygamma(1, self.error_count / 2) / 4
        log_sd = np.sqrt(np.maximum(log_error.variances - sampling_variance, 0))
        return LocalScale(np.exp(SHRINKAGE * log_error.means), log_sd)

    def at_sites(self, sites: Array) -> LocalScale:
        """The scale at fitted sites, where it is taken as known."""
        return LocalScale(self.site_scale[sites], np.zeros(len(sites)))

    @property
    def cell_scale(self) -> Array:
        """Both scales together, on (site, period)."""
        return self.site_scale[:, None] * self.period_scale
