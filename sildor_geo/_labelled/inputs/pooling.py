"""Pool measurements into (site, period) cells."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..._core.arguments import whole
from ..._core.curves.empirical import grouped_quantiles
from ..axes import periods
from ..messages import listing
from ..provenance import LEVEL_ATTRS
from ..waiting import announced
from .frames import is_table
from .gate.blocks import Block
from .gate.measurements import Measurements, admitted
from .gate.pieces import Column, Wanted
from .gate.sources import stations_of
from .levels import chosen_levels
from .units import DIFFERENCE, METADATA, UNIT_ATTRS, marked

RULES = ("mean", "total", "median", "min", "max", "sum", "mode", "quantiles")
Covariates = str | Sequence[str] | Mapping[str, str]


class Pooling(NamedTuple):
    """The period, each covariate's rule, and the levels and least count of quantiles."""

    by: str
    rules: dict[str, str]
    levels: np.ndarray
    least: int

    @property
    def categorical(self) -> frozenset[str]:
        """The covariates whose numbers are categories."""
        return frozenset(name for name, rule in self.rules.items() if rule == "mode")


def rules_of(covariates: Covariates) -> dict[str, str]:
    """Give each covariate its pooling rule."""
    names = [covariates] if isinstance(covariates, str) else covariates
    rules = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names, "mean")
    for name, rule in rules.items():
        if rule not in RULES:
            raise ValueError(f"The rule for {name!r} is {rule!r}; choose from {listing(RULES)}.")
    return rules


def pooled_attrs(attrs: Mapping[str, Any], rule: str) -> dict[str, Any]:
    """The attributes that still hold after pooling: a total is not in the rate's unit."""
    kept = ("long_name", "flag_values", "flag_meanings") + UNIT_ATTRS * (
        rule not in ("total", "sum")
    )
    return {key: own for key, own in marked(attrs).items() if key in kept}


def outcome_attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes of measurements that hold for their quantiles too."""
    named = {"standard_name": str(attrs["standard_name"])} if attrs.get("standard_name") else {}
    return pooled_attrs(attrs, "mean") | named


def derived_attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The outcome's attributes for a change in it, which its CF standard name does not describe."""
    kept = {key: value for key, value in attrs.items() if key != "standard_name"}
    if "temperature" in str(kept.get(METADATA)):
        kept[METADATA] = f"temperature: {DIFFERENCE}"
    return kept


