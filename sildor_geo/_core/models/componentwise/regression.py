"""The fixed effects: their columns, and their draw under shrinkage priors."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...network import Network
from .layout import Layout

# A block's prior sd takes these values, times the shape's residual sd, with equal probability.
SHRINKAGE_GRID = np.geomspace(1e-3, 10, 49)
# Nobody asked for a seasonal slope, so it starts with odds of ten to one on the smallest.
SEASONAL_ODDS = np.r_[10.0 * len(SHRINKAGE_GRID), np.ones(len(SHRINKAGE_GRID) - 1)]


def choose(log_chances: Array, rng: np.random.Generator) -> Array:
    """Draw an index along the last axis."""
    return (log_chances + rng.gumbel(size=log_chances.shape)).argmax(axis=-1)


def flexible_constants(network: Network) -> tuple[Array, Array]:
    """The layout's `flexible_centre` and `overlap`."""
    seen, slopes = network.observed, network.z.shape[-1]
    centre = network.columns.mean(axis=0, where=seen[..., None])
    z, flexible = np.split((network.columns - centre)[seen], [slopes], axis=1)
    overlap = np.zeros((slopes, flexible.shape[1]))
    for block, part in zip(
        network.flexible, _slices(b.columns for b in network.flexible), strict=True
    ):
        own = list(block.slopes)
        overlap[own, part] = np.linalg.lstsq(z[:, own], flexible[:, part], rcond=None)[0]
    return centre[:, slopes:], overlap


def _slices(blocks: Iterable[Array]) -> list[slice]:
    """Where each block lies once they are joined along their last axis."""
    edges = np.cumsum([0, *(block.shape[-1] for block in blocks)]).tolist()
    return list(map(slice, edges[:-1], edges[1:]))


def _flexible_blocks(
    network: Network, layout: Layout, flexible: Array
) -> Iterator[tuple[Array, Array]]:
    """Each block as combinations of the flexible columns, with its `weights`.

    A block's columns together have unit variance.
    """
    shapes, cells = layout.level_basis.shape[1], flexible[network.observed]
    # A column that a straight line explains in full must not be blown up.
    floor = 1e-12
    for block, part in zip(
        network.flexible, _slices(b.columns for b in network.flexible), strict=True
    ):
        own = np.eye(flexible.shape[-1])[:, part]
        yield (
            own / np.sqrt(cells[:, part].var(axis=0).sum() + floor),
            np.ones((shapes, own.shape[1])),
        )
        # The share of dry days is modelled too, and has no levels to match.
        if block.levels is not None and len(block.levels) == len(layout.level_basis):
            # Level by level, each shape of the outcome follows the same shape of the predictor.
            matched = own @ block.levels.T @ layout.level_basis
            yield matched / np.sqrt((cells @ matched).var(axis=0) + floor), np.eye(shapes)


@dataclass(frozen=True)
class Regression:
    """The columns that every shape is regressed on.

    First come the slopes, which have a fixed, vague prior. *Blocks* follow, each with a prior sd
    that is learned per shape: every covariate's products with the seasons, then flexible terms.

    Attributes
    ----------
    columns : (harmonic, column, site)
    blocks
        Slices of the columns.
    weights : (shape, column)
        Whether a shape uses a column.
    mixing : (flexible column, column)
        Takes coefficients to those of the network's flexible columns.
    """

    layout: Layout
    columns: Array
    blocks: list[slice]
    weights: Array
    mixing: Array

    @classmethod
    def of(cls, network: Network, layout: Layout) -> "Regression":
        """Build the columns, on the scale of the fields."""
        z, flexible = np.split(
            network.columns - layout.column_centre, [network.z.shape[-1]], axis=-1
        )
        flexible = flexible - z @ layout.overlap
        parts = [z]
        if layout.seasons.size:
            parts += [
                own[..., None] * layout.seasons
                for own in np.moveaxis(z / layout.covariate_sd, -1, 0)
            ]
        plain = sum(part.shape[-1] for part in parts)
        mixing, weights = (
            [np.zeros((flexible.shape[-1], plain))],
            [np.ones((len(layout.effect_sd), plain))],
        )
        for combination, weight in _flexible_blocks(network, layout, flexible):
            parts.append(flexible @ combination)
            mixing.append(combination)
            weights.append(weight)
        columns = np.ascontiguousarray(layout.rotate(np.concatenate(parts, axis=-1)).swapaxes(0, 1))
        return cls(layout, columns, _slices(parts)[1:], np.hstack(weights), np.hstack(mixing))

    def fitted(self, coefficients: Array) -> Array:
        """The (shape, harmonic, site) values of (shape, column) coefficients."""
        return (coefficients @ self.columns).swapaxes(0, 1)

    def split(self, coefficients: Array) -> tuple[Array, Array, Array]:
        """Slopes, the seasons' coefficients on (slope, season), and flexible ones; shapes last."""
        sd, seasons = self.layout.covariate_sd, self.layout.seasons.shape[1]
        slopes, seasonal, _ = np.split(coefficients.T, [len(sd), len(sd) * (1 + seasons)])
        seasonal = seasonal.reshape(len(sd), seasons, len(coefficients)) / sd[:, None, None]
        return slopes, seasonal, self.mixing @ coefficients.T

    def draw(
        self, precision: Array, pull: Array, coefficients: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draw each block's prior sd with its coefficients integrated out, then all coefficients.

        The log likelihood of a shape's coefficients b is ``pull' b - b' precision b / 2``.
        Gives the coefficients on (shape, column) and the sds on (shape, block).
        """
        coefficients, shapes, weights = coefficients.copy(), np.arange(len(pull)), self.weights
        # A weight is 0 or 1: a column that a shape does not use tells it nothing.
        precision, pull = precision * weights[:, None] * weights[..., None], pull * weights
        prior_sd = self.layout.effect_sd[:, None] * np.ones_like(pull)
        grid = self.layout.residual_sd[:, None] * SHRINKAGE_GRID
        seasonal = len(self.layout.covariate_sd) if self.layout.seasons.size else 0
        for b, block in enumerate(self.blocks):
            coefficients[:, block] = 0
            rest = pull[:, block] - (precision[:, block] @ coefficients[..., None])[..., 0]
            values, vectors = np.linalg.eigh(precision[:, block, block])
            rest = rest[:, None] @ vectors
            posterior = np.maximum(values, 0)[:, None] + grid[..., None] ** -2
            log = (rest**2 / posterior - np.log(posterior)).sum(axis=-1) / 2
            log += np.log(SEASONAL_ODDS) * (b < seasonal)
            chosen = choose(log - values.shape[1] * np.log(grid), rng)
            own = posterior[shapes, chosen]
            drawn = (rest[:, 0] + np.sqrt(own) * rng.standard_normal(own.shape)) / own
            coefficients[:, block] = (vectors @ drawn[..., None])[..., 0]
            prior_sd[:, block] = grid[shapes, chosen, None]
        # In units of the prior sd, the matrix is no worse conditioned than the data make it.
        scaled = precision * prior_sd[:, None] * prior_sd[..., None] + np.eye(pull.shape[1])
        noise = np.linalg.cholesky(scaled) @ rng.standard_normal((*pull.shape, 1))
        drawn = np.linalg.solve(scaled, (pull * prior_sd)[..., None] + noise)[..., 0]
        return drawn * prior_sd * weights, prior_sd[:, [block.start for block in self.blocks]]
