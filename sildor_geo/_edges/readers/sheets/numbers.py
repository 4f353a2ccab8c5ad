"""Read cells as numbers, whichever decimal mark and digit grouping they use."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...._labelled.messages import CellError

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "none", "missing", "no data", "\\n"}
    | {"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "?"}
    | {"#n/a", "#na", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!"}
)


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


# A trace of rain, as NOAA, AEMET and others write it.
TRACES = frozenset({"t", "tr", "trace", "ip"})
# Cells that stand for the least or the greatest values, and so must not be dropped as missing.
_CENSORED = re.compile(r"(?i)>.*|<\D*|n\.?d\.?|b[dq]l|lo[dq]|not? detect.*|non-?detect.*")


class NoPlainNumber(CellError):
    """The cells hold measurements in a form that the message explains."""


class UnclearMark(CellError):
    """The cells are numbers, but their decimal mark is in doubt."""


def marks_shown(cells: Iterable[str]) -> dict[str, str]:
    """Map each decimal mark that some cell proves to the first such cell."""
    shown: dict[str, str] = {}
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark, number in _NUMBER.items() if number.fullmatch(_tidy(cell))]
            if len(fitting) == 1:
                shown.setdefault(fitting[0], cell)
    return shown


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return any(number.fullmatch(_tidy(cell)) for number in _NUMBER.values())


def parse_numbers(cells: pd.Series, decimal: str | None, usual: str | None) -> np.ndarray:
    """Read distinct, trimmed, non-missing cells.

    `decimal` is the mark that the user gave, and `usual` the one that the rest of the file uses.
    """
    if decimal is None:
        _refuse_flagged(cells, usual)
    mark = decimal or _choose_mark(cells, usual)
    simple = cells.str.fullmatch(rf"-?[0-9]+(?:[{mark}][0-9]+)?").to_numpy(bool)
    values = np.empty(len(cells))
    values[simple] = cells[simple].str.replace(",", ".").astype("float64[pyarrow]").to_numpy(float)
    values[~simple] = [_parse(cell, mark) for cell in cells[~simple]]
    return values


def _refuse_flagged(cells: pd.Series, usual: str | None) -> None:
    """NOAA's ISD writes a padded value, a comma and a quality code, as in +0123,1."""
    if not len(cells) or not re.fullmatch(pattern := r"[+-]?\d{4,6},[0-9A-Z]", cells.iloc[0]):
        return
    padded = cells.str.match(r"\+|-?0").any() or (usual == "." and cells.str.len().min() > 6)
    if padded and cells.str.fullmatch(pattern).all():
        raise NoPlainNumber(
            f"holds {cells.iloc[0]!r}, which is how NOAA's ISD writes a scaled value and its "
            "quality code; split it at the comma, drop the missing and the erroneous, and scale it"
        )


def _choose_mark(cells: pd.Series, usual: str | None) -> str:
    commas = cells.str.contains(",", regex=False).any()
    if usual == "." and not commas:
        return "."
    marked = cells[cells.str.contains("[.,]")]
    # A few cells of each shape say as much as all of them.
    shapes = marked.str.replace("[1-9]", "1", regex=True)
    samples = marked[~shapes.duplicated()].tolist()
    shown = marks_shown(samples)
    if len(shown) == 2:
        raise UnclearMark(
            f"holds both {shown['.']!r} and {shown[',']!r}; write it with one decimal mark"
        )
    if shown:
        return next(iter(shown))
    doubtful = next(filter(is_number, samples), None)
    if doubtful is None or usual == "," or (usual == "." and not commas):
        return usual or "."
    if usual == "." and any("." in cell for cell in samples):
        return "."
    raise UnclearMark(
        f"holds {doubtful!r}, whose mark may set off decimals or thousands; "
        "pass decimal='.' or decimal=','"
    )


def _tidy(cell: str) -> str:
    if not cell.isascii():
        # NFKC would turn a footnote's superscript into one more digit.
        cell = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell
        )
        cell = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", cell)
    return cell.strip()


def _parse(cell: str, mark: str) -> float:
    text = _tidy(cell)
    if not _NUMBER[mark].fullmatch(text):
        if is_number(text):
            raise UnclearMark(f"holds {cell!r}, which does not fit decimal={mark!r}")
        if _CENSORED.fullmatch(text):
            raise NoPlainNumber(
                f"holds {cell!r}, which is not a number but a value beyond a limit; write it as "
                "'<0.5' and pass below_limit=, or give it a number, since dropping it would bias "
                "every quantile"
            )
        raise CellError(f"holds {cell!r}, which is not a number")
    return float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", "."))
