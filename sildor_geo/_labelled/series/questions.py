"""How unusual each value was, and a model's series made to match the fit."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.answers.quantities import Quantiles
from ..._core.answers.requests import Request
from ..._core.distribution import LOWER
from ..._core.ensemble import Draws
from ..._core.series.mapping import Mapping, Windows
from ..._core.series.ranks import ranks
from ..axes.periods import year_span
from ..fitting.companions import MASSES, TREND
from ..fitting.derived.trend import step_to
from ..fitting.posterior import Fitted
from ..inputs.frames import is_table
from ..inputs.records.years import span_of
from ..messages import listing, warn
from ..provenance import carried
from ..waiting import announced
from .arrays import ArraySeries
from .common import Operation
from .tables import TableSeries

# The draws behind an adjustment, for a model that has no closed form.
ADJUSTING_DRAWS = 64
# Attributes that describe the old values, or how they were packed.
OUTDATED = ("valid_range", "valid_min", "valid_max", "actual_range", "_FillValue", "missing_value")
# The CF names of water as a depth, by those for it as a mass.
AS_DEPTH = {
    "precipitation_flux": "lwe_precipitation_rate",
    "precipitation_amount": "lwe_thickness_of_precipitation_amount",
}


def _series(fitted: Fitted, data: Any, value: str | None) -> ArraySeries | TableSeries:
    if isinstance(data, xr.Dataset | xr.DataArray):
        return ArraySeries.of(fitted, data, value)
    if is_table(data):
        return TableSeries.of(fitted, data, value)
    raise TypeError(
        f"The series must be a DataArray, a Dataset or a table, not a {type(data).__name__}."
    )


@announced("Ranking")
def rank(fit: xr.DataTree, data: Any, *, value: str | None = None) -> pd.Series | xr.DataArray:
    """Give each measurement the chance of a smaller one at its own place and period.

    The chance is averaged over the posterior, and follows the tails beyond the fitted levels. A
    rank of 0.99 is a value that one day in a hundred of that month exceeds. A value at a bound with
    a mass gets the middle of that mass: with 70% dry days, a dry day has the rank 0.35.

    Parameters
    ----------
    fit : xarray.DataTree
    data : DataFrame, DataArray or Dataset
        A long table; or stations or a grid along a time axis of any calendar. The fit's covariates
        are found among its columns, variables or coordinates, and one that changes with time is
        pooled by period. A fitted station needs only its id. The unit is converted to the fit's.
    value : str, optional
        The column or variable to rank, where that is not plain.

    Returns
    -------
    pandas.Series or xarray.DataArray
        On the table's index, or shaped as the array; lazy on a grid, or if the array is. It is NaN
        where the value or a covariate is missing, and in periods that the fit lacks.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> obs = sg.example_data().measurements  # synthetic
    >>> fit = sg.to_quantiles(obs).sildor.fit(model="dor", bounds=(0, None), seed=0)
    >>> round(float(fit.sildor.rank(obs.head(2000)).max()), 1)
    1.0
    """
    fitted = Fitted.of(fit)
    series = _series(fitted, data, value)
    about = fitted.setup.data["q"].attrs.get("long_name", "the value")
    attrs = {key: series.attrs[key] for key in ("grid_mapping",) if key in series.attrs}
    attrs |= {"long_name": f"chance of a smaller {about}", "units": "1"}
    attrs["history"] = carried(series.attrs, "rank")["history"]
    return series.apply(Operation(ranks, Draws()), "rank", attrs)


def _check_historical(historical: Any, years: np.ndarray) -> tuple[int, int]:
    if not len(years):
        raise ValueError("adjust needs the times of the values, and none were found.")
    if historical is None:
        return int(years[0]), int(years[-1])
    if (span := year_span(historical)) is None:
        raise ValueError(
            f"historical must be the first and last year, such as (1991, 2020), not {historical!r}."
        )
    first, last = span
    lacking = np.setdiff1d(np.arange(max(first, -9999), min(last, 9999) + 1), years)
    if not ((first <= years) & (years <= last)).any():
        raise ValueError(
            f"The series has none of historical={historical}; it runs from {years[0]} to "
            f"{years[-1]}. Join the model's historical run to it, with xarray.concat."
        )
    if len(lacking):
        warn(f"The series lacks {len(lacking)} of the historical years: {listing(lacking)}.")
    return first, last


def _check_kind(fitted: Fitted, kind: Any) -> bool:
    """Whether it is multiplicative."""
    if not isinstance(kind, str) or kind not in ("+", "*"):
        raise ValueError(f"kind must be '+' for a difference or '*' for a ratio, not {kind!r}.")
    q = fitted.setup.quantiles
    # Instruments give a few small negative concentrations.
    if kind == "*" and np.nanmin(q) < -0.1 * np.nanmax(q):
        raise ValueError(
            f"kind='*' is for amounts, but the fit's values go down to {np.nanmin(q):g}. Use '+'."
        )
    return kind == "*"


def _reference_step(fitted: Fitted, first: int, last: int) -> float | None:
    """With a trend, the step to the middle of the historical years; None for the fit's own."""
    attrs = fitted.attrs
    if "time_coverage_start" not in attrs or "time_coverage_end" not in attrs:
        return None
    start, end = (span_of(attrs[f"time_coverage_{key}"])[0] for key in ("start", "end"))
    if TREND in fitted.parts and abs(first + last - start - end) > 2:
        return step_to(fitted, (first + last) // 2)
    if last < start or first > end:
        warn(
            f"The fit describes {start} to {end}, and historical is {first} to {last}. Any change "
            "in climate between them is taken for the model's bias."
        )
    return None


@announced("Adjusting")
def adjust(
    fit: xr.DataTree,
    series: Any,
    *,
    historical: tuple[int, int] | None = None,
    kind: str = "+",
    value: str | None = None,
) -> pd.Series | xr.DataArray:
    """Give a model's series the fit's distribution, and keep its own change per quantile.

    This is quantile delta mapping, by place and period, with the fit in place of gridded
    observations. The days of a period keep their order. With a mass, such as dry days, their share
    becomes the fit's. The same series always gives the same result.

    Parameters
    ----------
    fit : xarray.DataTree
    series : DataArray, Dataset or DataFrame
        As `data` in `rank`. It holds the historical years, and any others. Each entry along a
        further dimension, such as an ensemble's members, is adjusted by itself.
    historical : (int, int), optional
        The first and last year in which the series should match the fit; by default all. Another
        year is ranked within a window of as many years around it.
    kind : {"+", "*"}
        Keep the model's change as a difference, for temperature, or as a ratio, for rain.
    value : str, optional
        The column or variable to adjust, where that is not plain.

    Returns
    -------
    xarray.DataArray or pandas.Series
        With the series' name, coordinates and attributes, in the fit's unit; lazy on a grid, or if
        the series is. A flux in kg m-2 s-1 becomes mm day-1 for a fit of daily mm. It is NaN where
        `rank` is, and where a place and period has no historical value.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> obs = sg.example_data().measurements  # synthetic
    >>> fit = sg.to_quantiles(obs).sildor.fit(bounds=(0, None), seed=0)
    >>> adjusted = fit.sildor.adjust(obs.assign(value=3 * obs.value), kind="*")
    >>> round(float(adjusted.mean() / obs.value.mean()), 1)
    1.0
    """
    fitted = Fitted.of(fit)
    multiplicative, found = _check_kind(fitted, kind), _series(fitted, series, value)
    first, last = _check_historical(historical, found.times.years)
    windows = Windows.of(found.times.years, first, last)
    dry_days = MASSES in fitted.parts and LOWER in fitted.setup.shares
    if dry_days and not multiplicative and windows.own.any():
        warn("With kind='+' a change is added to the dry days too. For rain, use kind='*'.")
    request = Request(Quantiles(fitted.setup.network.p), step=_reference_step(fitted, first, last))
    mapping = Mapping(windows, multiplicative, request.step)

    attrs = {key: own for key, own in found.attrs.items() if key not in OUTDATED}
    if found.unit.name:
        attrs["units"] = found.unit.name
    if found.unit.from_mass and (name := attrs.pop("standard_name", None)) in AS_DEPTH:
        attrs["standard_name"] = AS_DEPTH[name]
    step = f"quantile delta mapping ({kind}) to the fit in {first}-{last}"
    attrs |= {"history": carried(attrs, step)["history"], "bias_adjustment": step}
    operation = Operation(mapping, Draws(ADJUSTING_DRAWS), request, (first, last))
    return found.apply(operation, found.name, attrs)
