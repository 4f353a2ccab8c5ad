"""From a fit's predictors to whole distributions at some places."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..arrays import Array, Targets, runs
from ..curves.masses import PERCENT, share_scores
from ..curves.order_statistics import Recording
from ..distribution import Distribution, Mass, Scale, Shift
from ..distribution.shifts import Outline
from ..ensemble import Ensemble
from ..protocol import Moments, Prediction, Predictor, Scatter
from ..records.weather import SharedWeather
from ..tails import Tails
from ..trends.climate import Climate
from .requests import Band, Request

SHARES = Scale(None, (0, PERCENT))
# Places times periods times draws: how many distributions are made at once.
BATCH = 110_592


class Surface(NamedTuple):
    """A model of some curves over space: of the quantiles, or of the shares at the bounds.

    A station that the fit set aside may be a real hot spot or summit. Its neighbours say nothing of
    it then, so at its own place it is *pinned*: predicted as it was measured, with the band that a
    place without a station would have, and with tails that follow its own spread alone.

    Attributes
    ----------
    pinned_sites : (site,)
    pinned_curves : (level, period, site)
        On the model's scale; NaN in a cell that is left to the model.
    """

    predictor: Predictor
    pinned_sites: Array
    pinned_curves: Array

    def around(self, prediction: Prediction, targets: Targets) -> "Kriged":
        """The prediction for these targets, with any of them pinned."""
        mean = prediction.mean
        own, pinned = np.nonzero(targets.station[:, None] == self.pinned_sites)
        if len(own):
            mean, measured = mean.copy(), self.pinned_curves[..., pinned]
            mean[..., own] = np.where(np.isnan(measured), mean[..., own], measured)
        return Kriged(prediction, mean)


class Kriged(NamedTuple):
    """A prediction, and the (level, period, target) mean around which its errors lie.

    A few random draws share an offset, which no length of series averages out. If they are
    `centred`, that is taken out, and their variance is kept.
    """

    prediction: Prediction
    mean: Array
    centred: bool = False

    def errors(self, part: slice, observed: bool) -> Array:
        """As those of the prediction."""
        errors = self.prediction.errors(part, observed)
        if not self.centred or (count := errors.shape[-1]) == 1:
            return errors
        return (errors - errors.mean(axis=-1, keepdims=True)) * (count / (count - 1)) ** 0.5

    def drawn(self, part: slice, scale: Scale, observed: bool) -> Array:
        """The valid curves, on (level, period, target, draw)."""
        return scale.valid_draws(self.mean[:, :, part], self.errors(part, observed))

    def central(self, part: slice, scale: Scale) -> Array:
        """The valid mean curves, on (level, period, target, 1)."""
        return scale.valid(self.mean[:, :, part, None])

    @property
    def moments(self) -> Moments:
        """Those of a prediction that has them."""
        assert self.prediction.moments is not None
        return self.prediction.moments._replace(mean=self.mean.swapaxes(0, 1))


@dataclass(frozen=True)
class Forecast:
    """All that is needed to make whole distributions at any target.

    `gaps` has the sides with a mass, each with its `Mass.gap`. They are the levels of
    the `shares`, which are in percent. The `tails` are of all periods, so that their draws do not
    depend on which are asked for.
    """

    p: Array
    periods: Array
    scale: Scale
    curves: Surface
    tails: Tails
    shares: Surface | None
    gaps: dict[int, float]
    sag: Array
    recording: Recording | None
    weather: SharedWeather | None = None
    climate: Climate | None = None

    @property
    def ensemble(self) -> Ensemble:
        """The draws, which all parts share."""
        return self.curves.predictor.ensemble

    @cached_property
    def drawn_tails(self) -> Tails:
        return self.tails.drawn(self.ensemble).of_periods(self.periods)

    @cached_property
    def mean_tails(self) -> Tails:
        return self.tails.mean().of_periods(self.periods)

    def marginal(self, targets: Targets, scatter: Scatter) -> Iterator["Local"]:
        """Tile by tile, the sites first."""
        for kind in (targets.station >= 0, targets.station < 0):
            for run in runs(np.flatnonzero(kind), self.curves.predictor.places_at_once):
                tile = targets.take(run)
                yield self._local(
                    run, tile, [s.predictor.marginal(tile, scatter) for s in self._surfaces]
                )

    @property
    def _surfaces(self) -> list[Surface]:
        return [self.curves, self.shares] if self.shares else [self.curves]

    def _local(self, run: Array, targets: Targets, predictions: list[Prediction]) -> "Local":
        kriged = [
            s.around(own, targets) for s, own in zip(self._surfaces, predictions, strict=True)
        ]
        return Local(self, run, targets, kriged[0], kriged[1] if self.shares else None, slice(None))

    def masses(self, percents: Array) -> dict[int, Mass]:
        """From valid (mass, *batch) shares."""
        edges = percents / PERCENT
        return {
            side: Mass(edge, gap)
            for (side, gap), edge in zip(self.gaps.items(), edges, strict=True)
        }


class Motion(NamedTuple):
    """Where a trend moves a distribution, and the errors of that and of the years' luck.

    The last axis of the `errors` holds draws, or else independent standard deviations.
    """

    shift: Shift
    errors: Shift


@dataclass(frozen=True)
class Local:
    """The forecast at some targets, whose positions among all are `run`.

    It answers for a `part` of those that were kriged together.
    """

    forecast: Forecast
    run: Array
    targets: Targets
    curves: Kriged
    shares: Kriged | None
    part: slice

    def batches(self) -> Iterator["Local"]:
        """In parts whose draws take a few megabytes."""
        size = max(BATCH // (len(self.targets.z) * self.forecast.ensemble.size), 1)
        for first in range(0, len(self.run), size):
            part = slice(first, first + size)
            own = self.targets.take(np.arange(len(self.run))[part])
            yield replace(self, run=self.run[part], targets=own, part=part)

    def centred(self) -> "Local":
        """With errors whose mean over the draws is zero; see `Kriged`."""
        curves, shares = (own and own._replace(centred=True) for own in (self.curves, self.shares))
        return replace(self, curves=curves or self.curves, shares=shares)

    @cached_property
    def tail_factors(self) -> Array:
        """What each place multiplies the tails' scales by, on (side, period, target, 1)."""
        forecast = self.forecast
        factors = forecast.mean_tails.factors(self.targets)[..., None]
        if (pinned := np.isin(self.targets.station, forecast.curves.pinned_sites)).any():
            curves = self.curves.central(self.part, forecast.scale)
            own = forecast.mean_tails.unblended(curves, forecast.p)
            factors = np.where(pinned[:, None], own, factors)
        return factors

    @property
    def log_scale_sd(self) -> Array:
        """See `Prediction`."""
        return self.curves.prediction.log_scale_sd[self.part]

    def drawn(self, observed: bool = False) -> Distribution:
        """The distributions on (period, target, draw); with the noise of a record if `observed`."""
        percents = self.shares and self._drawn_percents(self.shares, observed)
        body = self.curves.drawn(self.part, self.forecast.scale, observed)
        return self._whole(body, percents, self.forecast.drawn_tails)

    def _drawn_percents(self, shares: Kriged, observed: bool) -> Array:
        """The valid shares on (mass, period, target, draw); see `share_scores`."""
        errors, ensemble = shares.errors(self.part, False), self.forecast.ensemble
        # An estimate that is one draw without errors must stay the mean.
        sized = errors[..., : ensemble.leading] if ensemble.leading > 1 else errors
        sd = np.sqrt(np.mean(sized**2, axis=-1, keepdims=True, dtype=float))
        centre, spread = share_scores(shares.mean[:, :, self.part, None], sd)
        centre = centre if ensemble.leading > 1 else centre / np.sqrt(1 + spread**2)
        percents = PERCENT * ndtr(centre + spread / (sd + 1e-300) * errors)
        if observed:  # a record may hold none at all
            percents += shares.errors(self.part, True) - errors
        return SHARES.valid(percents)

    @cached_property
    def central(self) -> Distribution:
        """That of the mean curves, shares and tails, on (period, target, 1)."""
        percents = self.shares and self.shares.central(self.part, SHARES)
        body = self.curves.central(self.part, self.forecast.scale)
        return self._whole(body, percents, self.forecast.mean_tails)

    def _whole(self, body: Array, percents: Array | None, tails: Tails) -> Distribution:
        forecast = self.forecast
        masses = {} if percents is None else forecast.masses(percents)
        at_sites = bool((self.targets.station >= 0).all())
        own_tails = tails.of_curves(body, forecast.p, self.tail_factors, at_sites)
        return Distribution(forecast.p, body, own_tails, masses, forecast.scale, forecast.sag)

    def motions(self, request: Request, drawn: bool) -> list[Motion]:
        """How the request moves the distributions: not at all, once, or to both ends of a change.

        With the errors as draws, if `drawn`. Student's t is allowed for at the request's level.
        """
        weather = self.forecast.weather
        climate = self.forecast.climate
        ensemble = self.forecast.ensemble
        if not (request.needs_trend or request.band is Band.LONG_RUN):
            return []
        outline, own_ensemble = Outline(self.central), ensemble if drawn else None
        of_luck = []
        if request.band is Band.LONG_RUN:
            assert weather is not None
            of_luck = [
                weather.errors(self.targets.points, self.central, request.level, own_ensemble)
            ]
        if not request.needs_trend:
            still = outline.shift(None)
            return [Motion(still, outline.errors(of_luck[0], still))]

        assert climate is not None
        mean_curves = self.curves.mean[:, :, self.part]
        rates, rate_errors = climate.rates(self.targets, mean_curves, request.level, own_ensemble)
        motions = []
        for step in climate.ends if request.step is None else [request.step]:
            shift, errors = climate.shift(outline, rates, step), [step * rate_errors, *of_luck]
            joined = np.sum(errors, axis=0) if drawn else np.concatenate(errors, axis=-1)
            motions.append(Motion(shift, outline.errors(joined, shift)))
        return motions

    def central_in(self, step: float | None) -> Distribution:
        """The `central` distribution in the climate of one year; see `Request`."""
        climate = self.forecast.climate
        if step is None or climate is None:
            return self.central
        rates, _ = climate.rates(self.targets, self.curves.mean[:, :, self.part], None, None)
        return climate.shift(Outline(self.central), rates, step).applied_to(self.central)
