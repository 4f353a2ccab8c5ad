"""How a network's quantile functions bend between their levels.

Straight lines would lie above a curve that steepens towards its tail. They would give a few percent
too many high values, and too large a mean. So the slope is taken to change as it does from one
piece to the next, in Tukey's lambda family::

    Q'(u) is proportional to u^-a (1 - u)^-b

A uniform distribution has a = b = 0, a normal about 0.8 for both, and an exponential a = 0, b = 1.
"""

import numpy as np

from ..arrays import Array

# The powers' prior mean, and its weight beside one pair of outer pieces, which has about a half.
USUAL_POWER, PRIOR_WEIGHT = 0.8, 0.01
# A piece's slope changes by at most a factor of nine.
MOST_SAG = 0.8


def slope_powers(curves: Array, p: Array, limits: tuple[float, float]) -> Array:
    """The powers a and b of (..., level) curves, where they lie strictly within these limits."""
    curves = curves.reshape(-1, len(p))
    slopes, middles = np.diff(curves) / np.diff(p), (p[1:] + p[:-1]) / 2
    # (curve, pair of neighbouring pieces); NaN is not clear.
    clear = (curves[:, :-2] > limits[0]) & (curves[:, 2:] < limits[1])
    before, after = (np.sum(own, axis=0, where=clear) for own in (slopes[:, :-1], slopes[:, 1:]))
    known = (before > 0) & (after > 0)
    changes, design = np.log(after[known] / before[known]), _log_ratios(middles)[known]
    weighted = design.T * clear.mean(axis=0)[known] / max(clear.mean(axis=0).max(initial=0), 1e-9)
    precision = weighted @ design + PRIOR_WEIGHT * np.eye(2)
    return np.linalg.solve(precision, weighted @ changes + PRIOR_WEIGHT * USUAL_POWER)


def sag_of(powers: Array, p: Array) -> Array:
    """Each piece's `Distribution.sag`, whose slope grows by the factor (1 + sag) / (1 - sag)."""
    return np.tanh(_log_ratios(p) @ powers / 2).clip(-MOST_SAG, MOST_SAG)


def sag_slopes(sag: Array, p: Array) -> Array:
    """The (piece, power) derivatives of these sags."""
    return (1 - sag[:, None] ** 2) * _log_ratios(p) / 2


def _log_ratios(levels: Array) -> Array:
    """On (step, power): the change in the log of the slope from each level to the next."""
    return -np.diff(np.log(np.maximum([levels, 1 - levels], 1e-6))).T
