"""The words on a plot: quantities, units and periods."""

import calendar
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

LEVEL = "quantile level p"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SYMBOLS = {"ug": "µg", "um": "µm", "umol": "µmol", "degC": "°C", "degF": "°F"}
# Only known units take an exponent, so that the 3 of NO3 stays where it is.
_POWER = re.compile(r"\b([kcdmµ]?(?:m|g|s|mol)|[LlKWh]|ha|day|d|yr|year)(?:\^|\*\*)?(-?\d)\b")


def pretty_units(units: object) -> str:
    """Turn UDUNITS text such as ``ug m-3`` into ``µg m⁻³``."""
    text = re.sub(r"[A-Za-z]+", lambda word: _SYMBOLS.get(word[0], word[0]), str(units))
    return _POWER.sub(lambda match: match[1] + match[2].translate(_RAISED), text)


def units_of(attrs: Mapping[Any, Any]) -> str:
    """The unit for display; empty for a pure number."""
    units = attrs.get("units", "")
    return "" if units == "1" else pretty_units(units)


def with_units(name: object, units: str) -> str:
    """An axis label."""
    # No-break spaces keep a unit on one line when the label is wrapped.
    units = units.replace(" ", "\N{NO-BREAK SPACE}")
    if not units:
        return str(name)
    return f"{name}, in {units}" if "(" in units else f"{name} ({units})"


def quantity(attrs: Mapping[Any, Any]) -> str:
    """The name and unit of a variable."""
    return with_units(attrs.get("long_name", "value"), units_of(attrs))


def period_label(name: str, value: Any) -> str:
    """One period, as a reader would write it."""
    if name == "month" and isinstance(value, int | np.integer) and 1 <= value <= 12:
        return calendar.month_abbr[int(value)]
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    return str(value) if isinstance(value, str) or name == "year" else f"{name} {value}"


def model_names(labels: Any, usual: Sequence[str]) -> Sequence[str]:
    """The legend's name for each of one or two models."""
    if labels is None:
        return usual
    names = [str(label) for label in np.ravel(labels)]
    if len(names) != len(usual):
        raise ValueError(f"labels must hold {len(usual)}, one name per model, not {labels!r}.")
    return names
