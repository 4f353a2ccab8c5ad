"""Quantiles and covariates as if every station had measured throughout the same years."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...._core.compute.runtime import single_threaded
from ...._core.records.completion import Completion
from ...._core.spatial.tiles import Tile
from ...axes.periods import year_span
from ...messages import listing
from .. import extremes
from ..gate.blocks import Block
from ..pooling import Pooling, cell_quantiles, pooled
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
    block
        Its rows are not sorted, and it holds only the measured values.
    filled : (imputation, filled value)
    drift : (site, period)
    """

    block: Block
    filled: np.ndarray
    drift: np.ndarray

    @classmethod
    def of(cls, block: Block, tile: Tile, slots: Slots, count: int) -> "Completed":
        """Complete a tile's own stations `count` times over, from its block of dated values."""
        own, drift = block.first(tile.own), np.zeros((tile.own, block.shape[1]))
        if not len(own.sites):
            return cls(own, np.zeros((count, 0)), drift)
        series = slots.series(block)
        with single_threaded():
            completion = Completion.of(series, tile.space, tile.own)
        drift[:, np.unique(block.timeline.periods[slots.moments])] = completion.drift

        # A station that measures several times a slot gets as many values in each of its gaps.
        slots_measured = series.measured[: tile.own].sum(axis=1).clip(1)
        per_slot = np.bincount(own.sites, minlength=tile.own) / slots_measured
        gap_sites, gap_slots = np.nonzero(completion.missing)
        gaps = np.repeat(np.arange(len(gap_sites)), per_slot.round().astype(int)[gap_sites])
        kept = own.take(series.wanted[slots.of_moment[own.moments]])
        sites, moments = gap_sites[gaps], slots.moments[gap_slots[gaps]]
        whole = replace(kept, sites=np.r_[kept.sites, sites], moments=np.r_[kept.moments, moments])
        return cls(whole, completion.imputations(count)[:, gaps], drift)

    def imputed(self, imputation: int) -> Block:
        """All values, with one set of those filled in."""
        return replace(self.block, values=[np.r_[self.block.values[0], self.filled[imputation]]])


def referred_outcome(
    block: Block, tile: Tile, slots: Slots, pooling: Pooling, plain: dict[str, xr.Variable]
) -> dict[str, xr.Variable]:
    """What replaces, or joins, the `plain` variables of a tile's own stations."""
    completed = Completed.of(block.measured(dated=True), tile, slots, IMPUTATIONS)
    by, years, found = pooling.by, slots.years, []
    for imputation in range(IMPUTATIONS if completed.filled.size else 1):
        imputed = completed.imputed(imputation)
        own, counts = cell_quantiles(imputed, 0, pooling, extremes=True)
        found.append(own)
    # One imputation has as much noise as a whole record; their mean would have too little.
    groups = Groups.of(slots.dates.take(slots.wanted))
    replicates = groups.replicates(imputed, own)

    dims = ("site", by)
    averaged = xr.Variable((*dims, "p"), np.mean(found, axis=0))
    variables = extremes.split(averaged, pooling.levels, plain["q"].attrs)
    # Filled-in values are not recorded in steps, so the sample stays that of the measurements.
    moved = plain["q"].values[..., :1] - variables["q"].values[..., :1]
    variables[extremes.SAMPLE] = plain[extremes.SAMPLE].copy(
        data=plain[extremes.SAMPLE].values + moved
    )
    span = {"long_name": "number of values once completed", "reference": f"{years[0]}-{years[1]}"}
    plain_extremes = np.stack([plain[extreme].values for extreme in extremes.NAMES], axis=-1)
    # Relative to the cell's span, these too survive a change of unit.
    curves = np.stack(found, axis=-1)[:, :, : len(pooling.levels)]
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
        **groups.labelled_replicates(by, replicates),
    }


def referred_covariate(
    block: Block, number: int, rule: str, tile: Tile, slots: Slots, pooling: Pooling
) -> xr.Variable:
    """A covariate pooled over the reference years, as `pooled` pools it over its own."""
    plain = pooled(block.first(tile.own), number, rule, pooling)
    block = block.measured(number, dated=True)
    if rule == "mode":
        # A category cannot be filled in, so the commonest in those years is taken where known.
        own = block.first(tile.own)
        inside = pooled(own.take(slots.wanted[slots.of_moment[own.moments]]), 0, rule, pooling)
        return inside.fillna(plain)
    ends = pd.Series(block.values[0]).groupby(block.cells).agg(["min", "max"])
    if rule not in ("total", "sum", "quantiles") and not (ends["max"] > ends["min"]).any():
        return plain
    return pooled(Completed.of(block, tile, slots, 1).imputed(0), 0, rule, pooling)
