"""Measurements as they came, a partition or a chunk at a time, with their rows sorted by station.

An archive is seldom stored by station. So a lazy one is read once, and its pieces wait on disk,
from where any stations' rows can be read without the others.
"""

import shutil
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd

from ...scheduling import on_every_worker
from ..datasets.fills import Fills

# Beside the numbers of the measured columns: each row's moment, and a hash of all its cells.
MOMENT, HASH = "moment", "hash"


@dataclass(frozen=True)
class Wanted:
    """What the caller said of the measurements; see `to_quantiles`.

    Attributes
    ----------
    names
        The columns to read. The first is the outcome, if there is one.
    by
        The period, or None for one period of all times.
    categorical
        The names whose numbers are categories.
    positions
        Whether they are needed; None to read them only where there are any.
    keeps_repeats
        Whether the caller deals with rows that share a station and time.
    """

    names: tuple[str, ...]
    by: str | None
    site: str | None = None
    time: str | None = None
    x: str | None = None
    y: str | None = None
    crs: Any = None
    below_limit: float | None = None
    categorical: frozenset[str] = frozenset()
    has_outcome: bool = True
    positions: bool | None = True
    keeps_repeats: bool = False


@dataclass(frozen=True)
class Column:
    """One of the wanted columns.

    Attributes
    ----------
    name
        As the data spell it.
    fills, categories
        The first for numbers. Otherwise its values are positions among the second.
    """

    name: Any
    attrs: dict[str, Any]
    fills: Fills | None = None
    categories: pd.Series | None = None

    @classmethod
    def of(
        cls, name: Any, attrs: dict[str, Any], values: Any, categorical: bool
    ) -> tuple["Column", np.ndarray]:
        """Describe these values, and give them as the rows hold them."""
        if not categorical:
            return cls(name, attrs, Fills.of(values)), values
        codes, distinct = pd.factorize(values)
        return cls(name, attrs, categories=pd.Series(distinct)), codes.astype(np.int32)


@dataclass(frozen=True)
class Header:
    """What a table says of itself, for the checks that span its partitions.

    Attributes
    ----------
    quantities, units
        The name of a column of them, with its distinct cells.
    picked
        The quantity that the caller named among those.
    lost
        The number of rows without a station.
    """

    names: list[Any]
    attrs: dict[Any, Any]
    quantities: tuple[Any, list[str]] | None = None
    picked: str | None = None
    units: tuple[Any, list[str]] | None = None
    notes: list[str] = field(default_factory=list)
    lost: int = 0


@dataclass(frozen=True)
class Piece:
    """Rows that are sorted by station.

    Attributes
    ----------
    ids : (station,)
    starts : (station + 1,)
    moments : (moment,)
        The distinct combinations of the columns that say when, and in which period.
    sizes : (moment,)
        Their numbers of rows.
    rows
        The `MOMENT`, the values by their column's number, and a `HASH` if rows may be copies.
    positions
        As `positions_by_use` gives them, in `crs`.
    """

    header: Header
    columns: list[Column]
    ids: np.ndarray
    starts: np.ndarray
    moments: pd.DataFrame
    sizes: np.ndarray
    rows: Mapping[Any, np.ndarray | Path]
    positions: pd.DataFrame | None = None
    crs: Any = None

    def read(self, key: Any, stations: np.ndarray) -> np.ndarray:
        """One column of these stations' rows; it must not be changed."""
        stored = self.rows[key]
        values = np.load(stored, mmap_mode="r") if isinstance(stored, Path) else stored
        runs = np.split(stations, 1 + np.flatnonzero(np.diff(stations) != 1))
        parts = [values[self.starts[run[0]] : self.starts[run[-1] + 1]] for run in runs]
        return np.concatenate(parts) if isinstance(stored, Path) or len(parts) > 1 else parts[0]

    def shelved(self, folder: Path) -> "Piece":
        """With its rows on disk, under new names, so that a task may safely run twice."""
        paths = {key: folder / f"{uuid.uuid4().hex}.npy" for key in self.rows}
        for key, path in paths.items():
            np.save(path, np.asarray(self.rows[key]))
        return replace(self, rows=paths)


@contextmanager
def shelf() -> Iterator[Path]:
    """A new folder in dask's temporary directory, which all workers must see."""
    folder = Path(tempfile.mkdtemp(prefix="sildor-", dir=dask.config.get("temporary-directory")))
    try:
        if not all(on_every_worker(Path.is_dir, folder)):
            raise ValueError(
                f"The archive is sorted by station in {folder.parent}, which some workers do not "
                "see. Name a folder that they share with dask.config.set(temporary_directory=...)."
            )
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
