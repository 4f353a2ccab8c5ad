"""Draw the empty and thin cells of the componentwise model, one site at a time."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...compute.runtime import compiled
from ...network import Network
from ...spatial.spectra import Spectra
from .layout import Layout


def imputed_cells(network: Network, layout: Layout) -> Array:
    """The (site, period) cells whose value in the model is not simply the one measured."""
    return ~network.observed | (layout.thinness > 0)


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
        self.sites = np.flatnonzero(self.cells.any(axis=1))
        self.measured = np.nan_to_num(layout.scores(network.q[self.sites]))
        variance = layout.thinness[self.sites, :, None] * layout.thin_variance
        self.trust = np.divide(1, variance, out=np.zeros_like(variance), where=variance > 0)

    def redraw(
        self,
        scores: Array,
        solver: Spectra,
        laws: Array,
        fields: Array,
        variance: Array,
        rng: np.random.Generator,
    ) -> None:
        """Redraw these cells of `scores` in place, given each component's centred field."""
        scale, cells = self.layout.cell_scale[self.sites, :, None], self.cells[self.sites]
        gaps = Gaps(cells, self.trust, (self.measured - scores[self.sites]) / scale)
        normal = rng.standard_normal((int(cells.sum()), scores.shape[-1]))
        rotated, weights = solver.rotate(laws, fields)
        time, kernels = np.ascontiguousarray(self.layout.time_basis), solver.kernel_of(laws)
        vectors = solver.vectors, self.sites
        moves = _impute(rotated, weights / variance[:, None], kernels, *vectors, time, gaps, normal)
        scores[self.sites] += moves.swapaxes(1, 2) * scale


@compiled(reorder=True)
def _impute(
    residuals: Array,
    weights: Array,
    kernels: Array,
    vectors: Array,
    sites: Array,
    time: Array,
    gaps: Gaps,
    normal: Array,
) -> Array:
    """Redraw each site's empty periods given everything else; return the changes.

    Parameters
    ----------
    residuals, weights : (component, eigenvector)
        Loadings and their precisions in each component's eigenbasis. `residuals` is updated.
    kernels : (component,)
    vectors : (kernel, any site, eigenvector)
    sites : (site,)
        Where the sites with gaps are among all.
    time : (period, harmonic)
    gaps
    normal : (empty cell, shape)

    Returns
    -------
    (site, shape, period)
    """
    periods = len(time)
    shapes, size = normal.shape[1], residuals.shape[1]
    moves = np.zeros((len(sites), shapes, periods))
    precision, slope, move = np.zeros(periods), np.zeros(periods), np.zeros(periods)
    root, missing = np.zeros((periods, periods)), np.zeros(periods, np.int64)
    for shape in range(shapes):
        cell = 0
        for site, own in enumerate(sites):
            count = 0
            for j in range(periods):
                if gaps.cells[site, j]:
                    missing[count] = j
                    count += 1
            for t in range(periods):
                k = shape * periods + t
                g, diagonal, gradient = kernels[k], 0.0, 0.0
                for e in range(size):
                    weighted = vectors[g, own, e] * weights[k, e]
                    diagonal += weighted * vectors[g, own, e]
                    gradient += weighted * residuals[k, e]
                precision[t], slope[t] = diagonal, gradient
            # Cholesky factor of the empty periods' precision, with the forward solve.
            for a in range(count):
                for b in range(a + 1):
                    row, column = missing[a], missing[b]
                    value = gaps.trust[site, row, shape] if a == b else 0.0
                    for t in range(periods):
                        value += time[row, t] * time[column, t] * precision[t]
                    for c in range(b):
                        value -= root[a, c] * root[b, c]
                    root[a, b] = np.sqrt(value) if a == b else value / root[b, b]
                value = gaps.trust[site, row, shape] * gaps.excess[site, row, shape]
                for t in range(periods):
                    value -= time[missing[a], t] * slope[t]
                for c in range(a):
                    value -= root[a, c] * move[c]
                move[a] = value / root[a, a]
            for a in range(count - 1, -1, -1):
                value = move[a] + normal[cell + a, shape]
                for c in range(a + 1, count):
                    value -= root[c, a] * move[c]
                move[a] = value / root[a, a]
                moves[site, shape, missing[a]] = move[a]
            cell += count
            for t in range(periods):
                k, change = shape * periods + t, 0.0
                for a in range(count):
                    change += time[missing[a], t] * move[a]
                g = kernels[k]
                for e in range(size):
                    residuals[k, e] += change * vectors[g, own, e]
    return moves
