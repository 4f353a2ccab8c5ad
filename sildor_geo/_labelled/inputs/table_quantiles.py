"""The quantile functions of a long table, with what it says of time."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.spatial.space import Space
from ..axes import geometry, periods
from ..messages import listing
from . import extremes
from .pooling import Cells, Pooling, column_attrs
from .records import reference as referring
from .records import trends, years
from .records.reference import Reference
from .records.time_step import resolution
from .tables import numeric
from .units import split_header


class Timing(NamedTuple):
    """What was asked about time."""

    reference: Reference
    trend: trends.Trend

    @property
    def asked(self) -> str:
        """The name of an argument that was given, if any."""
        return "reference=" if self.reference else "trend=" * (self.trend is not False)


def from_table(
    table: pd.DataFrame,
    place: tuple[np.ndarray, np.ndarray, Any],
    columns: list[Any],
    pooling: Pooling,
    site: str | None,
    time: str | None,
    timing: Timing,
) -> xr.Dataset:
    """`place` is each row's x and y, with their CRS; `columns` the outcome, then the covariates."""
    by, (name, *others) = pooling.by, columns
    cells = Cells.of(table, by, site, time)
    q, counts = cells.quantiles(name, pooling, extremes=True)
    coords = cells.sites.coords(*place) | {by: periods.coordinate(by, cells.labels)}
    about = table.attrs.get("long_name", name) if name == "value" else split_header(str(name))[0]
    attrs = {"long_name": str(about)} | column_attrs(table, name)
    if name == "value" and table.attrs.get("standard_name"):
        attrs["standard_name"] = str(table.attrs["standard_name"])
    variables = extremes.split(xr.Variable(("site", by, "p"), q), pooling.levels, attrs)
    variables["n_obs"] = xr.Variable(("site", by), counts)
    covariates = {
        n: found for n, found in zip(pooling.rules, others, strict=True) if n not in coords
    }
    step = resolution(cells.dates, cells.sites.codes) if cells.dates else {}
    coverage = cells.dates.coverage() | step if cells.dates else {}

    dates = None if by in years.DATED else cells.dates or years.dates_in(table, time)
    if dates is not None:
        variables |= years.of_table(cells, numeric(table[name]), dates, q)
    if timing.asked:
        if dates is None or years.YEAR not in variables:
            raise ValueError(
                f"{timing.asked} needs measurements with their times, and none were found among "
                f"{listing(table.columns, 20)}. Name the column with time=, and give datetimes."
            )
        cells = replace(cells, dates=dates)
    if timing.trend is not False:
        variables |= trends.of_table(cells, numeric(table[name]), q, pooling.levels, timing.trend)
    if timing.reference is None:
        variables |= {n: cells.pool(n, found, pooling) for n, found in covariates.items()}
        return xr.Dataset(variables, coords, coverage)

    assert dates is not None
    span = referring.reference_years(timing.reference, variables[years.YEAR].values)
    x, y = (xr.as_variable(coords[axis]).values for axis in geometry.axis_names(place[2]))
    space = Space(geometry.to_points(x, y, place[2]))
    variables |= referring.referred_outcome(cells, name, pooling, space, span, variables)
    for n, found in covariates.items():
        variables[n] = referring.referred_covariate(cells, n, found, pooling, space, span)
    inside = (span[0] <= dates.year) & (dates.year <= span[1])
    return xr.Dataset(variables, coords, dates.take(inside).coverage() | step)
