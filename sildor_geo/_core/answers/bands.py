"""The ends of a band, from draws.

An end is an order statistic of the draws. But the second largest of a few dozen would be noisy, and
none can pass the largest. Both needs are met by a weighted line through the outer draws, against
their normal scores.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array

# The standard deviation of the line's weights in normal scores, for so many draws. It shrinks with
# the fifth root of their number, as a smoother's should, down to the least.
WINDOW, WINDOW_DRAWS, LEAST_WINDOW = 0.7, 64, 0.35


def band_ends(
    values: Array, deviate: Array, smooth: bool, distinct: float = np.inf
) -> tuple[Array, Array]:
    """The ends at minus and plus a normal (target,) `deviate`, from (..., target, draw) values.

    Unless it is `smooth`, an end is just an order statistic, as far as the draws reach. Draws that
    repeat a few `distinct` ones reach no further than those.
    """
    ordered = np.sort(values, axis=-1)
    distinct = ordered.shape[-1] if smooth else min(distinct, ordered.shape[-1])
    if distinct == 1:
        return ordered[..., 0], ordered[..., -1]
    lower = -_upper_end(-ordered[..., ::-1], deviate, smooth, distinct)
    return lower, _upper_end(ordered, deviate, smooth, distinct)


def _upper_end(ordered: Array, deviate: Array, smooth: bool, distinct: float) -> Array:
    count, highest = ordered.shape[-1], ordered[..., -1]
    scores = ndtri((np.arange(count) + 0.5) / count)
    last_but_one, last = ndtri(1 - np.array([1.5, 0.5]) / distinct)
    window = max(WINDOW * (WINDOW_DRAWS / distinct) ** 0.2, LEAST_WINDOW)
    # The line's value and slope are linear in the draws, with weights on (target, draw).
    weights = np.exp(-(((scores - np.minimum(deviate, last_but_one)[..., None]) / window) ** 2) / 2)
    weights /= weights.sum(axis=-1, keepdims=True)
    from_centre = scores - (weights * scores).sum(axis=-1, keepdims=True)
    slope = weights * from_centre / (weights * from_centre**2).sum(axis=-1, keepdims=True)

    def summed(own_weights: Array) -> Array:
        # Measured from the largest draw, equal draws give exactly their value.
        return np.einsum("...d,...d->...", ordered - highest[..., None], own_weights)

    if smooth:
        found = highest + summed(weights + slope * (from_centre + deviate[..., None] - scores))
        # An end stays beyond the draws inside it, so that it is a bound which those are on.
        return np.maximum(found, _from_top(ordered, 2 * count * ndtr(-deviate)))
    # Weibull's position gives exact coverage for independent draws.
    found = _from_top(ordered, (count + 1) * ndtr(-np.minimum(deviate, last)) - 1)
    beyond = np.maximum(deviate - last - 1e-3, 0)
    return found + beyond * summed(slope) if beyond.any() else found


def _from_top(ordered: Array, position: Array) -> Array:
    """The values at a (target,) position between two draws, counted from zero at the largest."""
    count = ordered.shape[-1]
    position = np.broadcast_to(np.clip(position, 0, (count - 1) / 2), ordered.shape[:-1])
    outer = count - 1 - position.astype(int)[..., None]
    above, below = (np.take_along_axis(ordered, index, -1)[..., 0] for index in (outer, outer - 1))
    return (1 - position % 1) * above + position % 1 * below
