"""Learn from the stations' means what their quantiles leave open.

The knots do not say how much lies between them. Nor do the rates beyond them say all of how long a
tail is, where a cell has only a few values in it. A cell's mean holds both. So the powers of the
sag and the tails' scales are updated, as normal priors are, by one more observation per period:
the network's mean. What the fitted curves miss on average is no fault of those, and is left out.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._core.answers.forecast import Forecast
from ...._core.arrays import Array
from ...._core.curves.sag import sag_of, sag_slopes
from ...._core.distribution import LOWER, UPPER, Distribution, Scale
from ...._core.protocol import Scatter
from ..companions import GAUGES, TAILS, Samples
from ..posterior import Fitted
from .forecasts import tails_of
from .tails import compared_sites

# What else may move an observation: a part of the mean's distance from the nearer outermost level,
# and a part of the small cells' bias, which is only estimated.
MEAN_SD, BIAS_SD = 0.005, 0.15
# The prior sd of the powers; and the greatest of a tail's scale, as a part of it.
POWER_SD, MOST_SCALE_SD = 0.6, 0.5
# No parameter moves by more than this many times those.
MOST_DEVIATIONS = 1.5
# The part by which a tail is stretched, to see what that does.
STEP = 0.1


class _Predicted(NamedTuple):
    """Means over the stations; the last axis is the period.

    Attributes
    ----------
    mean
    curve : (level, period)
        On the model's scale.
    per_sag : (piece, period)
    per_stretch : (side, period)
        The derivatives of the mean.
    tail_chances : (side, period)
    """

    mean: Array
    curve: Array
    per_sag: Array
    per_stretch: Array
    tail_chances: Array


def with_means(fitted: Fitted, forecast: Forecast) -> Fitted:
    """Update a fit whose tails have been learned since its forecast was made."""
    setup, network, sites = fitted.setup, fitted.setup.network, compared_sites(fitted.setup)
    if setup.means is None or network.sample_sizes is None or not setup.allows_for_bias:
        return fitted
    means = setup.means[sites].T  # (period, site)
    counts = np.where(np.isnan(means), 0, network.sample_sizes[sites].T)
    weights = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)

    def averaged(values: Array) -> Array:
        return (weights * np.nan_to_num(values)).sum(axis=-1)

    def restored(curves: Array) -> Array:
        return averaged(Scale(setup.transform).restore(curves.copy()))

    predicted = _predicted(replace(forecast, tails=tails_of(fitted)), fitted, weights)
    curves = (network.q - setup.bias)[sites].T  # (level, period, site)
    mean, levels = averaged(means), restored(curves)
    of_curves = restored(curves + (predicted.curve - averaged(curves))[..., None]) - levels
    misses = mean + of_curves.mean(axis=0) - predicted.mean  # (period,)
    room, bias = np.abs(levels[[0, -1]] - mean).min(axis=0), restored(network.q[sites].T) - levels
    noise = (MEAN_SD * room) ** 2 + (BIAS_SD * bias.mean(axis=0)) ** 2 + 1e-6 * setup.least_gap**2

    # Seen from its own cell's curve, a tail of k values looks too short by up to 1 / (2 k).
    in_tail = predicted.tail_chances * averaged(counts)
    scale_sd = 1 / np.maximum(2 * in_tail, 1 / MOST_SCALE_SD)  # (side, period)
    gauges, (constants, draws) = fitted.parts[GAUGES].constants, fitted.parts[TAILS]
    per_power = predicted.per_sag.T @ sag_slopes(sag_of(gauges["powers"], network.p), network.p)
    # What one prior sd of each parameter does to the observations.
    of_powers, of_scales = POWER_SD * per_power, scale_sd * predicted.per_stretch
    covariance = of_powers @ of_powers.T + np.diag((of_scales**2).sum(axis=0) + noise)
    dual = np.linalg.solve(covariance, misses)

    limits = -MOST_DEVIATIONS, MOST_DEVIATIONS
    powers = gauges["powers"] + POWER_SD * (dual @ of_powers).clip(*limits)
    stretch = 1 + (scale_sd * dual * of_scales).clip(*np.multiply(limits, MOST_SCALE_SD))
    fitted = fitted.with_part(GAUGES, Samples(gauges | {"powers": powers}, {}))
    return fitted.with_part(
        TAILS, Samples(constants, draws | {"scale": draws["scale"] * stretch.T})
    )


def _predicted(forecast: Forecast, fitted: Fitted, weights: Array) -> _Predicted:
    """At the compared stations, under (period, site) weights."""
    stations, parts = fitted.setup.network.as_targets().take(compared_sites(fitted.setup)), []
    for local in forecast.marginal(stations, Scatter.POINTWISE):
        for batch in local.batches():
            drawn = batch.drawn()
            mean = drawn.mean()
            curves = batch.curves.mean[:, :, batch.part, None] + 0 * mean
            longer = np.array([_stretched(drawn, side).mean() for side in (LOWER, UPPER)])
            chances = np.array([drawn.tail_chance(side) + 0 * mean for side in (LOWER, UPPER)])
            found = mean, curves, -drawn.sag_areas, (longer - mean) / STEP, chances
            own = weights[:, batch.run, None] * forecast.ensemble.weights  # (period, site, draw)
            parts.append([np.einsum("...jid,jid->...j", values, own) for values in found])
    return _Predicted(*(np.sum(part, axis=0) for part in zip(*parts, strict=True)))


def _stretched(distribution: Distribution, side: int) -> Distribution:
    tails = list(distribution.tails)
    tails[side] = replace(tails[side], scale=tails[side].scale * (1 + STEP))
    return replace(distribution, tails=(tails[LOWER], tails[UPPER]))
