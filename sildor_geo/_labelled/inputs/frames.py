"""The gate for tables: the checks and repairs that files and frames in memory share.

The readers call each rule as they read a file; `checked` applies them all to a frame.
"""

from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..axes.names import find_name, plain
from ..messages import listing, warn
from .units import known_unit, split_header

Note = Callable[[str], None]

PARAMETER_NAMES = ("parameter", "variable", "pollutant", "element", "analyte")
UNIT_NAMES = ("unit", "units")
FILL_VALUES = (-99999, -9999.9, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99)
# These may be real, so they are only named: where they are this many times as large as all others.
HIGH_FILL_VALUES, FAR_ABOVE = (99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999), 3
BELOW = "^\\s*(?:<=?|\N{LESS-THAN OR EQUAL TO})\\s*"
REPEATING = "repeating another row"


def is_table(data: Any) -> bool:
    """Whether this is a frame of pandas, polars, Arrow or the like."""
    import narwhals

    frame = narwhals.from_native(data, pass_through=True)
    return isinstance(data, pd.DataFrame) or isinstance(
        frame, narwhals.DataFrame | narwhals.LazyFrame
    )


def as_pandas(data: Any) -> pd.DataFrame:
    """Any such frame in pandas, with its named index levels as columns."""
    if not isinstance(data, pd.DataFrame):
        import narwhals

        if not is_table(data):
            raise TypeError(
                f"Expected a pandas, polars or Arrow table, not a {type(data).__name__}."
            )
        data = narwhals.from_native(data).lazy().collect().to_pandas()
    if (
        isinstance(data.index, pd.DatetimeIndex)
        and not data.index.name
        and not find_name("time", data.columns)
    ):
        data = data.rename_axis("time")
    new = [name for name in data.index.names if name is not None and name not in data.columns]
    return data.reset_index(new).reset_index(drop=True) if new else data


def _note_high_fill(values: np.ndarray, column: str, note: Note) -> None:
    top = np.fmax.reduce(values, axis=None) if values.size else np.nan
    if np.float32(np.clip(top, 0, 1e9)) not in np.array(HIGH_FILL_VALUES, np.float32):
        return
    others = values[values < top]
    if others.size and top > FAR_ABOVE * np.abs(others).max():
        note(
            f"{(values == top).sum():,} cell(s) of {column} hold {top:g}, far above all others. If "
            "that means missing, set them to NaN, or read the file with missing=."
        )


def without_fill(values: np.ndarray, column: str, note: Note) -> np.ndarray:
    """Blank the customary codes for a missing value, where they lie far below all others."""
    _note_high_fill(values, column, note)
    if not (values <= max(FILL_VALUES)).any():
        return values
    # Single precision stores -999.9 a little off.
    fill = np.isin(values.astype(np.float32), np.array(FILL_VALUES, np.float32))
    fill &= values < 1.5 * np.nanmin(values[~fill], initial=0)
    if fill.any():
        note(
            f"{fill.sum():,} cell(s) of {column} hold {values[fill][0]:g}, which was taken "
            "to mean missing."
        )
    return np.where(fill, np.nan, values)


def check_below_limit(fraction: Any) -> None:
    """Refuse a `below_limit` that is no fraction of the limit."""
    if fraction is not None and (
        isinstance(fraction, bool)
        or not isinstance(fraction, Real)
        or not 0 <= float(fraction) <= 1
    ):
        raise ValueError(
            f"below_limit must be a fraction of the limit, such as 0.5, not {fraction!r}."
        )


def below_limit_advice(cell: str) -> str:
    """What to say of a cell such as '<0.5'; it continues the words "Column 'x'"."""
    return (
        f"holds {cell!r}, which is not a number but a value below a detection limit; pass "
        "below_limit=0.5 to keep such values at half their limit, since dropping them would "
        "raise every quantile"
    )


def note_below_limit(count: int, fraction: float, column: str, note: Note) -> None:
    """Say how many values were kept below their limit."""
    note(
        f"{count:,} value(s) of {column} lie below a detection limit, and were kept at "
        f"{fraction:g} times it; give fit the limit as its lower bound."
    )


