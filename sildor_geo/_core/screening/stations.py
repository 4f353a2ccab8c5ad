"""Stations whose level or spread is far from what their neighbours and covariates imply.

Each is summarised by two numbers: its mean departure from the network's typical curves, and the log
of its spread over theirs. Each number is predicted without the station, by a robust regression on
the covariates and the position, plus the median residual of its nearest neighbours. The score is
that leave-one-out error over the size that such errors have there.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..spatial.space import others_near
from .medians import median_of_known, robust_sd
from .stepwise import worth_fitting

LEAST_SITES = 6
# The neighbours that predict a station, and those that say how large errors are around it.
PREDICTING, JUDGING = 5, 16
# A station is set aside above this score. The limit doubles for a network of `FEW` stations, whose
# scale is uncertain.
LIMIT, FEW = 9.0, 10
# And only if it matters: its level is off by this part of a typical curve's span, which is about
# one standard deviation of the measurements, or its spread by this factor.
LEAST_SHIFT, LEAST_STRETCH = 0.3, 2.5
# A covariate's fence lies this many times its 10% to 90% range outside that. A station beyond it
# has no say in the slopes, and the slopes may be wrong there by this part of what they add.
FENCE, EXTRAPOLATION_ERROR = 2.0, 0.5
# Huber's constant, and the rounds of reweighting.
HUBER, ROUNDS = 1.345, 30


class Departures(NamedTuple):
    """How each (site,) differs from what the others imply.

    Attributes
    ----------
    shift, stretch
        In its level, in the unit of the curves; and the factor on its spread.
    level
        The level that the others imply.
    score
        The larger of the two errors, in robust standard deviations.
    broken
        Whether it is too far off to be of use.
    covariate
        The column whose value explains that, or -1.
    """

    shift: Array
    stretch: Array
    level: Array
    score: Array
    broken: Array
    covariate: Array


def beyond_fences(values: Array, width: float = FENCE) -> Array:
    """How far (row, column) values lie outside their column's fences; zero for an indicator."""
    low, high = np.quantile(values, [0.1, 0.9], axis=0, method="nearest")
    reach = np.where(high > low, width * (high - low), np.inf)
    return values - values.clip(low - reach, high + reach)


def departures(q: Array, points: Array, covariates: Array) -> Departures:
    """From (site, period, level) curves, with NaN in empty cells, and (site, column) covariates."""
    sites, observed = len(q), ~np.isnan(q[..., 0])
    means, spans = q.mean(axis=-1), q[..., -1] - q[..., 0]
    typical_mean, typical_span = median_of_known(means, 0), median_of_known(spans, 0)
    levels = np.mean(means - typical_mean, axis=1, where=observed)
    # The small term keeps the ratio near 1 where a station has only periods without any spread.
    span = float(typical_span.mean()) + 1e-9 * np.nanstd(q)

    def log_spreads(periods: Array) -> Array:
        """Each station's span over the typical one, in these of its (site, period) cells."""
        own = np.sum(spans, axis=1, where=periods)
        return np.log(own + 0.05 * span) - np.log(periods @ typical_span + 0.05 * span)

    # A station's usual spread leaves out its most widened period, unless it has no other.
    widest = np.nan_to_num(spans - typical_span, nan=-np.inf).argmax(axis=1)
    calm = observed & (np.arange(q.shape[1]) != widest[:, None])
    calm |= observed & ~calm.any(axis=1, keepdims=True)
    spreads, usual_spreads = log_spreads(observed), log_spreads(calm)
    # One bad period, or a month of smoke, does not make a bad station; most must agree.
    usual_levels = median_of_known(means - typical_mean, 1)
    if sites < LEAST_SITES:
        none = np.zeros(sites)
        return Departures(none, none + 1, none, none, none > 0, np.full(sites, -1))

    shift, shift_score, blamed = _left_out(levels, points, covariates)
    log_stretch, stretch_score, _ = _left_out(spreads, points, covariates)
    limit = LIMIT * (1 + FEW / sites)
    lasting = np.abs(shift + usual_levels - levels) > np.abs(shift) / 4
    shifted = (shift_score > limit) & (np.abs(shift) > LEAST_SHIFT * span) & lasting
    stretched = (stretch_score > limit) & (np.abs(log_stretch) > np.log(LEAST_STRETCH))
    stretched &= np.abs(log_stretch + usual_spreads - spreads) > np.abs(log_stretch) / 2
    score, broken = np.maximum(shift_score, stretch_score), shifted | stretched
    # Whatever the scores, most stations are taken to be sound.
    broken &= score > np.quantile(score, 0.7)
    implied = levels - shift + observed @ typical_mean / observed.sum(axis=1)
    return Departures(
        shift, np.exp(log_stretch), implied, score, broken, np.where(shifted, blamed, -1)
    )


