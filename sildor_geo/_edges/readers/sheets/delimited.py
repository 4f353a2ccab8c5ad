"""Cut delimited text into columns of cells, and set aside the lines that are not data."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...._labelled.axes.dates import is_date
from ...._labelled.inputs.units import known_unit
from ..reading import Reading
from .aligned import split_aligned
from .header import Layout, split_rows
from .numbers import MISSING, is_number

_NOT_DATA = "of notes, totals or repeated headers"
_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|mean|average):?", re.IGNORECASE)


def join_rows(rows: Iterable[Sequence[str]]) -> bytes:
    """Write rows as plain CSV."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue().encode()


def read_cells(name: str, data: bytes, layout: Layout, reading: Reading) -> pd.DataFrame:
    """Return the cells under the header as text, in columns numbered from 0."""
    stream = io.BytesIO(data)
    for _ in range(layout.lines_before_data):
        stream.readline()
    body, separator = memoryview(data)[stream.tell() :], layout.separator
    try:
        # Arrow knows neither runs of blanks nor a quote that opens after a space.
        if separator == " " or re.search(re.escape(separator.encode()) + b' +"', data[:100_000]):
            text = str(body, "utf-8")
            if separator == " ":
                rows = split_aligned(name, text, len(layout.names))
            else:
                rows = split_rows(text, separator)
            del text
            body, separator = memoryview(join_rows(rows)), ","
        cells = _parse(name, body, separator, len(layout.names), reading)
    except csv.Error as error:
        raise ValueError(f"{name} has a quote that is never closed ({error}).") from None
    if b'"' in data and len(cells) < data.count(b"\n") - layout.lines_before_data:
        _refuse_swallowed_rows(name, cells, separator)
    return _without_remarks(cells, layout.names, reading)


def units_row(cells: pd.DataFrame) -> list[str | None] | None:
    """Return the units that the first row gives, if it is such a row and not data."""
    row = cells.iloc[0].fillna("").str.strip().tolist() if len(cells) else []
    if any(is_number(cell) or is_date(cell) for cell in row):
        return None
    units = [known_unit(cell) for cell in row]
    bracketed = any(re.fullmatch(r"[(\[].*[)\]]", cell) for cell in row)
    return units if any(units) or bracketed else None


def _parse(
    name: str, body: memoryview, separator: str, width: int, reading: Reading
) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.csv as arrow

    names = [str(i) for i in range(width)]
    ragged: dict[int, str] = {}  # by position among the rows

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    def parse(text: bytes | memoryview, delimiter: str) -> Any:
        return arrow.read_csv(
            pa.BufferReader(pa.py_buffer(text if len(text) else b"\n")),
            arrow.ReadOptions(column_names=names, use_threads=False, block_size=1 << 23),
            arrow.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, invalid_row_handler=set_aside
            ),
            arrow.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )

    try:
        table = parse(body, separator)
    except pa.ArrowInvalid as error:
        raise ValueError(f"{name} cannot be split into rows; check its quotes ({error}).") from None
    if ragged and (mended := _mend(name, ragged, separator, width, reading)):
        regular = np.delete(np.arange(len(table) + len(ragged)), list(ragged))
        table = pa.concat_tables([table, parse(join_rows(mended.values()), ",")])
        table = table.take(np.argsort(np.r_[regular, list(mended)]))
    return table.to_pandas(types_mapper=pd.ArrowDtype).set_axis(range(width), axis=1)


def _mend(
    name: str, lines: dict[int, str], separator: str, width: int, reading: Reading
) -> dict[int, list[str]]:
    """Bring rows with too few or too many fields to the header's width, where that is safe."""
    rows, short = {}, []
    for position, line in lines.items():
        # Padding is kept where it can be, since it tells GHCN's stored values from an order's.
        trim = separator == " " or f'{separator} "' in line
        row = next(csv.reader(io.StringIO(line), delimiter=separator, skipinitialspace=trim), [])
        if line.lstrip().startswith("#") and line.count("\n") == 0:
            reading.drop(1, _NOT_DATA)
            continue
        if any(cell.strip() for cell in row[width:]) or line.strip().count("\n") > 0:
            raise ValueError(
                f"{name} has {len(row)} fields in the row {line[:120]!r} but {width} in its "
                f"header; close every quote, and quote any cell that holds {separator!r}."
            )
        if 1 < len(row) < width:
            short.append(line)
        rows[position] = (row + [""] * width)[:width]
    if short:
        reading.note(
            f"{name} has {len(short):,} row(s) shorter than its header, such as "
            f"{short[0][:80]!r}; their last cells were taken as empty."
        )
    return rows


def _refuse_swallowed_rows(name: str, cells: pd.DataFrame, separator: str) -> None:
    """Catch a stray quote that has made one cell out of the rows after it."""
    whole_row = rf"\n(?:[^\n{separator}]*[{separator}]){{{max(cells.shape[1] - 1, 2)}}}"
    for _, column in cells.items():
        swallowed = column[column.str.contains(whole_row, na=False)]
        if len(swallowed):
            raise ValueError(
                f"{name} has a quote that is never closed, before {swallowed.iloc[0][:60]!r}."
            )


def _without_remarks(cells: pd.DataFrame, names: list[str], reading: Reading) -> pd.DataFrame:
    first, second = (cells[i].fillna("").str.strip() for i in (0, 1))
    suspect = ((second == "") | (second == names[1]) | first.str.startswith("#")).to_numpy(bool)
    # Totals close a table, so a station named "Mean" elsewhere is safe.
    suspect = suspect | (np.arange(len(cells)) >= len(cells) - 5)
    rest = cells[suspect].fillna("").apply(lambda column: column.str.strip())
    if rest.empty:
        return cells
    lead = rest[0]
    alone = (rest.iloc[:, 1:] == "").all(axis=1)
    blank = alone & (lead == "")
    remark = (rest == names).all(axis=1) | lead.str.startswith("# ")
    # A lone date or id is a row without values, which the reader counts as such.
    prose = [c for c in lead[alone].unique() if c.lower() not in MISSING and _is_prose(c)]
    totals = [c for c in lead.tail(5).unique() if _SUMMARY.fullmatch(c) and (first == c).sum() == 1]
    remark = remark | (alone & lead.isin(prose)) | lead.isin(totals)
    reading.drop((remark & ~blank).sum(), _NOT_DATA)
    unwanted = rest.index[(remark | blank).to_numpy(bool)]
    return cells.drop(unwanted).reset_index(drop=True) if len(unwanted) else cells


def _is_prose(cell: str) -> bool:
    return not (is_date(cell) or is_number(cell))
