"""The one reduction from blocks of stations to quantiles, and all that a fit needs beside them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr

from ..._core.arrays import runs
from ..._core.spatial.tiles import Tile, tiles_of
from ..axes import geometry, periods
from ..messages import listing, warn
from . import extremes
from .gate.blocks import Block, Placed, Survey
from .gate.measurements import BLOCK_ROWS, Measurements, admitted, joined, joined_column
from .gate.partitions import Table
from .gate.pieces import Column, Wanted
from .gate.sources import Axes, Stations
from .gate.time_step import Gaps, resolution
from .gate.whole_series import whole_series
from .pooling import (
    Pooling,
    cell_quantiles,
    check_rules,
    finished,
    outcome_attrs,
    pooled,
    rule_for,
    steady_values,
)
from .records import reference as referring
from .records import trends, years
from .records.reference import Reference
from .records.slots import Slots

Variables = dict[Any, xr.Variable]
# Blocks or tiles are reduced in at most so many rounds, of at least so many each.
ROUNDS, LEAST_PARTS = 8, 16


class Timing(NamedTuple):
    """What was asked about time."""

    reference: Reference
    trend: trends.Trend

    @property
    def asked(self) -> str:
        """The name of an argument that was given, if any."""
        return "reference=" if self.reference else "trend=" * (self.trend is not False)


@dataclass(frozen=True)
class Reduction:
    """What all blocks must agree on.

    Attributes
    ----------
    groups
        Of the measured years; None where those are unknown, or are the periods.
    trend_series
        Empty without a trend.
    slots : (column,)
        Empty without a reference.
    attrs
        Those of the result.
    """

    pooling: Pooling
    columns: list[Column]
    groups: years.Groups | None
    trend_series: Variables
    slots: list[Slots]
    attrs: dict[str, str]

    @classmethod
    def of(
        cls, measurements: Measurements, survey: Survey, pooling: Pooling, timing: Timing
    ) -> "Reduction":
        """Decide it, or refuse what was asked."""
        check_rules(measurements, pooling)
        timeline, dates, groups = measurements.timeline, measurements.timeline.dates, None
        attrs: dict[str, str] = {}
        if dates is not None and timeline.dated.any():
            attrs = dates.coverage() | resolution(survey.gaps[0])
            if pooling.by in periods.CALENDAR:
                _warn_if_annual(survey.gaps[0], pooling.by)
            if pooling.by not in years.DATED and survey.measured[0].any():
                groups = years.Groups.of(dates.take(survey.measured[0]))
        reduction = cls(pooling, measurements.columns, groups, {}, [], attrs)
        if not timing.asked:
            return reduction
        if dates is None or groups is None:
            raise ValueError(
                f"{timing.asked} needs measurements with their times, and none were found among "
                f"{listing(measurements.header, 20)}. Name the column with time=, and give "
                "datetimes."
            )
        measured_years = groups.years.astype(np.int64)
        if timing.trend is not False:
            series = trends.series_for(timing.trend, measured_years)
            reduction = replace(reduction, trend_series=series)
        if timing.reference is None:
            return reduction
        span = referring.reference_years(timing.reference, measured_years)
        slots = [
            Slots.of(timeline, measured, gaps.of_network, span)
            for measured, gaps in zip(survey.measured, survey.gaps, strict=True)
        ]
        inside = (span[0] <= dates.year) & (dates.year <= span[1])
        return replace(reduction, slots=slots, attrs=attrs | dates.take(inside).coverage())

    def __call__(self, measurements: Measurements, part: np.ndarray | Tile) -> Variables:
        """Reduce some stations; with a reference, those of a tile."""
        if isinstance(part, Tile):
            return self.of_block(measurements.block(part.sites), part)
        return self.of_block(measurements.block(part))

    def of_block(self, with_margin: Block, tile: Tile | None = None) -> Variables:
        """The variables of its own stations. A covariate has its `steady_values` beside it."""
        block = with_margin if tile is None else with_margin.first(tile.own)
        pooling, by, groups = self.pooling, self.pooling.by, self.groups
        found, counts = cell_quantiles(block, 0, pooling, extremes=True)
        attrs = outcome_attrs(self.columns[0].attrs)
        variables: Variables = dict(
            extremes.split(xr.Variable(("site", by, "p"), found), pooling.levels, attrs)
        )
        variables["n_obs"] = xr.Variable(("site", by), counts)
        if groups is not None:
            dated = block.measured(dated=True)
            if self.trend_series:
                variables[trends.SCORES] = trends.scores_of(dated, groups, found, pooling)
            if tile is None:
                variables |= groups.labelled_replicates(by, groups.replicates(dated, found))
            else:
                slots = self.slots[0]
                variables |= referring.referred_outcome(
                    with_margin, tile, slots, pooling, variables
                )
            variables |= groups.by_year(dated, by, variables["q"].values)
        for number, (name, rule) in enumerate(pooling.rules.items(), 1):
            rule = rule_for(self.columns[number], rule)
            if tile is None:
                variables[name] = pooled(block, number, rule, pooling)
            else:
                variables[name] = referring.referred_covariate(
                    with_margin, number, rule, tile, self.slots[number], pooling
                )
            variables[name, "steady"] = steady_values(block, number)
        return variables

    def dataset(self, variables: Variables, measurements: Measurements) -> xr.Dataset:
        """Label the variables of all stations."""
        by, coords = self.pooling.by, measurements.coords
        for (name, rule), column in zip(self.pooling.rules.items(), self.columns[1:], strict=True):
            cells, steady = variables.pop(name), variables.pop((name, "steady"))
            if name not in coords:
                variables[name] = finished(cells, steady, column, rule)
        coords = coords | {by: periods.coordinate(by, measurements.timeline.labels)}
        return xr.Dataset(variables | self.trend_series, coords, self.attrs)


def _warn_if_annual(gaps: Gaps, by: str) -> None:
    if by != "year" and gaps.counts.any() and 300 < gaps.of_network < 430:
        warn(
            f"The stations have one time a year, so each {by} holds only the years whose value "
            "falls in it. For the distribution of annual values, such as annual peaks, add a "
            "constant column and pool by that: to_quantiles(data.assign(period=1), by='period')."
        )


def reduced(
    source: Table | Stations, pooling: Pooling, timing: Timing
) -> tuple[xr.Dataset, dict[Any, Any]]:
    """Read the source, and reduce it block by block. Its own attributes follow."""
    source = source.placed() if isinstance(source, Stations) else source
    if isinstance(source, Stations) and source.lazy and timing.reference:
        # Too many times are refused before any value is read.
        measurements, survey = _from_axes(source)
        dates, gap = measurements.timeline.dates, survey.gaps[0].of_network
        if dates is not None:
            _tiles(measurements, [Slots.of(measurements.timeline, survey.measured[0], gap, (0, 0))])
    with admitted(source) as (measurements, survey):
        reduction = Reduction.of(measurements, survey, pooling, timing)
        parts = _tiles(measurements, reduction.slots) if reduction.slots else measurements.runs()
        variables: Variables = {}
        # In rounds, so that only a small part of the result is ever held twice.
        rounds = runs(np.arange(len(parts)), max(len(parts) // ROUNDS + 1, LEAST_PARTS))
        for number, some in enumerate(rounds, 1):
            label = "Making quantiles" + f", {number} of {len(rounds)}" * (len(rounds) > 1)
            own = [parts[i] for i in some]
            for part, found in zip(own, measurements.map(reduction, own, label), strict=True):
                sites = part.sites[: part.own] if isinstance(part, Tile) else part
                _insert(variables, found, sites, len(measurements.ids))
    return reduction.dataset(variables, measurements), measurements.attrs


def _tiles(measurements: Measurements, slots: list[Slots]) -> list[Any]:
    x, y = (measurements.coords[name].values for name in geometry.axis_names(measurements.crs))
    points = geometry.to_points(x, y, measurements.crs)
    return tiles_of(points, max(len(own.moments) for own in slots))


def _insert(whole: Variables, part: Variables, sites: np.ndarray, count: int) -> None:
    """Put some stations' variables among those of all so many."""
    for key, own in part.items():
        if "site" not in own.dims:
            whole[key] = own
            continue
        shape, known = (count, *own.shape[1:]), whole.get(key)
        if known is None or known.shape < shape:
            # Tiles without gaps have one imputation, whose departures from the mean are zero.
            whole[key] = xr.Variable(own.dims, np.zeros(shape, own.dtype), own.attrs)
        whole[key].data[sites] = own.values


