"""The distinct times of a network, in their order, each with its date and its period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...axes import periods
from ...axes.names import find_name
from ...axes.periods import Dates
from ...messages import listing
from .partitions import distinct_rows
from .pieces import Wanted


@dataclass(frozen=True)
class Timeline:
    """The *moments* at which any station has a row.

    Attributes
    ----------
    stamps : (moment,)
        The time as the data give it, if they do.
    dates : (moment,)
        None without times that can be read.
    periods : (moment,)
        Positions among the `labels`, or -1.
    """

    stamps: pd.Series | None
    dates: Dates | None
    periods: np.ndarray
    labels: np.ndarray

    @classmethod
    def of(
        cls, parts: list[pd.DataFrame], wanted: Wanted, header: list[Any]
    ) -> tuple["Timeline", list[np.ndarray]]:
        """From the pieces' moments; the position of each of those among all follows."""
        table, positions = distinct_rows(pd.concat(parts, ignore_index=True))
        by, time = wanted.by, find_name("time", table.columns, wanted.time)
        if by is None or by in periods.CALENDAR:
            dates = periods.table_dates(table, wanted.time)
        else:
            dates = periods.dates_if_any(table, wanted.time)
        codes, labels = _periods(table, dates, by, header)
        order = np.arange(len(table)) if dates is None else np.lexsort(dates[::-1])
        stamps = None if time is None else table[time].iloc[order].reset_index(drop=True)
        timeline = cls(stamps, dates and dates.take(order), codes[order], labels)
        positions = np.argsort(order).astype(np.int32)[positions]
        return timeline, np.split(positions, np.cumsum([len(part) for part in parts])[:-1])

    @property
    def dated(self) -> np.ndarray:
        """Which moments have both a period and a date."""
        return (self.periods >= 0) & (self.dates is not None and self.dates.month > 0)


def _periods(
    table: pd.DataFrame, dates: Dates | None, by: str | None, header: list[Any]
) -> tuple[np.ndarray, np.ndarray]:
    """By the column called `by`, or else by the dates."""
    column = None if by is None else by if by in table else find_name(by, table.columns)
    if by is not None and column is not None:
        codes, distinct = pd.factorize(table[column])
        labels, position = np.unique(periods.tidy_labels(by, distinct), return_inverse=True)
        order = np.argsort(periods.positions(by, labels))
        return np.append(np.argsort(order)[position], -1)[codes], labels[order]
    if dates is not None and by is None:
        return np.where(dates.month > 0, 0, -1), np.zeros(1, int)
    if dates is not None and by in periods.CALENDAR:
        return periods.calendar_periods(dates, by)
    if by is None or by in periods.CALENDAR:
        raise ValueError(
            "The data need times: a time column (pass time=), or a 'year' in full and a 'month' of "
            f"1 to 12. The columns are {listing(header, 20)}."
        )
    raise ValueError(
        f"by={by!r} needs to be a column; the columns are {listing(header, 20)}, and times can be "
        f"pooled by {listing(periods.CALENDAR)}."
    )
