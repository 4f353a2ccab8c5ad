"""From measurements to empirical quantile functions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..._core.arguments import whole
from ..axes import geometry, periods
from ..axes.names import find_name, find_variable, plain, refuse_taken
from ..messages import warn
from ..provenance import LEVEL_ATTRS, carried
from ..waiting import announced
from . import extremes
from .datasets.repairs import named_like, unfilled
from .fields.series import gridded_quantiles
from .fields.times import middles
from .gate.pieces import Wanted
from .gate.sources import Grid, Stations, source_of
from .gate.time_step import RESOLUTION
from .gate.timeline import Timeline
from .levels import chosen_levels
from .pooling import Covariates, Pooling, outcome_attrs, pooled_attrs, rules_of
from .records import reference as referring
from .records import trends, years
from .records.carried import OWN_DIMS
from .records.reference import COMPLETED, check_reference
from .reduction import Timing, lazily_reduced, reduced

RESULT_NAMES = {"q", "n_obs", "site", "p", *extremes.NAMES, *years.NAMES, *referring.NAMES}
RESULT_NAMES |= {*extremes.INNER, *trends.NAMES, *OWN_DIMS, "spatial_ref"}


@announced("Making quantiles")
def to_quantiles(
    data: pd.DataFrame | xr.Dataset | xr.DataArray,
    value: str = "value",
    by: str = "month",
    *,
    covariates: Covariates = (),
    p: ArrayLike | None = None,
    min_count: int = 10,
    crs: Any = None,
    site: str | None = None,
    time: str | None = None,
    x: str | None = None,
    y: str | None = None,
    below_limit: float | None = None,
    reference: tuple[int, int] | str | None = None,
    trend: bool | pd.Series = False,
) -> xr.Dataset:
    """Pool measurements by site and period into empirical quantile functions.

    Parameters
    ----------
    data : DataFrame, GeoDataFrame, Dataset or DataArray
        A long table of pandas, polars, Arrow or dask, which is checked as `read_table` checks a
        file; a site x time Dataset, or a CF ragged file. Data on dask are read in bounded memory,
        and such a Dataset stays lazy without `reference` and `trend`. A gridded time series
        gives a lazy grid of quantile functions, for `add_covariates`.
    value : str
        The measurement.
    by : str
        ``"month"``, ``"season"``, ``"year"``, ``"year_month"``, or the name of a column.
        A table's own column of that name, such as wet and dry seasons, comes first.
    covariates : sequence of str, or mapping
        Variables to pool alongside, by their mean (text by its commonest value). A mapping
        gives each a rule: ``"mean"``, ``"total"`` (the mean over years of each year's total),
        ``"median"``, ``"min"``, ``"max"``, ``"sum"``, ``"mode"`` for numeric categories, or
        ``"quantiles"`` for a distributional predictor.
    p : array_like, optional
        Quantile levels; 0.05, 0.10, ..., 0.95 by default.
    min_count : int
        Cells with fewer measurements are NaN.
    crs : optional
        The CRS of the coordinates. By default the data's own, or WGS 84 for longitude and
        latitude; `x` and `y` without one are abstract.
    site, time, x, y : str, optional
        The names of the station, time and coordinate variables, if they are not recognised.
    below_limit : float, optional
        As in `read_table`.
    reference : (int, int) or "all", optional
        Give each station's quantiles, and its pooled covariates, as if it had measured throughout
        these years, first and last included. Its gaps are filled from its neighbours, and its
        measurements in other years help. `min_count` then applies to the completed cell.
    trend : bool or pandas.Series
        Keep what `fit` needs to learn how each quantile changes with the year; or with a series
        indexed by year, such as global mean temperature. The quantiles stay as they are.

    Returns
    -------
    xarray.Dataset
        ``q(site, period, p)``, ``n_obs(site, period)`` and the covariates. The period
        dimension is named after `by`. Stations also keep a few numbers per cell, from which
        `fit` learns the tails and any mass at a bound; and a summary of each cell's years, from
        which it learns return levels, and how much is owed to the weather. `q` keeps the
        measurement's `units`, `long_name` and `standard_name`.

    Examples
    --------
    >>> import pandas as pd, sildor_geo as sg
    >>> days = pd.date_range("2020-01-01", periods=31)
    >>> obs = pd.DataFrame({"site": "A", "time": days, "lon": 5.0, "lat": 52.0, "value": days.day})
    >>> sg.to_quantiles(obs).q.sel(site="A", month=1, p=0.5).item()
    16.0
    """
    if isinstance(by, list | tuple | set | None):
        raise ValueError(
            f"by takes one name, not {by!r}. For each month of each year use by='year_month'; for "
            "another pair, join the two into one column."
        )
    pooling = Pooling(by, rules_of(covariates), chosen_levels(p), whole("min_count", min_count, 1))
    rules, levels = pooling.rules, pooling.levels
    timing = Timing(check_reference(reference, by), trends.check_trend(trend, by))
    refuse_taken(RESULT_NAMES & {by, *rules} or {by} & set(rules))
    value = str(data.name or value) if isinstance(data, xr.DataArray) else value
    wanted = Wanted((value, *rules), by, site, time, x, y, crs, below_limit, pooling.categorical)
    source = source_of(data, wanted)
    if isinstance(source, Grid):
        if timing.asked:
            raise ValueError(f"{timing.asked} is for stations, and the data are a grid.")
        result, given = _from_grid(source, pooling, wanted), source.data.attrs
    elif isinstance(source, Stations) and not timing.asked:
        result, given = _from_array(source, pooling), source.attrs
    else:
        result, given = reduced(source, pooling, timing)
    result = result.assign_coords(p=("p", levels, LEVEL_ATTRS))
    if trends.SERIES in result:
        # As a coordinate it is not repeated for each station by `where` or `concat`.
        result = result.set_coords(trends.SERIES)
    result["n_obs"].attrs = {"long_name": "number of measurements"}
    step = f"quantiles of {value} by {by}"
    if timing.reference:
        step += f", referred to {result[COMPLETED].attrs['reference']}"
    # A file's own resolution may be of another series than the one that was pooled.
    given_attrs = {key: value for key, value in given.items() if key != RESOLUTION}
    result.attrs = carried(given_attrs | result.attrs, step)
    if result["n_obs"].chunks is None:
        _warn_of_gaps(result, pooling)
    return result


def _warn_of_gaps(result: xr.Dataset, pooling: Pooling) -> None:
    """One warning for cells that are too thin, and for records that are too uneven."""
    referred, least, notes = COMPLETED in result, pooling.least, []
    counts = result[COMPLETED if referred else "n_obs"].values
    dated = years.COUNTS in result and not referred
    if not (counts >= least).any():
        longer = "by='season'" if pooling.by == "month" else "longer periods"
        notes.append(
            f"Every cell is NaN: none has min_count={least} values (most: {counts.max()}). "
            f"Pool more values with {longer}, or lower min_count=."
        )
    elif (thin := (counts > 0) & (counts < least)).any():
        notes.append(
            f"{thin.sum()} of {(counts > 0).sum()} site-{pooling.by} cells have fewer than "
            f"min_count={least} measurements and are NaN."
        )
        if dated:
            notes.append("reference='all' would complete them from their neighbours.")
    if dated:
        uneven, seen = years.unevenness(years.Anomalies.of(result).era_shifts)
        notes += [seen, years.UNEVEN_ADVICE] * uneven
    if notes:
        warn(" ".join(notes))


def _from_array(source: Stations, pooling: Pooling) -> xr.Dataset:
    """Lazily where it can be. A covariate that does not vary with time keeps its shape."""
    fixed, varying, order = {}, [0], np.argsort(source.axes.ids)
    for number, (name, rule) in enumerate(pooling.rules.items(), 1):
        variable = source.variables[number]
        if (
            variable.shape[1] > 1
            or rule in ("mode", "quantiles")
            or source.variables[0].shape[1] == 1
        ):
            varying.append(number)
            continue
        values = xr.Variable("site", variable.data[:, 0], pooled_attrs(variable.attrs, rule))
        values = unfilled(values, name) if values.dtype.kind in "iuf" else values
        fixed[name] = values[order] if len(values) == len(order) else values[0]
    pooling = pooling._replace(rules={n: r for n, r in pooling.rules.items() if n not in fixed})
    source = source.only(varying)
    if source.lazy and not any(source.axes.categorical) and not source.axes.repeats:
        result = lazily_reduced(source, pooling)
    else:
        result = reduced(source, pooling, Timing(None, False))[0]
    return result.assign({name: own for name, own in fixed.items() if name not in result.coords})


def _from_grid(grid: Grid, pooling: Pooling, wanted: Wanted) -> xr.Dataset:
    (data, found), value, time = grid, wanted.names[0], wanted.time
    by, rules, levels, least = pooling
    if rules:
        raise ValueError("A gridded series takes no covariates; attach them with add_covariates.")
    series = [n for n, v in data.data_vars.items() if set(found.dims) < set(v.dims)]
    lone = value == "value" and len(series) == 1
    values = data[series[0] if lone else find_name("value", data.variables, value)]
    when = find_variable("time", data, time) if by in periods.CALENDAR else None
    when = find_name("by", data.variables, by) if when is None else when
    dims = (*data[when].dims, *found.dims)
    values = values.squeeze([d for d in values.dims if d not in dims and values.sizes[d] == 1])
    if set(values.dims) != set(dims) or len(dims) != 3:
        raise ValueError(
            f"{values.name!r} lies on {values.dims}, and a gridded series needs one of time and "
            f"{found.dims}; select one entry of any other."
        )
    moments = _time_table(data, when, by)
    timeline, (of_time,) = Timeline.of([moments], replace(wanted, time=None), list(moments))
    dates, labels = timeline.dates, timeline.labels
    if dates is not None and by not in moments:
        periods.warn_if_annual(dates, by, str(when))
    groups = [np.flatnonzero(timeline.periods[of_time] == j) for j in range(len(labels))]
    q, counts = gridded_quantiles(values.variable, dims, groups, levels, least)
    about = {"long_name": str(values.name)} | outcome_attrs(values.attrs)
    coords = {
        n: v for n, v in data.coords.variables.items() if v.dims and set(v.dims) <= set(found.dims)
    }
    coords |= {name: data[name].variable for name in found.names}
    coords |= geometry.crs_coords(found.crs) | {by: periods.coordinate(by, labels)}
    variables = {"q": ((by, "p", *found.dims), q, about), "n_obs": ((by, *found.dims), counts)}
    return xr.Dataset(variables, coords, dates.coverage() if dates else {})


def _time_table(data: xr.Dataset, name: Any, by: str) -> pd.DataFrame:
    """The time axis as a table of moments."""
    when = data[name]
    if by not in periods.CALENDAR or find_name(plain(by), [name]):
        return pd.DataFrame({by: when.values})
    own = {n: data[n].values for n in named_like(data, [by], set(when.dims))}
    return pd.DataFrame({"time": middles(when, data), **own})
