"""Keep a rough regression on many covariates from fitting its own noise."""

import numpy as np

from ..arrays import Array

# So many covariates were all asked for. More are candidates, of which few may matter.
HANDFUL = 5


def worth_fitting(columns: Array, values: Array, sites: int) -> Array:
    """Which (row, column) covariates to regress (row, :) values on, by forward selection.

    Each must gain more likelihood than the best of as many columns of noise would. Rows of one
    site are not independent, so only the `sites` count.
    """
    count = columns.shape[1]
    if count <= HANDFUL:
        return np.ones(count, bool)
    chosen, (x, y) = np.zeros(count, bool), (own - own.mean(axis=0) for own in (columns, values))
    least = 1e-12 * (x**2).sum(axis=0) + 1e-300
    for _ in range(min(count, sites // 3)):
        squares = (x**2).sum(axis=0) + least
        gains = ((x.T @ y) ** 2).sum(axis=1) / squares * ~chosen
        best = gains.argmax()
        if gains[best] <= -np.expm1(-2 * np.log(count) / sites) * (y**2).sum():
            break
        chosen[best], along = True, x[:, best] / np.sqrt(squares[best])
        x, y = (own - np.outer(along, along @ own) for own in (x, y))
    return chosen
