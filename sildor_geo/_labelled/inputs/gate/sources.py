"""Tell what kind of measurements these are, and read a station Dataset as pieces."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr

from ...axes import geometry, periods
from ...axes.names import find_name, find_variable, plain
from ...axes.periods import DATE_PARTS
from ...messages import listing
from ..datasets.positions import with_fixed_positions
from ..datasets.repairs import describing, named_like
from ..fields.decoding import readable
from ..fields.times import middles
from ..frames import check_below_limit, is_table
from ..tables import Sites, flatten, station_ids
from .partitions import Table
from .pieces import HASH, MOMENT, Column, Header, Piece, Wanted

# About so many values of an array make a piece.
PIECE_VALUES = 2**22


class Grid(NamedTuple):
    """A gridded series, which has no stations."""

    data: xr.Dataset
    found: geometry.Located


@dataclass(frozen=True)
class Axes:
    """The labels of (station, time) values, and the names and attributes of their variables."""

    ids: np.ndarray
    moments: pd.DataFrame
    names: list[Hashable]
    categorical: list[bool]
    time: str | None

    @cached_property
    def repeats(self) -> bool:
        """Whether a time occurs twice."""
        time = find_name("time", self.moments.columns, self.time)
        return time is not None and not self.moments[time].dropna().is_unique

    def piece(self, stations: slice, times: slice, *arrays: np.ndarray) -> Piece:
        """For these stations and times, whose `arrays` may have length one on either axis."""
        ids, moments = self.ids[stations], self.moments.iloc[times]
        shape = len(ids), len(moments)
        # What pads the stations' records to one length is no row.
        varying = [arrays[0], *(array for array in arrays[1:] if array.shape == shape)]
        present = np.logical_or.reduce([~pd.isna(array) for array in varying])
        rows: dict[Any, Any] = {MOMENT: np.broadcast_to(np.arange(shape[1], dtype="i4"), shape)}
        rows[MOMENT], columns = rows[MOMENT][present], []
        for number, array in enumerate(arrays):
            values, categorical = np.broadcast_to(array, shape)[present], self.categorical[number]
            values = values if categorical or values.dtype.kind == "f" else values.astype(float)
            column, rows[number] = Column.of(self.names[number], {}, values, categorical)
            columns.append(column)
        if self.repeats:
            # Not of the rows, whose categories are numbered by each piece for itself.
            cells = pd.DataFrame(
                dict(enumerate(np.broadcast_to(a, shape)[present] for a in arrays))
            )
            rows[HASH] = pd.util.hash_pandas_object(cells, index=False).to_numpy()
        starts = np.r_[0, np.cumsum(present.sum(axis=1))]
        header = Header(list(moments), {})
        return Piece(header, columns, ids, starts, moments, present.sum(axis=0), rows)


@dataclass(frozen=True)
class Stations:
    """A source whose stations share one time axis.

    Attributes
    ----------
    variables
        The wanted ones, on (station, time), with length one where they do not vary.
    about, attrs
        The attributes of each, and of the Dataset.
    """

    wanted: Wanted
    axes: Axes
    found: geometry.Located
    variables: list[xr.Variable]
    about: list[dict[str, Any]]
    attrs: dict[Any, Any]

    @property
    def lazy(self) -> bool:
        """Whether the outcome is on dask."""
        return self.variables[0].chunks is not None

    def only(self, numbers: list[int]) -> "Stations":
        """With some of the wanted variables."""

        def some(items: Any) -> list[Any]:
            return [items[number] for number in numbers]

        return replace(
            self,
            wanted=replace(self.wanted, names=tuple(some(self.wanted.names))),
            axes=replace(
                self.axes, names=some(self.axes.names), categorical=some(self.axes.categorical)
            ),
            variables=some(self.variables),
            about=some(self.about),
        )

    def placed(self) -> "Stations":
        """With its positions in memory."""
        x, y = self.found.x.compute(), self.found.y.compute()
        return replace(self, found=replace(self.found, x=x, y=y))

    def coords(self) -> dict[str, Any]:
        """Those of the stations, by sorted id. Lazy positions stay so, and are checked in use."""
        order, crs = np.argsort(self.axes.ids), self.found.crs
        ids, x, y = self.axes.ids[order], self.found.x.data[order], self.found.y.data[order]
        if dask.is_dask_collection(x) or dask.is_dask_collection(y):
            x = geometry.wrapped(x) if geometry.is_lonlat(crs) else x
            return geometry.site_coords(ids, x, y, crs)
        return Sites(ids, np.arange(len(ids))).coords(x, y, crs)

    def pieces(self) -> list[Piece]:
        """Those of values in memory."""
        count, times = self.variables[0].shape
        step, pieces = max(PIECE_VALUES // max(times, 1), 1), []
        for stations in (slice(first, first + step) for first in range(0, count, step)):
            arrays = [(v[stations] if v.shape[0] > 1 else v).values for v in self.variables]
            pieces.append(self.axes.piece(stations, slice(None), *arrays))
        return pieces

    def chunked(self, chunks: Any) -> list[tuple[slice, slice, list[Any]]]:
        """For each of these chunks of the outcome: its stations, its times, its delayed arrays."""
        blocks = []
        for variable in self.variables:
            sizes = [
                own if size > 1 else 1 for own, size in zip(chunks, variable.shape, strict=True)
            ]
            own = variable.chunk(dict(zip(variable.dims, sizes, strict=True))).data.to_delayed()
            blocks.append(np.broadcast_to(own, [len(sizes) for sizes in chunks]))
        stations, times = (
            [slice(stop - size, stop) for size, stop in zip(own, np.cumsum(own), strict=True)]
            for own in chunks
        )
        return [
            (stations[i], times[j], [own[i, j] for own in blocks])
            for i, j in np.ndindex(blocks[0].shape)
        ]

    def tasks(self, folder: Path) -> list[Any]:
        """Each gives the piece of a chunk, with its rows in this folder."""
        values, axes = self.variables[0].data, dask.delayed(self.axes, traverse=False)
        chunks = values.rechunk("auto", block_size_limit=PIECE_VALUES * values.itemsize).chunks
        return [
            dask.delayed(_shelved)(axes, folder, stations, times, *arrays)
            for stations, times, arrays in self.chunked(chunks)
        ]


def _shelved(axes: Axes, folder: Path, stations: slice, times: slice, *arrays: Any) -> Piece:
    return axes.piece(stations, times, *arrays).shelved(folder)


def source_of(data: Any, wanted: Wanted) -> Table | Stations | Grid:
    """Find the stations, times and columns. Only a lazy Dataset of uneven shape is loaded."""
    check_below_limit(wanted.below_limit)
    if isinstance(data, xr.DataArray):
        wanted = replace(wanted, names=(str(data.name or wanted.names[0]), *wanted.names[1:]))
        data = data.to_dataset(name=wanted.names[0])
    if is_table(data):
        return Table(data, wanted)
    if not isinstance(data, xr.Dataset):
        raise TypeError(
            f"The data must be a Dataset, or a pandas, polars or Arrow table, not a "
            f"{type(data).__name__}."
        )
    axes = {"crs": wanted.crs, "x": wanted.x, "y": wanted.y}
    given, data = data, with_fixed_positions(data, site=wanted.site, time=wanted.time, **axes)
    was_table = data is not given
    names = list(data.data_vars) if wanted.names[0] == "value" else list(wanted.names)
    kept = named_like(data, DATE_PARTS, set(data.dims)) * was_table
    if (time := find_variable("time", data, wanted.time)) is not None:
        # A single time keeps its axis, or gets it back.
        data = data if data[time].ndim else data.expand_dims(time)
        kept += data[time].dims
    data = readable(data, names, wanted.by or "time", kept)
    found = geometry.locate(data, **axes)
    if len(found.dims) == 2:
        return Grid(data, found)
    if len(found.dims) != 1:
        raise ValueError(f"The coordinates lie on {found.dims}; stations need one dimension.")
    return _of_stations(data, found, wanted, was_table)


def stations_of(data: Any, wanted: Wanted) -> Table | Stations:
    """The same where a grid will not do."""
    if isinstance(source := source_of(data, wanted), Grid):
        raise ValueError("The measurements must be those of stations, and these are a grid.")
    return source


def _of_stations(
    data: xr.Dataset, found: geometry.Located, wanted: Wanted, was_table: bool
) -> Table | Stations:
    (dim,), by, (value, *others) = found.dims, wanted.by, wanted.names
    # As in a table, `value` may pick one of several stacked quantities.
    picks = bool(describing(data, set(data.dims))) and not find_name(plain(value), data.variables)
    outcome = find_name("value", data.variables, "value" if picks else value)
    names = [outcome, *(find_name("covariates", data.variables, name) for name in others)]
    about = [{"long_name": value} | data[outcome].attrs, *(data[n].attrs for n in names[1:])]
    ids = station_ids(data, dim, wanted.site)
    ids = np.arange(data.sizes[dim]) if ids is None else ids

    dims = set(data[outcome].dims)
    clock = find_variable("time", data, wanted.time)
    clock = clock if clock is not None and set(data[clock].dims) <= dims else None
    times = named_like(data, [by] if by else [], dims)
    times += named_like(data, DATE_PARTS, dims) if clock is None else [clock]
    if not times or not (by is None or by in periods.CALENDAR):
        times.append(find_name("by", data.variables, by or "time"))
    times = list(dict.fromkeys(times))
    said = [name for name in describing(data, dims) if name not in (*names, wanted.site)]
    if extra := dims - {dim}.union(*(data[name].dims for name in (*times, *said))):
        raise ValueError(f"{value!r} also has the dimension {listing(extra)}; select one entry.")
    stamps = {name: data[name].variable for name in times}
    if clock is not None and data[clock].ndim == 1:
        stamps[clock] = xr.Variable(data[clock].dims, middles(data[clock], data))
    wanted = replace(wanted, time=None if clock is None else str(clock))

    axis = tuple(dims - {dim})
    regular = len(dims) == 2 and data[outcome].dtype.kind in "iufb"
    regular &= all(data[name].dims == axis for name in times)
    regular &= all(set(data[name].dims) <= dims for name in names)
    regular &= pd.Index(ids).is_unique and not pd.isna(ids).any()
    if regular and not (was_table or said or picks):
        variables = [
            data[name].variable.to_base_variable().set_dims([dim, *axis]) for name in names
        ]
        categorical = [False] + [
            name in wanted.categorical or variable.dtype.kind not in "iuf"
            for name, variable in zip(others, variables[1:], strict=True)
        ]
        moments = pd.DataFrame({name: stamp.to_index() for name, stamp in stamps.items()})
        labels = Axes(ids, moments, names, categorical, wanted.time)
        return Stations(wanted, labels, found, variables, about, data.attrs)

    # Ragged and padded files, and those made from a table, are simplest as one.
    placed = data.assign(stamps).assign(_x=found.x, _y=found.y)
    columns = list(dict.fromkeys([*names, *times, *said, "_x", "_y"]))
    table = flatten(placed, dim, ids, columns)
    # What pads the stations' records to one length is no row.
    varying = [name for name in columns if {dim} < set(placed[name].dims)] or [outcome, times[-1]]
    table = table[table[varying].notna().any(axis=1) | (not was_table and table[times[-1]].notna())]
    own = (value if picks else str(outcome), *map(str, names[1:]))
    coded = {
        name for name, given in zip(own[1:], others, strict=True) if given in wanted.categorical
    }
    wanted = replace(wanted, names=own, categorical=frozenset(coded))
    wanted = replace(wanted, site="_site", x="_x", y="_y", crs=found.crs)
    return Table(table, wanted, about, data.attrs)
