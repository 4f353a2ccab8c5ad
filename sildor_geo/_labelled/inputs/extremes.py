"""The few numbers per cell that say what its quantiles do not: above all, what lies beyond them.

All are distances from a quantile, so that they follow a later change of unit.
"""

from typing import Any

import numpy as np
import xarray as xr

from ..._core.curves.empirical import Extremes

# The distance between the outermost quantiles, by which a later change of unit is noticed.
SPAN = "q_span"
NAMES = (*Extremes._fields, SPAN)
# The tails can be learned without these.
OPTIONAL = ("excess_min2", "excess_min4", "excess_max2", "excess_max4")
# The mean, and some of the measurements themselves, which lie along a dimension of their own.
MEAN, SAMPLE, RANK = "excess_mean", "excess_sample", "sample_rank"
INNER = (MEAN, SAMPLE)
_MEANINGS = (
    "lowest quantile less the minimum",
    "lowest quantile less that at a fifth of its tail",
    "quantile at a fifth of the upper tail less the highest quantile",
    "maximum less the highest quantile",
    "share of measurements at the minimum",
    "share of measurements at the maximum",
    "lowest quantile less the second smallest value",
    "lowest quantile less the fourth smallest value",
    "second largest value less the highest quantile",
    "fourth largest value less the highest quantile",
)


def split(found: xr.Variable, levels: np.ndarray, attrs: dict[str, Any]) -> dict[str, xr.Variable]:
    """Name (site, period, p) quantiles that their `FURTHER_COLUMNS` follow."""
    q, rest = found[..., : len(levels)], found[..., len(levels) :]
    variables = {"q": xr.Variable(q.dims, q.data, attrs)}
    for i, (name, meaning) in enumerate(zip(Extremes._fields, _MEANINGS, strict=True)):
        variables[name] = xr.Variable(q.dims[:2], rest[..., i].data, {"long_name": meaning})
    inner = rest.data[..., len(Extremes._fields) :] - q.data[..., :1]
    about = {"long_name": "mean less the lowest quantile"}
    variables[MEAN] = xr.Variable(q.dims[:2], inner[..., 0], about)
    about = {"long_name": "measurements of some ranks less the lowest quantile"}
    variables[SAMPLE] = xr.Variable((*q.dims[:2], RANK), inner[..., 1:], about)
    about = {"long_name": "highest less lowest quantile", "levels": _ends(levels)}
    return variables | {SPAN: xr.Variable(q.dims[:2], (q[..., -1] - q[..., 0]).data, about)}


def _ends(levels: np.ndarray) -> str:
    return f"{levels.min():g} to {levels.max():g}"


def kept(data: xr.Dataset, cells: dict[Any, int], levels: np.ndarray) -> dict[str, np.ndarray]:
    """The extremes on `cells`, if they are all there and belong to these levels."""
    names = [name for name in NAMES if name in data or name not in OPTIONAL]
    whole = all(name in data and set(data[name].dims) <= set(cells) for name in names)
    if not whole or data[SPAN].attrs.get("levels", _ends(levels)) != _ends(levels):
        return {}
    return {name: data[name].variable.set_dims(cells).values.astype(float) for name in names}


def unit_factors(data: xr.Dataset) -> np.ndarray | None:
    """By how much each (site, period) of standard data has been stretched since it was made."""
    if SPAN not in data:
        return None
    now, then = np.ptp(data["q"].values, axis=-1), data[SPAN].values
    if not (known := (then > 0) & (now > 0)).any():
        return None
    usual = np.full_like(now, np.median(now[known] / then[known]))
    return np.divide(now, then, out=usual, where=known)


def rescaled(data: xr.Dataset) -> Extremes | None:
    """Those of standard data, following any change of unit that `q` has had since."""
    if (factor := unit_factors(data)) is None:
        return None

    def field(name: str) -> np.ndarray:
        values = data[name].values if name in data else np.full_like(factor, np.nan)
        return values * factor if name.startswith("excess") else values

    return Extremes(*map(field, Extremes._fields))


def measured(data: xr.Dataset, name: str) -> np.ndarray | None:
    """The cells' `MEAN` or `SAMPLE` in standard data, as values in the unit that `q` has now."""
    if name not in data or (factors := unit_factors(data)) is None:
        return None
    return (data["q"].values[..., 0].T + factors.T * data[name].values.T).T
