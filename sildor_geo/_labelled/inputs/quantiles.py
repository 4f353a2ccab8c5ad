"""From measurements to empirical quantile functions."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..._core.arguments import whole
from ..._core.curves.empirical import FURTHER_COLUMNS, row_quantiles
from ..axes import geometry, periods
from ..axes.names import find_name, find_variable, plain, refuse_taken
from ..axes.periods import DATE_PARTS
from ..messages import listing, warn
from ..provenance import LEVEL_ATTRS, carried
from ..waiting import announced
from . import extremes
from .datasets.positions import with_fixed_positions
from .datasets.repairs import describing, named_like, without_fills
from .fields.decoding import readable
from .fields.series import gridded_quantiles
from .fields.times import middles
from .frames import checked, is_table
from .levels import chosen_levels
from .pooling import Cells, Covariates, Pooling, outcome_attrs, pooled_attrs, rules_of
from .records import reference as referring
from .records import trends, years
from .records.carried import OWN_DIMS
from .records.reference import COMPLETED, check_reference
from .records.time_step import RESOLUTION, resolution
from .table_quantiles import Timing, from_table
from .tables import Sites, flatten, frame_positions, station_ids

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
        A long table of pandas, polars or Arrow, which is checked as `read_table` checks a
        file; a site x time Dataset (which stays lazy on dask), or a CF ragged file. A
        gridded time series gives a lazy grid of quantile functions, for `add_covariates`.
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
    if isinstance(data, xr.DataArray):
        value = str(data.name or value)
        data = data.to_dataset(name=value)
    if isinstance(data, xr.Dataset):
        given, data = data, with_fixed_positions(data, site=site, time=time, crs=crs, x=x, y=y)
        was_table = data is not given
        names = list(data.data_vars) if value == "value" else [value, *rules]
        data = readable(data, names, by, named_like(data, DATE_PARTS, set(data.dims)) * was_table)
        found = geometry.locate(data, crs=crs, x=x, y=y)
        if len(found.dims) == 2 and timing.asked:
            raise ValueError(f"{timing.asked} is for stations, and the data are a grid.")
        if len(found.dims) == 2:
            result = _from_grid(data, found, value, pooling, time)
        else:
            reading = _Reading(value, site, time, below_limit, was_table)
            result = _from_dataset(data, found, pooling, reading, timing)
    elif is_table(data):
        data, columns = checked(
            data, [value, *rules], site=site, time=time, by=by, below_limit=below_limit
        )
        place = frame_positions(data, crs, x, y)
        result = from_table(data, place, columns, pooling, site, time, timing)
    else:
        raise TypeError(
            f"data must be a Dataset, or a pandas, polars or Arrow table, not a "
            f"{type(data).__name__}."
        )
    result = years.as_excesses(result).assign_coords(p=("p", levels, LEVEL_ATTRS))
    if trends.SERIES in result:
        # As a coordinate it is not repeated for each station by `where` or `concat`.
        result = result.set_coords(trends.SERIES)
    result["n_obs"].attrs = {"long_name": "number of measurements"}
    step = f"quantiles of {value} by {by}"
    if timing.reference:
        step += f", referred to {result[COMPLETED].attrs['reference']}"
    # A file's own resolution may be of another series than the one that was pooled.
    given_attrs = {key: value for key, value in data.attrs.items() if key != RESOLUTION}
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
            notes.append("With reference='all' they are completed from their neighbours.")
    if dated:
        uneven, seen = years.unevenness(years.Anomalies.of(result).era_shifts)
        notes += [seen, years.UNEVEN_ADVICE] * uneven
    if notes:
        warn(" ".join(notes))


class _Reading(NamedTuple):
    """What the caller said of a station Dataset, and whether it has the form of a table's."""

    value: str
    site: str | None
    time: str | None
    below_limit: float | None
    was_table: bool


