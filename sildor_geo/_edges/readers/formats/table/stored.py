"""What a file says, or its agency documents, about how its numbers are stored."""

import html
import re

import numpy as np

from ....._labelled.axes.names import plain
from ....._labelled.inputs.units import known_unit
from ...sheets.sheet import Sheet

_DECLARED = re.compile(
    r"(?:missing|fill|no ?data)[a-z_ ]{0,24}(?:[:=]|\bis|\bas|\bby)\s*"
    r"(-?(?:9{2,}(?:\.\d+)?|3276[78]))(?!\.?\d)",
    re.IGNORECASE,
)
# NOAA's Global Summary of the Day. Its 999.9 is a real pressure.
_GSOD = {
    **dict.fromkeys(("temp", "dewp", "slp", "stp", "max", "min"), 9999.9),
    **dict.fromkeys(("visib", "wdsp", "mxspd", "gust", "sndp"), 999.9),
    "prcp": 99.99,
}
_ECAD_TENTHS = ("TG", "TN", "TX", "RR", "PP", "SS", "FG", "FX")


def declared_codes(sheet: Sheet, column: str) -> list[float]:
    """The missing-value codes that the title lines state, or that the format documents."""
    codes = {float(code) for code in _DECLARED.findall(sheet.preamble)}
    if plain(column) in _GSOD and sheet.find("FRSHTT"):
        codes.add(_GSOD[plain(column)])
    return sorted(codes)


def without_declared_fill(sheet: Sheet, column: str, values: np.ndarray) -> np.ndarray:
    """Blank those."""
    for code in declared_codes(sheet, column):
        # Single precision stores 9999.9 a little off.
        if (fill := np.isclose(values, code, rtol=1e-7, atol=0)).any():
            sheet.reading.note(f"In {column!r}, {code:g} is the file's code for a missing value.")
            values = np.where(fill, np.nan, values)
    return values


def stored_unit(sheet: Sheet, column: str, values: np.ndarray, stated: str | None) -> str | None:
    """The unit that an ECA&D file gives in its title lines; `stated` is the caller's.

    Tenths are labelled and not divided, since a program may divide them itself.
    """
    if not sheet.find("STAID", "SOUID") or (stated or "").startswith("0.1"):
        return None
    described = re.search(
        rf"(?m)\b{re.escape(column)} *:.* in +(?:(0\.1|1) *)?(\S.*?) *$",
        html.unescape(sheet.preamble),
    )
    whole = not (values % 1 > 0).any()
    if described is None or not whole:
        if whole and column.upper() in _ECAD_TENTHS:
            sheet.reading.note(
                f"ECA&D stores {column!r} in tenths, but the lines that say so are absent, so it "
                "has no unit; divide by 10 if it is as downloaded."
            )
        return None
    unit = known_unit(described[2]) or described[2].lower()
    if described[1] != "0.1":
        return unit
    sheet.reading.note(f"{column!r} is in 0.1 {unit}, as stored; divide by 10 for {unit}.")
    return f"0.1 {unit}"
