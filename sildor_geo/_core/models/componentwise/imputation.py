"""Draw the empty cells of the componentwise model, one site at a time."""

import numpy as np

from ...arrays import Array
from ...compute.runtime import compiled


@compiled(reorder=True)
def impute(
    residuals: Array,
    weights: Array,
    ranges: Array,
    vectors: Array,
    time: Array,
    empty: Array,
    normal: Array,
) -> Array:
    """Redraw each site's empty periods given everything else; return the changes.

    Parameters
    ----------
    residuals, weights : (component, eigenvector)
        Loadings and their precisions in each component's eigenbasis. `residuals` is updated.
    ranges : (component,)
    vectors : (range, site, eigenvector)
        The rows of the eigenvectors that belong to the sites with gaps.
    time : (period, harmonic)
    empty : (site, period)
    normal : (empty cell, shape)

    Returns
    -------
    (site, shape, period)
    """
    sites, periods = empty.shape
    shapes, size = normal.shape[1], residuals.shape[1]
    moves = np.zeros((sites, shapes, periods))
    precision, slope, move = np.zeros(periods), np.zeros(periods), np.zeros(periods)
    root, missing = np.zeros((periods, periods)), np.zeros(periods, np.int64)
    for shape in range(shapes):
        cell = 0
        for site in range(sites):
            count = 0
            for j in range(periods):
                if empty[site, j]:
                    missing[count] = j
                    count += 1
            for t in range(periods):
                k = shape * periods + t
                g, diagonal, gradient = ranges[k], 0.0, 0.0
                for e in range(size):
                    weighted = vectors[g, site, e] * weights[k, e]
                    diagonal += weighted * vectors[g, site, e]
                    gradient += weighted * residuals[k, e]
                precision[t], slope[t] = diagonal, gradient
            # Cholesky factor of the empty periods' precision, with the forward solve.
            for a in range(count):
                for b in range(a + 1):
                    value, row, column = 0.0, missing[a], missing[b]
                    for t in range(periods):
                        value += time[row, t] * time[column, t] * precision[t]
                    for c in range(b):
                        value -= root[a, c] * root[b, c]
                    root[a, b] = np.sqrt(value) if a == b else value / root[b, b]
                value = 0.0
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
                g = ranges[k]
                for e in range(size):
                    residuals[k, e] += change * vectors[g, site, e]
    return moves
