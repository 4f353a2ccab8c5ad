"""The estimate, the band and the mark of whatever is asked.

A summary is on (statistic, row, period, target), with the request's `statistics`. The estimate is
the posterior mean, but a quantile that is more likely than not within a mass is exactly the bound.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ..arrays import Array, Targets
from ..distribution import Distribution, Scale
from ..ensemble import Ensemble, draws_for_band
from ..protocol import Scatter
from .bands import band_ends
from .closed_form import closed_form
from .forecast import Forecast, Local
from .normal import half_width
from .quantities import Quantiles
from .requests import Band, Request

# More than half, whichever way a sum of exactly half of the weights is rounded.
MAJORITY = 0.5 + 1e-9
# The level at which Student's t is allowed for in an estimate, which must not depend on the band.
USUAL_LEVEL = 0.95

Route = Callable[[Request, float | None], Array]
"""Gives a request's estimate and, with a level, the ends of a band of that probability."""


def summarise(
    forecast: Forecast, targets: Targets, request: Request
) -> Iterator[tuple[Array, Array]]:
    """Yield positions among the targets with their summary, place by place."""
    scatter = Scatter.POINTWISE if request.pool is None else Scatter.COHERENT
    for local in forecast.marginal(targets, scatter):
        yield local.run, summary_at(local, request)


def estimated_distributions(
    forecast: Forecast, targets: Targets, step: float | None = None
) -> Iterator[tuple[Array, Distribution]]:
    """Yield positions with one distribution each, on (period, target, 1), in a year's climate.

    It has the estimated quantiles, and the masses and tails of the central distribution.
    """
    for local in forecast.marginal(targets, Scatter.POINTWISE):
        yield local.run, estimated_at(local, step)


def estimated_at(local: Local, step: float | None = None) -> Distribution:
    """The same for one tile."""
    body = summary_at(local, Request(Quantiles(local.forecast.p), step=step))[0, ..., None]
    return replace(local.central_in(step), body=body)


def summary_at(local: Local, request: Request) -> Array:
    """The summary of one tile."""
    forecast = local.forecast
    # The quantiles of single periods have a closed form, and are what a station records.
    levels = request.quantity.quantile_levels if request.pool is None else None
    route = _from_moments if levels is not None and local.curves.prediction.moments else _from_draws
    as_recorded = None
    if levels is not None and request.band is Band.OBSERVED and forecast.recording:
        bias = forecast.recording.bias(levels, local.curves.mean, local.targets.counts)
        as_recorded = partial(_biased, bias, forecast.scale)
    summary = _summary(partial(route, local), forecast, request, as_recorded)
    if request.quantity.marked:
        quantity = request.quantity.at(local.targets, forecast.ensemble)
        marks = quantity.marks(request.pooled(local.central_in(request.step)))
        summary = np.concatenate([summary, np.array([list(marks)])[..., 0]])
    return summary


def draw_jointly(
    forecast: Forecast, targets: Targets, request: Request
) -> Iterator[tuple[Array, Array]]:
    """Yield positions among the targets with their (draw, row, period, target) answers."""
    for local in forecast.marginal(targets, Scatter.JOINT):
        for batch in local.batches():
            yield batch.run, np.moveaxis(np.array(list(answers(batch, request))), -1, 0)


def joint_sums(forecast: Forecast, targets: Targets, weights: Array, request: Request) -> Array:
    """Weighted sums of joint draws, on (reading, row, period, draw). They add up over targets.

    The readings are all whose bands the request's must hold.
    """
    others = [replace(request, quantity=other) for other in request.quantity.alternatives]
    latent = [replace(request, band=Band.LATENT)] * (request.band is not Band.LATENT)
    sums = np.zeros(())
    for local in forecast.marginal(targets, Scatter.JOINT):
        for batch in local.batches():
            values = np.array([list(answers(batch, own)) for own in (request, *latent, *others)])
            sums = sums + np.einsum("t,krjtd->krjd", weights[batch.run], values)
    return sums


def with_joint_band(summary: Array, sums: Array, forecast: Forecast, request: Request) -> Array:
    """Give a (statistic, row, period) summary without a band that of these `joint_sums`."""
    ends = describe(sums, summary[:1] + 0 * sums[..., 0], forecast.ensemble, request.level)
    band = np.array([ends[1].min(axis=0), ends[2].max(axis=0)])
    keep_order(band, request)
    return np.concatenate([summary[:1], band.clip(*request.limits(forecast.scale)), summary[1:]])


def answers(local: Local, request: Request) -> Iterable[Array]:
    """Each row's (period, target, draw) values, which the request's band is meant to hold."""
    quantity = request.quantity.at(local.targets, local.forecast.ensemble)
    drawn = local.drawn(observed=request.band is Band.OBSERVED)
    moved: list[Distribution] = [
        (motion.shift + motion.errors).applied_to(drawn) for motion in local.motions(request, True)
    ]
    found = [quantity.of(request.pooled(own)) for own in moved or [drawn]]
    if not request.change:
        return found[0]
    assert local.forecast.climate is not None
    span = np.ptp(local.forecast.climate.ends)
    return ((after - before) / span for before, after in zip(*found, strict=True))


