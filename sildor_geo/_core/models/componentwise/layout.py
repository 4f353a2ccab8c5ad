"""The constants of a componentwise fit: its bases, scales, grids and priors."""

from dataclasses import dataclass, fields

import numpy as np

from ...arrays import Array
from ...network import Network
from ...protocol import Stored
from ...spatial.kernels import Geometry, Kernels
from ...spatial.metrics import Embedding, Metric


def neutral(sites: int, periods: int, slopes: int, shapes: int) -> dict[str, Array]:
    """The constants that give one slope, plain distance, and noise that ignores counts."""
    return {
        "roughness_count": np.array(float(shapes * periods)),
        "neighbours": np.array(0),
        "roughness_law": np.array(0),
        "roughness_variance": np.array(0.0),
        "residual_sd": np.ones(shapes),
        "seasons": np.empty((periods, 0)),
        "covariate_sd": np.ones(slopes),
        "flexible_centre": np.empty((periods, 0)),
        "overlap": np.empty((slopes, 0)),
        "anisotropy": np.zeros((1, 2)),
        "covariate_weights": np.zeros((1, slopes, 2)),
        "plain_share": np.ones(1),
        "plain_ratio": np.ones(1),
        "count_power": np.zeros(1),
        "sparseness": np.zeros(sites),
        "thinness": np.zeros((sites, periods)),
        "thin_variance": np.zeros(shapes),
        "typical_count": np.array(0.0),
        "count_share": np.array(0.0),
    }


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
    roughness_count : ()
        The effective number of errors behind each.
    roughness_law, roughness_variance : ()
        Those under which it is kriged from neighbours; the exact solver averages over laws.
    neighbours : ()
        How many each site is conditioned on; zero for the exact solver.
    centre : (period, level)
    covariate_centre : (period, slope)
        The means over sites, removed before fitting.
    misfit_sd : (level,)
        The spread of what the level basis misses.
    range_grid, share_grid
    variance_scale : (shape, harmonic)
        The scale of each variance's inverse-gamma prior.
    effect_sd : (shape,)
        The prior standard deviation of the slopes.
    residual_sd : (shape,)
        The unit of the shrinkage priors.
    seasons : (period, season)
        The harmonics by which a slope may change, each times its relative prior sd.
    covariate_sd : (slope,)
    flexible_centre : (period, flexible column)
    overlap : (slope, flexible column)
        The least-squares line through each flexible column. It is taken out of the column, so
        that a term's slope is the best straight line through its whole effect.
    anisotropy, covariate_weights, plain_share, plain_ratio, count_power : (geometry, ...)
        The fields of each `Geometry`. The first is the plain one.
    sparseness : (site,)
    thinness : (site, period)
        See `noise.split_counts`.
    thin_variance : (shape,)
        The variance that a unit of thinness adds to a cell.
    typical_count, count_share : ()
        See `noise.count_factor`.
    """

    level_basis: Array
    time_basis: Array
    period_scale: Array
    site_scale: Array
    roughness: Array
    roughness_count: Array
    roughness_law: Array
    roughness_variance: Array
    neighbours: Array
    centre: Array
    covariate_centre: Array
    misfit_sd: Array
    range_grid: Array
    share_grid: Array
    variance_scale: Array
    effect_sd: Array
    residual_sd: Array
    seasons: Array
    covariate_sd: Array
    flexible_centre: Array
    overlap: Array
    anisotropy: Array
    covariate_weights: Array
    plain_share: Array
    plain_ratio: Array
    count_power: Array
    sparseness: Array
    thinness: Array
    thin_variance: Array
    typical_count: Array
    count_share: Array

    @classmethod
    def of(cls, stored: Stored) -> "Layout":
        """Pick the constants out of a fit's arrays."""
        return cls(**{field.name: stored[field.name] for field in fields(cls)})

    @property
    def cell_scale(self) -> Array:
        """The size of the random effect, on (site, period)."""
        return self.site_scale[:, None] * self.period_scale

    @property
    def near_places(self) -> int:
        """How many neighbours a place has: more than a site, since its farthest ones fade."""
        return int(self.neighbours) + 12

    @property
    def in_distance(self) -> Array:
        """Which slopes' covariates count towards the distance."""
        return self.covariate_weights.sum(axis=(0, 2)) > 0

    @property
    def geometries(self) -> list[Geometry]:
        """The geometries that a field may have."""
        metrics = map(Metric, self.anisotropy, self.covariate_weights[:, self.in_distance])
        return list(map(Geometry, metrics, self.plain_share, self.plain_ratio, self.count_power))

    def embedding(self, network: Network) -> Embedding:
        """The features that the geometries weigh."""
        return Embedding.of(network.space, network.site_means, self.in_distance)

    def kernels(self, network: Network, smoothness: float, numbers: Array) -> Kernels:
        """The plain kernels, then the others among `numbers`, which run range by range."""
        geometry, range_ = np.divmod(self.listed(numbers), len(self.range_grid))
        parts = (self.embedding(network), self.sparseness, self.geometries)
        return Kernels(network.space, smoothness, *parts, geometry, self.range_grid[range_])

    def drawn_laws(
        self, network: Network, smoothness: float, stored: Stored
    ) -> tuple[Kernels, Array]:
        """The kernels that a fit's draws use, and the (draw, shape, harmonic) laws among them."""
        numbers = np.searchsorted(self.range_grid, stored["range"])
        numbers += len(self.range_grid) * stored["geometry"].astype(int)
        law = np.searchsorted(self.listed(numbers), numbers) * len(self.share_grid)
        law += np.searchsorted(self.share_grid, stored["spatial_share"])
        return self.kernels(network, smoothness, numbers), law

    def listed(self, numbers: Array) -> Array:
        """The number of each kernel in `kernels`."""
        return np.union1d(np.arange(len(self.range_grid)), numbers).astype(int)

    def by_period(self, slopes: Array, seasonal: Array, field_mean: Array) -> Array:
        """Each period's intercept and slopes, on (..., period, term, shape), less the centre."""
        slopes = slopes[..., None, :, :] + (self.seasons @ seasonal).swapaxes(-2, -3)
        means = (self.period_scale[:, None] * self.time_basis) @ field_mean.mT
        intercept = means[..., None, :] - self.covariate_centre[:, None] @ slopes
        return np.concatenate([intercept, slopes], axis=-2)

    def drawn_by_period(self, stored: Stored) -> Array:
        """`by_period` of a fit's draws."""
        slopes = stored["coefficients"][:, 1:]
        seasonal = stored.get("seasonal", np.zeros((slopes.shape[1], self.seasons.shape[1], 1)))
        return self.by_period(slopes, seasonal, stored["field_mean"])

    @property
    def column_centre(self) -> Array:
        """The mean over sites of each of the network's columns, on (period, column)."""
        return np.hstack([self.covariate_centre, self.flexible_centre])

    def column_effects(self, stored: Stored) -> Array:
        """The coefficients of the network's columns, on (draw, period, column, shape)."""
        slopes = self.drawn_by_period(stored)[:, :, 1:]
        if "flexible" not in stored:
            return slopes
        flexible = np.repeat(stored["flexible"][:, None], slopes.shape[1], axis=1)
        return np.concatenate([slopes - self.overlap @ flexible, flexible], axis=2)

    def scores(self, q: Array) -> Array:
        """Coordinates of (site, period, level) curves in the level basis."""
        return (q - self.centre) @ self.level_basis

    def rotate(self, values: Array) -> Array:
        """Divide (..., site, period, a) by the scales; give (..., a, harmonic, site)."""
        time = self.time_basis / self.period_scale[:, None]
        return time.T @ np.swapaxes(values, -1, -3) / self.site_scale
