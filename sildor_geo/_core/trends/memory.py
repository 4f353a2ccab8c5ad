"""How much a run of like years widens a slope's error.

Yearly anomalies are taken as autoregressive, with a correlation r from one year to the next. A few
decades say little of r, and an uneven trend looks like a large one. So it is averaged over its
posterior, under a prior that expects weather to have little memory.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..arrays import Array

# The values of r that are tried. Beforehand it is zero with this chance, and else evenly spread.
CORRELATIONS, NO_MEMORY = np.linspace(0, 0.8, 17), 0.8


class Memory(NamedTuple):
    """A slope's variance over that for independent years, and its degrees of freedom."""

    inflation: float
    dof: float

    @classmethod
    def of(cls, series: Array, years: Array, x: Array) -> "Memory":
        """From (component, year) series that share their r, and are each regressed on x."""
        dof, centred = len(years) - 2, x - x.mean()
        if dof < 2 or not centred.any():
            return cls(1.0, 3.0)
        # Restricted likelihood is that of the contrasts which no line changes.
        contrasts = np.linalg.svd(np.c_[np.ones(len(x)), centred])[0][:, 2:]
        residuals = series @ contrasts
        residuals = residuals[(residuals**2).sum(axis=1) > 0]
        if not len(residuals):
            return cls(1.0, max(dof, 3.0))
        residuals /= np.linalg.norm(residuals, axis=1, keepdims=True)
        log_posterior, inflations = np.empty((2, len(CORRELATIONS)))
        for i, r in enumerate(CORRELATIONS):
            matrix = r ** np.abs(years[:, None] - years)
            of_contrasts = contrasts.T @ matrix @ contrasts
            squares = np.vecdot(residuals, np.linalg.solve(of_contrasts, residuals.T).T)
            loss = len(squares) * np.linalg.slogdet(of_contrasts)[1] + dof * np.log(squares).sum()
            log_posterior[i] = -loss / 2
            inflations[i] = squares.mean() * (centred @ matrix @ centred) / (centred @ centred)
        log_posterior[0] += np.log(NO_MEMORY / (1 - NO_MEMORY) * (len(CORRELATIONS) - 1))
        weights, logs = softmax(log_posterior), np.log(inflations)
        # The log of a variance with d degrees of freedom has the variance 2 / d.
        doubt = weights @ (logs - weights @ logs) ** 2
        return cls(float(np.exp(weights @ logs)), max(2 / (2 / dof + doubt), 3.0))
