"""Read a long table, or each partition of a dask DataFrame, as a piece."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd

from ...axes.names import ALIASES, find_name, plain
from ...axes.periods import DATE_PARTS
from ...messages import listing
from .. import frames
from ..tables import column_attrs, frame_positions, numeric
from ..units import split_header
from .pieces import HASH, MOMENT, Column, Header, Piece, Wanted

# A table's own row numbers, which a caller may ask for as a further column.
ROW = "_row"


@dataclass(frozen=True)
class Table:
    """A source. `about` holds further attributes of each wanted column, and `attrs` its own."""

    data: Any
    wanted: Wanted
    about: list[dict[str, Any]] = field(default_factory=list)
    attrs: dict[Any, Any] = field(default_factory=dict)

    @property
    def lazy(self) -> bool:
        """Whether it is a dask DataFrame."""
        return frames.is_dask_table(self.data)

    def pieces(self) -> list[Piece]:
        """Those of a table in memory."""
        return [_piece(frames.as_pandas(self.data), self.wanted, whole=True)]

    def tasks(self, folder: Path) -> list[Any]:
        """Each gives the piece of a partition, with its rows in this folder."""
        # A wrong name is refused before anything is read.
        empty = frames.as_pandas(dask.dataframe.utils.make_meta(self.data))
        if frames.column_among(empty, frames.PARAMETER_NAMES, ()) is None:
            _measured_columns(empty, self.wanted.names)
        read = dask.delayed(_shelved)
        wanted = dask.delayed(self.wanted, traverse=False)
        return [read(partition, wanted, folder) for partition in self.data.to_delayed()]


def _shelved(partition: pd.DataFrame, wanted: Wanted, folder: Path) -> Piece | None:
    table = frames.as_pandas(partition)
    return _piece(table, wanted, whole=False).shelved(folder) if len(table) else None


def _piece(table: pd.DataFrame, wanted: Wanted, *, whole: bool) -> Piece:
    """Only what each row decides by itself is decided here. `whole` says that no others exist."""
    if not len(table):
        raise ValueError("The table has no rows.")
    table, header, names = _one_quantity(table, wanted)
    if whole and header.quantities is not None:
        frames.one_quantity(header.quantities[1], header.picked, repr(header.quantities[0]))
    found = _measured_columns(table, names)
    site, codes, ids = _stations(table, wanted)
    lost = int(np.count_nonzero(codes < 0))
    order: Any = slice(None)
    if lost or (codes[1:] < codes[:-1]).any():
        # Small integers sort in linear time.
        small = (codes + 1).astype(np.min_scalar_type(len(ids) + 1))
        order = np.argsort(small, kind="stable")[lost:]

    columns: list[Column] = []
    rows: dict[Any, np.ndarray] = {}
    for number, name in enumerate(found):
        column, values = _column(table, name, number, wanted, header.notes)
        columns.append(column)
        rows[number] = values[order]
    taken = [*wanted.names, wanted.site, wanted.time, wanted.by]
    units = frames.column_among(table, frames.UNIT_NAMES, taken)
    if units is not None and not split_header(str(found[0]))[1]:
        header = replace(header, units=(units, frames.texts(table[units][table[found[0]].notna()])))

    moments, of_row = _moments(table, wanted)
    codes, rows[MOMENT] = codes[order], of_row[order]
    if (time := find_name("time", table.columns, wanted.time)) is not None:
        keys = codes * len(moments) + rows[MOMENT]
        keys.sort(kind="stable")
        if not whole or (keys[1:] == keys[:-1]).any():
            rows[HASH] = _hashes(table.drop(columns=[site, time, ROW], errors="ignore"))[order]

    positions, crs = None, None
    if wanted.positions or (wanted.positions is None and _has_positions(table)):
        x, y, crs = frame_positions(table, wanted.crs, wanted.x, wanted.y)
        positions = frames.positions_by_use(codes, x[order], y[order])
    starts = np.searchsorted(codes, np.arange(len(ids) + 1))
    sizes = np.bincount(rows[MOMENT], minlength=len(moments))
    header = replace(header, lost=lost)
    return Piece(header, columns, ids, starts, moments, sizes, rows, positions, crs)


def _one_quantity(table: pd.DataFrame, wanted: Wanted) -> tuple[pd.DataFrame, Header, list[str]]:
    """Where a column stacks quantities, the first of the wanted names may pick one of them."""
    value, *others = wanted.names
    header = Header([name for name in table if name != ROW], dict(table.attrs))
    named = any(
        plain(split_header(str(column))[0]) == plain(value) or column == value for column in table
    )
    taken = [*wanted.names, wanted.site, wanted.time, wanted.by]
    stacked = frames.column_among(table, frames.PARAMETER_NAMES, taken)
    if stacked is None or (named and plain(value) != "value"):
        return table, header, [value, *others]
    held = [cell for cell in frames.texts(table[stacked]) if cell]
    header = replace(header, quantities=(stacked, held), picked=None if named else value)
    if held and not named:
        chosen = table[stacked].astype(str).str.strip().str.casefold() == value.casefold()
        table, value = table[chosen.to_numpy(bool, na_value=False)], "value"
    return table, header, [value, *others]


def _measured_columns(table: pd.DataFrame, names: Any) -> list[Any]:
    """A column is found with or without the unit in its header."""
    headers: dict[Any, Any] = {split_header(str(column))[0]: column for column in table}
    headers |= {column: column for column in table}
    roles = ["value", *["covariates"] * (len(names) - 1)]
    return [headers[find_name(role, headers, n)] for role, n in zip(roles, names, strict=True)]


def _has_positions(table: pd.DataFrame) -> bool:
    return any(find_name(role, table.columns) for role in ("lon", "x", "geometry"))


def station_column(table: pd.DataFrame, given: str | None) -> Any:
    """The column of station ids, passing over an `id` that only numbers the rows."""
    name = find_name("site", table.columns, given)
    time = find_name("time", table.columns)
    if given is None and plain(name) == "id" and table[name].is_unique:
        # The rows of a single time have different ids anyway.
        if time is not None and table[time].nunique() < 2:
            return name
        others = [column for column in table if plain(column) in set(ALIASES["site"]) - {"id"}]
        if others or not _has_positions(table):
            return find_name("site", others) or name
        x, y, _ = frame_positions(table)
        return None if pd.DataFrame({"x": x, "y": y}).duplicated().any() else name
    return name


def _stations(table: pd.DataFrame, wanted: Wanted) -> tuple[Any, np.ndarray, np.ndarray]:
    """The station column, each row's position among the ids or -1, and those."""
    name = station_column(table, wanted.site)
    if name is not None:
        codes, ids = pd.factorize(table[name])
        return name, codes, np.asarray(ids)
    if wanted.positions is not None:
        raise ValueError(f"No station column is among {listing(table.columns, 20)}; pass site=.")
    # Where positions may stand in for ids, each position is a station.
    x, y, _ = frame_positions(table, wanted.crs, wanted.x, wanted.y)
    codes, places = pd.factorize(np.where(np.isfinite(x + y), x + 1j * y, np.nan))
    return None, codes, np.array([f"at {place.real}, {place.imag}" for place in places])