def one_quantity(cells: Iterable[str], value: str | None, column: str) -> list[str]:
    """The spellings of the one quantity that `value` names among a column's, or of its only one."""
    held = [cell for cell in cells if cell]
    chosen = [cell for cell in held if value is None or cell.casefold() == value.casefold()]
    if held and len({cell.casefold() for cell in chosen}) != 1:
        raise ValueError(
            f"Column {column} holds {listing(held, 20)}; pass one of them as value=, or keep the "
            "rows of one."
        )
    return chosen


def one_unit(cells: Iterable[str], column: str, measured: str) -> str | None:
    """The unit that a column of units gives, in which its cells must agree."""
    found = sorted({known_unit(cell) or cell for cell in cells if cell})
    if len(found) > 1:
        raise ValueError(
            f"Column {column} holds {listing(found)}, so {measured!r} mixes quantities; convert "
            "them to one unit, or pick a parameter with value=."
        )
    return next(iter(found), None)


def copies(shared: pd.DataFrame, source: np.ndarray, note: Note) -> pd.Index:
    """Among rows that share a `site` and `time`: those there twice, but not equal replicates.

    `source` numbers the file of each row, by its index.
    """
    kind = shared.groupby(list(shared), observed=True, dropna=False, sort=False).ngroup()
    again = kind.duplicated()
    if shared[~again].duplicated(["site", "time"]).any():
        # The table has replicates, so only an overlap between files makes a copy.
        turn = kind.groupby([kind.to_numpy(), source[kind.index]]).cumcount()
        again = pd.concat([kind, turn], axis=1).duplicated()
        kept = shared[~again]
        further = kept[kept.duplicated(["site", "time"])].sort_values(["site", "time"])
        note(
            f"Kept {len(further):,} row(s) that share their station and time with another, "
            f"such as {str(further['site'].iloc[0])!r} at {further['time'].iloc[0]}."
        )
    return again.index[again]


def positions_by_use(codes: np.ndarray, x: np.ndarray, y: np.ndarray) -> pd.DataFrame:
    """Each station's distinct positions as `code`, `x` and `y`, the most frequent first."""
    # A station's rows mostly repeat the row before, so runs of them are counted.
    changed = np.ones(len(x), bool)
    changed[1:] = (codes[1:] != codes[:-1]) | (x[1:] != x[:-1]) | (y[1:] != y[:-1])
    starts = np.flatnonzero(changed)
    runs = pd.DataFrame({"code": codes[starts], "x": x[starts], "y": y[starts]})
    runs = runs.assign(count=np.diff(starts, append=len(x)))[runs["code"] >= 0]
    counts = runs.groupby(["code", "x", "y"], as_index=False)["count"].sum()
    return counts.sort_values("count", ascending=False, kind="stable")


def _column(table: pd.DataFrame, names: Sequence[str], taken: Iterable[Any]) -> Any:
    """The column that has one of these names, unless the caller has `taken` it for another use."""
    free = [name for name in names if name not in {plain(own) for own in taken}]
    return next((column for name in free for column in table if plain(column) == name), None)


def _texts(column: pd.Series) -> list[str]:
    return [str(cell).strip() for cell in column.dropna().unique()]


def _numbers(column: pd.Series) -> np.ndarray | None:
    """Floats, for a column that holds nothing but numbers and gaps, whatever its dtype."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan)
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind != "O":
        return None
    kinds = ("integer", "floating", "mixed-integer-float", "decimal")
    cells = column.astype(object).where(column.notna())
    if pd.api.types.infer_dtype(cells.dropna()) not in kinds:
        return None
    return cells.map(float).to_numpy(float)


def repaired(table: pd.DataFrame, columns: Iterable[Any], note: Note) -> pd.DataFrame:
    """With these columns as floats where they hold numbers, and without fill values."""
    table = table.copy(deep=False)
    for name in columns:
        if (numbers := _numbers(table[name])) is not None:
            values = without_fill(numbers, repr(name), note)
            if values is not numbers or table[name].dtype.kind == "O":
                table[name] = values
    return table


def _below_limits(column: pd.Series, fraction: float | None, note: Note) -> pd.Series:
    if (
        column.dtype.kind in "iufb"
        or not (below := column.astype(str).str.contains(BELOW, na=False)).any()
    ):
        return column
    if fraction is None:
        raise ValueError(f"Column {column.name!r} {below_limit_advice(column[below].iloc[0])}.")
    note_below_limit(int(below.sum()), fraction, repr(column.name), note)
    limits = pd.to_numeric(column[below].astype(str).str.replace(BELOW, "", regex=True))
    column = column.astype(object)
    column[below] = fraction * limits.to_numpy(float)
    return column


def _covariate_limits(column: pd.Series, fraction: float | None, note: Note) -> pd.Series:
    """As `_below_limits`, unless '<5' is one of the covariate's categories, beside '5-10'."""
    if column.dtype.kind != "O":
        return column
    cells = pd.Series([cell for cell in _texts(column) if cell], dtype=str)
    below = cells.str.contains(BELOW)
    numbers = pd.to_numeric(cells.str.replace(BELOW, "", regex=True), errors="coerce")
    if not below.any() or below.all() or numbers.isna().any():
        return column
    if fraction is None:
        advice = below_limit_advice(cells[below].iloc[0])
        note(f"Column {column.name!r} {advice}. It is kept as text.")
        return column
    return pd.to_numeric(_below_limits(column, fraction, note))


