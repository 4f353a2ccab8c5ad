"""Which answers come from a tail, or rest mostly on one.

A mark is -1 for the lower tail, 1 for the upper one, and 0 for neither.
"""

import numpy as np

from ..arrays import Array
from ..distribution import LOWER, UPPER, Distribution, Mixture

# Tails with no more probability than this are narrow: the default levels' two have it together.
# The excess keeps a level such as 0.9 on the narrow side, whatever the rounding.
NARROW = 0.1 + 1e-9


def _marks(lower: Array, upper: Array, whole: Array | float) -> Array:
    """The tail that gives more, where the two together give at least half of the `whole`."""
    mostly = (lower + upper > 0) & (lower + upper >= whole / 2 - 1e-9)
    return np.where(mostly, np.where(lower > upper + 1e-9, -1, 1), 0).astype(np.int8)


def mean_mark(p: Array, shares: dict[int, Array]) -> int:
    """The mark of a mean: whether the tails hold half of the measurements that are off the bounds.

    `shares` are the cells' shares at the lower bound and below the upper, for sides with a mass.
    """
    at_low, below_high = shares.get(LOWER, np.zeros(1)), shares.get(UPPER, np.ones(1))
    # What lies within a mass is known without a tail.
    lower = np.nanmean(np.maximum(p[0] - at_low, 0))
    upper = np.nanmean(np.maximum(below_high - p[-1], 0))
    if lower + upper <= NARROW:
        return 0
    off_bounds = float(np.nanmean(below_high) - np.nanmean(at_low))
    return int(_marks(lower, upper, off_bounds))


def has_wide_tails(p: Array) -> bool:
    """Whether these levels leave much of the range out."""
    return max(p[0], 1 - p[-1]) > NARROW


def marks_of_values(distribution: Distribution | Mixture, x: Array, strict: bool = False) -> Array:
    """The marks of the chances at these values; NaN as they are.

    In a mixture, x must lie beyond the levels in every period, or else rest on wide tails.
    """
    parts = distribution.parts if isinstance(distribution, Mixture) else distribution
    p, least = parts.p, parts.cdf(x, strict=strict)
    greatest, marks = least, np.zeros(least.shape[1:], np.int8)
    if isinstance(distribution, Mixture):
        # The chance at a bound comes from the masses.
        at_bound = np.broadcast_to(np.isin(x, parts.scale.limits), least.shape).all(axis=0)
        marks = np.where(at_bound, 0, mixture_marks(distribution, least))
        least, greatest = least.min(axis=0, keepdims=True), least.max(axis=0, keepdims=True)
    under, over = (greatest < p[0]) | (greatest == 0) | (marks < 0), (least >= p[-1]) | (marks > 0)
    return np.where(np.isnan(least), np.nan, 1.0 * over - under)


def mixture_marks(mixture: Mixture, chances: Array) -> Array:
    """The marks of a mixture at some values, from its parts' chances up to them, on (period, ...).

    A value that is within the mixture's levels can be far beyond one period's: a year's 90th
    percentile may be July's median. What counts is the chance that is read off wide tails, from
    the outermost level to the value, beside the mixture's chance of a more extreme value.
    """
    p, weights, cumulative = mixture.parts.p, mixture.weights, np.moveaxis(chances, 0, -1)
    lower = (p[0] > NARROW) * np.maximum(p[0] - cumulative, 0) @ weights
    upper = (1 - p[-1] > NARROW) * np.maximum(cumulative - p[-1], 0) @ weights
    mixed = cumulative @ weights
    return _marks(lower, upper, np.minimum(mixed, 1 - mixed))
