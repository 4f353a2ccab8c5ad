"""The few numbers per cell that say what lies beyond its outermost levels."""

from typing import Any

import numpy as np
import xarray as xr

from ..._core.curves.empirical import Extremes

# The distance between the outermost quantiles, by which a later change of unit is noticed.
SPAN = "q_span"
NAMES = (*Extremes._fields, SPAN)
_MEANINGS = (
    "lowest quantile less the minimum",
    "lowest quantile less that at a fifth of its tail",
    "quantile at a fifth of the upper tail less the highest quantile",
    "maximum less the highest quantile",
    "share of measurements at the minimum",
    "share of measurements at the maximum",
)


def split(found: xr.Variable, levels: np.ndarray, attrs: dict[str, Any]) -> dict[str, xr.Variable]:
    """Name (site, period, p) quantiles that their `Extremes` follow."""
    q, rest = found[..., : len(levels)], found[..., len(levels) :]
    variables = {"q": xr.Variable(q.dims, q.data, attrs)}
    for i, (name, meaning) in enumerate(zip(Extremes._fields, _MEANINGS, strict=True)):
        variables[name] = xr.Variable(q.dims[:2], rest[..., i].data, {"long_name": meaning})
    about = {"long_name": "highest less lowest quantile", "levels": _ends(levels)}
    return variables | {SPAN: xr.Variable(q.dims[:2], (q[..., -1] - q[..., 0]).data, about)}


def _ends(levels: np.ndarray) -> str:
    return f"{levels.min():g} to {levels.max():g}"


def kept(data: xr.Dataset, cells: dict[Any, int], levels: np.ndarray) -> dict[str, np.ndarray]:
    """The extremes on `cells`, if they are all there and belong to these levels."""
    whole = all(name in data and set(data[name].dims) <= set(cells) for name in NAMES)
    if not whole or data[SPAN].attrs.get("levels", _ends(levels)) != _ends(levels):
        return {}
    return {name: data[name].variable.set_dims(cells).values.astype(float) for name in NAMES}


def rescaled(data: xr.Dataset) -> Extremes | None:
    """Those of standard data, following any change of unit that `q` has had since."""
    if SPAN not in data:
        return None
    now, then = np.ptp(data["q"].values, axis=-1), data[SPAN].values
    if not (known := (then > 0) & (now > 0)).any():
        return None
    factor = np.divide(
        now, then, out=np.full_like(now, np.median(now[known] / then[known])), where=known
    )
    return Extremes(
        *(data[n].values * (factor if n.startswith("excess") else 1) for n in Extremes._fields)
    )