def _without_copies(table: pd.DataFrame, site: Any, time: Any, note: Note) -> pd.DataFrame:
    again = (
        table.duplicated([site, time], keep=False).to_numpy()
        & table[[site, time]].notna().all(axis=1).to_numpy()
    )
    if not again.any():
        return table
    rows = pd.DataFrame(table).reset_index(drop=True)[again]
    others = rows.drop(columns=[site, time]).astype(str).set_axis(range(rows.shape[1] - 2), axis=1)
    # A reader has said already which replicates it kept.
    said: Note = (lambda _: None) if "long_name" in table.attrs else note
    lost = copies(others.assign(site=rows[site], time=rows[time]), np.zeros(len(table)), said)
    if len(lost):
        note(f"Left out {len(lost):,} row{'s' * (len(lost) != 1)} {REPEATING}.")
    return table[~np.isin(np.arange(len(table)), lost)]


def checked(
    data: Any,
    measured: Sequence[str],
    *,
    site: str | None,
    time: str | None,
    by: str | None = None,
    below_limit: float | None = None,
    has_outcome: bool = True,
) -> tuple[pd.DataFrame, list[Any]]:
    """Treat a frame of measurements as `read_table` treats a file; find the `measured` columns.

    The first is the outcome, if any. Where a column stacks quantities, it may name one of those.
    """
    check_below_limit(below_limit)
    table, notes, (value, *others) = as_pandas(data), [], measured  # type: ignore[var-annotated]
    named = any(
        plain(split_header(str(column))[0]) == plain(value) or column == value for column in table
    )
    taken = [*measured, site, time, by]
    stacked = _column(table, PARAMETER_NAMES, taken)
    if stacked is not None and (plain(value) == "value" or not named):
        chosen = one_quantity(_texts(table[stacked]), None if named else value, repr(stacked))
        if chosen and not named:
            table = table[table[stacked].astype(str).str.strip().isin(chosen).to_numpy()]
            table.attrs, value = table.attrs | {"long_name": chosen[0]}, "value"
    headers = {split_header(str(column))[0]: column for column in table} | {
        column: column for column in table
    }
    columns = [
        headers[find_name(role, headers, name)]
        for role, name in zip(
            ["value", *["covariates"] * len(others)], [value, *others], strict=True
        )
    ]
    table = table.copy(deep=False)
    for name in dict.fromkeys(columns):
        limited = _below_limits if has_outcome and name == columns[0] else _covariate_limits
        table[name] = limited(table[name], below_limit, notes.append)
    table = repaired(table, dict.fromkeys(columns), notes.append)
    units = _column(table, UNIT_NAMES, taken)
    if units is not None and not split_header(str(columns[0]))[1]:
        unit = one_unit(_texts(table[units][table[columns[0]].notna()]), repr(units), value)
        if unit and "units" not in table.attrs:
            table.attrs = table.attrs | {"units": {columns[0]: unit}}
    station, when = find_name("site", table.columns, site), find_name("time", table.columns, time)
    if station is not None and when is not None:
        table = _without_copies(table, station, when, notes.append)
    if notes:
        warn(" ".join(notes))
    return table, columns
