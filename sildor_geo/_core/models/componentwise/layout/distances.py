"""The covariances that a field may have: geometries, ranges and spatial shares.

A kernel is a geometry with a range, and has the *number* ``geometry * ranges + range``. Only the
plain kernels and those in use are ever built, in the order of their numbers. A covariance is a
built kernel with a share, and is numbered ``position of the kernel * shares + share``.
"""

from dataclasses import dataclass, replace

import numpy as np

from ....arrays import Array
from ....network import Network
from ....protocol import Stored
from ....solvers.approaches import Approach, approach_of, neighbours_for
from ....spatial.kernels import Geometry, Kernels
from ....spatial.learning import learn_geometry
from ....spatial.metrics import Embedding, Metric
from ..settings import Settings
from .evidence import PilotDraw
from .part import Part, Sizes, constant

RANGES = 12
# Each learned geometry is offered at this many ranges of the grid, those nearest its own.
RANGES_PER_GEOMETRY = 3
# Components that share a geometry while it is learned, as slices of (shape, harmonic).
GROUPS: tuple[tuple[slice, slice], ...] = (
    np.s_[:1, :1],  # the first shape's annual mean,
    np.s_[:1, 1:3],  # its annual cycle,
    np.s_[:1, 3:],  # and its remainder;
    np.s_[1:4, :1],  # the next three shapes' annual means,
    np.s_[1:4, 1:],  # and their remainder
)


@dataclass(frozen=True)
class Distances(Part):
    """The grids of ranges and shares, and the geometries; the first of those is the plain one.

    Attributes
    ----------
    range_grid, share_grid
    anisotropy, covariate_weights, plain_share, plain_ratio, count_power
        The fields of each `Geometry`.
    neighbours
        How many others each site is conditioned on; zero for all.
    """

    range_grid: Array = constant("range_option")
    share_grid: Array = constant("share_option")
    anisotropy: Array = constant("geometry_option", "stretch_shear", default=0.0)
    covariate_weights: Array = constant("geometry_option", "slope", "value_rank", default=0.0)
    plain_share: Array = constant("geometry_option", default=1.0)
    plain_ratio: Array = constant("geometry_option", default=1.0)
    count_power: Array = constant("geometry_option", default=0.0)
    neighbours: int = constant(default=0)

    @classmethod
    def learn(cls, sizes: Sizes, network: Network, settings: Settings) -> "Distances":
        """Span the distances that the network can resolve. Geometries need a pilot."""
        spacing, width = network.space.extent()
        return cls.with_defaults(
            sizes,
            range_grid=np.array(settings.ranges or np.geomspace(spacing / 2, 2 * width, RANGES)),
            share_grid=np.array(settings.shares),
            neighbours=neighbours_for(sizes["site"], settings.neighbours),
        )

    def with_geometries(
        self, network: Network, draw: PilotDraw, log_count_ratio: Array, learn_distance: bool
    ) -> tuple["Distances", Array]:
        """Learn a geometry for each of the `GROUPS`, and number the kernels that they offer.

        Any component may then take any of these, or a plain one: the chains average over them.
        """
        in_distance = network.fixed & learn_distance & (draw.matters > 0)
        kernels = replace(
            draw.solver.kernels,
            embedding=Embedding.of(network.space, network.site_means, in_distance),
            log_count_ratio=log_count_ratio,
        )
        fields = draw.fields.reshape(draw.scores.shape[::-1])  # (shape, harmonic, site)
        geometries, numbers = self.geometries[:1], []
        for shapes, harmonics in GROUPS:
            values = fields[shapes, harmonics].reshape(-1, len(log_count_ratio))
            if not values.size:
                continue
            geometry, best_range = learn_geometry(kernels, values, learn_distance)
            nearest = np.argsort(np.abs(np.log(self.range_grid / best_range)))
            numbers.append(len(geometries) * len(self.range_grid) + nearest[:RANGES_PER_GEOMETRY])
            geometries.append(geometry)

        covariate_weights = np.zeros((len(geometries), len(in_distance), 2))
        covariate_weights[1:, in_distance] = [own.metric.weights for own in geometries[1:]]
        learned = replace(
            self,
            anisotropy=np.array([own.metric.anisotropy for own in geometries]),
            covariate_weights=covariate_weights,
            plain_share=np.array([own.plain_share for own in geometries]),
            plain_ratio=np.array([own.plain_ratio for own in geometries]),
            count_power=np.array([own.count_power for own in geometries]),
        )
        return learned, np.concatenate(numbers)

    @property
    def plain_count(self) -> int:
        """The number of covariances with plain distance, which come first."""
        return len(self.range_grid) * len(self.share_grid)

    @property
    def middle(self) -> int:
        """The plain covariance in the middle of both grids."""
        return len(self.range_grid) // 2 * len(self.share_grid) + len(self.share_grid) // 2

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

    def _built(self, numbers: Array) -> Array:
        """The numbers of the plain kernels, then those of the others among `numbers`."""
        return np.union1d(np.arange(len(self.range_grid)), numbers).astype(int)

    def kernels(
        self, network: Network, smoothness: float, log_count_ratio: Array, numbers: Array
    ) -> Kernels:
        """Build the plain kernels, and those with these numbers."""
        geometry, range_index = np.divmod(self._built(numbers), len(self.range_grid))
        return Kernels(
            space=network.space,
            smoothness=smoothness,
            embedding=self.embedding(network),
            log_count_ratio=log_count_ratio,
            geometries=self.geometries,
            geometry=geometry,
            ranges=self.range_grid[range_index],
        )

    def approach(self, kernels: Kernels) -> Approach:
        """The way to solve with these kernels."""
        return approach_of(kernels, self.share_grid, self.neighbours)

    def drawn(self, stored: Stored) -> tuple[Array, Array]:
        """The number of each draw's kernel, and its covariance; on (draw, shape, harmonic)."""
        range_index = np.searchsorted(self.range_grid, stored["range"])
        numbers = len(self.range_grid) * stored["geometry"].astype(int) + range_index
        position = np.searchsorted(self._built(numbers), numbers)
        share_index = np.searchsorted(self.share_grid, stored["spatial_share"])
        return numbers, position * len(self.share_grid) + share_index
