"""Quantiles and covariates as if every station had measured throughout the same years."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...._core.compute.runtime import single_threaded
from ...._core.curves.empirical import grouped_quantiles
from ...._core.records.completion import Completion
from ...._core.spatial.space import Space
from ...axes.periods import Dates, year_span
from ...messages import listing
from .. import extremes
from ..pooling import Cells, Pooling
from ..tables import Sites, numeric
from .slots import Slots
from .years import DATED, Groups, span_of

Reference = tuple[int, int] | str | None
# Each gap is filled this many times, and the quantiles are averaged.
IMPUTATIONS = 5

COMPLETED, DRIFT, IMPUTED, IMPUTATION = "n_completed", "q_drift", "q_imputations", "q_imputation"
# What `cross_validate` needs to complete the records again, without the held-out stations.
MEASURED, MEASURED_EXTREMES, ORIGIN = "q_measured", "extremes_measured", "q_origin"
EXTREME = "q_extreme"
NAMES = (COMPLETED, DRIFT, IMPUTED, MEASURED, MEASURED_EXTREMES, ORIGIN)


def check_reference(reference: Any, by: str) -> Reference:
    """Give None, "all", or the first and last year."""
    if reference is None:
        return None
    if by in DATED:
        raise ValueError(
            f"reference= pools the years, which by={by!r} keeps apart. Use by='month' or 'season'."
        )
    if isinstance(reference, str) and reference == "all":
        return reference
    if (span := year_span(reference)) is None:
        raise ValueError(
            f"reference must be the first and last year, such as (1991, 2020), or 'all'; not "
            f"{reference!r}."
        )
    return span


def reference_years(reference: Reference, measured: np.ndarray) -> tuple[int, int]:
    """The first and last year, of which the network must have `measured` every one."""
    if not isinstance(reference, tuple):
        return int(measured[0]), int(measured[-1])
    lacking = np.setdiff1d(np.arange(reference[0], min(reference[1], 9999) + 1), measured)
    if len(lacking):
        raise ValueError(
            f"reference={reference} holds years in which no station measured: {listing(lacking)}. "
            f"The records run from {measured[0]} to {measured[-1]}; choose years that they "
            "cover, or reference='all'."
        )
    return reference


def years_of(data: xr.Dataset) -> tuple[int, int]:
    """The first and last year that a Dataset was referred to."""
    if "reference" not in data[COMPLETED].attrs:
        raise ValueError(f"{COMPLETED!r} has lost its attribute 'reference'; keep the attributes.")
    return span_of(data[COMPLETED].attrs["reference"])


@dataclass(frozen=True)
class Completed:
    """One column's values in the reference years: those measured, and then those filled in.

    Attributes
    ----------
    cells, dates : (value,)
    measured : (measured value,)
    filled : (imputation, filled value)
    drift : (site, period)
    """

    cells: np.ndarray
    dates: Dates
    measured: np.ndarray
    filled: np.ndarray
    drift: np.ndarray

    @classmethod
    def of(
        cls, cells: Cells, values: np.ndarray, space: Space, years: tuple[int, int], count: int
    ) -> "Completed":
        """Complete the rows' `values`, `count` times over."""
        assert cells.dates is not None
        rows = np.flatnonzero((cells.codes >= 0) & ~np.isnan(values) & (cells.dates.month > 0))
        codes, values, dates = cells.codes[rows], values[rows], cells.dates.take(rows)
        slots = Slots.of(*np.divmod(codes, cells.shape[1]), dates)
        series = slots.series(values, cells.shape[0], years)
        with single_threaded():
            completion = Completion.of(series, space)
        drift = np.zeros(cells.shape)
        drift[:, np.unique(slots.periods)] = completion.drift

        # A station that measures several times a slot gets as many values in each of its gaps.
        per_slot = np.bincount(slots.sites, minlength=len(drift)) / series.measured.sum(1).clip(1)
        gap_sites, gap_slots = np.nonzero(completion.missing)
        gaps = np.repeat(np.arange(len(gap_sites)), per_slot.round().astype(int)[gap_sites])
        gap_cells = gap_sites[gaps] * cells.shape[1] + slots.periods[gap_slots[gaps]]
        kept = series.wanted[slots.slots]
        both = zip(dates.take(kept), slots.dates.take(gap_slots[gaps]), strict=True)
        return cls(
            cells=np.r_[codes[kept], gap_cells],
            dates=Dates(*map(np.concatenate, both)),
            measured=values[kept],
            filled=completion.imputations(count)[:, gaps],
            drift=drift,
        )

    def values(self, imputation: int) -> np.ndarray:
        """All values, with one set of those filled in."""
        return np.r_[self.measured, self.filled[imputation]]


