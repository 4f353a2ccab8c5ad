"""Check what a user asks of a fit, before any work: the model, the transform and the bounds."""

from typing import Any

import numpy as np

from ..._core.arguments import number
from ..._core.distribution import Scale
from ..._core.models import CLASSES, PRESETS
from ..._core.protocol import Model
from ..axes.names import refuse_taken
from ..messages import listing
from .terms import Term
from .transforms import TRANSFORMS

Bounds = tuple[float | None, float | None]


def as_model(model: str | Model) -> Model:
    """The model of a name, or the model itself."""
    if not isinstance(model, str) and type(model) in CLASSES.values():
        return model
    if isinstance(model, str) and model in PRESETS:
        return PRESETS[model]
    raise ValueError(
        f"model={model!r} is unknown. Choose from {listing(PRESETS)}, or pass an instance such "
        "as sg.Componentwise(degree=6)."
    )


def refuse_flexible(model: Model, terms: list[Term], distributions: list[str]) -> None:
    """For a model that takes neither flexible terms nor distributions."""
    start = f"{type(model).__name__} takes only linear effects of numbers and categories, not"
    if terms:
        raise ValueError(
            f"{start} {terms[-1]!r}. Use the default model, or give {listing(terms[-1].names)} as "
            "plain covariates."
        )
    if distributions:
        raise ValueError(
            f"{start} {distributions[0]!r}, which also varies along 'p'. Use the default model, or "
            "reduce it with .mean('p')."
        )


def check_period_name(model: Model, period: str) -> None:
    """Refuse the name of one of the model's own dimensions, since the fit would hold both."""
    dims = {dim for own in model.dims.values() for dim in own} - {"site", "period"}
    refuse_taken({period} & (dims | {f"mass_{dim}" for dim in dims}))


def check_bounds(bounds: Any) -> Bounds:
    """With None for an end that is absent or infinite."""
    if bounds is None:
        return None, None
    if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        raise ValueError(f"bounds must be (low, high), with None for no bound, not {bounds!r}.")
    low, high = (
        None if end is None or end == side else number("bounds", end, -np.inf)
        for end, side in zip(bounds, (-np.inf, np.inf), strict=True)
    )
    if low is not None and high is not None and low >= high:
        raise ValueError(f"bounds must be (low, high) with low < high, not {bounds!r}.")
    return low, high


def check_size(model: Model, sites: int, periods: int) -> None:
    """Refuse more stations than the model can take."""
    if sites > model.max_sites:
        raise ValueError(
            f"{sites:,} stations are above the limit of {model.max_sites:,} for "
            f"{type(model).__name__}, and would need about "
            f"{model.memory(sites, periods, 200) / 1e9:,.1f} GB of memory. Fit regions "
            "separately."
        )


def limits_for(q: np.ndarray, transform: Any, bounds: Any) -> Bounds:
    """The bounds of a fit to these quantiles, which must suit them and the transform."""
    low, high = check_bounds(bounds)
    if not isinstance(transform, str | None) or transform not in TRANSFORMS:
        raise ValueError(f"transform must be None, 'sqrt', 'log' or 'auto', not {transform!r}.")
    least, most = np.nanmin(q), np.nanmax(q)
    if (transform == "log" and least <= 0) or (transform == "sqrt" and least < 0):
        need = "positive" if transform == "log" else "non-negative"
        raise ValueError(
            f"transform={transform!r} needs {need} values, but q goes down to {least:g}. Use "
            + ("transform='sqrt'." if least == 0 else "no transform, or clip q at zero first.")
        )
    if least == most:
        raise ValueError(f"q is constant ({least:g}), so there is nothing to fit.")
    if (low is not None and low >= most) or (high is not None and high <= least):
        raise ValueError(f"bounds={bounds!r} exclude all of q, from {least:g} to {most:g}.")
    if transform == "sqrt":
        # It implies a bound, at which zeros are a mass.
        low = Scale(transform, (low, high)).limits[0]
    return low, high
