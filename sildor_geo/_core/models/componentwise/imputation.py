"""Draw the empty and thin cells of the componentwise model, one site at a time."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...compute.runtime import compiled
from ...network import Network
from ...protocol import Stored
from ...solvers.solver import Roots, Solver
from .layout import Layout


def imputed_cells(network: Network, layout: Layout) -> Array:
    """The (site, period) cells whose value in the model is not simply the one measured."""
    return ~network.observed | (layout.thinness > 0)


def imputations(network: Network, layout: Layout, stored: Stored) -> tuple[Array, Array]:
    """The posterior mean and variance of every cell's scores, on (site, period, shape)."""
    scores, cells = layout.scores(network.q), imputed_cells(network, layout)
    variances = np.zeros_like(scores)
    if "imputed" in stored:  # format 1 kept every draw
        scores[cells], variances[cells] = (
            stored["imputed"].mean(axis=0),
            stored["imputed"].var(axis=0),
        )
    elif cells.any():
        scores[cells] = stored["mean_imputed"]
        variances[cells] = np.maximum(
            stored["mean_imputed_square"] - stored["mean_imputed"] ** 2, 0
        )
    return scores, variances


class Gaps(NamedTuple):
    """The cells to impute, at the sites that have any.

    Attributes
    ----------
    cells : (site, period)
    trust : (site, period, shape)
        The precision of a cell's own measurement: zero if it is empty.
    excess : (site, period, shape)
        By how much the measurement exceeds the cell's current value.
    """

    cells: Array
    trust: Array
    excess: Array


class Imputer:
    """A thin cell measures, with noise of its own, what an ordinary cell there would hold."""

    def __init__(self, network: Network, layout: Layout) -> None:
        self.layout, self.cells = layout, imputed_cells(network, layout)
        self.positions = np.nonzero(self.cells)
        self.sites = np.flatnonzero(self.cells.any(axis=1))
        self.measured = np.nan_to_num(layout.scores(network.q[self.sites]))
        variance = layout.thinness[self.sites, :, None] * layout.thin_variance
        self.trust = np.divide(1, variance, out=np.zeros_like(variance), where=variance > 0)

    def redraw(
        self,
        scores: Array,
        solver: Solver,
        laws: Array,
        fields: Array,
        variance: Array,
        rng: np.random.Generator,
    ) -> None:
        """Redraw these cells of `scores` in place, given each component's centred field."""
        scale, cells = self.layout.cell_scale[self.sites, :, None], self.cells[self.sites]
        gaps = Gaps(cells, self.trust, (self.measured - scores[self.sites]) / scale)
        normal = rng.standard_normal((int(cells.sum()), scores.shape[-1]))
        roots = solver.roots(laws, fields, self.sites)
        roots = roots._replace(weights=roots.weights / variance[:, None])
        moves = _impute(roots, np.ascontiguousarray(self.layout.time_basis), gaps, normal)
        scores[self.sites] += moves.swapaxes(1, 2) * scale


@compiled(reorder=True)
def _impute(roots: Roots, time: Array, gaps: Gaps, normal: Array) -> Array:
    """Redraw each site's cells given everything else; give the (site, shape, period) changes.

    `time` is on (period, harmonic), and `normal` on (cell, shape). `roots` is kept up to date.
    """
    periods, shapes = len(time), normal.shape[1]
    moves = np.zeros((len(gaps.cells), shapes, periods))
    precision, slope, move = np.zeros(periods), np.zeros(periods), np.zeros(periods)
    root, missing = np.zeros((periods, periods)), np.zeros(periods, np.int64)
    for shape in range(shapes):
        cell = 0
        for site in range(len(gaps.cells)):
            count = 0
            for j in range(periods):
                if gaps.cells[site, j]:
                    missing[count] = j
                    count += 1
            for t in range(periods):
                precision[t], slope[t] = _conditional(roots, shape * periods + t, site)
            # Cholesky factor of the cells' precision, with the forward solve.
            for a in range(count):
                row = missing[a]
                for b in range(a + 1):
                    value = gaps.trust[site, row, shape] if a == b else 0.0
                    for t in range(periods):
                        value += time[row, t] * time[missing[b], t] * precision[t]
                    for c in range(b):
                        value -= root[a, c] * root[b, c]
                    root[a, b] = np.sqrt(value) if a == b else value / root[b, b]
                value = gaps.trust[site, row, shape] * gaps.excess[site, row, shape]
                for t in range(periods):
                    value -= time[row, t] * slope[t]
                for c in range(a):
                    value -= root[a, c] * move[c]
                move[a] = value / root[a, a]
            for a in range(count - 1, -1, -1):
                value = move[a] + normal[cell + a, shape]
                for c in range(a + 1, count):
                    value -= root[c, a] * move[c]
                moves[site, shape, missing[a]] = move[a] = value / root[a, a]
            cell += count
            for t in range(periods):
                change = 0.0
                for a in range(count):
                    change += time[missing[a], t] * move[a]
                _shift(roots, shape * periods + t, site, change)
    return moves


@compiled(reorder=True, inline=True)
def _conditional(roots: Roots, row: int, site: int) -> tuple[float, float]:
    """A field's precision at a site, and the slope there of minus its log density."""
    first, stop = roots.spans[site]
    column, rotated = roots.entries[roots.root[row], first:stop], roots.rotated[row]
    weights, diagonal, gradient = roots.weights[row], 0.0, 0.0
    if len(roots.coordinates):
        for e in range(len(column)):
            diagonal += column[e] * column[e]
            gradient += column[e] * rotated[roots.coordinates[first + e]]
        return weights[0] * diagonal, weights[0] * gradient
    for e in range(len(column)):
        diagonal += column[e] * weights[e] * column[e]
        gradient += column[e] * weights[e] * rotated[e]
    return diagonal, gradient


@compiled(inline=True)
def _shift(roots: Roots, row: int, site: int, change: float) -> None:
    first, stop = roots.spans[site]
    column, rotated = roots.entries[roots.root[row], first:stop], roots.rotated[row]
    if len(roots.coordinates):
        for e in range(len(column)):
            rotated[roots.coordinates[first + e]] += change * column[e]
    else:
        for e in range(len(column)):
            rotated[e] += change * column[e]