def _column(
    table: pd.DataFrame, name: Any, number: int, wanted: Wanted, notes: list[str]
) -> tuple[Column, np.ndarray]:
    is_outcome = wanted.has_outcome and number == 0
    with_limits = frames.below_limits if is_outcome else frames.covariate_limits
    cells = with_limits(table[name], wanted.below_limit, notes.append)
    numbers, attrs = frames.numbers_in(cells), column_attrs(table, name)
    if is_outcome:
        return Column.of(name, attrs, numeric(cells) if numbers is None else numbers, False)
    if numbers is not None and wanted.names[number] not in wanted.categorical:
        return Column.of(name, attrs, numbers, False)
    cells = frames.repaired(cells.to_frame(name), [name], notes.append)[name]
    return Column.of(name, attrs, cells, True)


def _moments(table: pd.DataFrame, wanted: Wanted) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct rows of the columns that say when, and each row's position among them."""
    time = find_name("time", table.columns, wanted.time)
    names = [time]
    if time is None or find_name("year", [time]) is not None:
        names += [find_name(part, table.columns) for part in DATE_PARTS]
    if wanted.by is not None:
        names.append(wanted.by if wanted.by in table else find_name(wanted.by, table.columns))
    return distinct_rows(table[list(dict.fromkeys(n for n in names if n is not None))])


def distinct_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct rows of a table, and each row's position among them."""
    codes = np.zeros(len(table), np.int64)
    for number, name in enumerate(table):
        own, cells = pd.factorize(table[name])
        own[own < 0] = len(cells)
        codes = pd.factorize(codes * (len(cells) + 1) + own)[0] if number else own
    example = np.zeros(codes.max(initial=-1) + 1, np.int64)
    example[codes] = np.arange(len(codes))
    return pd.DataFrame(table).iloc[example].reset_index(drop=True), codes.astype(np.int32)


def _hashes(table: pd.DataFrame) -> np.ndarray:
    """One number per row, which differs if any of its cells does."""
    try:
        return pd.util.hash_pandas_object(pd.DataFrame(table), index=False).to_numpy()
    except TypeError:  # cells such as lists
        return _hashes(table.astype(str))
