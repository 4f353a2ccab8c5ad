"""The mean and band of quantiles whose law is known by its moments, without drawing them."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array
from ..protocol import Moments
from .monotone import Scale, isotonic

# Equally likely values that stand for a standard normal in a mean.
NODES = ndtri((np.arange(16) + 0.5) / 16)
NODES /= NODES.std()
DOUBTS = np.linspace(0, 1.5, 16)


@cache
def _reaches(level: float) -> Array:
    """The band's half-width, in standard deviations, for a normal times each lognormal doubt."""
    scales = np.exp(DOUBTS[:, None] * ndtri((np.arange(200) + 0.5) / 200) - DOUBTS[:, None] ** 2)
    grid = np.geomspace(1e-4, 30, 400)
    chances = ndtr(grid[:, None] / scales[:, None]).mean(axis=-1)
    return np.array([np.interp((1 + level) / 2, own, grid) for own in chances])


class Atoms(NamedTuple):
    """The chances that a quantile lies at the lower, and at the upper, bound."""

    low: Array | float
    high: Array | float


def _restored_mean(mean: Array, sd: Array, scale: Scale) -> Array:
    if scale.transform == "log" and not any(scale.bounds):
        return scale.restore(mean + sd * sd / 2)
    if scale.transform == "sqrt" and not any(scale.bounds):
        result, cut = mean * mean + sd * sd, mean < NODES[-1] * sd
    elif scale.transform is None:
        low, high = scale.limits
        result, cut = mean.copy(), (mean - NODES[-1] * sd < low) | (mean + NODES[-1] * sd > high)
    else:
        result, cut = np.empty_like(mean), np.ones(mean.shape, bool)
    mean, sd = mean[cut], sd[cut]
    result[cut] = sum(scale.restore(mean + node * sd) for node in NODES) / len(NODES)
    return result


def describe_normal(
    moments: Moments, scale: Scale, level: float | None, atoms: Atoms | None, observed: bool
) -> Array:
    """The (statistic, period, level, target) mean and, with a `level`, band."""
    mean, variance = moments.mean, moments.basis**2 @ moments.variances
    sd = np.sqrt(variance)
    summary = np.empty((3 if level else 1, *mean.shape))
    summary[0] = _restored_mean(mean, sd, scale)
    if level:
        sd = np.sqrt(variance + moments.noise) if observed else sd
        sd *= np.interp(moments.log_scale_sd, DOUBTS, _reaches(level))
        summary[1], summary[2] = mean - sd, mean + sd
    if atoms is not None:
        (low, high), free = scale.limits, np.maximum(1 - atoms.low - atoms.high, 0)
        summary[0] = free * summary[0] + atoms.low * low + atoms.high * high
        if level:
            for end, chance in ((1, (1 - level) / 2), (2, (1 + level) / 2)):
                among_free = np.clip((chance - atoms.low) / np.maximum(free, 1e-12), 0, 1)
                summary[end] = mean + sd * ndtri(among_free).clip(-9, 9) / ndtri((1 + level) / 2)
    isotonic(summary.reshape(-1, *mean.shape[1:]))
    scale.restore(summary[1:])
    if level:
        # A skewed law can leave its mean outside a band that sits on a bound.
        np.minimum(summary[1], summary[0], out=summary[1])
        np.maximum(summary[2], summary[0], out=summary[2])
    return summary.clip(*scale.limits, out=summary)
