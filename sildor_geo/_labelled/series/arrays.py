"""The values of stations or of a grid along a time axis, block by block of places."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from ..._core.answers.forecast import Forecast
from ..._core.arrays import runs as runs_of
from ..._core.compute.runtime import single_threaded
from ..._core.series.ranks import Runs
from ..axes import geometry, grids, periods
from ..axes.names import find_variable
from ..fingerprints import fingerprint
from ..fitting.derived.forecasts import Recipe
from ..fitting.posterior import Fitted
from ..fitting.setup import Setup
from ..inputs.datasets.repairs import unfilled
from ..inputs.fields.decoding import decoded
from ..inputs.fields.times import middles
from ..inputs.gate.time_step import Gaps
from ..inputs.gate.whole_series import whole_series
from ..inputs.tables import station_ids
from ..inputs.units import UNIT_ATTRS
from ..messages import listing, warn
from ..prediction.blocks import encoder_of
from ..prediction.targets import Encoder, resolve
from .common import Operation, Times, Unit, check_step, known_stations, outcome_in, warn_of_lost

# How many values are worked on at once within a block.
VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class ArraySeries:
    """The variable `name` of a Dataset, whose times lie along `axis`."""

    fitted: Fitted
    data: xr.Dataset
    name: Hashable
    axis: Hashable
    times: Times
    unit: Unit
    single_time: bool

    @classmethod
    def of(
        cls, fitted: Fitted, data: xr.Dataset | xr.DataArray, value: str | None
    ) -> "ArraySeries":
        """Find its values and times."""
        setup = fitted.setup
        if isinstance(data, xr.DataArray):
            name: Hashable = "value" if data.name is None or data.name in data.coords else data.name
            data = data.to_dataset(name=name)
        else:
            name = outcome_in(setup, data, value)
        if data[name].dtype.kind not in "iuf":
            raise ValueError(f"{name!r} holds {data[name].dtype}, not numbers.")
        when = find_variable("time", data[name])
        when = setup.period if when is None and setup.period in data.variables else when
        if when is None or data[when].ndim > 1:
            raise ValueError(
                f"{name!r} needs one time coordinate, and has {listing(data[name].coords)}. For "
                "stations with times of their own, give a long table."
            )
        if single_time := not data[when].ndim:
            data = data.assign({name: data[name].expand_dims(when)})
        (axis,) = data[when].dims
        dates = None if when == setup.period else periods.dates_of(middles(data[when], data))
        own = data.variables.get(setup.period)
        times = Times.of(
            setup, dates, own.values if own is not None and own.dims == (axis,) else None
        )
        data = data.assign({name: unfilled(decoded(data.variables[name], name), name)})
        gaps = Gaps.along(dates)
        if dates is not None and (again := pd.Index(data[when].values).dropna().duplicated()).any():
            warn(f"Kept {again.sum():,} repeated time(s) of {name!r}, which so count twice.")
        check_step(fitted, gaps)
        unit = Unit.of(fitted, data[name].attrs, gaps)
        return cls(fitted, data, name, axis, times, unit, single_time)

    @property
    def attrs(self) -> dict[str, Any]:
        """Those of the values."""
        return dict(self.data[self.name].attrs)

    def apply(self, operation: Operation, name: Any, attrs: dict[str, Any]) -> xr.DataArray:
        """The results, shaped as the values; lazy on a grid, or if the values are."""
        setup, source = self.fitted.setup, self.data[self.name]
        places, space = self._places(setup, operation)
        target = resolve(setup, places)
        values = source.variable.to_base_variable()
        values = values if space[0] in values.dims else values.set_dims([*space, *values.dims])
        if lacking := set(space) - set(values.dims):
            raise ValueError(f"{self.name!r} does not vary along {listing(lacking)}, as places do.")
        copies = [dim for dim in values.dims if dim not in (*space, self.axis)]
        dims = (*copies, self.axis, *space)
        series = whole_series(values.transpose(*dims), len(space))

        blocks = dict(zip(target.dims, series.chunks[-len(space) :], strict=True))
        letters, target_dims = "yx"[: len(space)], (setup.period, *target.dims, "p")
        index = "abcdefgh"[: len(copies)] + "t" + letters
        inputs = [
            part
            for variable in target.variables()
            for part in (grids.lazy(variable, target_dims, blocks), f"j{letters}p")
        ]
        dtype = np.result_type(values.dtype, np.float32)
        job = _Job(encoder_of(self.fitted, target), operation, self.times, self.unit, dtype)
        recipe = Recipe.of(self.fitted, target.periods, operation.draws, operation.request)
        found = da.blockwise(
            _run,
            index,
            *(recipe.deferred(), None),
            *(dask.delayed(job, name=f"job-{fingerprint(job)}", traverse=False), None),
            *(series, index),
            *inputs,
            concatenate=True,
            meta=np.empty((0,) * len(dims), dtype),
            token="series",
        )
        variable = xr.Variable(dims, found, attrs).squeeze(
            [d for d in dims if d not in source.dims]
        )
        result = xr.DataArray(variable.transpose(*source.dims), source.coords, name=name)
        if "grid_mapping" in source.encoding:
            result.encoding["grid_mapping"] = source.encoding["grid_mapping"]
        result = result.squeeze(self.axis) if self.single_time else result
        return result if target.gridded or source.chunks else result.compute()

    def _places(
        self, setup: Setup, operation: Operation
    ) -> tuple[xr.Dataset, tuple[Hashable, ...]]:
        """The places with their covariates by period, and the dimensions that they lie on."""
        data, by, labels = self.data, setup.period, self.times.labels
        pooled = {}
        for covariate in setup.design.sources:
            if covariate.name in data.variables and self.axis in data[covariate.name].dims:
                pooled[covariate.name] = self._pooled(covariate.name, covariate.levels, operation)
        places = data.drop_dims([self.axis]).assign(pooled)
        if by not in places.dims:
            places = places.drop_vars(by, errors="ignore").assign_coords({by: labels})
        else:
            places = places.assign_coords({by: periods.tidy_labels(by, places[by].values)})
            places = places.reindex({by: labels})
        places.attrs = data[self.name].attrs | data.attrs
        places = places.drop_vars("n_obs", errors="ignore")

        site = find_variable("site", places)
        placed = any(find_variable(role, places) is not None for role in ("lon", "x"))
        space = geometry.locate(places).dims if placed or site is None else places[site].dims
        if len(space) == 2:
            _refuse_twin_lines(places, space)
        if not space:
            names = [
                *(geometry.locate(places).names if placed else ()),
                *[site] * (site is not None),
            ]
            lone = {name: places[name].variable.set_dims("site") for name in names}
            places, space = places.drop_vars(lone).assign_coords(lone), ("site",)
        known = known_stations(setup, station_ids(places, space[0])) if len(space) == 1 else None
        if known is not None:
            known = known.sel({by: labels}) if by in known.dims else known
            lacking = [n for n in known.variables if n not in places.variables and n != "site"]
            lacking = [n for n in lacking if not placed or n in setup.design.names]
            known = known.drop_vars("site").rename_dims(
                {} if space == ("site",) else {"site": space[0]}
            )
            places = places.assign({name: known[name].variable for name in lacking})
        return places, space

    def _pooled(self, name: str, levels: Any, operation: Operation) -> xr.DataArray:
        """A covariate that changes with time, as its mean or its quantiles in each period."""
        variable, by = decoded(self.data.variables[name], name), self.fitted.setup.period
        variable = unfilled(variable, name) if variable.dtype.kind in "iuf" else variable
        used, parts = self.times.within(operation.years), []
        for period in range(len(self.times.labels)):
            index = np.flatnonzero(used & (self.times.periods == period))
            # A period without such times gets NaN.
            part = (
                variable.isel({self.axis: index})
                if len(index)
                else variable.isel({self.axis: [0]}) * np.nan
            )
            if levels:
                part = part.chunk({self.axis: -1}) if part.chunks else part
                quantiles = part.quantile(levels, [self.axis], method="weibull")
                parts.append(
                    xr.DataArray(quantiles).rename(quantile="p").assign_coords(p=list(levels))
                )
            elif part.dtype.kind in "iuf":
                parts.append(xr.DataArray(part.mean([self.axis])))
            else:
                raise ValueError(
                    f"The categories in {name!r} change with time; give one per place."
                )
        about = {key: variable.attrs[key] for key in UNIT_ATTRS if key in variable.attrs}
        return (
            xr.concat(parts, by)
            .drop_attrs()
            .assign_attrs(about)
            .assign_coords({by: self.times.labels})
        )


def _refuse_twin_lines(grid: xr.Dataset, dims: tuple[Hashable, ...]) -> None:
    """Joining runs whose axes differ by rounding doubles the rows, each with half of the times."""
    for dim in (dim for dim in dims if dim in grid.coords and grid[dim].dtype.kind == "f"):
        line = np.sort(grid[dim].values.astype(float))
        steps = np.diff(line)
        if (twins := steps < 1e-4 * steps.max(initial=0)).any():
            raise ValueError(
                f"{dim!r} holds {line[1:][twins][0]:g} twice, as after joining runs whose axes "
                "differ by rounding. Join them with xarray.concat(..., join='override')."
            )


@dataclass(frozen=True)
class _Job:
    """What to compute in each block."""

    encoder: Encoder
    operation: Operation
    times: Times
    unit: Unit
    dtype: Any

    def run(self, forecast: Forecast, block: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
        """For a block on (*copies of length 1, time, *places)."""
        x, y, mask, *rest = arrays
        shape = block.shape[-(x.ndim - 2) :]
        values = block.reshape(-1, math.prod(shape))  # (time, place)
        # A place without values, such as the sea, needs no forecast.
        measured = ~np.isnan(np.fmax.reduce(values, axis=0)).reshape(shape)
        places, valid, targets = self.encoder.encode(x, y, mask & measured[..., None], *rest)

        times, where = self.times, np.flatnonzero(places)
        order = np.lexsort([times.days, times.periods])
        edges = np.searchsorted(times.periods[order], np.arange(len(times.labels) + 1))
        found = np.full(values.shape, np.nan, self.dtype)
        if self.operation.years is not None:
            warn_of_lost(self._without_history(values), self.operation)
        for run in runs_of(np.arange(len(where)), VALUES_AT_ONCE // len(order)):
            own = values[np.ix_(order, where[run])].T.astype(float, order="C")  # (target, time)
            offsets = len(order) * np.arange(len(run))[:, None]
            starts, stops = offsets + edges[:-1], offsets + edges[1:]
            runs = Runs(
                self.unit.factor * own.ravel() + self.unit.offset,
                np.isfinite(own.ravel()),
                np.tile(times.year_codes[order], len(run)),
                starts,
                np.where(valid[:, run].T, stops, starts),
            )
            with single_threaded():
                results = self.operation.apply(forecast, targets.take(run), runs)
            found[np.ix_(order, where[run])] = results.reshape(own.shape).T
        return found.reshape(block.shape)

    def _without_history(self, values: np.ndarray) -> int:
        """How many (time, place) values have none of their period in the years to learn from."""
        present, within, count = ~np.isnan(values), self.times.within(self.operation.years), 0
        for period in range(len(self.times.labels)):
            own = self.times.periods == period
            count += present[own][:, ~present[own & within].any(axis=0)].sum()
        return int(count)


def _run(forecast: Forecast, job: _Job, *arrays: np.ndarray) -> np.ndarray:
    return job.run(forecast, *arrays)
