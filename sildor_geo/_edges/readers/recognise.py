"""Tell which reader a file needs."""

import re

from ..._labelled.axes.names import plain
from .formats.ghcn.fixed_width import is_dly
from .reading import Reading
from .sheets.files import FilePath, contents, to_utf8
from .sheets.sources import is_text, sheets_in

# A country, a network and a number, as in USW00003870.
_GHCN_ID = re.compile(r"(?<![A-Za-z\d])[A-Z]{2}(?=[\w-]{0,8}\d)[A-Z\d][A-Za-z\d-]{8}(?![\w-])")


def recognise(path: FilePath, encoding: str | None = None) -> str:
    """Return "castnet", "aqs", "ghcn" or "table", from the names and ids near the top of a file."""
    reading = Reading(encoding)
    name, data = next(contents(path))
    if is_text(data):
        text = to_utf8(name, data, reading)
        if is_dly(text):
            return "ghcn"
        lines = text[:20_000].decode(errors="ignore").splitlines()
    else:
        sheets = sheets_in(name, data, reading)
        rows = (row for s in sheets for row in (s.columns, *s.cells.head(5).to_numpy(object)))
        lines = [",".join(map(str, row)) for row in rows]
    for line in lines:
        names = plain(line)
        if "siteid" in names and (
            "dateoff" in names or ("datetime" in names and "qacode" in names)
        ):
            return "castnet"
        if "poc" in names and ("parametercode" in names or "aqsparameter" in names):
            return "aqs"
        # GSOD shares GHCN's names, but not its units.
        if "frshtt" in names:
            return "table"
        if names.startswith("iddateelement") and "value" in names:
            return "ghcn"
        if "station" in names and "date" in names:
            # Anyone's table may have a tmax, and its whole degrees must not be taken for tenths.
            has_element = "prcp" in names or "tmax" in names
            if "attributes" in names or (has_element and any(map(_GHCN_ID.search, lines))):
                return "ghcn"
    # The by-station files of GHCN have no header: an id, a date and an element lead each row.
    return (
        "ghcn"
        if lines and re.match(r"[A-Z]{2}[\w-]{9}\W+\d{8}\W+[A-Z0-9]{4}\W", lines[0])
        else "table"
    )
