"""The lazy computation behind every prediction: one fused task per block of places."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from ..._core.answers.changes import differences
from ..._core.answers.climate import Climate
from ..._core.answers.forecast import Forecast, Masses
from ..._core.answers.luck import LongRun
from ..._core.answers.requests import Band, Request
from ..._core.answers.summaries import describe, summarise
from ..._core.arguments import whole
from ..._core.compute.runtime import single_threaded
from ..._core.curves.monotone import Scale
from ..._core.curves.pinned import Pinned
from ..._core.curves.tails import Tails
from ..._core.network import Network
from ..._core.protocol import Draws, Model, Posterior
from ..._core.records.weather import SharedWeather, Weather
from ..axes import grids
from ..fingerprints import fingerprint
from ..fitting.companions import MASSES
from ..fitting.derived.tails import departures_of, tails_of
from ..fitting.derived.trend import trend_of
from ..fitting.derived.weather import weather_of
from ..fitting.posterior import Fitted
from ..messages import warn
from ..scheduling import worker_memory
from .targets import Encoder, Target
from .thresholds import refuse_infinite

MAX_BYTES = 8e9
# Half the span of a slope, as a fraction of the covariate's range.
SLOPE_STEP = 0.02


def check_draws(draws: int | None) -> Draws:
    """Moments where a model has them, unless a number of draws is asked for."""
    return Draws() if draws is None else Draws(whole("draws", draws, 1), moments=False)


@dataclass(frozen=True)
class Recipe:
    """The small part of a fit that a prediction needs; workers expand it."""

    model: Model
    scale: Scale
    periods: np.ndarray
    draws: Draws
    tails: Tails
    curves: tuple[Network, Posterior]
    shares: tuple[Network, Posterior] | None
    departures: np.ndarray
    weather: Weather | None
    climate: Climate | None
    pinned: Pinned | None

    @classmethod
    def of(
        cls, fitted: Fitted, target: Target, draws: Draws, request: Request | None = None
    ) -> "Recipe":
        """Take what the target's periods, and the request, need."""
        setup, count = fitted.setup, draws.number
        needed = setup.model.memory(len(setup.points), setup.data.sizes[setup.period], count)
        if needed > MAX_BYTES:
            raise ValueError(
                f"draws={count:,} would need about {needed / 1e9:,.0f} GB of memory, above the "
                f"limit of {MAX_BYTES / 1e9:.0f} GB. Use fewer draws."
            )
        periods = np.argsort(setup.orders["period"])[target.periods]
        weather = weather_of(fitted) if request and request.band is Band.LONG_RUN else None
        climate = None
        if request and request.needs_trend:
            trend, timeline = trend_of(fitted)
            climate = Climate(trend, float(timeline.variance), periods, setup.network.p)
            weather = weather and weather.without_trend(timeline.group_x)
        return cls(
            setup.model,
            setup.scale,
            periods,
            draws,
            tails_of(fitted, count).of_periods(periods),
            (setup.network, fitted.posterior()),
            (setup.share_network, fitted.posterior(MASSES)) if MASSES in fitted.parts else None,
            departures_of(fitted),
            weather,
            climate,
            setup.pinned and setup.pinned.of_periods(periods),
        )

    def build(self) -> Forecast:
        """Factorise and solve, once for all places."""
        with single_threaded():
            predictor = self.model.predictor(*self.curves, self.periods, self.draws)
            shares = self.shares and self.model.predictor(*self.shares, self.periods, self.draws)
            weather = self.weather and SharedWeather(self.weather, self.periods)
        p, masses = self.curves[0].p, Masses(shares, self.departures) if shares else None
        long_run = LongRun(weather, p) if weather else None
        return Forecast(
            p, self.scale, predictor, self.tails, masses, long_run, self.climate, self.pinned
        )

    def deferred(self) -> Delayed:
        """The forecast as one task, which each worker receives once."""
        token = fingerprint(self)
        recipe = dask.delayed(self, name=f"posterior-{token}", traverse=False)
        return dask.delayed(Recipe.build)(recipe, dask_key_name=f"predictor-{token}")


def encoder_of(fitted: Fitted, target: Target) -> Encoder:
    """The coding of this target's blocks."""
    return Encoder(target.crs, fitted.setup.crs, fitted.setup.design, len(target.periods))


