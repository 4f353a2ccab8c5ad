"""The small part of a fit that a prediction needs, and the forecast that a worker makes of it."""

from dataclasses import dataclass
from typing import NamedTuple

import dask
import numpy as np
from dask.delayed import Delayed

from ...._core.answers.forecast import Forecast, Surface
from ...._core.answers.requests import Band, Request
from ...._core.arrays import Array
from ...._core.compute.runtime import single_threaded
from ...._core.curves.order_statistics import Recording
from ...._core.curves.sag import sag_of
from ...._core.distribution import Scale
from ...._core.ensemble import DRAWS, Draws, draws_for_band
from ...._core.network import Network
from ...._core.protocol import Model, Posterior
from ...._core.records.weather import SharedWeather, Weather
from ...._core.tails import Field, Tails, from_levels
from ...._core.trends.climate import Climate
from ...fingerprints import fingerprint
from ..companions import CURVES, MASSES, TAILS
from ..posterior import Fitted
from .gauges import Gauges
from .trend import trend_of
from .weather import weather_of

MAX_BYTES = 8e9
# A wide band gets more draws only as far as they fit in so much memory.
BYTES_FOR_BAND = 1e9
# What the stored names of the tail field's arrays start with.
FIELD = "field_"


class _Source(NamedTuple):
    """What a `Surface` is made from; `name` is that of its streams of deviates."""

    name: str
    network: Network
    posterior: Posterior
    pinned_sites: Array
    pinned_curves: Array


@dataclass(frozen=True)
class Recipe:
    """For some periods, which are numbered as in the core."""

    model: Model
    scale: Scale
    periods: Array
    draws: Draws
    tails: Tails
    sources: tuple[_Source, ...]
    gaps: dict[int, float]
    sag: Array
    recording: Recording | None
    weather: Weather | None
    climate: Climate | None

    @classmethod
    def of(
        cls, fitted: Fitted, chosen: Array, draws: Draws, request: Request | None = None
    ) -> "Recipe":
        """Take what the request needs, in the periods at the `chosen` positions in the data."""
        setup, gauges = fitted.setup, Gauges.of(fitted)
        periods = np.argsort(setup.orders["period"])[chosen]
        weather = weather_of(fitted) if request and request.band is Band.LONG_RUN else None
        climate = None
        if request and request.needs_trend:
            trend, timeline = trend_of(fitted)
            climate = Climate(trend, float(timeline.variance), periods, setup.network.p)
            weather = weather and weather.without_trend(timeline.group_x)

        sites, curves, percents = setup.pinned
        sources = [
            _Source("curves", setup.network, fitted.posterior(CURVES), sites, curves[:, periods])
        ]
        if MASSES in fitted.parts:
            of_shares = setup.share_network, fitted.posterior(MASSES), sites, percents[:, periods]
            sources.append(_Source("shares", *of_shares))
        return cls(
            setup.model,
            setup.scale._replace(steps=gauges.steps),
            periods,
            _affordable(fitted, draws, request),
            tails_of(fitted),
            tuple(sources),
            {side: gauges.gaps[side] for side in setup.shares if MASSES in fitted.parts},
            sag_of(gauges.powers, setup.network.p),
            gauges.recording(periods),
            weather,
            climate,
        )

    def build(self) -> Forecast:
        """Factorise and solve, once for all places."""
        with single_threaded():
            curves, *shares = (
                Surface(
                    self.model.predictor(network, posterior, self.periods, self.draws, name),
                    *pinned,
                )
                for name, network, posterior, *pinned in self.sources
            )
            weather = self.weather and SharedWeather(self.weather, self.periods)
        p, own_shares = self.sources[0].network.p, shares[0] if shares else None
        return Forecast(
            p,
            self.periods,
            self.scale,
            curves,
            self.tails,
            own_shares,
            self.gaps,
            self.sag,
            self.recording,
            weather,
            self.climate,
        )

    def deferred(self) -> Delayed:
        """The forecast as one task, which each worker receives once."""
        token = fingerprint(self)
        recipe = dask.delayed(self, name=f"posterior-{token}", traverse=False)
        return dask.delayed(Recipe.build)(recipe, dask_key_name=f"predictor-{token}")


def _affordable(fitted: Fitted, draws: Draws, request: Request | None) -> Draws:
    """With as many draws as the band wants and memory allows; an error for too many."""
    setup, count = fitted.setup, draws.number or DRAWS

    def memory(number: int) -> float:
        return setup.model.memory(len(setup.points), setup.data.sizes[setup.period], number)

    if memory(count) > MAX_BYTES:
        raise ValueError(
            f"draws={count:,} would need about {memory(count) / 1e9:,.0f} GB of memory, above the "
            f"limit of {MAX_BYTES / 1e9:.0f} GB. Use fewer draws."
        )
    for_band = draws_for_band(request.level, request.has_further_errors) if request else 0
    while memory(for_band) - memory(0) > BYTES_FOR_BAND:
        for_band //= 2
    return draws._replace(for_band=for_band, distinct=fitted.draws["beta"][..., 0, 0].size)


def tails_of(fitted: Fitted) -> Tails:
    """The learned tails; a fit that has none continues its outer levels."""
    if TAILS not in fitted.parts:
        return from_levels(fitted.setup.quantiles, fitted.setup.network.p, DRAWS)
    stored = dict(fitted.posterior(TAILS).stored())
    field = {name: stored.pop(FIELD + name) for name in Field._fields if FIELD + name in stored}
    return Tails(**stored, field=Field(**field) if field else None)


def rough_forecast(fitted: Fitted, chosen: Array | None = None) -> Forecast:
    """One of few draws, for comparing the fit with its own measurements.

    By default it has all periods, in the core's order.
    """
    return Recipe.of(
        fitted, fitted.setup.orders["period"] if chosen is None else chosen, Draws(32)
    ).build()