def cell_quantiles(
    block: Block, number: int, pooling: Pooling, *, extremes: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """A column's quantiles on (site, period, level), and its counts."""
    own = block.measured(number)
    q, counts = grouped_quantiles(
        own.values[0],
        own.cells,
        math.prod(block.shape),
        pooling.levels,
        pooling.least,
        extremes=extremes,
    )
    return q.reshape(*block.shape, -1), counts.reshape(block.shape)


def check_rules(measurements: Measurements, pooling: Pooling) -> None:
    """Refuse a rule that its column cannot follow. The covariates are the last columns."""
    columns = measurements.columns[len(measurements.columns) - len(pooling.rules) :]
    for (name, rule), column in zip(pooling.rules.items(), columns, strict=True):
        if column.fills is None and rule not in ("mean", "mode"):
            raise ValueError(f"{name!r} is categorical, so it has no {rule}; use 'mode'.")
        if rule == "quantiles" and column.fills and column.fills.infinite:
            raise ValueError(f"{name!r} holds {column.fills.infinite} infinite values; drop them.")
        if rule == "total" and measurements.timeline.dates is None:
            raise ValueError(f"The yearly total of {name!r} needs times, not by={pooling.by!r}.")


def pooled(block: Block, number: int, rule: str, pooling: Pooling) -> xr.Variable:
    """One value of a column per cell, or one quantile function."""
    if rule == "quantiles":
        return xr.Variable(("site", pooling.by, "p"), cell_quantiles(block, number, pooling)[0])
    own = block.measured(number, dated=rule == "total")
    if rule == "mean":
        counts, sums = (
            np.bincount(own.cells, w, math.prod(own.shape)) for w in (None, *own.values)
        )
        means = sums / np.where(counts > 0, counts, np.nan)
        return xr.Variable(("site", pooling.by), means.reshape(block.shape))
    values, dates = pd.Series(own.values[0]), block.timeline.dates
    if rule == "mode":
        tally = values.groupby(own.cells).value_counts().sort_index()
        found = tally.groupby(level=0).idxmax().map(lambda cell_and_value: cell_and_value[1])
    elif rule == "total" and dates is not None:
        # A winter's December belongs with the January that follows it.
        years = dates.year + (dates.month == 12) * (pooling.by == "season")
        found = values.groupby([own.cells, years[own.moments]]).sum().groupby(level=0).mean()
    else:
        found = values.groupby(own.cells).agg(rule)
    cells = found.reindex(range(math.prod(block.shape))).to_numpy(float)
    return xr.Variable(("site", pooling.by), cells.reshape(block.shape))


def steady_values(block: Block, number: int) -> xr.Variable:
    """Each station's only value of a column: NaN without any, and infinite with several."""
    own = block.measured(number)
    steady, starts = np.full(own.size, np.nan), np.searchsorted(own.sites, np.arange(own.size + 1))
    if len(sites := np.flatnonzero(np.diff(starts))):
        low, high = (end.reduceat(own.values[0], starts[sites]) for end in (np.minimum, np.maximum))
        steady[sites] = np.where(high > low, np.inf, low)
    return xr.Variable("site", steady)


def finished(cells: xr.Variable, steady: xr.Variable, column: Column, rule: str) -> xr.Variable:
    """A covariate of the whole network, from its `pooled` and its `steady_values`."""
    values = cells.data
    if rule not in ("total", "sum", "quantiles"):
        # What never changes at any station, such as elevation, holds in its gaps too.
        values = np.where(np.isinf(steady.data).any(), values, steady.data[:, None])
    if column.categories is not None:
        text = np.array([*map(str, column.categories), ""])
        values = text[np.nan_to_num(values, nan=-1).astype(int)]
    return xr.Variable(cells.dims, values, pooled_attrs(column.attrs, rule))


def rule_for(column: Column, rule: str) -> str:
    """The mean of categories is the commonest."""
    return rule if column.categories is None else "mode"


def _pooled_columns(measurements: Measurements, pooling: Pooling) -> dict[str, xr.Variable]:
    """Of measurements that are all covariates."""
    check_rules(measurements, pooling)
    found = {}
    for number, (name, rule) in enumerate(pooling.rules.items()):
        column = measurements.columns[number]
        job = partial(_pool_block, number, rule_for(column, rule), pooling)
        parts = zip(*measurements.map(job, measurements.runs(), "Pooling"), strict=True)
        cells, steady = (xr.Variable.concat(own, "site") for own in parts)
        found[name] = finished(cells, steady, column, rule)
    return found


def _pool_block(
    number: int, rule: str, pooling: Pooling, measurements: Measurements, sites: np.ndarray
) -> tuple[xr.Variable, xr.Variable]:
    block = measurements.block(sites)
    return pooled(block, number, rule, pooling), steady_values(block, number)


@announced("Pooling covariates")
def pool_covariates(
    table: pd.DataFrame,
    covariates: Covariates,
    *,
    by: str = "month",
    site: str | None = None,
    time: str | None = None,
    p: ArrayLike | None = None,
    min_count: int = 10,
    below_limit: float | None = None,
) -> xr.Dataset:
    """Pool a second table of station measurements, such as hourly weather, by site and period.

    Parameters
    ----------
    table : DataFrame
        One row per station and time.
    covariates : sequence of str, or mapping
        Columns, or a mapping from column to rule, as in `to_quantiles`.
    by, site, time : str, optional
        As in `to_quantiles`.
    p, min_count : optional
        The same, for the rule ``"quantiles"``.
    below_limit : float, optional
        As in `read_table`.

    Returns
    -------
    xarray.Dataset
        One variable per covariate on (site, period), ready for `add_covariates`.

    Examples
    --------
    >>> import pandas as pd, sildor_geo as sg
    >>> days = pd.to_datetime(["2020-01-01", "2020-01-02", "2021-01-01"])
    >>> weather = pd.DataFrame({"site": "A", "time": days, "rain": [1.0, 2.0, 5.0]})
    >>> sg.pool_covariates(weather, {"rain": "total"}).rain.item()
    4.0
    """
    pooling = Pooling(by, rules_of(covariates), chosen_levels(p), whole("min_count", min_count, 1))
    if not pooling.rules:
        raise ValueError("covariates is empty; name the columns to pool.")
    if not is_table(table):
        raise TypeError(f"Expected a pandas, polars or Arrow table, not a {type(table).__name__}.")
    wanted = Wanted(
        tuple(pooling.rules),
        by,
        site,
        time,
        below_limit=below_limit,
        categorical=pooling.categorical,
        has_outcome=False,
        positions=False,
    )
    with admitted(stations_of(table, wanted)) as (measurements, _):
        variables = _pooled_columns(measurements, pooling)
    coords = {"site": measurements.ids, by: periods.coordinate(by, measurements.timeline.labels)}
    if "quantiles" in pooling.rules.values():
        coords["p"] = xr.Variable("p", pooling.levels, LEVEL_ATTRS)
    return xr.Dataset(variables, coords)
