"""The fixed effects: their columns, and their draw under shrinkage priors."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...network import Network
from .layout import Layout

# A block's prior sd takes these values, times the shape's residual sd, with equal probability.
SHRINKAGE_GRID = np.geomspace(1e-3, 10, 49)


def choose(log_chances: Array, rng: np.random.Generator) -> Array:
    """Draw an index along the last axis."""
    return (log_chances + rng.gumbel(size=log_chances.shape)).argmax(axis=-1)


@dataclass(frozen=True)
class Regression:
    """The columns that every shape is regressed on.

    First come the slopes, which have a fixed, vague prior. Then, covariate by covariate, its
    products with the seasons. These form a *block*, whose prior sd is learned for each shape.

    Attributes
    ----------
    columns : (harmonic, column, site)
    blocks
        Slices of the columns.
    """

    layout: Layout
    columns: Array
    blocks: list[slice]

    @classmethod
    def of(cls, network: Network, layout: Layout) -> "Regression":
        """Build the columns, on the scale of the fields."""
        z = network.z - layout.covariate_centre
        slopes, seasons = z.shape[-1], layout.seasons.shape[1]
        seasonal = (z / layout.covariate_sd)[..., None] * layout.seasons[:, None]
        columns = np.concatenate([z, seasonal.reshape(*z.shape[:2], slopes * seasons)], axis=-1)
        edges = slopes + seasons * np.arange(slopes * bool(seasons) + 1)
        blocks = list(map(slice, edges[:-1], edges[1:]))
        return cls(layout, np.ascontiguousarray(layout.rotate(columns).swapaxes(0, 1)), blocks)

    def fitted(self, coefficients: Array) -> Array:
        """The (shape, harmonic, site) values of (shape, column) coefficients."""
        return (coefficients @ self.columns).swapaxes(0, 1)

    def split(self, coefficients: Array) -> tuple[Array, Array]:
        """Slopes on (slope, shape), and the seasons' coefficients on (slope, season, shape)."""
        sd, seasons = self.layout.covariate_sd, self.layout.seasons.shape[1]
        slopes, seasonal = np.split(coefficients.T, [len(sd)])
        return slopes, seasonal.reshape(len(sd), seasons, len(coefficients)) / sd[:, None, None]

    def draw(
        self, precision: Array, pull: Array, coefficients: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draw each block's prior sd with its coefficients integrated out, then all coefficients.

        The log likelihood of a shape's coefficients b is ``pull' b - b' precision b / 2``.
        Gives the coefficients on (shape, column) and the sds on (shape, block).
        """
        coefficients, shapes = coefficients.copy(), np.arange(len(pull))
        prior_sd = self.layout.effect_sd[:, None] * np.ones_like(pull)
        grid = self.layout.residual_sd[:, None] * SHRINKAGE_GRID
        for block in self.blocks:
            coefficients[:, block] = 0
            rest = pull[:, block] - (precision[:, block] @ coefficients[..., None])[..., 0]
            values, vectors = np.linalg.eigh(precision[:, block, block])
            rest = rest[:, None] @ vectors
            posterior = np.maximum(values, 0)[:, None] + grid[..., None] ** -2
            log = (rest**2 / posterior - np.log(posterior)).sum(axis=-1) / 2
            chosen = choose(log - values.shape[1] * np.log(grid), rng)
            own = posterior[shapes, chosen]
            drawn = (rest[:, 0] + np.sqrt(own) * rng.standard_normal(own.shape)) / own
            coefficients[:, block] = (vectors @ drawn[..., None])[..., 0]
            prior_sd[:, block] = grid[shapes, chosen, None]
        # In units of the prior sd, the matrix is no worse conditioned than the data make it.
        scaled = precision * prior_sd[:, None] * prior_sd[..., None] + np.eye(pull.shape[1])
        noise = np.linalg.cholesky(scaled) @ rng.standard_normal((*pull.shape, 1))
        drawn = np.linalg.solve(scaled, (pull * prior_sd)[..., None] + noise)[..., 0]
        return drawn * prior_sd, prior_sd[:, [block.start for block in self.blocks]]