def _left_out(y: Array, points: Array, covariates: Array) -> tuple[Array, Array, Array]:
    """Each site's leave-one-out error, its score, and any covariate that is to blame for it."""
    centred = points - np.median(points, axis=0)
    position = centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
    outside = beyond_fences(covariates)
    # Far from the rest, a position's slope says nothing.
    columns = np.c_[covariates, position - beyond_fences(position, 0.5)]
    columns = columns - np.median(columns, axis=0)
    # A broken station must not choose the covariates.
    tamed = (y - beyond_fences(y[:, None], 0.5)[:, 0])[:, None]
    used = np.r_[worth_fitting(covariates - outside, tamed, len(y)), True, True]
    slopes = np.zeros(len(used))
    typical = np.count_nonzero(outside[:, used[:-2]], axis=1) == 0
    slopes[used] = _robust_slopes(y, columns[:, used], typical)
    residuals = y - columns @ slopes

    distance, near = others_near(points, JUDGING)
    errors = residuals - np.median(residuals[near[:, :PREDICTING]], axis=1)
    # Errors grow with the distance to the neighbours, as a random walk does.
    reach = distance[:, :PREDICTING].mean(axis=1)
    growth = np.sqrt(np.maximum(reach / (np.median(reach) + 1e-300), 1))
    sd = np.maximum(robust_sd(errors) * growth, robust_sd(errors[near])) + 1e-9 * np.abs(y).max()

    added = (covariates - np.median(covariates, axis=0)) * (outside != 0) * slopes[:-2]
    allowance = EXTRAPOLATION_ERROR * np.abs(added).sum(axis=1)
    score = np.maximum(np.abs(errors) - allowance, 0) / (sd + 1e-300)
    # A covariate is to blame if the station would fit far better with a usual value of it.
    without = np.abs(np.c_[errors[:, None] + added, errors / 2])
    return (
        errors,
        score,
        np.where(without.argmin(axis=1) < added.shape[1], without.argmin(axis=1), -1),
    )


def _robust_slopes(y: Array, columns: Array, used: Array) -> Array:
    """By reweighted least squares from the median: Huber's weights, which then fall as a square."""
    sizes = columns[used].std(axis=0) if used.sum() > 2 else np.zeros(columns.shape[1])
    # A column that varies by rounding alone, as a site's mean anomaly does, has no slope.
    sizes[sizes <= 1e-6 * np.abs(columns).max(axis=0)] = np.inf
    design = np.c_[np.ones(len(y)), columns / sizes]
    # A slight ridge keeps a small network from fitting its own outlier.
    ridge = np.diag(np.r_[1e-9, np.full(columns.shape[1], 0.3)])
    coefficients = np.r_[np.median(y), np.zeros(columns.shape[1])]
    for _ in range(ROUNDS):
        residuals = y - design @ coefficients
        size = np.abs(residuals) / (HUBER * robust_sd(residuals) + 1e-300)
        weights = used / np.clip(size, 1, 1e100) / np.clip(size / 3, 1, 1e100)
        weighted = design.T * weights
        coefficients = np.linalg.solve(weighted @ design + ridge, weighted @ y)
    return coefficients[1:] / sizes
