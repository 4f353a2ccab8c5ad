"""Decide once what concerns the whole network, and hand on blocks of stations."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import dask
import numpy as np
import pandas as pd

from ...axes.names import as_ids
from ...messages import warn
from ...scheduling import run, run_here
from .. import frames
from ..datasets.fills import Fills
from ..tables import station_coords
from ..units import split_header
from .blocks import Block, Placed, Survey, gather
from .partitions import Table
from .pieces import Column, Piece, Wanted, shelf
from .sources import Stations
from .time_step import mixed_steps
from .timeline import Timeline

Result = TypeVar("Result")
# About so many rows make a block.
BLOCK_ROWS = 2**20
# A warning quotes at most so many of the partitions' own notes.
MOST_NOTES = 6


@dataclass(frozen=True)
class Measurements:
    """A network's measurements, checked and repaired.

    Attributes
    ----------
    ids, sizes : (site,)
        Sorted, with each station's number of rows.
    coords
        Those of a Dataset of the stations; only `site` if they have no positions.
    header, attrs
        The names of all columns, and what the data say of themselves.
    lazy
        Whether the pieces are on disk, where a cluster's workers can read them.
    """

    ids: np.ndarray
    sizes: np.ndarray
    coords: dict[str, Any]
    crs: Any
    timeline: Timeline
    columns: list[Column]
    header: list[Any]
    attrs: dict[Any, Any]
    pieces: list[Placed]
    lazy: bool = False
    drops_copies: bool = False

    def block(self, sites: np.ndarray) -> Block:
        """The records of these stations."""
        block, copies = gather(self.pieces, sites, self.timeline, self.columns)
        return block.take(~copies) if self.drops_copies else block

    def runs(self) -> list[np.ndarray]:
        """All stations, cut into consecutive blocks."""
        # A small network is cut more finely, so that threads can share it.
        rows = np.clip(self.sizes.sum() / 4, BLOCK_ROWS / 8, BLOCK_ROWS)
        numbers = (np.cumsum(self.sizes) - self.sizes) // rows
        return np.split(np.arange(len(self.ids)), 1 + np.flatnonzero(np.diff(numbers)))

    def map(
        self, function: Callable[["Measurements", Any], Result], parts: Sequence[Any], label: str
    ) -> list[Result]:
        """Call the function with these measurements and each part, in parallel."""
        if len(parts) == 1 and not self.lazy:
            return [function(self, parts[0])]
        shared = [dask.delayed(own, traverse=False) for own in (function, self)]
        tasks = [dask.delayed(_call)(*shared, dask.delayed(p, traverse=False)) for p in parts]
        return (run if self.lazy else run_here)(tasks, label, None)


def _call(function: Any, measurements: Measurements, part: Any) -> Any:
    return function(measurements, part)


@contextmanager
def admitted(source: Table | Stations) -> Iterator[tuple[Measurements, Survey]]:
    """Read a source once, and warn once of all that is dropped or replaced."""
    if not source.lazy:
        yield _surveyed(source, source.pieces())
        return
    with shelf() as folder:
        pieces = run(source.tasks(folder), "Reading", None)
        yield _surveyed(source, [piece for piece in pieces if piece is not None])


def _surveyed(source: Table | Stations, pieces: list[Piece]) -> tuple[Measurements, Survey]:
    notes: list[str] = []
    measurements = replace(joined(source, pieces, notes), lazy=source.lazy)
    survey = Survey.joined(measurements.map(_survey, measurements.runs(), "Checking"))
    if survey.repeats and not source.wanted.keeps_repeats:
        # Where rows of one time differ, equal ones are replicates too. A reader has said so.
        measurements = replace(measurements, drops_copies=survey.example is None)
        if measurements.drops_copies or "long_name" not in measurements.attrs:
            notes.append(repeated_rows(measurements, survey))
    if source.wanted.has_outcome:
        notes += mixed_steps(survey.gaps[0], measurements.ids)
    if notes:
        warn(" ".join(notes))
    return measurements, survey


def repeated_rows(measurements: Measurements, survey: Survey) -> str:
    """What to say of rows that share their station and time."""
    stamps = measurements.timeline.stamps
    if survey.example is not None and stamps is not None:
        site, moment = survey.example
        return frames.replicates(survey.repeats, measurements.ids[site], stamps[moment])
    fate = "Left out" if measurements.drops_copies else "Kept"
    return f"{fate} {survey.repeats:,} row{'s' * (survey.repeats != 1)} {frames.REPEATING}."


def _survey(measurements: Measurements, sites: np.ndarray) -> Survey:
    gathered = gather(measurements.pieces, sites, measurements.timeline, measurements.columns)
    return Survey.of(*gathered, sites)


def joined(source: Table | Stations, pieces: list[Piece], notes: list[str]) -> Measurements:
    """Give the pieces common stations, times, units and categories. `notes` is added to."""
    if not pieces:
        raise ValueError("The table has no rows.")
    wanted, header = source.wanted, pieces[0].header
    own_notes = list(dict.fromkeys(note for piece in pieces for note in piece.header.notes))
    notes += own_notes[:MOST_NOTES] + ["Other partitions hold more."] * (
        own_notes[MOST_NOTES:] != []
    )
    columns, categories = zip(
        *(joined_column(pieces, number, wanted, notes) for number in range(len(wanted.names))),
        strict=True,
    )
    columns, attrs = _described(list(columns), pieces, source)

    ids, numbers = np.unique(as_ids(np.concatenate([p.ids for p in pieces])), return_inverse=True)
    sites = np.split(numbers, np.cumsum([len(piece.ids) for piece in pieces])[:-1])
    sizes = np.bincount(numbers, np.concatenate([np.diff(p.starts) for p in pieces]), len(ids))
    timeline, moments = Timeline.of([piece.moments for piece in pieces], wanted, header.names)
    placed = [
        Placed(*own)
        for own in zip(pieces, sites, moments, zip(*categories, strict=True), strict=True)
    ]
    unplaced = sum(piece.header.lost for piece in pieces)
    rows = unplaced + int(sizes.sum())
    unplaced += sum(own.piece.sizes[timeline.periods[own.moments] < 0].sum() for own in placed)
    if not len(timeline.labels) or not len(ids) or 0 < rows == unplaced:
        raise ValueError("No row has both a station and a time.")
    if unplaced:
        notes.append(f"Left out {unplaced} of {rows} rows that have no station or no time.")
    coords, crs = _coords(source, placed, ids)
    return Measurements(ids, sizes, coords, crs, timeline, columns, header.names, attrs, placed)


def joined_column(
    pieces: list[Piece], number: int, wanted: Wanted, notes: list[str]
) -> tuple[Column, list[Any]]:
    """One column of all pieces; and for each piece, what its codes of categories stand for."""
    parts = [piece.columns[number] for piece in pieces]
    column, fills = parts[0], [part.fills for part in parts if part.fills is not None]
    distinct = [part.categories for part in parts if part.categories is not None]
    if fills and any(map(len, distinct)):
        raise ValueError(f"{column.name!r} holds numbers in some partitions, and text in others.")
    if fills:
        # A reader has judged its file's codes, and knew what that declares.
        from_reader = "long_name" in pieces[0].header.attrs
        whole = Fills.joined(fills)._replace(declared=from_reader)
        if whole.infinite and wanted.has_outcome and not number:
            raise ValueError(
                f"{column.name!r} holds {whole.infinite} infinite values; set them to NaN."
            )
        whole.report(repr(column.name), notes.append)
        # A partition in which the column is empty may have taken it for text.
        numbers = [None if part.fills else np.array([np.nan]) for part in parts]
        return Column(column.name, column.attrs, whole), numbers
    codes, categories = pd.factorize(pd.concat(distinct, ignore_index=True), sort=True)
    # A missing category has the code -1, and so takes the entry that is appended.
    runs = np.split(codes, np.cumsum([len(own) for own in distinct])[:-1])
    return replace(column, categories=pd.Series(categories)), [np.r_[own, np.nan] for own in runs]


def _described(
    columns: list[Column], pieces: list[Piece], source: Table | Stations
) -> tuple[list[Column], dict[Any, Any]]:
    """The columns with their attributes, and the data's own; refuses a mixture of quantities."""
    headers = [piece.header for piece in pieces]
    header, name, attrs = headers[0], columns[0].name, dict(headers[0].attrs)
    if header.quantities is not None:
        held = dict.fromkeys(
            cell for own in headers if own.quantities for cell in own.quantities[1]
        )
        chosen = frames.one_quantity(held, header.picked, repr(header.quantities[0]))
        attrs |= {"long_name": chosen[0]} if chosen and header.picked else {}
    about = [dict(column.attrs) for column in columns]
    if header.units is not None:
        cells = [cell for own in headers if own.units for cell in own.units[1]]
        if unit := frames.one_unit(cells, repr(header.units[0]), str(name)):
            about[0].setdefault("units", unit)
    for number, column in enumerate(columns):
        units = [piece.columns[number].attrs.get("units", "") for piece in pieces]
        frames.one_unit(units, "headers", str(column.name))
    if source.wanted.has_outcome:
        own = attrs.get("long_name", name) if name == "value" else split_header(str(name))[0]
        about[0]["long_name"] = str(own)
        if name == "value" and attrs.get("standard_name"):
            about[0]["standard_name"] = str(attrs["standard_name"])
    for own, further in zip(about, source.about, strict=False):
        own |= further
    columns = [replace(column, attrs=own) for column, own in zip(columns, about, strict=True)]
    return columns, attrs | source.attrs


def _coords(source: Table | Stations, pieces: list[Placed], ids: np.ndarray) -> tuple[dict, Any]:
    """The stations' coordinates, and their CRS."""
    if isinstance(source, Stations):
        return source.coords(), source.found.crs
    used = [
        placed.piece.positions.assign(code=placed.sites[placed.piece.positions["code"]])
        for placed in pieces
        if placed.piece.positions is not None
    ]
    crs = pieces[0].piece.crs
    return station_coords(ids, pd.concat(used), crs) if used else {"site": ids}, crs
