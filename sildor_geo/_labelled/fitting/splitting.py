"""A covariate that changes over the periods, as two: between places, and within a place."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from ..inputs.units import DIFFERENCE, METADATA
from .terms import part_names


def parts_of(values: xr.Variable, fitted: xr.Variable, period: str) -> tuple[Any, Any]:
    """A place's mean over the periods, and each period's departure from it.

    A place that lacks its winter must not seem a warm one. So a gap counts as the place's usual
    departure from the stations' seasonal cycle, in the `fitted` values on (site, period, ...).
    """
    season = (fitted - fitted.mean([period])).mean(["site"])
    season = (fitted - (fitted - season).mean([period])).mean(["site"])
    between = (values - (season - season.mean([period]))).mean([period])
    return between, values - between


def with_parts(data: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """Standard data with both parts of each of these covariates."""
    period = str(data["q"].dims[1])
    for name in names:
        own = data[name].variable
        if own.dtype.kind != "f" or period not in own.dims or not (own.std([period]) > 0).any():
            raise ValueError(
                f"sg.split needs a number that changes from {period} to {period}, and {name!r} "
                "is none. Give it as a plain covariate."
            )
        for part, values, is_within in zip(
            part_names(name), parts_of(own, own, period), (0, 1), strict=True
        ):
            attrs = {key: text for key, text in own.attrs.items() if key != "long_name"}
            if is_within and "temperature" in str(attrs.get(METADATA)):
                attrs[METADATA] = f"temperature: {DIFFERENCE}"
            data = data.assign({part: (own.dims, values.set_dims(own.sizes).values.copy(), attrs)})
    return data
