"""Checks on single arguments: counts, numbers, flags and pairs."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np


def whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Return `value` as an int, or say why it is not a usable count."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def number(name: str, value: Any, above: float = 0, below: float = math.inf) -> float:
    """Return `value` as a float strictly between two limits."""
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        span = f" above {above}" * (above > -math.inf) + f" and below {below}" * (below < math.inf)
        raise ValueError(f"{name} must be a finite number{span}, not {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """Return `value`, which must be True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def pair(name: str, value: Any, first_above: float = 0) -> tuple[float, float]:
    """Return the two parameters of a prior, of which the second is positive."""
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        raise ValueError(f"{name} must be a pair of numbers, not {value!r}.")
    return number(f"{name}[0]", value[0], first_above), number(f"{name}[1]", value[1])


def assign(model: object, **checked: Any) -> None:
    """Store checked values on a frozen dataclass, so that it is hashable and fits in JSON."""
    for name, value in checked.items():
        object.__setattr__(model, name, value)
