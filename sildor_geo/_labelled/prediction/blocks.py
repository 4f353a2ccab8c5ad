"""The lazy computation behind every prediction: one fused task per block of places."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..._core.answers.changes import expected
from ..._core.answers.forecast import Forecast
from ..._core.answers.requests import Request
from ..._core.answers.summary import describe, draw_jointly, summarise
from ..._core.compute.runtime import single_threaded
from ..._core.ensemble import DRAWS, Draws
from ..axes import grids
from ..fingerprints import fingerprint
from ..fitting.derived.forecasts import Recipe
from ..fitting.posterior import Fitted
from ..messages import warn
from ..scheduling import worker_memory
from .questions import Question
from .targets import Encoder, Target
from .thresholds import refuse_infinite

# Half the span of a slope, as a fraction of the covariate's range.
SLOPE_STEP = 0.02


def encoder_of(fitted: Fitted, target: Target) -> Encoder:
    """The coding of this target's blocks."""
    return Encoder(target.crs, fitted.setup.crs, fitted.setup.design, len(target.periods))


@dataclass
class Job:
    """What to compute in each block.

    `unchecked` lists the lazy covariates whose range is still to be checked, and empties as they
    are reported. With `slope_of`, the result is the slope in that covariate. With `joint`, it is
    so many draws in place of the statistics.
    """

    encoder: Encoder
    request: Request
    dtype: Any
    unchecked: list[int] = field(default_factory=list)
    slope_of: int | None = None
    joint: int | None = None

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The lengths of (statistic, period, row)."""
        return (
            self.joint or len(self.request.statistics),
            self.encoder.periods if self.request.pool is None else 1,
            self.request.quantity.rows,
        )

    def run(
        self, forecast: Forecast, *arrays: np.ndarray, thresholds: np.ndarray | None = None
    ) -> np.ndarray:
        """Krige, project and summarise one block, on (statistic, period, row, *dims).

        The places' own `thresholds` broadcast to (period, *dims, row).
        """
        places, valid, targets = self.encoder.encode(*arrays)
        if thresholds is not None:
            own_thresholds = np.moveaxis(self.encoder.cells(thresholds, places), -1, 0)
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
        parts = (draw_jointly if self.joint else summarise)(forecast, targets, self.request)
        with single_threaded():
            for run, summary in parts if self.slope_of is None else self._slopes(forecast, arrays):
                values = summary.swapaxes(1, 2)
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
        before, after = (expected(forecast, side, self.request) for side in sides)
        for (run, old), (_, new) in zip(before, after, strict=True):
            slopes = (new - old) / (2 * step)
            estimate = slopes @ forecast.ensemble.weights
            yield run, describe(slopes, estimate, forecast.ensemble, self.request.level)


def _run(
    forecast: Forecast, job: Job, thresholds: np.ndarray | None, *arrays: np.ndarray
) -> np.ndarray:
    with worker_memory():
        return job.run(forecast, *arrays, thresholds=thresholds)


def summaries(
    fitted: Fitted, target: Target, question: Question, request: Request, draws: Draws
) -> da.Array:
    """The lazy (statistic, period, row, *dims) summary; or the draws, if they have a seed."""
    thresholds, slope_of = question.by_place, question.slope_of
    # A slope rests on the coefficients' own draws alone.
    draws = draws if slope_of is None else Draws(DRAWS)
    unchecked = [c for c, variable in enumerate(target.covariates) if variable.chunks]
    joint = None if draws.seed is None else draws.number
    dtype = "f4" if target.gridded else "f8"
    job = Job(encoder_of(fitted, target), request, dtype, unchecked, slope_of, joint)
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
        *(Recipe.of(fitted, target.periods, draws, request).deferred(), None),
        *(dask.delayed(job, name=f"job-{fingerprint(job)}", traverse=False), None),
        *(own, None if own is None else f"t{space}k"),
        *inputs,
        new_axes=dict(zip("sjr", job.shape, strict=True)),
        concatenate=True,
        meta=np.empty((0,) * (3 + len(space)), job.dtype),
        token="predict",
    )
