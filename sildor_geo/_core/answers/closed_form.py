"""The quantiles of single periods within the fitted levels, from moments and without draws."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array
from ..curves.masses import PERCENT, share_scores
from ..distribution import Distribution, Tail
from ..protocol import Moments
from .forecast import SHARES, Local, Motion
from .normal import Atoms, chances_below, describe_normal
from .requests import Band, Request

# Stands for the tails of curves that are only read within their levels.
NO_TAIL = Tail(np.zeros(()), np.zeros(()))


def closed_form(local: Local, levels: Array, request: Request, level: float | None) -> Array:
    """The (statistic, row, period, target) estimate and, with a `level`, the ends of its band."""
    motions = local.motions(request, drawn=False)
    if not request.change:
        return _quantiles(local, levels, request, level, *motions)
    # The two ends share all their errors but the trend's, which moves them apart.
    before, after = (_quantiles(local, levels, request, level, motion) for motion in motions)
    assert local.forecast.climate is not None
    span = np.ptp(local.forecast.climate.ends)
    change = (after[:1] - before[:1]) / span
    if not level:
        return change
    half_width = (after[2] - after[1] + before[2] - before[1]) / (2 * span)
    return np.concatenate([change, change - half_width, change + half_width])


def _variance(moments: Moments, request: Request) -> Array:
    """That which the band is for, before any motion; on (period, level, target)."""
    if request.change:
        return np.zeros(moments.mean.shape)
    latent = moments.basis**2 @ moments.variances
    return latent + moments.noise if request.band is Band.OBSERVED else latent


def _quantiles(
    local: Local, levels: Array, request: Request, level: float | None, motion: Motion | None = None
) -> Array:
    forecast, curves = local.forecast, local.curves.moments
    mean, variance = curves.mean, _variance(curves, request)
    if motion:
        mean = mean + motion.shift.values[1:-1, ..., 0].swapaxes(0, 1)
        variance = variance + (motion.errors.values[1:-1] ** 2).sum(axis=-1).swapaxes(0, 1)
    atoms, masses = None, {}
    if local.shares:
        centres, spreads = _shares(local.shares.moments, request, motion)
        # The quantile at p is the lower bound if the share there exceeds p; likewise above.
        exceeds_p = {0: 0.0, 1: 1.0}  # by side, on (period, level, target)
        for side, centre, spread in zip(forecast.gaps, centres, spreads, strict=True):
            exceeds_p[side] = ndtr((centre[:, None] - ndtri(forecast.p)[:, None]) / spread[:, None])
        atoms = Atoms(low=exceeds_p[0], high=1 - exceeds_p[1])
        # A larger share makes a quantile smaller. So the statistic with the chance c below it
        # leaves the bound at the share with the chance c above it.
        deviates = ndtri(chances_below(level))[:, None, None]
        percents = PERCENT * ndtr(centres[:, None] - deviates * spreads[:, None])
        masses = forecast.masses(SHARES.valid(percents))

    log_scale_sd = local.log_scale_sd * (not request.change)
    summary = describe_normal(mean, variance, log_scale_sd, forecast.scale, level, atoms)
    if not masses and np.array_equal(levels, forecast.p):
        return summary.swapaxes(1, 2)
    # Each statistic is itself a quantile function, and is read between its levels as any other.
    body = np.moveaxis(summary, 2, 0)  # (level, statistic, period, target)
    statistics = Distribution(
        forecast.p, body, (NO_TAIL, NO_TAIL), masses, forecast.scale, forecast.sag
    )
    return np.stack([statistics.quantile(own) for own in levels], axis=1)


def _shares(moments: Moments, request: Request, motion: Motion | None) -> tuple[Array, Array]:
    """The mean and standard deviation of their normal scores, on (mass, period, target)."""
    percents, variance = moments.mean.swapaxes(0, 1), _variance(moments, request).swapaxes(0, 1)
    centres, spreads = share_scores(percents, np.sqrt(variance))
    if motion:
        centres = centres + motion.shift.edges[..., 0]
        spreads = np.sqrt(spreads**2 + (motion.errors.edges**2).sum(axis=-1))
    return centres, spreads