def _from_dataset(
    data: xr.Dataset, found: geometry.Located, pooling: Pooling, reading: _Reading, timing: Timing
) -> xr.Dataset:
    if len(found.dims) != 1:
        raise ValueError(f"The coordinates lie on {found.dims}; stations need one dimension.")
    (by, rules, levels, least), (value, site, time, below_limit, was_table) = pooling, reading
    (dim,), stacked = found.dims, describing(data, set(data.dims))
    # As in a table, `value` may pick one of several stacked quantities.
    picks = bool(stacked) and find_name(plain(value), data.variables) is None
    name = find_name("value", data.variables, "value" if picks else value)
    sources = {n: find_name("covariates", data.variables, n) for n in rules}
    ids = station_ids(data, dim, site)
    ids = np.arange(data.sizes[dim]) if ids is None else ids
    values, dims = data[name], set(data[name].dims)
    attrs = {"long_name": value} | outcome_attrs(values.attrs)

    clock = find_variable("time", data, time)
    clock = clock if clock is not None and set(data[clock].dims) <= dims else None
    parts = named_like(data, DATE_PARTS, dims) if clock is None else []
    times = named_like(data, [by], dims) + parts + [clock] * (clock is not None)
    when = times[-1] if by in periods.CALENDAR and times else find_name("by", data.variables, by)
    said = [n for n in describing(data, dims) if n not in sources.values() and n != site]
    if extra := dims - {dim}.union(*(data[n].dims for n in (when, *times, *said))):
        raise ValueError(f"{value!r} also has the dimension {listing(extra)}; select one entry.")

    # Anything but one shared time axis and numeric covariates is simplest as a table.
    regular = values.ndim == 2 and values.dtype.kind in "iufb"
    regular &= all(data[n].dims == tuple(dims - {dim}) for n in (when, *times))
    regular &= pd.Index(ids).is_unique and not pd.isna(ids).any()
    regular &= clock is None or not regular or pd.Index(data[clock].values).is_unique
    regular &= not (timing.asked or was_table or said or picks)
    regular &= clock is not None or by not in periods.CALENDAR or times == [when] == [by]
    if not regular or any(_needs_table(data[sources[n]], r, dim) for n, r in rules.items()):
        placed = data.assign(_x=found.x, _y=found.y)
        if clock is not None and data[clock].ndim == 1 and (timing.asked or when == clock):
            placed = placed.assign({clock: (data[clock].dims, middles(data[clock], data))})
        measured = [name, *sources.values()]
        names = list(dict.fromkeys([*measured, when, *times, *said, "_x", "_y"]))
        table = flatten(placed, dim, ids, names)
        # What pads the stations' records to one length is no row.
        varying = [n for n in names if {dim} < set(placed[n].dims)] or [name, when]
        rows = table[varying].notna().any(axis=1)
        table = table[rows | (not was_table and table[when].notna())]
        units = {n: unit for n in measured if (unit := data[n].attrs.get("units"))}
        table.attrs = {"units": units} if units else {}
        dated = None if clock is None else str(clock)
        table, columns = checked(
            table,
            [value if picks else str(name), *map(str, sources.values())],
            site="_site",
            time=dated,
            by=by,
            below_limit=below_limit,
        )
        place = table["_x"].to_numpy(), table["_y"].to_numpy(), found.crs
        result = from_table(table, place, columns, pooling, "_site", dated, timing)
        for n in set(rules) & set(result.data_vars):
            result[n].attrs |= pooled_attrs(data[sources[n]].attrs, rules[n])
        return result.assign(q=result["q"].assign_attrs(attrs))

    data = without_fills(data, [name, *sources.values()])
    (axis,) = data[when].dims
    cells = Cells.of(_time_table(data, when, by), by, "site", None)
    groups = [np.flatnonzero(cells.codes == j) for j in range(len(cells.labels))]
    order = np.argsort(ids)
    if found.x.chunks or found.y.chunks:
        # Lazy positions stay so, and are checked when they are used.
        coords = geometry.site_coords(
            ids[order], found.x.data[order], found.y.data[order], found.crs
        )
    else:
        coords = Sites(ids[order], np.argsort(order)).coords(
            found.x.values, found.y.values, found.crs
        )

    def bare(variable: Hashable) -> xr.DataArray:
        source = data[variable].variable.to_base_variable()
        return xr.DataArray(source).rename({dim: "site"} if dim in source.dims else {})

    def per_period(array: xr.DataArray, reduce: Any) -> xr.DataArray:
        parts = [reduce(array.isel({axis: index}), index) for index in groups]
        return xr.concat(parts, by).transpose("site", by, ...)

    def quantiles(part: xr.DataArray, index: np.ndarray, more: bool = True) -> xr.DataArray:
        return xr.apply_ufunc(
            row_quantiles,
            part.chunk({axis: -1}) if part.chunks else part,
            kwargs={"p": levels, "least": least, "extremes": more},
            input_core_dims=[[axis]],
            output_core_dims=[["p"]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {"p": len(levels) + more * FURTHER_COLUMNS}},
        )

    def pooled(source: Hashable, rule: str) -> xr.DataArray:
        def reduce(part: xr.DataArray, index: np.ndarray) -> xr.DataArray:
            if rule == "quantiles":
                return quantiles(part, index, more=False)
            if rule != "total":
                return getattr(part, rule)(axis, **({"min_count": 1} if rule == "sum" else {}))
            years = cells.years(str(source))[index]
            totals = [
                part.isel({axis: years == y}).sum([axis], min_count=1) for y in np.unique(years)
            ]
            return xr.concat(totals, axis).mean([axis])

        array = bare(source)
        if axis in array.dims or rule == "quantiles":
            array = per_period(array.broadcast_like(bare(name)), reduce)
        return array.drop_attrs().assign_attrs(pooled_attrs(data[source].attrs, rule))

    found_q = per_period(bare(name), quantiles)
    dates = cells.dates
    if dates is None and clock is not None and data[clock].dims == (axis,):
        dates = years.dates_in(pd.DataFrame({"time": data[clock].values}), None)
    summaries = {}
    if dates is not None and by not in years.DATED:
        summaries = years.of_series(bare(name), axis, found_q, groups, dates)
    result = xr.Dataset(
        {
            **extremes.split(found_q.variable, levels, attrs),
            **summaries,
            "n_obs": per_period(bare(name), lambda part, _: part.count(axis)),
            **{n: pooled(sources[n], rule) for n, rule in rules.items() if n not in coords},
        },
        attrs=cells.dates.coverage() | resolution(cells.dates) if cells.dates else {},
    )
    result = result.isel(site=order) if (np.diff(order) < 0).any() else result
    return result.assign_coords(coords | {by: periods.coordinate(by, cells.labels)})