def referred_outcome(
    cells: Cells, name: Any, pooling: Pooling, space: Space, years: tuple[int, int], plain: dict
) -> dict[str, xr.Variable]:
    """What replaces, or joins, the `plain` variables of the measured rows."""
    by, shape, size = pooling.by, cells.shape, int(np.prod(cells.shape))
    completed = Completed.of(cells, numeric(cells.table[name]), space, years, IMPUTATIONS)
    groups, found = Groups.of(completed.dates), []
    for imputation in range(IMPUTATIONS if completed.filled.size else 1):
        values = completed.values(imputation)
        own, counts = grouped_quantiles(
            values, completed.cells, size, pooling.levels, pooling.least, extremes=True
        )
        found.append(own)
    # One imputation has as much noise as a whole record; their mean would have too little.
    replicates = groups.replicates(values, completed.cells, completed.dates, own)

    dims, counts = ("site", by), counts.reshape(shape)
    averaged = xr.Variable((*dims, "p"), np.mean(found, axis=0).reshape(*shape, -1))
    variables = extremes.split(averaged, pooling.levels, plain["q"].attrs)
    # Filled-in values are not recorded in steps, so the sample stays that of the measurements.
    moved = plain["q"].values[..., :1] - variables["q"].values[..., :1]
    variables[extremes.SAMPLE] = plain[extremes.SAMPLE].copy(
        data=plain[extremes.SAMPLE].values + moved
    )
    span = {"long_name": "number of values once completed", "reference": f"{years[0]}-{years[1]}"}
    plain_extremes = np.stack([plain[extreme].values for extreme in extremes.NAMES], axis=-1)
    # Relative to the cell's span, these too survive a change of unit.
    curves = np.stack(found, axis=-1)[:, : len(pooling.levels)].reshape(*shape, -1, len(found))
    spans = variables[extremes.SPAN].values[..., None, None]
    departures = (curves - variables["q"].values[..., None]) / np.where(spans > 0, spans, np.inf)
    described = {
        IMPUTED: (
            (*dims, "p", IMPUTATION),
            departures.astype(np.float32),
            "each imputation's quantiles less their mean, over the cell's span",
        ),
        "n_obs": (dims, np.minimum(plain["n_obs"].values, counts), "number of measurements"),
        DRIFT: (dims, completed.drift, "sd of the lasting error of completing, over the cell's sd"),
        MEASURED: ((*dims, "p"), plain["q"].values, "quantiles of the measurements alone"),
        MEASURED_EXTREMES: ((*dims, EXTREME), plain_extremes, "extremes of the measurements alone"),
        ORIGIN: (dims, variables["q"].values[..., 0].copy(), "lowest quantile, as first made"),
    }
    return {
        **variables,
        **{key: xr.Variable(d, v, {"long_name": text}) for key, (d, v, text) in described.items()},
        COMPLETED: xr.Variable(dims, counts, span),
        **groups.labelled_replicates(by, replicates.reshape(*shape, *replicates.shape[1:])),
    }


def referred_covariate(
    cells: Cells, name: str, found: Any, pooling: Pooling, space: Space, years: tuple[int, int]
) -> xr.Variable:
    """A covariate pooled over the reference years, as `Cells.pool` pools it over its own."""
    assert cells.dates is not None
    column, plain = cells.table[found], cells.pool(name, found, pooling)
    if column.dtype.kind not in "iuf" or pooling.rules[name] == "mode":
        # A category cannot be filled in, so the commonest in those years is taken where known.
        inside = (years[0] <= cells.dates.year) & (cells.dates.year <= years[1])
        own = replace(cells, codes=np.where(inside, cells.codes, -1)).pool(name, found, pooling)
        return plain.copy(data=np.where(own.values == "", plain.values, own.values))

    values = numeric(column)
    ends = pd.Series(values).groupby(cells.codes).agg(["min", "max"])
    adds_up = pooling.rules[name] in ("total", "sum", "quantiles")
    if ends["min"].isna().all() or not (adds_up or (ends["max"] > ends["min"]).any()):
        return plain
    completed = Completed.of(cells, values, space, years, 1)
    table = pd.DataFrame({found: completed.values(0)})
    table.attrs = cells.table.attrs
    sites = Sites(cells.sites.ids, completed.cells // cells.shape[1])
    whole = Cells(table, sites, cells.by, cells.labels, completed.cells, completed.dates)
    return whole.pool(name, found, pooling)
