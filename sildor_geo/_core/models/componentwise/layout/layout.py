"""The six parts together, and the conversions that need more than one of them."""

from dataclasses import dataclass, replace
from typing import get_type_hints

import numpy as np

from ....arrays import Array
from ....network import Network
from ....protocol import Stored
from ....solvers.approaches import Approach
from ....spatial.kernels import Kernels
from ..settings import Settings
from .bases import Bases
from .columns import Columns
from .distances import Distances
from .evidence import LeastSquares
from .measurement import Measurement
from .part import Part
from .priors import Priors
from .scales import Scales

# The lengths of the dimensions that only optional features have, while those are off.
UNUSED_SIZES = {
    "slope_harmonic": 0,
    "flexible_column": 0,
    "geometry_option": 1,
    "stretch_shear": 2,
    "value_rank": 2,
}


@dataclass(frozen=True)
class Layout:
    """Everything that is set from the training data before the chains start."""

    bases: Bases
    columns: Columns
    scales: Scales
    distances: Distances
    priors: Priors
    measurement: Measurement

    @classmethod
    def parts(cls) -> dict[str, type[Part]]:
        """The class of each part."""
        return get_type_hints(cls)

    @classmethod
    def dims(cls) -> dict[str, tuple[str, ...]]:
        """The dimensions of every constant, by its stored name."""
        return {name: dims for part in cls.parts().values() for name, dims in part.dims().items()}

    @classmethod
    def of(cls, stored: Stored) -> "Layout":
        """Pick the constants out of a fit's arrays; those that it lacks get their defaults."""
        sizes = dict(UNUSED_SIZES)
        for name, dims in cls.dims().items():
            if name in stored:
                sizes.update(zip(dims, np.shape(stored[name]), strict=True))
        parts: dict = {name: part.read(stored, sizes) for name, part in cls.parts().items()}
        return cls(**parts)

    def arrays(self) -> dict[str, Array]:
        """What a fit stores."""
        return {name: a for part in vars(self).values() for name, a in part.arrays().items()}

    @classmethod
    def learn(cls, network: Network, span: Array, settings: Settings) -> "Layout":
        """What a least-squares fit can tell, with (level, function) polynomials as `span`."""
        sites, periods, levels = network.q.shape
        sizes = UNUSED_SIZES | {"site": sites, "period": periods, "harmonic": periods}
        sizes |= {"p": levels, "curve_shape": span.shape[1], "slope": network.z.shape[-1]}
        offset = network.records.offset
        ordinary = network if offset is None else replace(network, q=network.q - offset)
        least_squares = LeastSquares.of(ordinary, span)
        scales = Scales.learn(sizes, least_squares, settings.scaling)
        bases = Bases.learn(sizes, least_squares, scales.period_scale)
        priors = Priors.learn(sizes, least_squares, bases, scales.period_scale, settings)
        first_shape = priors.variance_scale[0]
        return cls(
            bases=bases,
            columns=Columns.learn(sizes, least_squares, first_shape, settings.seasonal_slopes),
            scales=scales,
            distances=Distances.learn(sizes, network, settings),
            priors=priors,
            measurement=Measurement.learn(sizes, ordinary, bases, scales.period_scale),
        )

    def kernels(self, network: Network, smoothness: float, numbers: Array) -> Kernels:
        """The plain kernels and those with these `numbers`, with each site's nugget."""
        ratios = self.measurement.log_count_ratio
        return self.distances.kernels(network, smoothness, ratios, numbers)

    def drawn_covariances(
        self, network: Network, smoothness: float, stored: Stored
    ) -> tuple[Approach, Array]:
        """The approach for the kernels of a fit's draws, and the (draw, shape, harmonic) ones."""
        numbers, covariances = self.distances.drawn(stored)
        return self.distances.approach(self.kernels(network, smoothness, numbers)), covariances

    def measured_scores(self, network: Network) -> Array:
        """The data on (site, period, shape), less their known offsets; NaN in an empty cell."""
        return self.bases.scores(network.q) - self.measurement.cells(network).offset

    def noise_loadings(self, noise: Array) -> Array:
        """The (error, level) loadings of an observed curve: (shape,) `noise`, then the misfit."""
        of_shapes = np.sqrt(noise)[:, None] * self.bases.level_basis.T
        return np.vstack([of_shapes, np.diag(self.measurement.misfit_sd)])

    @property
    def to_periods(self) -> Array:
        """The (period, harmonic) matrix from fields to periods, the periods' scales included."""
        return self.scales.period_scale[:, None] * self.bases.time_basis

    @property
    def to_harmonics(self) -> Array:
        """Its (harmonic, period) inverse."""
        return self.bases.time_basis.T / self.scales.period_scale

    def to_fields(self, values: Array) -> Array:
        """Turn (site, period, k) values into (k, harmonic, site) ones, free of both scales."""
        return self.to_harmonics @ values.T / self.scales.site_scale

    def by_period(self, slopes: Array, seasonal: Array, field_means: Array) -> Array:
        """Each period's intercept (less the centre) and slopes, on (..., period, term, shape).

        The arguments are on (..., slope, shape), (..., slope, season, shape) and
        (..., shape, harmonic).
        """
        swings = (self.columns.seasons @ seasonal).swapaxes(-2, -3)  # (..., period, slope, shape)
        slopes = slopes[..., None, :, :] + swings
        period_means = self.to_periods @ field_means.mT  # (..., period, shape)
        intercept = period_means[..., None, :] - self.columns.covariate_centre[:, None] @ slopes
        return np.concatenate([intercept, slopes], axis=-2)

    def drawn_by_period(self, stored: Stored) -> Array:
        """`by_period` of a fit's draws."""
        slopes = stored["coefficients"][:, 1:]
        no_swings = np.zeros((slopes.shape[1], self.columns.seasons.shape[1], 1))
        return self.by_period(slopes, stored.get("seasonal", no_swings), stored["field_mean"])
