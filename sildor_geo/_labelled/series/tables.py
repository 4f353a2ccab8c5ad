"""The values of a long table, one per row."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.compute.runtime import single_threaded
from ..._core.series.ranks import Runs
from ..axes import periods
from ..axes.names import find_name
from ..fitting.derived.forecasts import Recipe
from ..fitting.posterior import Fitted
from ..fitting.setup import Setup
from ..inputs.frames import as_pandas, repaired
from ..inputs.pooling import Cells, Pooling, column_attrs
from ..inputs.tables import Sites, frame_positions, numeric
from ..inputs.units import split_header
from ..messages import listing, warn
from ..prediction.blocks import encoder_of
from ..prediction.targets import resolve
from .common import Operation, Times, Unit, known_stations


@dataclass(frozen=True)
class TableSeries:
    """A table whose column `name` holds the values; `headers` finds a column without its unit."""

    fitted: Fitted
    table: pd.DataFrame
    name: Any
    headers: dict[Any, Any]
    times: Times
    unit: Unit

    @classmethod
    def of(cls, fitted: Fitted, data: Any, value: str | None) -> "TableSeries":
        """Find its values and times."""
        if not len(table := as_pandas(data)):
            raise ValueError("The table has no rows.")
        setup = fitted.setup
        headers = {split_header(str(c))[0]: c for c in table} | {c: c for c in table}
        found = find_name("value", headers, value)
        found = found or find_name(str(setup.data["q"].attrs.get("long_name")), headers)
        if found is None:
            raise ValueError(f"Name the measurements with value=, one of {listing(table, 20)}.")
        name = headers[found]
        table = repaired(table, [name], warn)
        dates = periods.table_dates(table)
        own = find_name(setup.period, table.columns)
        times = Times.of(setup, dates, None if own is None else table[own])
        # Stations may report at different hours, so the step is read off the first.
        site = find_name("site", table.columns)
        first = slice(None) if site is None else pd.factorize(table[site])[0] == 0
        unit = Unit.of(setup, column_attrs(table, name), times.days[first])
        return cls(fitted, table, name, headers, times, unit)

    @property
    def attrs(self) -> dict[str, Any]:
        """What the table says of its values."""
        return dict(column_attrs(self.table, self.name))

    def apply(self, operation: Operation, name: Any, attrs: dict[str, Any]) -> pd.Series:
        """The results, on the table's index."""
        setup, times = self.fitted.setup, self.times
        sites, places = self._places(setup, operation)
        target = resolve(setup, places)
        inside, valid, targets = encoder_of(self.fitted, target).encode(
            *target.arrays(setup.period)
        )

        count = len(times.labels)
        cells = np.where(
            (sites.codes >= 0) & (times.periods >= 0), sites.codes * count + times.periods, -1
        )
        order = np.lexsort([times.days, cells])
        edges = np.searchsorted(cells[order], np.arange(len(sites.ids) * count + 1))
        starts, stops = (own.reshape(-1, count)[inside] for own in (edges[:-1], edges[1:]))
        values = self.unit.factor * numeric(self.table[self.name])[order] + self.unit.offset
        stops = np.where(valid.T, stops, starts)
        runs = Runs(values, np.isfinite(values), times.year_codes[order], starts, stops)
        forecast = Recipe.of(
            self.fitted, target.periods, operation.draws, operation.request
        ).build()
        found = np.empty(len(order))
        with single_threaded():
            found[order] = operation.apply(forecast, targets, runs)
        result = pd.Series(found, self.table.index, name=name)
        result.attrs = attrs
        return result

    def _places(self, setup: Setup, operation: Operation) -> tuple[Sites, xr.Dataset]:
        """Each row's station, and the stations with their covariates by period."""
        table, by, labels = self.table, setup.period, self.times.labels
        named = find_name("site", table.columns) is not None
        known = known_stations(setup, Sites.of(table, None).ids) if named else None
        placed = any(find_name(role, table.columns) for role in ("lon", "x", "geometry"))
        if known is not None and not placed:
            sites = Sites.of(table, None)
            places = known.sel({by: labels}) if by in known.dims else known
        else:
            x, y, crs = frame_positions(table)
            if named:
                sites = Sites.of(table, None)
            else:
                codes, distinct = pd.MultiIndex.from_arrays([x, y]).factorize()
                sites = Sites(np.arange(len(distinct)), codes)
            places = xr.Dataset(coords=sites.coords(x, y, crs))
            places = places if named else places.drop_vars("site")
        places = places.assign_coords({by: labels})

        used = self.times.within(operation.covariate_years) & (sites.codes >= 0)
        codes = np.where(used, sites.codes * len(labels) + self.times.periods, -1)
        for covariate in setup.covariates:
            name, column = covariate.name, self.headers.get(covariate.name)
            if name in places.coords:
                continue
            if column is not None:
                rule = (
                    "quantiles" if covariate.levels else "mode" if covariate.categories else "mean"
                )
                pooling = Pooling(by, {name: rule}, np.array(covariate.levels or [0.5]), 1)
                cells = Cells(repaired(table, [column], warn), sites, by, labels, codes, None)
                places[name] = cells.pool(name, column, pooling)
                places = places.assign_coords(p=pooling.levels) if covariate.levels else places
            elif known is not None:
                own = known[name].sel({by: labels}) if by in known[name].dims else known[name]
                places[name] = own.variable
        return sites, places
