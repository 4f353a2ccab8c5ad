"""Warnings, and the wording they share with errors."""

import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])


class SildorWarning(UserWarning):
    """Data were left out, or a result needs a second look."""


def warn(message: str) -> None:
    """Issue a `SildorWarning` that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SildorWarning, stacklevel=level)


def listing(values: Iterable[object], most: int = 8) -> str:
    """Quote the first few values for a message."""
    items = [repr(str(value)) for value in values]
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest if items else "none"


class CellError(ValueError):
    """A cell cannot be read; the message continues the words "Column 'x' of file"."""
