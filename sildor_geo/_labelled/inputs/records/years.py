"""The few numbers per cell that say which years it covers, and what they were like."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...._core.curves.empirical import quantiles_and_maxima
from ...._core.records.eras import era_effects, network_anomalies
from ...._core.records.replicates import share_replicates
from ...._core.trends.yearly import cell_spreads
from ...axes import periods
from .. import extremes
from ..gate.blocks import Block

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

    def replicates(self, block: Block, found: np.ndarray) -> np.ndarray:
        """On (site, period, level, group), of dated values whose cells' quantiles are `found`."""
        q, maxima = quantiles_and_maxima(found.reshape(-1, found.shape[-1]))
        numbers = self.numbers(block.dates).take(block.moments)
        found = share_replicates(block.values[0], block.cells, numbers, q, maxima, len(self.labels))
        return found.reshape(*block.shape, *found.shape[1:])

    def positions(self, block: Block) -> np.ndarray:
        """Each row's among the years."""
        years = block.dates.year
        if block.timeline.labels.dtype.kind == "U" and "DJF" in block.timeline.labels:
            # A winter's December goes with its January, unless the record has no such year.
            years = years + ((block.dates.month == 12) & np.isin(years + 1, self.years))
        return np.searchsorted(self.years, years).take(block.moments)

    def by_year(self, block: Block, by: str, q: np.ndarray) -> dict[str, xr.Variable]:
        """The counts, means and extremes of dated values, whose cells' final quantiles are `q`."""
        shape, (values,) = (*block.shape, len(self.years)), block.values
        index = block.cells * len(self.years) + self.positions(block)
        counts, sums = (np.bincount(index, w, math.prod(shape)) for w in (None, values))
        minima, maxima = np.full((2, len(counts)), np.nan)
        np.fmin.at(minima, index, values)
        np.fmax.at(maxima, index, values)
        below, above = q[..., :1] - minima.reshape(shape), maxima.reshape(shape) - q[..., -1:]
        means = sums / np.where(counts > 0, counts, np.nan)
        summaries = {
            EXCESSES[0]: (below, np.float32, "lowest quantile less the year's minimum"),
            EXCESSES[1]: (above, np.float32, "the year's maximum less the highest quantile"),
            COUNTS: (counts, np.int32, "number of measurements in the year"),
            MEANS: (means, np.float32, "mean of the year's measurements"),
        }
        return {
            name: xr.Variable(
                ("site", by, YEAR), own.reshape(shape).astype(dtype), {"long_name": text}
            )
            for name, (own, dtype, text) in summaries.items()
        } | {YEAR: xr.Variable(YEAR, self.years.astype(np.int64), {"long_name": "calendar year"})}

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


def spreads_as_made(data: xr.Dataset) -> np.ndarray:
    """The cells' spreads in the unit of their yearly means, which `q` may have left since."""
    q, p, factors = data["q"].values, data["p"].values, extremes.unit_factors(data)
    spreads = cell_spreads(q, p) if len(p) > 1 else np.zeros(q.shape[:2])
    return spreads if factors is None else spreads / factors


class Anomalies(NamedTuple):
    """The network's on (period, year), in standard deviations; and the counts, by site too."""

    values: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, data: xr.Dataset, ignored: Any = False) -> "Anomalies":
        """From the yearly means of the cells that have quantiles, but for any `ignored` ones."""
        spreads = np.where(ignored, 0, spreads_as_made(data))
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
