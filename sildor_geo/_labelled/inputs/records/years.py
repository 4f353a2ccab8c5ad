"""The few numbers per cell that say which years it covers, and what they were like."""

import math
import re
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...._core.curves.empirical import FURTHER_COLUMNS, quantiles_and_maxima
from ...._core.records.eras import era_effects, network_anomalies
from ...._core.records.replicates import share_replicates
from ...._core.trends.yearly import cell_spreads
from ...axes import periods
from ..pooling import Cells

YEAR, GROUP = "record_year", "year_group"
COUNTS, MEANS, REPLICATES = "n_by_year", "mean_by_year", "q_replicates"
# Each year's extremes, by side. They are kept as distances beyond the outermost quantiles, so that
# they follow a change of unit.
EXCESSES = ("excess_min_by_year", "excess_max_by_year")
NAMES = (COUNTS, MEANS, REPLICATES, *EXCESSES)
# Periods that are years themselves, or lie in one.
DATED = ("year", "year_month")
# The most groups of years, and the fewest from which a variance is worth having.
MOST_GROUPS, LEAST_GROUPS = 10, 5
# Records are uneven enough to matter where this part of the cells is shifted by their years, by
# over this part of their standard deviation.
UNEVEN_CELLS, UNEVEN_SHIFT = 0.1, 0.1


def dates_in(table: pd.DataFrame, time: str | None) -> periods.Dates | None:
    """The dates of a table that is pooled by something else, if it has any that can be read."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            return periods.table_dates(table, time)
        except (ValueError, Warning):
            return None


@dataclass(frozen=True)
class Groups:
    """Runs of consecutive years, the same at every station, so that shared weather stays shared.

    With too few years, each is cut into `blocks` by the day of the month.
    """

    years: np.ndarray
    runs: list[np.ndarray]
    blocks: int

    @classmethod
    def of(cls, dates: periods.Dates) -> "Groups":
        """For these times, none of which is missing."""
        months = pd.unique(12 * dates.year + dates.month - 1)
        years, sizes = np.unique(months // 12, return_counts=True)
        # Kish's effective number, for which a stray month is not a year.
        effective = round(sizes.sum() ** 2 / (sizes**2).sum())
        blocks = math.ceil(LEAST_GROUPS / effective)
        return cls(years, np.array_split(years, min(len(years), MOST_GROUPS // blocks)), blocks)

    @property
    def labels(self) -> np.ndarray:
        """Such as "1991-1993", or "2008, block 2"."""
        runs = [f"{run[0]}" + f"-{run[-1]}" * (len(run) > 1) for run in self.runs]
        blocks = [f", block {b + 1}" for b in range(self.blocks)] if self.blocks > 1 else [""]
        return np.array([run + block for run in runs for block in blocks])

    def numbers(self, dates: periods.Dates) -> np.ndarray:
        """The group of each time."""
        run = np.searchsorted([years[-1] for years in self.runs], dates.year)
        block = (dates.day * (self.blocks / 31)).astype(np.int8)
        return run * self.blocks + block

    def replicates(
        self, values: np.ndarray, cells: np.ndarray, dates: periods.Dates, found: np.ndarray
    ) -> np.ndarray:
        """On (cell, level, group). `found` holds each cell's quantiles, then what follows."""
        q, maxima = quantiles_and_maxima(found)
        return share_replicates(values, cells, self.numbers(dates), q, maxima, len(self.labels))

    def by_year(
        self, values: np.ndarray, cells: np.ndarray, dates: periods.Dates, size: int
    ) -> list[np.ndarray]:
        """The counts, means, minima and maxima of finite values, on (cell, year)."""
        index = cells * len(self.years) + np.searchsorted(self.years, dates.year)
        counts, sums = (np.bincount(index, w, size * len(self.years)) for w in (None, values))
        means = sums / np.where(counts > 0, counts, np.nan)
        minima, maxima = np.full((2, len(counts)), np.nan)
        np.fmin.at(minima, index, values)
        np.fmax.at(maxima, index, values)
        summaries = counts.astype(np.int32), means.astype(np.float32), minima, maxima
        return [summary.reshape(size, -1) for summary in summaries]

    def of_rows(self, rows: np.ndarray, found: np.ndarray, dates: periods.Dates) -> tuple:
        """What `by_year` gives, and the replicates, of one period's (site, time) values."""
        sites, times = np.nonzero(~np.isnan(rows))
        values, dates = rows[sites, times].astype(float), dates.take(times)
        yearly = self.by_year(values, sites, dates, len(rows))
        return *yearly, self.replicates(values, sites, dates, found)

    def labelled(self, by: str, counts: Any, means: Any, *extremes: Any) -> dict[str, xr.Variable]:
        """Name what `by_year` gives, on (site, period, year); `as_excesses` is still to come."""
        dims = ("site", by, YEAR)
        return {
            **{name: xr.Variable(dims, own) for name, own in zip(EXCESSES, extremes, strict=True)},
            COUNTS: xr.Variable(dims, counts, {"long_name": "number of measurements in the year"}),
            MEANS: xr.Variable(dims, means, {"long_name": "mean of the year's measurements"}),
            YEAR: xr.Variable(YEAR, self.years.astype(np.int64), {"long_name": "calendar year"}),
        }

    def labelled_replicates(self, by: str, replicates: Any) -> dict[str, xr.Variable]:
        """Name (site, period, level, group) replicates."""
        about = {"long_name": "jackknife deviation of the share of values up to the quantile"}
        return {
            REPLICATES: xr.Variable(("site", by, "p", GROUP), replicates, about),
            GROUP: xr.Variable(GROUP, self.labels, {"long_name": "group of years or of days"}),
        }


