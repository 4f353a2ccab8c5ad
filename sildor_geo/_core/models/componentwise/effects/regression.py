"""The fixed effects: their columns, and their draw under shrinkage priors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....arrays import Array, choose
from ....network import Network
from ..layout import Layout
from ..layout.columns import block_slices
from .conjugate import Likelihood, draw_members, in_units, log_evidence
from .selection import FACTORS, Selection

# A block's prior sd takes these values, times the shape's residual sd, with equal probability.
SHRINKAGE_GRID = np.geomspace(1e-3, 10, 49)
# Nobody asked for a seasonal slope, so it starts with odds of ten to one on the smallest.
SEASONAL_ODDS = np.r_[10.0 * len(SHRINKAGE_GRID), np.ones(len(SHRINKAGE_GRID) - 1)]
# A flexible column that a straight line explains in full must not be blown up.
LEAST_VARIANCE = 1e-12


class _FlexibleBlock(NamedTuple):
    """A block's columns as (flexible column, column) combinations, and `Regression.used`."""

    combinations: Array
    used: Array


def _flexible_blocks(network: Network, shapes: Array, flexible: Array) -> Iterator[_FlexibleBlock]:
    """Scale the (site, period, flexible column) values to a variance of one per block and shape."""
    cells, (levels, shape_count) = flexible[network.observed], shapes.shape
    spans = block_slices(block.columns for block in network.flexible)
    for block, span in zip(network.flexible, spans, strict=True):
        selection = np.eye(flexible.shape[-1])[:, span]
        size = np.sqrt(cells[:, span].var(axis=0).sum() + LEAST_VARIANCE)
        yield _FlexibleBlock(selection / size, np.ones((shape_count, selection.shape[1])))
        # The share of dry days is modelled too, and has no levels to match.
        if block.levels is not None and len(block.levels) == levels:
            # Level by level, each shape of the outcome follows the same shape of the predictor.
            matched = selection @ block.levels.T @ shapes
            sizes = np.sqrt((cells @ matched).var(axis=0) + LEAST_VARIANCE)
            yield _FlexibleBlock(matched / sizes, np.eye(shape_count))


@dataclass(frozen=True)
class Regression:
    """The columns that every shape is regressed on.

    First come the slopes, which have a fixed, vague prior. *Blocks* follow, each with a prior sd
    that is learned per shape: every covariate's products with the seasons, then flexible terms.
    Where the slopes are many, the `selection` gives them their priors.

    Attributes
    ----------
    columns : (harmonic, column, site)
    blocks
        Slices of the columns.
    used : (shape, column)
        1 where a shape uses a column, and otherwise 0.
    to_flexible : (flexible column, column)
        Takes coefficients to those of the network's flexible columns.
    """

    layout: Layout
    columns: Array
    blocks: list[slice]
    used: Array
    to_flexible: Array
    selection: Selection

    @classmethod
    def of(cls, network: Network, layout: Layout) -> "Regression":
        """Build the columns, on the scale of the fields."""
        constants, shapes = layout.columns, layout.bases.level_basis
        centred = network.columns - constants.centre  # (site, period, column)
        covariates, flexible = np.split(centred, [network.z.shape[-1]], axis=-1)
        flexible = flexible - covariates @ constants.overlap

        parts = [covariates]
        if constants.seasons.size:
            standardised = np.moveaxis(covariates / constants.covariate_sd, -1, 0)
            parts += [covariate[..., None] * constants.seasons for covariate in standardised]
        linear_count = sum(part.shape[-1] for part in parts)
        to_flexible = [np.zeros((flexible.shape[-1], linear_count))]
        used = [np.ones((shapes.shape[1], linear_count))]
        for block in _flexible_blocks(network, shapes, flexible):
            parts.append(flexible @ block.combinations)
            to_flexible.append(block.combinations)
            used.append(block.used)

        by_column = layout.to_fields(np.concatenate(parts, axis=-1))  # (column, harmonic, site)
        columns = np.ascontiguousarray(by_column.swapaxes(0, 1))
        blocks = block_slices(parts)[1:]
        return cls(
            layout,
            columns,
            blocks,
            np.hstack(used),
            np.hstack(to_flexible),
            Selection.of(network),
        )

    def fitted(self, coefficients: Array) -> Array:
        """The (shape, harmonic, site) values of (shape, column) coefficients."""
        return (coefficients @ self.columns).swapaxes(0, 1)

    def split(self, coefficients: Array) -> tuple[Array, Array, Array]:
        """The (slope, shape), (slope, season, shape) and (flexible column, shape) coefficients."""
        covariate_sd, seasons = self.layout.columns.covariate_sd, self.layout.columns.seasons
        count, by_column = len(covariate_sd), coefficients.T
        slopes, seasonal, _ = np.split(by_column, [count, count * (1 + seasons.shape[1])])
        seasonal = seasonal.reshape(count, seasons.shape[1], len(coefficients))
        return slopes, seasonal / covariate_sd[:, None, None], self.to_flexible @ by_column

    @cached_property
    def _shrunk(self) -> list[tuple[slice, Array | float]]:
        """The columns of each block, and the log prior of its sd."""
        constants = self.layout.columns
        seasonal_blocks = len(constants.covariate_sd) if constants.seasons.size else 0
        return [
            (block, np.log(SEASONAL_ODDS) if number < seasonal_blocks else 0.0)
            for number, block in enumerate(self.blocks)
        ]

    def draw(
        self, likelihood: Likelihood, coefficients: Array, choices: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Draw each block's prior sd in turn, then the candidates', then all coefficients together.

        Gives the coefficients on (shape, column), the sds on (shape, block), and the new choices.
        """
        priors, used = self.layout.priors, self.used
        # A column that a shape does not use gets a unit of zero, and so tells it nothing.
        residual_sd, prior_sd = priors.residual_sd[:, None] * used, priors.effect_sd[:, None] * used
        coefficients, shrinkage = coefficients.copy(), np.empty((len(used), len(self._shrunk)))
        candidates = self.selection.candidates
        for number, (members, log_odds) in enumerate(self._shrunk):
            coefficients[:, members] = 0
            bordered = likelihood.bordered(members, coefficients)
            evidence = log_evidence(bordered, residual_sd[:, members], SHRINKAGE_GRID)
            factor = SHRINKAGE_GRID[choose(evidence + log_odds, rng)]
            shrinkage[:, number] = factor * priors.residual_sd
            prior_sd[:, members] = factor[:, None] * residual_sd[:, members]
            if number + 1 < len(self._shrunk) or len(candidates):  # the next are drawn given these
                coefficients[:, members] = draw_members(bordered, prior_sd[:, members], rng)

        if len(candidates):
            coefficients[:, candidates], unit = 0, residual_sd[:, candidates]
            bordered = in_units(likelihood.bordered(candidates, coefficients), unit)
            choices = choices if choices.size else np.zeros(unit.shape, int)
            choices = self.selection.redraw(bordered, choices, rng)
            prior_sd[:, candidates] = FACTORS[choices] * unit

        bordered = likelihood.bordered(slice(None), np.zeros(used.shape))
        return draw_members(bordered, prior_sd, rng), shrinkage, choices