@dataclass
class Job:
    """What to compute in each block.

    `unchecked` lists the lazy covariates whose range is still to be checked, and empties as they
    are reported. With `slope_of`, the result is the slope in that covariate.
    """

    encoder: Encoder
    request: Request
    dtype: Any
    unchecked: list[int] = field(default_factory=list)
    slope_of: int | None = None

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The lengths of (statistic, period, row)."""
        return (
            3 if self.request.level else 1,
            self.encoder.periods if self.request.pool is None else 1,
            self.request.rows,
        )

    def run(
        self, forecast: Forecast, *arrays: np.ndarray, thresholds: np.ndarray | None = None
    ) -> np.ndarray:
        """Krige, project and summarise one block, on (statistic, period, row, *dims).

        The places' own `thresholds` broadcast to (period, *dims, row).
        """
        places, valid, targets = self.encoder.encode(*arrays)
        if thresholds is not None:
            own_thresholds = self.encoder.cells(thresholds, places).swapaxes(0, 1)
            refuse_infinite(own_thresholds)
            targets = replace(targets, thresholds=own_thresholds)
        covariates = self.encoder.design.covariates
        inside = np.broadcast_to(arrays[2][0, ..., 0], places.shape)
        for c in list(self.unchecked):
            values = self.encoder.cells(arrays[c - len(covariates)], inside)
            if (beyond := covariates[c].beyond(values)) and c in self.unchecked:
                self.unchecked = [other for other in self.unchecked if other != c]
                outcome = "NaN" if covariates[c].categories else "less reliable"
                warn(f"In part of the grid, {beyond}; predictions there are {outcome}.")
        block = np.full((*self.shape, places.size), np.nan, self.dtype)
        where = np.flatnonzero(places)
        valid = valid if self.request.pool is None else valid.min(axis=0, keepdims=True)
        parts = summarise(forecast, targets, self.request)
        with single_threaded():
            for run, summary in parts if self.slope_of is None else self._slopes(forecast, arrays):
                values = np.moveaxis(summary, 1, -1)
                own, known = where[run], valid[:, None, run]
                # A slice is written far faster than a list of the same places.
                cells = slice(own[0], own[-1] + 1) if own[-1] - own[0] == len(own) - 1 else own
                block[..., cells] = values if known.all() else np.where(known, values, np.nan)
        return block.reshape(*self.shape, *places.shape)

    def _slopes(
        self, forecast: Forecast, arrays: Sequence[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        assert self.slope_of is not None
        covariates = self.encoder.design.covariates
        covariate, position = covariates[self.slope_of], self.slope_of - len(covariates)
        step, sides = SLOPE_STEP * (covariate.high - covariate.low), []
        for shift in (-step, step):
            shifted = list(arrays)
            shifted[position] = arrays[position].astype(float) + shift
            targets = self.encoder.encode(*shifted)[2]
            # At a fitted station the distance could not count.
            sides.append(replace(targets, station=np.full_like(targets.station, -1)))
        for run, change in differences(forecast, sides[0], sides[1], self.request):
            yield run, describe(change / (2 * step), forecast.weights, self.request.level)


def _run(
    forecast: Forecast, job: Job, thresholds: np.ndarray | None, *arrays: np.ndarray
) -> np.ndarray:
    with worker_memory():
        return job.run(forecast, *arrays, thresholds=thresholds)


def summaries(
    fitted: Fitted,
    target: Target,
    request: Request,
    draws: Draws,
    slope_of: int | None = None,
    thresholds: xr.Variable | None = None,
) -> da.Array:
    """The lazy (statistic, period, row, *dims) summary of the predicted curves.

    The places' own `thresholds` are on some of (period, *dims, p), where p counts the rows.
    """
    unchecked = [c for c, variable in enumerate(target.covariates) if variable.chunks]
    job = Job(
        encoder_of(fitted, target),
        request,
        "f4" if target.gridded else "f8",
        unchecked,
        slope_of,
    )
    dims, space = (fitted.setup.period, *target.dims, "p"), "yx"[: len(target.dims)]
    inputs = [
        part
        for v in target.variables()
        for part in (grids.lazy(v, dims, target.blocks), f"t{space}p")
    ]
    # As an input of the tasks, the thresholds are part of their keys.
    own = None if thresholds is None else grids.lazy(thresholds, dims, target.blocks)
    return da.blockwise(
        _run,
        "sjr" + space,
        *(Recipe.of(fitted, target, draws, request).deferred(), None),
        *(dask.delayed(job, name=f"job-{fingerprint(job)}", traverse=False), None),
        *(own, None if own is None else f"t{space}k"),
        *inputs,
        new_axes=dict(zip("sjr", job.shape, strict=True)),
        concatenate=True,
        meta=np.empty((0,) * (3 + len(space)), job.dtype),
        token="predict",
    )
