"""Pool the rows of a long table into (site, period) cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..._core.arguments import whole
from ..._core.curves.empirical import grouped_quantiles
from ..axes import periods
from ..axes.names import find_name
from ..messages import listing, warn
from ..provenance import LEVEL_ATTRS
from ..waiting import announced
from .frames import checked
from .levels import chosen_levels
from .tables import Sites, numeric
from .units import DIFFERENCE, METADATA, UNIT_ATTRS, split_header

RULES = ("mean", "total", "median", "min", "max", "sum", "mode", "quantiles")
Covariates = str | Sequence[str] | Mapping[str, str]


class Pooling(NamedTuple):
    """The period, each covariate's rule, and the levels and least count of quantiles."""

    by: str
    rules: dict[str, str]
    levels: np.ndarray
    least: int


def rules_of(covariates: Covariates) -> dict[str, str]:
    """Give each covariate its pooling rule."""
    names = [covariates] if isinstance(covariates, str) else covariates
    rules = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names, "mean")
    for name, rule in rules.items():
        if rule not in RULES:
            raise ValueError(f"The rule for {name!r} is {rule!r}; choose from {listing(RULES)}.")
    return rules


def column_attrs(table: pd.DataFrame, name: Any) -> dict[str, str]:
    """The unit that a reader recorded for a column, or that its header gives."""
    units = table.attrs.get("units")
    if not isinstance(units, Mapping):
        units = {"value": units}
    unit = units.get(name) or split_header(str(name))[1]
    return {"units": str(unit)} if unit else {}


def pooled_attrs(attrs: Mapping[str, Any], rule: str) -> dict[str, Any]:
    """The attributes that still hold after pooling: a total is not in the rate's unit."""
    kept = ("long_name", "flag_values", "flag_meanings") + UNIT_ATTRS * (
        rule not in ("total", "sum")
    )
    return {key: attrs[key] for key in kept if key in attrs}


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


@dataclass(frozen=True)
class Cells:
    """The (site, period) cell of each row of a table, or -1."""

    table: pd.DataFrame
    sites: Sites
    by: str
    labels: np.ndarray
    codes: np.ndarray
    dates: periods.Dates | None

    @classmethod
    def of(cls, table: pd.DataFrame, by: str, site: str | None, time: str | None) -> "Cells":
        """Assign rows by the column called `by`, or else by their time."""
        if not len(table):
            raise ValueError("The table has no rows.")
        sites, dates = Sites.of(table, site), None
        when = find_name("time", table.columns, time)
        if by in periods.CALENDAR:
            dates = periods.table_dates(table, time)
        if dates is not None and find_name(by, table.columns) is None and by not in table.columns:
            period, labels = periods.calendar_periods(dates, by)
            periods.warn_if_annual(dates, by, str(when or "The table"))
        elif (column := find_name(by, table.columns)) is not None or by in table.columns:
            period, distinct = pd.factorize(table[by if column is None else column])
            labels, position = np.unique(periods.tidy_labels(by, distinct), return_inverse=True)
            order = np.argsort(periods.positions(by, labels))
            period, labels = np.append(np.argsort(order)[position], -1)[period], labels[order]
        else:
            dated = "a time column (pass time=), or a 'year' in full and a 'month' of 1 to 12"
            need = dated if by in periods.CALENDAR else "to be a column"
            raise ValueError(
                f"by={by!r} needs {need}; the columns are {listing(table.columns, 20)}, and "
                f"times can be pooled by {listing(periods.CALENDAR)}."
            )
        placed = (sites.codes >= 0) & (period >= 0)
        if not placed.any():
            raise ValueError("No row has both a station and a time.")
        if lost := len(placed) - int(placed.sum()):
            warn(f"Left out {lost} of {len(placed)} rows that have no station or no time.")
        codes = np.where(placed, sites.codes * len(labels) + period, -1)
        return cls(table, sites, by, labels, codes, dates)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of sites and periods."""
        return len(self.sites.ids), len(self.labels)

    def years(self, name: str) -> np.ndarray:
        """The year that each row counts towards in the yearly totals of `name`."""
        if self.dates is None:
            raise ValueError(f"The yearly total of {name!r} needs times, not by={self.by!r}.")
        # A winter's December belongs with the January that follows it.
        return self.dates.year + (self.dates.month == 12) * (self.by == "season")

    def quantiles(
        self, name: Any, pooling: Pooling, *, extremes: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """A column's quantiles on (site, period, level), and its counts."""
        values = numeric(self.table[name])
        if infinite := np.isinf(values).sum():
            raise ValueError(f"{name!r} holds {infinite} infinite values; drop them.")
        keep, size = (self.codes >= 0) & ~np.isnan(values), int(np.prod(self.shape))
        q, counts = grouped_quantiles(
            values[keep], self.codes[keep], size, pooling.levels, pooling.least, extremes=extremes
        )
        return q.reshape(*self.shape, -1), counts.reshape(self.shape)

    def pool(self, name: str, found: Any, pooling: Pooling) -> xr.Variable:
        """One value per cell of the column `found` for `name`, or one quantile function."""
        rule = pooling.rules[name]
        attrs = pooled_attrs(column_attrs(self.table, found), rule)
        if rule == "quantiles":
            return xr.Variable(("site", self.by, "p"), self.quantiles(found, pooling)[0], attrs)
        column = self.table[found].reset_index(drop=True)
        categorical = column.dtype.kind not in "iuf" or rule == "mode"
        if categorical:
            if rule not in ("mean", "mode"):
                raise ValueError(f"{name!r} is categorical, so it has no {rule}; use 'mode'.")
            codes, categories = pd.factorize(column, sort=True)
            values = np.where(codes < 0, np.nan, codes)
        else:
            values = numeric(column)
        series = pd.Series(values)
        if categorical:
            counts = series.groupby(self.codes).value_counts().sort_index()
            pooled = counts.groupby(level=0).idxmax().str[1]
        elif rule == "total":
            totals = series.groupby([self.codes, self.years(name)]).sum(min_count=1)
            pooled = totals.groupby(level=0).mean()
        else:
            options = {"min_count": 1} if rule == "sum" else {}
            pooled = series.groupby(self.codes).agg(rule, **options)
        cells = pooled.reindex(range(np.prod(self.shape))).to_numpy(float).reshape(self.shape)
        if rule not in ("total", "sum") and np.isnan(cells).any():
            # What never changes at a station, such as elevation, holds in its gaps too.
            ends = series.groupby(self.sites.codes).agg(["min", "max"]).reindex(range(len(cells)))
            if not (ends["max"] > ends["min"]).any():
                cells = np.repeat(ends[["min"]].to_numpy(float), cells.shape[1], axis=1)
        if categorical:
            text = np.array([*map(str, categories), ""])
            cells = text[np.nan_to_num(cells, nan=-1).astype(int)]
        return xr.Variable(("site", self.by), cells, attrs)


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
    table, columns = checked(
        table,
        list(pooling.rules),
        site=site,
        time=time,
        by=by,
        below_limit=below_limit,
        has_outcome=False,
    )
    cells = Cells.of(table, by, site, time)
    coords = {"site": cells.sites.ids, by: periods.coordinate(by, cells.labels)}
    if "quantiles" in pooling.rules.values():
        coords["p"] = xr.Variable("p", pooling.levels, LEVEL_ATTRS)
    return xr.Dataset(
        {
            name: cells.pool(name, found, pooling)
            for name, found in zip(pooling.rules, columns, strict=True)
        },
        coords,
    )
