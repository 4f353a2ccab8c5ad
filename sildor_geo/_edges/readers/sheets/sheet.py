"""One table from one file, with its columns read on demand as text, numbers or dates."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ...._labelled.axes.dates import parse_dates
from ...._labelled.axes.names import ALIASES, plain
from ...._labelled.inputs.frames import BELOW, below_limit_advice, note_below_limit
from ...._labelled.inputs.units import known_unit, split_header
from ...._labelled.messages import CellError, listing
from ..reading import Reading
from .numbers import MISSING, TRACES, UnclearMark, is_number, parse_numbers

# As DWD, ECA&D, the EEA and the Bureau of Meteorology spell them; tried after the usual names.
AGENCY_ALIASES = {
    "site": ("stationsid", "staid", "souid", "samplingpoint", "bureauofmeteorologystationnumber"),
    "time": ("messdatum", "messdatumbeginn", "datetimebegin"),
    "lon": ("geolaenge", "geogrlaenge"),
    "lat": ("geobreite", "geogrbreite"),
}
_WITH_UNIT = re.compile(r".*?\d\s*([^\d\s.,].*)")


class BelowLimit(CellError):
    """A cell is a detection limit; the message gives its own advice."""


def canonical(text: str) -> str:
    """Make text that looks the same compare equal, whichever system typed it."""
    return unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")


@dataclass
class Sheet:
    """Cells under trimmed column names; typed where the source was, otherwise text."""

    name: str
    cells: pd.DataFrame
    reading: Reading
    mark: str | None = "."
    units: dict[str, str] = field(default_factory=dict)
    unnamed: frozenset[str] = frozenset()
    tab: str | None = None
    # What a station is called that has this table to itself, unless that is its file's name.
    title: str | None = None
    crs: str | None = None
    # The title lines above the header.
    preamble: str = ""
    # Columns to which the caller gave a role, and which no guess may take.
    claimed: frozenset[str] = frozenset()

    @cached_property
    def columns(self) -> list[str]:
        """The column names, in the file's order."""
        return list(self.cells.columns)

    @cached_property
    def _plain_names(self) -> list[tuple[str, str, str]]:
        return [(c, plain(c), plain(split_header(c)[0])) for c in self.columns]

    def find(self, *wanted: str) -> str | None:
        """Return the first wanted column that exists, in any case, spacing or unit."""
        for name in wanted:
            key = plain(name)
            for found in (
                [c for c in self.columns if c == canonical(name)],
                [c for c, whole, _ in self._plain_names if whole == key],
                [c for c, _, unitless in self._plain_names if unitless == key],
            ):
                twins = [c for c in self.columns if found and c.startswith(f"{found[0]} #")]
                if any(not self.cells[c].equals(self.cells[found[0]]) for c in found[1:] + twins):
                    raise ValueError(
                        f"{self.name} has several columns for {name!r}: "
                        f"{listing(found + twins)}; rename or remove all but one."
                    )
                if found:
                    return found[0]
        return None

    def guess(self, *wanted: str) -> str | None:
        """Like `find`, among the columns that the caller has not named."""
        return next((c for c in map(self.find, wanted) if c and c not in self.claimed), None)

    def remarked(self, *wanted: str) -> str | None:
        """Return the first wanted column that has a remark in brackets, as `Longitude (x)` does."""
        free = [c for c in reversed(self.columns) if c not in self.claimed]
        bare = {plain(re.sub(r"\s*[(\[].*[)\]]$", "", c)): c for c in free}
        return next((bare[name] for name in wanted if name in bare), None)

    def role(self, role: str, given: str | None = None) -> str | None:
        """Return the column that plays `role`, or None. A `given` name must exist."""
        if given is None:
            agencies = AGENCY_ALIASES.get(role, ())
            if role == "time" and self.find("Samplingpoint"):
                agencies += ("start",)
            usual = ALIASES[role]
            return self.guess(*usual) or self.remarked(*usual) or self.guess(*agencies)
        if (column := self.find(given)) is None:
            raise ValueError(f"{role}={given!r} is not a column of {self.describe()}.")
        return column

    def need(self, *wanted: str) -> str:
        """Return a column that the format must have."""
        if (column := self.find(*wanted)) is None:
            raise ValueError(f"The column {wanted[0]!r} is missing from {self.describe()}.")
        return column

    def describe(self) -> str:
        """Name the file and its columns, for a message."""
        return f"{self.name}, which has {listing(self.columns, 30)}"

    def unit(self, column: str) -> str | None:
        """Return the unit that the header, a row of units or the cells give."""
        return split_header(column)[1] or self.units.get(column)

    def text(self, column: str | None) -> pd.Series:
        """Return trimmed text as a categorical; an empty cell or absent column gives ''."""
        if column is None:
            return pd.Series(pd.Categorical.from_codes(np.zeros(len(self.cells), int), [""]))
        codes, cells = self._distinct(column)
        merged, distinct = pd.factorize(
            np.array([*map(canonical, cells.tolist()), ""], dtype=object)
        )
        return pd.Series(pd.Categorical.from_codes(merged[codes], distinct))

    def labels(self, column: str) -> pd.Series:
        """Return ids as text, without the '.0' that a pass through floats adds to them."""
        text = self.text(column)
        names = text.cat.categories
        floats = names.str.fullmatch(r"-?\d+\.0")
        # The gap that turned the ids to floats may be spelled out.
        gaps = names.str.lower().isin(MISSING)
        if floats.any() and (floats | gaps | names.str.fullmatch(r"-?\d+")).all():
            merged, ids = pd.factorize(names.str.removesuffix(".0").where(~gaps, ""))
            return pd.Series(pd.Categorical.from_codes(merged[text.cat.codes], ids))
        return text

    def numbers(self, column: str, advice: str = "correct or empty that cell") -> np.ndarray:
        """Return floats, with NaN for every spelling of a missing value."""
        with self._blaming(column, advice):
            values = self._floats(column)
            if np.isinf(values).any():
                raise CellError(f"holds '{values[np.isinf(values)][0]}', which is not a number")
        return values

    def numbers_or_none(self, column: str) -> np.ndarray | None:
        """Return floats, or None for a column of text."""
        try:
            return self.numbers(column)
        except UnclearMark:
            raise
        except CellError:
            return None

    def dates(self, *columns: str, american: bool = False) -> np.ndarray:
        """Return one row of clock times per column; the columns share their day-month order."""
        first = self.cells[columns[0]]
        if len(columns) == 1 and isinstance(
            first.dtype, pd.DatetimeTZDtype | np.dtypes.DateTime64DType
        ):
            return first.dt.tz_localize(None).to_numpy("datetime64[us]")[None]
        codes, cells = self._distinct(*columns)
        times = np.full(len(cells) + 1, np.datetime64("NaT", "us"), "datetime64[us]")
        present = self._present(cells)
        with self._blaming(columns[0] if len(columns) == 1 else " or ".join(columns)):
            times[:-1][present] = parse_dates(
                cells[present], self.reading.dayfirst, self.reading.note, american
            )
        return times[codes].reshape(len(columns), -1)

    def _floats(self, column: str) -> np.ndarray:
        raw = self.cells[column]
        if pd.api.types.is_numeric_dtype(raw):
            return raw.to_numpy(float, na_value=np.nan)
        if (self.reading.decimal or self.mark) == "." and isinstance(raw.dtype, pd.ArrowDtype):
            # Clean columns need no inspection. Arrow is slow to fail, so try a few cells first.
            with suppress(ValueError):
                raw.iloc[:: len(raw) // 500 + 1].astype("float64[pyarrow]")
                return raw.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan)
        codes, cells = self._distinct(column)
        present = self._present(cells)
        values = np.full(len(cells) + 1, np.nan)
        traces = present & cells.str.lower().isin(TRACES).to_numpy(bool)
        if (
            traces.any()
            and all(is_number(cell) and cell[0] != "-" for cell in cells[present & ~traces])
            and (present & ~traces).any()
        ):
            present, values[:-1][traces] = present & ~traces, 0
            count = np.isin(codes, np.flatnonzero(traces)).sum()
            self.reading.note(f"{count:,} trace(s) in {column!r} of {self.name} were read as 0.")
        bare = self._without_unit(column, cells[present])
        below, fraction = (
            bare.str.contains(BELOW + r"[\d.,]").to_numpy(bool),
            self.reading.below_limit,
        )
        if below.any() and fraction is None:
            raise BelowLimit(below_limit_advice(bare[below].iloc[0]))
        bare = bare.str.replace(BELOW, "", regex=True) if below.any() else bare
        values[:-1][present] = parse_numbers(bare, self.reading.decimal, self.mark)
        if below.any() and fraction is not None:
            limits = np.flatnonzero(present)[below]
            values[limits] *= fraction
            count, where = np.isin(codes, limits).sum(), f"{column!r} in {self.name}"
            note_below_limit(int(count), fraction, where, self.reading.note)
        return values[codes]

    def _without_unit(self, column: str, cells: pd.Series) -> pd.Series:
        """Strip a unit that is typed beside every number."""
        match = _WITH_UNIT.fullmatch(cells.iloc[0]) if len(cells) else None
        if match and (unit := known_unit(match[1])) and cells.str.endswith(match[1]).all():
            self.units[column] = unit
            return cells.str.removesuffix(match[1]).str.strip()
        return cells

    def _distinct(self, *columns: str) -> tuple[np.ndarray, pd.Series]:
        """Return each distinct cell once, as trimmed text, and codes with -1 for empty cells."""
        import pyarrow as pa

        codes, distinct = pd.factorize(
            pd.concat([self.cells[c] for c in columns], ignore_index=True)
        )
        if distinct.dtype != (text := pd.ArrowDtype(pa.string())):
            distinct = [str(cell) for cell in distinct]
        return codes, pd.Series(distinct, dtype=text).str.strip()

    def _present(self, cells: pd.Series) -> np.ndarray:
        # A missing code that is a number applies to measurements, not to months or coordinates.
        words = [word.lower() for word in self.reading.missing if not is_number(word)]
        return ~cells.str.lower().isin([*MISSING, *words]).to_numpy(bool)

    @contextmanager
    def _blaming(self, column: str, advice: str = "") -> Iterator[None]:
        try:
            yield
        except CellError as error:
            fix = f"; {advice}" if advice and type(error) is CellError else ""
            raise type(error)(f"Column {column!r} of {self.name} {error}{fix}.") from None
