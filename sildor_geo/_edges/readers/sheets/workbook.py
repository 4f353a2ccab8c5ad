"""Write the sheets of an xlsx workbook as CSV, so that they follow the rules of text files."""

import datetime as dt
import io
import re
import warnings
from typing import Any

from .delimited import join_rows


def workbook_tabs(data: bytes) -> dict[str, bytes]:
    """Map the name of each visible sheet to its cells."""
    import openpyxl

    with warnings.catch_warnings():
        # These concern styles and extensions, which hold no data.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        tabs = {}
        for tab in book.worksheets:
            if tab.sheet_state == "visible":
                # Some programs record a wrong extent, which would cut the table short.
                tab.reset_dimensions()
                rows = [[_text(cell) for cell in row] for row in tab.iter_rows()]
                width = max(map(len, rows), default=0)
                tabs[tab.title] = join_rows(row + [""] * (width - len(row)) for row in rows)
        book.close()
    return tabs


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, dt.datetime):
        # Times are stored as fractions of a day, and come back a little off.
        return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, float) and re.fullmatch(r"-?\d+\.\d{3}", repr(value)):
        # A fourth decimal shows that the point does not set off thousands.
        return f"{value!r}0"
    return "" if value is None else " ".join(str(value).splitlines())
