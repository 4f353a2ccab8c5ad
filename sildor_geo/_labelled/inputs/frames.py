"""The checks and repairs that files and frames in memory share.

The readers call each rule as they read a file, and `gate` applies them all to a frame.
"""

import sys
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..axes.names import find_name, plain
from ..messages import listing
from .datasets.fills import without_fill
from .units import known_unit

Note = Callable[[str], None]

PARAMETER_NAMES: tuple[str, ...] = ("parameter", "variable", "pollutant", "element", "analyte")
UNIT_NAMES: tuple[str, ...] = ("unit", "units")
# The Water Quality Portal's, in its older and its newer profiles.
PARAMETER_NAMES += ("characteristicname", "resultcharacteristic")
UNIT_NAMES += ("resultmeasuremeasureunitcode", "resultmeasureunit")
BELOW = "^\\s*(?:<=?|\N{LESS-THAN OR EQUAL TO})\\s*"
REPEATING = "repeating another row"


def is_dask_table(data: Any) -> bool:
    """Whether this is a dask DataFrame, without importing that."""
    return isinstance(data, getattr(sys.modules.get("dask.dataframe"), "DataFrame", ()))


def is_table(data: Any) -> bool:
    """Whether this is a frame of pandas, polars, Arrow or the like."""
    if is_dask_table(data):
        return True
    import narwhals

    frame = narwhals.from_native(data, pass_through=True)
    return isinstance(data, pd.DataFrame) or isinstance(
        frame, narwhals.DataFrame | narwhals.LazyFrame
    )


def as_pandas(data: Any) -> pd.DataFrame:
    """Any such frame in pandas, with its named index levels as columns."""
    data = data.compute() if is_dask_table(data) else data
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


def replicates(count: int, site: Any, time: Any) -> str:
    """What to say of rows that share a station and time, but differ."""
    return (
        f"Kept {count:,} row(s) that share their station and time with another, such as "
        f"{str(site)!r} at {time}."
    )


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
        note(replicates(len(further), further["site"].iloc[0], further["time"].iloc[0]))
    return again.index[again]


def positions_by_use(codes: np.ndarray, x: np.ndarray, y: np.ndarray) -> pd.DataFrame:
    """Each station's distinct positions as `code`, `x` and `y`, the most frequent first."""
    # A station's rows mostly repeat the row before, so runs of them are counted.
    changed = np.ones(len(x), bool)
    changed[1:] = (codes[1:] != codes[:-1]) | (x[1:] != x[:-1]) | (y[1:] != y[:-1])
    starts = np.flatnonzero(changed)
    return tallied(codes[starts], x[starts], y[starts], np.diff(starts, append=len(x)))


def tallied(codes: np.ndarray, x: np.ndarray, y: np.ndarray, counts: np.ndarray) -> pd.DataFrame:
    """The same from positions that were each used so many times."""
    known = np.flatnonzero((codes >= 0) & ~np.isnan(x + y))
    order = known[np.lexsort([y[known], x[known], codes[known]])]
    columns = {"code": codes[order], "x": x[order], "y": y[order]}
    differs = np.any([own[1:] != own[:-1] for own in columns.values()], axis=0)
    starts = np.flatnonzero(np.r_[True, differs][: len(order)])
    totals = np.add.reduceat(counts[order], starts)
    by_use = np.argsort(-totals, kind="stable")
    return pd.DataFrame(
        {n: own[starts[by_use]] for n, own in columns.items()} | {"count": totals[by_use]}
    )


def column_among(table: pd.DataFrame, names: Sequence[str], taken: Iterable[Any]) -> Any:
    """The column that has one of these names, unless the caller has `taken` it for another use."""
    free = [name for name in names if name not in {plain(own) for own in taken}]
    return next((column for name in free for column in table if plain(column) == name), None)


def texts(column: pd.Series) -> list[str]:
    """Its distinct cells."""
    return [str(cell).strip() for cell in column.dropna().unique()]


def numbers_in(column: pd.Series) -> np.ndarray | None:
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
        if (numbers := numbers_in(table[name])) is not None:
            values = without_fill(numbers, repr(name), note)
            if values is not numbers or table[name].dtype.kind == "O":
                table[name] = values
    return table


def below_limits(column: pd.Series, fraction: float | None, note: Note) -> pd.Series:
    """With cells such as '<0.5' at this fraction of their limit."""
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


def covariate_limits(column: pd.Series, fraction: float | None, note: Note) -> pd.Series:
    """As `below_limits`, unless '<5' is one of the covariate's categories, beside '5-10'."""
    if column.dtype.kind != "O":
        return column
    cells = pd.Series([cell for cell in texts(column) if cell], dtype=str)
    below = cells.str.contains(BELOW)
    numbers = pd.to_numeric(cells.str.replace(BELOW, "", regex=True), errors="coerce")
    if not below.any() or below.all() or numbers.isna().any():
        return column
    if fraction is None:
        advice = below_limit_advice(cells[below].iloc[0])
        note(f"Column {column.name!r} {advice}. It is kept as text.")
        return column
    return pd.to_numeric(below_limits(column, fraction, note))
