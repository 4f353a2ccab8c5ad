"""Open text, Parquet, xlsx and data frames as sheets."""

import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import islice

import pandas as pd

from ..reading import Reading
from .delimited import read_cells, units_row
from .files import Paths, contents, file_stem, is_workbook, to_utf8
from .header import Layout, find_layout
from .numbers import marks_shown
from .sheet import Sheet, canonical
from .workbook import workbook_tabs

# What spreadsheets call a new sheet, in several languages, and names that say as little.
_UNNAMED_TAB = re.compile(
    r"(sheet|tabelle|feuil(le)?|hoja|foglio|blad|plan(ilha)?|folha|ark(usz)?"
    r"|list|лист|data)[ _]?\d*",
    re.IGNORECASE,
)


def open_sheets(paths: Paths, reading: Reading, expected: Collection[str] = ()) -> Iterator[Sheet]:
    """Yield every table in the files, one at a time."""
    for name, data in contents(paths):
        yield from sheets_in(name, data, reading, expected)


def is_text(data: bytes) -> bool:
    """Tell text from the binary formats."""
    return not (data.startswith(b"PAR1") or is_workbook(data))


def sheets_in(
    name: str, data: bytes, reading: Reading, expected: Collection[str] = ()
) -> list[Sheet]:
    """Return the tables in one file; only a workbook has several."""
    if is_text(data):
        return [text_sheet(name, to_utf8(name, data, reading), reading, expected)]
    if not is_workbook(data):
        return [frame_sheet(name, _read_parquet(name, data), reading)]
    sheets = []
    for tab, text in workbook_tabs(data).items():
        if (layout := find_layout(text, expected)) and layout.separator != " ":
            sheets.append(laid_out_sheet(f"{name} [{tab}]", text, layout, reading))
            sheets[-1].tab = sheets[-1].title = tab
    if not sheets:
        raise ValueError(f"No sheet of {name} holds a table with a header row.")
    if len(sheets) == 1 and _UNNAMED_TAB.fullmatch(sheets[0].tab or ""):
        sheets[0].title = file_stem(name)
    return sheets


def text_sheet(name: str, text: bytes, reading: Reading, expected: Collection[str] = ()) -> Sheet:
    """Read UTF-8 text that has a header row somewhere near its top."""
    if not text or text.isspace():
        raise ValueError(f"{name} is empty.")
    if (layout := find_layout(text, expected)) is None:
        start = text[:80].decode(errors="ignore")
        raise ValueError(
            f"{name} has no header row of two or more column names; it starts {start!r}. "
            "Add one, with the dates down a column, or pass encoding= if that text looks garbled."
        )
    return laid_out_sheet(name, text, layout, reading)


def laid_out_sheet(name: str, text: bytes, layout: Layout, reading: Reading) -> Sheet:
    """Read UTF-8 text whose layout is known."""
    cells = read_cells(name, text, layout, reading)
    names = _unique(cell or f"column {i + 1}" for i, cell in enumerate(layout.names))
    cells.columns = pd.Index(names)
    units = {}
    # USGS's RDB files give each column's width and type under the header.
    if len(cells) and cells.iloc[0].fillna("").astype(str).str.fullmatch(r"\d+[sdn]").all():
        cells = cells.iloc[1:].reset_index(drop=True)
    if row := units_row(cells):
        units = {column: unit for column, unit in zip(names, row, strict=True) if unit}
        cells = cells.iloc[1:].reset_index(drop=True)
    unnamed = frozenset(
        column
        for column, cell in zip(names, layout.names, strict=True)
        if not cell or cell.startswith("Unnamed: ")
    )
    preamble = b"".join(islice(io.BytesIO(text), max(layout.lines_before_data - 1, 0))).decode()
    return Sheet(name, cells, reading, _usual_mark(layout), units, unnamed, preamble=preamble)


def frame_sheet(name: str, frame: pd.DataFrame, reading: Reading) -> Sheet:
    """Wrap a DataFrame, or a GeoDataFrame whose points become the columns x and y."""
    crs = None
    if geometry := getattr(frame, "active_geometry_name", None):
        points = frame.geometry
        if others := set(points.geom_type.dropna()) - {"Point"}:
            raise ValueError(f"{name} holds a {min(others)}; give each station one point.")
        crs = points.crs.to_string() if points.crs else None
        frame = pd.DataFrame(frame.drop(columns=geometry)).assign(x=points.x, y=points.y)
    indexed = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index)
    frame = frame.reset_index(drop=not indexed or frame.index.name in frame.columns)
    frame.columns = pd.Index(_unique(str(column).strip() for column in frame.columns))
    return Sheet(name, frame, reading, crs=crs)


def _read_parquet(name: str, data: bytes) -> pd.DataFrame:
    import pyarrow.parquet as pq

    try:
        metadata = pq.read_schema(io.BytesIO(data)).metadata or {}
    except (ValueError, OSError) as error:
        raise ValueError(f"{name} is damaged or cut short ({error}); fetch it again.") from None
    if b"geo" in metadata:
        import geopandas

        return geopandas.read_parquet(io.BytesIO(data))
    return pd.read_parquet(io.BytesIO(data))


def _unique(names: Iterable[str]) -> list[str]:
    seen: Counter[str] = Counter()
    result = []
    for name in map(canonical, names):
        seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return result


def _usual_mark(layout: Layout) -> str | None:
    """Return the decimal mark of the file as a whole, or None if it is in doubt."""
    shown = marks_shown({cell for row in layout.first_rows for cell in row[:60]})
    if len(shown) == 1:
        return next(iter(shown))
    # Semicolons are the separator of places where 1.234 is over a thousand.
    return "." if layout.separator == "," or not (shown or layout.separator == ";") else None
