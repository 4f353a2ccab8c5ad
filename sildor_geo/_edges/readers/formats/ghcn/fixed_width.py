"""Cut the fixed-width .dly files of GHCN-Daily, which have one line per month and element."""

import re

import numpy as np
import pandas as pd

from ...reading import Reading

_START = re.compile(rb"(?m)^[ \t]*[A-Z]{2}[\w-]{9}\d{6}[A-Z][A-Z\d]{3}[ \d-]{4}\d")
_WIDTH = 269
_DAY = np.dtype([("value", "S5"), ("measured", "S1"), ("quality", "S1"), ("source", "S1")])
_LINE = np.dtype(
    [("site", "S11"), ("year", "S4"), ("month", "S2"), ("element", "S4"), ("days", _DAY, 31)]
)


def is_dly(text: bytes) -> bool:
    """Tell whether a record starts near the top of the text."""
    return _START.search(text[:20_000]) is not None


def read_records(name: str, text: bytes, reading: Reading) -> np.ndarray:
    """Return one record per line."""
    lines = []
    for number, raw in enumerate(text.split(b"\n"), 1):
        # Editors trim the blank flags at the end of a line.
        line = raw.strip()
        if _START.match(line) and _WIDTH - 3 <= len(line) <= _WIDTH:
            lines.append(line.ljust(_WIDTH))
        elif re.search(rb"[A-Z]{2}[\w-]{9}\d{6}|-9999", line):
            raise ValueError(
                f"Line {number} of {name} ({line[:30].decode(errors='ignore')!r}...) is not a "
                f".dly record of {_WIDTH} characters; download the file again."
            )
        elif line:
            reading.drop(1, "of notes")
    return np.frombuffer(b"".join(lines), _LINE)


def count_days(records: np.ndarray, element: str) -> int:
    """Count the values of an element."""
    return int((records["days"]["value"][records["element"] == element.encode()] != b"-9999").sum())


def days_of(name: str, records: np.ndarray, element: str) -> pd.DataFrame:
    """Return `site`, `time`, the stored `value`, `failed` and `presumed` for days with a value."""
    records = records[records["element"] == element.encode()]
    cells = records["days"]["value"]
    for cell in np.unique(cells):
        if not re.fullmatch(rb" *-?\d+", cell):
            raise ValueError(
                f"{element} in {name} holds {cell.decode(errors='replace')!r}, which is not a "
                "whole number; download the file again."
            )
    values = cells.astype(int)
    line, day = np.nonzero(values != -9999)
    year, month = records["year"].astype(int)[line], records["month"].astype(int)[line]
    start = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    time = start.astype("datetime64[D]") + day.astype("timedelta64[D]")
    exists = (time.astype("datetime64[M]") == start) & (month >= 1) & (month <= 12)
    names, codes = np.unique(records["site"].astype(str), return_inverse=True)
    return pd.DataFrame(
        {
            "site": pd.Categorical.from_codes(codes[line], names.tolist()),
            "time": np.where(exists, time, np.datetime64("NaT", "us")).astype("datetime64[us]"),
            "value": values[line, day].astype(float),
            "invalid": records["days"]["quality"][line, day] != b" ",
            "presumed": records["days"]["measured"][line, day] == b"P",
        }
    )