def _from_grid(
    data: xr.Dataset, found: geometry.Located, value: str, pooling: Pooling, time: str | None
) -> xr.Dataset:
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
    cells = Cells.of(_time_table(data, when, by), by, "site", None)
    groups = [np.flatnonzero(cells.codes == j) for j in range(len(cells.labels))]
    q, counts = gridded_quantiles(values.variable, dims, groups, levels, least)
    about = {"long_name": str(values.name)} | outcome_attrs(values.attrs)
    coords = {
        n: v for n, v in data.coords.variables.items() if v.dims and set(v.dims) <= set(found.dims)
    }
    coords |= {name: data[name].variable for name in found.names}
    coords |= geometry.crs_coords(found.crs) | {by: periods.coordinate(by, cells.labels)}
    variables = {"q": ((by, "p", *found.dims), q, about), "n_obs": ((by, *found.dims), counts)}
    return xr.Dataset(variables, coords, cells.dates.coverage() if cells.dates else {})


def _needs_table(covariate: xr.DataArray, rule: str, dim: Hashable) -> bool:
    return rule == "mode" or (covariate.dims != (dim,) and covariate.dtype.kind not in "iuf")


def _time_table(data: xr.Dataset, name: Hashable, by: str) -> pd.DataFrame:
    """The time axis as the table of a single station, so that it is pooled like any table."""
    when = data[name]
    if by not in periods.CALENDAR or find_name(plain(by), [name]):
        return pd.DataFrame({"site": 0, by: when.values})
    own = {n: data[n].values for n in named_like(data, [by], set(when.dims))}
    return pd.DataFrame({"site": 0, "time": middles(when, data), **own})