def _from_axes(source: Stations) -> tuple[Measurements, Survey]:
    """Without reading any value: as if the first station had measured at every time."""
    times = len(source.axes.moments)
    piece = source.axes.piece(
        slice(1), slice(None), *[np.zeros((1, times))] * len(source.variables)
    )
    measurements = joined(source, [piece], [])
    gaps, count = Gaps.along(measurements.timeline.dates), len(source.variables)
    measured = np.tile(measurements.timeline.dated, (count, 1))
    return measurements, Survey(measured, [gaps] * count, 0, None)


def lazily_reduced(source: Stations, pooling: Pooling) -> xr.Dataset:
    """The same on dask, without a reference or a trend. Its years are those of the time axis."""
    measurements, survey = _from_axes(source)
    reduction = Reduction.of(measurements, survey, pooling, Timing(None, False))
    count, times = source.variables[0].shape
    step = min(max(BLOCK_ROWS // max(times, 1), 1), count)
    chunks = da.core.normalize_chunks((step, -1), (count, times))
    whole = [
        variable.copy(data=whole_series(variable.T, 1).T) if variable.chunks else variable
        for variable in source.variables
    ]
    job = dask.delayed(
        _LazyJob(reduction, measurements, source.axes, source.wanted), traverse=False
    )
    blocks = [
        dask.delayed(_LazyJob.run)(job, stations, *arrays)
        for stations, _, arrays in replace(source, variables=whole).chunked(chunks)
    ]
    variables, order = reduction(measurements, np.zeros(1, int)), np.argsort(source.axes.ids)
    for key, like in variables.items():
        if "site" in like.dims:
            parts = [
                da.from_delayed(block[key], (size, *like.shape[1:]), like.dtype)
                for block, size in zip(blocks, chunks[0], strict=True)
            ]
            values = da.concatenate(parts)
            values = values[order] if (np.diff(order) < 0).any() else values
            variables[key] = xr.Variable(like.dims, values, like.attrs)
    return reduction.dataset(variables, measurements)


@dataclass(frozen=True)
class _LazyJob:
    """Reduces the values of some stations, whose fill values it judges by themselves."""

    reduction: Reduction
    measurements: Measurements
    axes: Axes
    wanted: Wanted

    def run(self, stations: slice, *arrays: np.ndarray) -> dict[Any, np.ndarray]:
        piece, notes = self.axes.piece(stations, slice(None), *arrays), list[str]()
        columns = [joined_column([piece], n, self.wanted, notes)[0] for n in range(len(arrays))]
        if notes:
            warn(" ".join(notes))
        sites, (_, _, moments, categories) = np.arange(len(piece.ids)), self.measurements.pieces[0]
        pieces = [Placed(piece, sites, moments, categories)]
        found = self.reduction(replace(self.measurements, pieces=pieces, columns=columns), sites)
        return {key: variable.values for key, variable in found.items()}