def span_of(label: object) -> tuple[int, int]:
    """The first and last year in a label such as "1991-2020", or "2008, block 2"."""
    years = re.findall(r"\d+", str(label).split(",")[0])
    return int(years[0]), int(years[-1])


def of_table(
    cells: Cells, values: np.ndarray, dates: periods.Dates, found: np.ndarray
) -> dict[str, xr.Variable]:
    """The summaries of a table's rows, whose cells have the quantiles and extremes `found`."""
    rows = (cells.codes >= 0) & ~np.isnan(values) & (dates.month > 0)
    if not rows.any():
        return {}
    values, codes, dates = values[rows], cells.codes[rows], dates.take(rows)
    groups, found = Groups.of(dates), found.reshape(-1, found.shape[-1])
    parts = (
        *groups.by_year(values, codes, dates, len(found)),
        groups.replicates(values, codes, dates, found),
    )
    *yearly, replicates = (part.reshape(*cells.shape, *part.shape[1:]) for part in parts)
    return groups.labelled(cells.by, *yearly) | groups.labelled_replicates(cells.by, replicates)


def of_series(
    values: xr.DataArray,
    axis: Hashable,
    found: xr.DataArray,
    times: list[np.ndarray],
    dates: periods.Dates,
) -> dict[str, xr.Variable]:
    """The same of (site, `axis`) values, lazily if they are. `times` lists each period's."""
    times = [index[dates.month[index] > 0] for index in times]
    if not any(map(len, times)):
        return {}
    by, groups = str(found.dims[1]), Groups.of(dates.take(np.concatenate(times)))
    levels = found.sizes["p"] - FURTHER_COLUMNS
    sizes = {YEAR: len(groups.years), "level": levels, GROUP: len(groups.labels)}
    by_period = []
    for period, index in enumerate(times):
        part = values.isel({axis: index})
        summaries = xr.apply_ufunc(
            groups.of_rows,
            part.chunk({axis: -1}) if part.chunks else part,
            found.isel({by: period}),
            kwargs={"dates": dates.take(index)},
            input_core_dims=[[axis], ["p"]],
            output_core_dims=[[YEAR]] * 4 + [["level", GROUP]],
            dask="parallelized",
            output_dtypes=[np.int32, np.float32, float, float, np.float32],
            dask_gufunc_kwargs={"output_sizes": sizes},
        )
        by_period.append([summary.data for summary in summaries])
    *yearly, replicates = (np.stack(own, axis=1) for own in zip(*by_period, strict=True))
    return groups.labelled(by, *yearly) | groups.labelled_replicates(by, replicates)


def as_excesses(data: xr.Dataset) -> xr.Dataset:
    """Measure each year's minimum and maximum from the final quantiles."""
    if YEAR not in data.dims:
        return data
    q, (minima, maxima) = data["q"].variable, (data[name].variable for name in EXCESSES)
    excesses = {
        "lowest quantile less the year's minimum": q[..., 0] - minima,
        "the year's maximum less the highest quantile": maxima - q[..., -1],
    }
    return data.assign(
        {
            name: (excess.dims, excess.data.astype(np.float32), {"long_name": meaning})
            for name, (meaning, excess) in zip(EXCESSES, excesses.items(), strict=True)
        }
    )


class Anomalies(NamedTuple):
    """The network's on (period, year), in standard deviations; and the counts, by site too."""

    values: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, data: xr.Dataset) -> "Anomalies":
        """From the yearly means of the cells that have quantiles."""
        q, p = data["q"].values, data["p"].values
        spreads = cell_spreads(q, p) if len(p) > 1 else np.zeros(q.shape[:2])
        counts = np.nan_to_num(data[COUNTS].values) * (spreads > 0)[..., None]
        return cls(network_anomalies(data[MEANS].values, counts, spreads), counts)

    @property
    def era_shifts(self) -> np.ndarray:
        """By how much the years that it covers shift each (site, period); NaN if unknown."""
        return np.where(self.counts.any(axis=-1), era_effects(self.values, self.counts), np.nan)


def unevenness(shifts: np.ndarray) -> tuple[bool, str]:
    """Whether the records are uneven enough to matter, and what was seen."""
    sizes = np.abs(shifts[~np.isnan(shifts)])
    share = float(np.mean(sizes > UNEVEN_SHIFT)) if sizes.size else 0.0
    seen = (
        f"The years that each station covers shift {share:.0%} of the cells by over "
        f"{UNEVEN_SHIFT:g} standard deviations."
    )
    return share > UNEVEN_CELLS, seen


UNEVEN_ADVICE = (
    "A map would show that as a difference between places. Refer all stations to the same years "
    "with to_quantiles(reference=(first, last)), or reference='all'."
)