def describe(
    values: Array,
    estimate: Array,
    ensemble: Ensemble,
    level: float | None,
    further: bool = False,
    log_scale_sd: Array | float = 0.0,
) -> Array:
    """An estimate and, with a `level`, the ends of a band over the last axis that holds it.

    `further` is that of `draws_for_band`, and `log_scale_sd` that of `half_width`.
    """
    if not level:
        return estimate[None]
    own = values[..., ensemble.of_band(draws_for_band(level, further))]
    lower, upper = band_ends(
        own, half_width(level, log_scale_sd), ensemble.smooth, ensemble.distinct
    )
    # A few large draws can drag a mean past a band that sits on a bound.
    return np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])


def _biased(bias: Array, scale: Scale, quantiles: Array) -> Array:
    """Add a bias on the model's scale. A quantile within a mass stays there."""
    moved = scale.restore(scale.transformed(quantiles) + bias)
    return np.where(np.isin(quantiles, scale.limits), quantiles, moved)


def _summary(
    route: Route,
    forecast: Forecast,
    request: Request,
    as_recorded: Callable[[Array], Array] | None = None,
) -> Array:
    """The estimate is that of the latent values, and any other band holds theirs."""
    level = request.level
    summary = route(replace(request, band=Band.LATENT, level=USUAL_LEVEL), level)
    if level and request.band is not Band.LATENT:
        ends = route(request, level)[1:]
        _widen(summary, *(as_recorded(ends) if as_recorded else ends))
    elif level and request.needs_trend and level != USUAL_LEVEL:
        summary[1:] = route(request, level)[1:]
        _widen(summary, summary[0], summary[0])
    for other in request.quantity.alternatives if level else ():
        _widen(summary, *route(replace(request, quantity=other), level)[1:])
    if as_recorded and request.as_recorded:
        summary[0] = as_recorded(summary[0])
        _widen(summary, summary[0], summary[0])
    keep_order(summary, request)
    return summary.clip(*request.limits(forecast.scale), out=summary)


def keep_order(summary: Array, request: Request) -> None:
    """Do not let rounding, or the noise of a band's end, turn two rows round; in place."""
    for before, after in pairwise([] if request.change else request.quantity.rising):
        np.maximum(summary[:, after], summary[:, before], out=summary[:, after])


def _widen(summary: Array, lower: Array, upper: Array) -> None:
    """Make a summary's band hold these ends too, in place."""
    np.minimum(summary[1:2], lower, out=summary[1:2])
    np.maximum(summary[2:], upper, out=summary[2:])


def _estimate(values: Array, forecast: Forecast, request: Request) -> Array:
    """From values whose last axis is the draws."""
    leading = values[..., : forecast.ensemble.leading]
    estimate = np.einsum("...d->...", leading) / leading.shape[-1]
    for side in forecast.gaps if request.quantity.quantile_levels is not None else ():
        # A quantile that stays within a mass does not change.
        atom = 0.0 if request.change else forecast.scale.limits[side]
        estimate = np.where((leading == atom).mean(axis=-1) > MAJORITY, atom, estimate)
    return estimate


def _from_draws(local: Local, request: Request, level: float | None) -> Array:
    ensemble, further, parts = local.forecast.ensemble, request.has_further_errors, []
    for batch in local.batches():
        # A change has the errors of the trend, whose size does not depend on the curves' scale.
        log_scale_sd = batch.log_scale_sd * (not request.change)
        rows = []
        for values in answers(batch, request):
            estimate = _estimate(values, local.forecast, request)
            rows.append(describe(values, estimate, ensemble, level, further, log_scale_sd))
        parts.append(np.stack(rows, axis=1))
    return np.concatenate(parts, axis=-1)


def _from_moments(local: Local, request: Request, level: float | None) -> Array:
    """The closed form within the fitted levels. Draws say how much further a tail goes."""
    wanted, p = request.quantity.quantile_levels, local.forecast.p
    assert wanted is not None
    within = wanted.clip(p[0], p[-1])
    distinct, rows = np.unique(within, return_inverse=True)
    summary = closed_form(local, distinct, request, level)
    summary = summary if np.array_equal(distinct, wanted) else summary[:, rows]
    if (beyond := wanted != within).any():
        levels = np.union1d(wanted[beyond], within[beyond])
        drawn = _from_draws(local, replace(request, quantity=Quantiles(levels)), level)
        in_tail, outermost = (np.searchsorted(levels, own[beyond]) for own in (wanted, within))
        start, own = summary[:, beyond], drawn[:, in_tail]
        stepped, (low, high) = start + own - drawn[:, outermost], local.forecast.scale.limits
        if not request.change:
            # At a bound the draws decide, as they know where a mass ends.
            clear = (low < np.minimum(stepped, own)) & (np.maximum(stepped, own) < high)
            stepped = np.where(clear, stepped, own)
            upwards = (wanted > within)[beyond, None, None]
            stepped = np.where(upwards, np.maximum(stepped, start), np.minimum(stepped, start))
        summary[:, beyond] = stepped
        _widen(summary, summary[0], summary[0])
    return summary
