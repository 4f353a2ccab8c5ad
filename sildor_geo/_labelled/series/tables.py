"""The values of a long table, one per row."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.compute.runtime import single_threaded
from ..._core.series.ranks import Runs
from ..axes.names import find_name
from ..fitting.derived.forecasts import Recipe
from ..fitting.posterior import Fitted
from ..fitting.setup import Setup
from ..inputs.frames import as_pandas
from ..inputs.gate.blocks import Block
from ..inputs.gate.measurements import Measurements, admitted, repeated_rows
from ..inputs.gate.partitions import ROW, Table
from ..inputs.pooling import Pooling, finished, pooled, rule_for, steady_values
from ..messages import warn
from ..prediction.blocks import encoder_of
from ..prediction.targets import resolve
from .common import Operation, Times, Unit, check_step, known_stations, wanted_in, warn_of_lost


@dataclass(frozen=True)
class TableSeries:
    """A table's values, then its covariates, then its row numbers.

    Attributes
    ----------
    members
        One block for each model or run that the table holds.
    times : (moment,)
    """

    fitted: Fitted
    index: pd.Index
    network: Measurements
    covariates: tuple[str, ...]
    members: list[Block]
    times: Times
    unit: Unit

    @classmethod
    def of(cls, fitted: Fitted, data: Any, value: str | None) -> "TableSeries":
        """Find its values and times."""
        setup, table = fitted.setup, as_pandas(data)
        wanted = wanted_in(setup, table, value, setup.period)
        numbered = table.assign(**{ROW: np.arange(len(table))})
        wanted = replace(wanted, names=(*wanted.names, ROW), keeps_repeats=True)
        with admitted(Table(numbered, wanted)) as (network, survey):
            block = network.block(np.arange(len(network.ids)))
        members = _members(table, block) if survey.example else [block]
        if survey.repeats and len(members) == 1:
            warn(repeated_rows(network, survey))
        timeline = network.timeline
        own = np.where(
            timeline.periods >= 0, timeline.labels[timeline.periods].astype(object), None
        )
        times = Times.of(setup, timeline.dates, own)
        check_step(fitted, survey.gaps[0])
        unit = Unit.of(fitted, network.columns[0].attrs, survey.gaps[0])
        return cls(fitted, table.index, network, wanted.names[1:-1], members, times, unit)

    @property
    def name(self) -> Any:
        """That of the column of values."""
        return self.network.columns[0].name

    @property
    def attrs(self) -> dict[str, Any]:
        """What the table says of its values."""
        return {key: own for key, own in self.network.columns[0].attrs.items() if key == "units"}

    def apply(self, operation: Operation, name: Any, attrs: dict[str, Any]) -> pd.Series:
        """The results, on the table's index."""
        found = np.full(len(self.index), np.nan)
        for block in self.members:
            rows, results = self._results(block, operation)
            found[rows] = results
        result = pd.Series(found, self.index, name=name)
        result.attrs = attrs
        return result

    def _results(self, block: Block, operation: Operation) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the block's rows in the table, and their results."""
        setup, times, count = self.fitted.setup, self.times, len(self.times.labels)
        timeline = replace(block.timeline, periods=times.periods, labels=times.labels)
        block = replace(block, timeline=timeline).take(times.periods[block.moments] >= 0)
        block = block.take(np.argsort(block.cells, kind="stable"))
        learned_from = block.take(times.within(operation.years)[block.moments])
        target = resolve(setup, self._places(learned_from))
        encoder = encoder_of(self.fitted, target)
        inside, valid, targets = encoder.encode(*target.arrays(setup.period))
        known = np.isin(block.cells, learned_from.measured().cells)
        warn_of_lost(int(np.sum(~known & ~np.isnan(block.values[0]))), operation)

        edges = np.searchsorted(block.cells, np.arange(block.size * count + 1))
        starts, stops = (own.reshape(-1, count)[inside] for own in (edges[:-1], edges[1:]))
        values = self.unit.factor * block.values[0] + self.unit.offset
        stops = np.where(valid.T, stops, starts)
        runs = Runs(values, np.isfinite(values), times.year_codes[block.moments], starts, stops)
        recipe = Recipe.of(self.fitted, target.periods, operation.draws, operation.request)
        with single_threaded():
            return block.values[-1].astype(int), operation.apply(recipe.build(), targets, runs)

    def _places(self, block: Block) -> xr.Dataset:
        """The stations, with their covariates by period."""
        setup, network = self.fitted.setup, self.network
        by, labels, known = setup.period, self.times.labels, known_stations(setup, network.ids)
        known = known.sel({by: labels}) if known is not None and by in known.dims else known
        if len(network.coords) > 1:
            places = xr.Dataset(coords=network.coords)
        elif known is None:
            raise ValueError(
                "No coordinates were found, and not all stations are the fit's. Give the columns "
                "lon and lat, or x and y."
            )
        else:
            places = known
        places = places.assign_coords({by: labels})
        given = pooled_covariates(setup, network, self.covariates, block)
        names = [*setup.design.names, *(split.name for split in setup.design.splits)]
        for name in (name for name in names if name not in places.coords):
            if name in given:
                places[name] = given[name]
            elif known is not None and name in known:
                places[name] = known[name].variable
        return places


def pooled_covariates(
    setup: Setup, network: Measurements, names: tuple[str, ...], block: Block
) -> xr.Dataset:
    """The columns after the first, which have these names, pooled as the fit takes them."""
    found = xr.Dataset()
    for covariate in setup.design.sources:
        if (name := covariate.name) in names and name not in network.coords:
            number = 1 + names.index(name)
            column = network.columns[number]
            rule = rule_for(column, "quantiles" if covariate.levels else "mean")
            pooling = Pooling(setup.period, {name: rule}, np.array(covariate.levels or [0.5]), 1)
            cells, steady = pooled(block, number, rule, pooling), steady_values(block, number)
            found[name] = finished(cells, steady, column, rule)
            found = found.assign_coords(p=pooling.levels) if covariate.levels else found
    return found


def _members(table: pd.DataFrame, block: Block) -> list[Block]:
    """Split rows that share a station and time by the columns that tell them apart, if any do."""
    rows = pd.DataFrame(table).iloc[block.values[-1].astype(int)].reset_index(drop=True)
    times = pd.Series(block.sites * len(block.timeline.periods) + block.moments)
    ids = find_name("site", rows.columns), find_name("time", rows.columns)
    labels = [n for n in rows if rows[n].dtype.kind in "iubO" and n not in ids]
    # A column that numbers the rows tells all apart, but makes no series.
    labels = [n for n in labels if 1 < rows[n].nunique() <= 2 * times.value_counts().max()]
    for names in [*([name] for name in labels), labels][: len(labels) + (len(labels) > 1)]:
        member = rows.groupby(names, observed=True, dropna=False).ngroup()
        if not pd.concat([times, member], axis=1).duplicated().any():
            return [block.take((member == own).to_numpy()) for own in member.unique()]
    return [block]
