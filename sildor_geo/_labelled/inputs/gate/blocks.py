"""The whole records of some stations, gathered from the pieces; and what a first look shows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...axes.periods import Dates
from .pieces import HASH, MOMENT, Column, Piece
from .time_step import Gaps, days_of
from .timeline import Timeline


@dataclass(frozen=True)
class Block:
    """Rows that are sorted by station, and then by time. All have a period.

    Attributes
    ----------
    size
        The number of stations, with rows or without.
    sites, moments : (row,)
        Positions among those stations, and on the `timeline`.
    values : (column, row)
        Floats, with NaN where missing. Categories are numbered.
    """

    size: int
    timeline: Timeline
    sites: np.ndarray
    moments: np.ndarray
    values: list[np.ndarray]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of stations and of periods."""
        return self.size, len(self.timeline.labels)

    @property
    def dates(self) -> Dates:
        """Those of the moments, where they are known to have any."""
        assert self.timeline.dates is not None
        return self.timeline.dates

    @cached_property
    def cells(self) -> np.ndarray:
        """Each row's (station, period) cell, as one number."""
        cells = self.timeline.periods.take(self.moments).astype(np.intp, copy=False)
        cells += self.sites * self.shape[1]
        return cells

    def take(self, rows: Any) -> "Block":
        """Select rows."""
        values = [own[rows] for own in self.values]
        return replace(self, sites=self.sites[rows], moments=self.moments[rows], values=values)

    def first(self, count: int) -> "Block":
        """The first so many stations."""
        return replace(self.take(slice(np.searchsorted(self.sites, count))), size=count)

    def measured(self, column: int = 0, *, dated: bool = False) -> "Block":
        """One column alone, in the rows that have a value, and if asked a date."""
        alone = self if len(self.values) == 1 else replace(self, values=[self.values[column]])
        kept = ~np.isnan(self.values[column])
        if dated and not self.timeline.dated.all():
            kept &= self.timeline.dated[self.moments]
        return alone if kept.all() else alone.take(kept)


class Placed(NamedTuple):
    """A piece, with the network's numbers for its stations, its moments and its categories."""

    piece: Piece
    sites: np.ndarray
    moments: np.ndarray
    categories: tuple[np.ndarray | None, ...]


def gather(
    pieces: list[Placed], sites: np.ndarray, timeline: Timeline, columns: list[Column]
) -> tuple[Block, np.ndarray]:
    """The block of these stations; and which of its rows are copies of an earlier one."""
    hashed = all(HASH in placed.piece.rows for placed in pieces)
    keys = [MOMENT, *range(len(columns)), *[HASH] * hashed]
    parts: dict[Any, list[np.ndarray]] = {key: [] for key in ["site", *keys]}
    among = pd.Index(sites)
    for piece, own_sites, own_moments, categories in pieces:
        positions = among.get_indexer(own_sites)
        if not len(stations := np.flatnonzero(positions >= 0)):
            continue
        stations = stations[np.argsort(positions[stations], kind="stable")]
        parts["site"].append(np.repeat(positions[stations], np.diff(piece.starts)[stations]))
        numbers: dict[Any, Any] = dict(enumerate(categories))
        numbers[MOMENT] = own_moments
        for key in keys:
            own = piece.read(key, stations)
            parts[key].append(own if numbers.get(key) is None else numbers[key].take(own))
    rows = {key: own[0] if len(own) == 1 else np.concatenate(own) for key, own in parts.items()}

    values = [rows[number].astype(float, copy=False) for number in range(len(columns))]
    values = [
        own if column.fills is None else column.fills.blanked(own)
        for column, own in zip(columns, values, strict=True)
    ]
    block = Block(len(sites), timeline, rows["site"], rows[MOMENT], values)
    times = block.sites * len(timeline.periods) + block.moments
    order: Any = np.argsort(times, kind="stable") if (times[1:] < times[:-1]).any() else slice(None)
    if (timeline.periods < 0).any():
        order = np.arange(len(times))[order]
        order = order[timeline.periods[block.moments[order]] >= 0]
    block, times, copies = block.take(order), times[order], np.zeros(len(times[order]), bool)
    if hashed and (again := times[1:] == times[:-1]).any():
        shared = np.flatnonzero(np.r_[again, False] | np.r_[False, again])
        cells = pd.DataFrame({"time": times[shared], "hash": rows[HASH][order][shared]})
        copies[shared] = cells.duplicated() & timeline.dated[block.moments[shared]]
    return block, copies


class Survey(NamedTuple):
    """What the records show, once each station's rows are together.

    Attributes
    ----------
    measured : (column, moment)
        Whether any station has a value.
    gaps : (column,)
    repeats
        How many rows share their station and time with an earlier one.
    example
        The first station and moment with rows that differ, if any.
    """

    measured: np.ndarray
    gaps: list[Gaps]
    repeats: int
    example: tuple[int, int] | None

    @classmethod
    def of(cls, block: Block, copies: np.ndarray, sites: np.ndarray) -> "Survey":
        """For the block of these stations."""
        timeline = block.timeline
        days = np.zeros(0) if timeline.dates is None else days_of(timeline.dates)
        measured, gaps = np.zeros((len(block.values), len(timeline.periods)), bool), []
        for column, seen in enumerate(measured):
            own = block.measured(column, dated=True)
            seen[own.moments] = True
            gaps.append(Gaps.of(own.sites, days.take(own.moments), block.size))
        repeats, example = np.zeros(0, int), None
        if timeline.stamps is not None:
            repeats = 1 + np.flatnonzero(block.moments[1:] == block.moments[:-1])
            repeats = repeats[block.sites[repeats] == block.sites[repeats - 1]]
            repeats = repeats[timeline.dated[block.moments[repeats]]]
        if len(differing := repeats[~copies[repeats]]):
            example = int(sites[block.sites[differing[0]]]), int(block.moments[differing[0]])
        return cls(measured, gaps, len(repeats), example)

    @classmethod
    def joined(cls, parts: list["Survey"]) -> "Survey":
        """That of consecutive blocks together."""
        measured, gaps, repeats, examples = zip(*parts, strict=True)
        return cls(
            np.any(measured, axis=0),
            [Gaps(*map(np.concatenate, zip(*own, strict=True))) for own in zip(*gaps, strict=True)],
            sum(repeats),
            next(filter(None, examples), None),
        )
