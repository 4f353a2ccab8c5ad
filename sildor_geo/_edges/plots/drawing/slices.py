"""Check a result, and pick the periods, level and stations to draw, without computing it."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...._labelled.axes import periods
from ...._labelled.fitting.posterior import Fitted
from ...._labelled.messages import listing
from .labels import period_label

MOST_PANELS = 12


def require(data: Any, names: Sequence[str], source: str) -> None:
    """Refuse anything but a Dataset with these variables, and say where one comes from."""
    if not isinstance(data, xr.Dataset):
        raise ValueError(f"This plot takes a Dataset from {source}, not a {type(data).__name__}.")
    if absent := [name for name in names if name not in data.variables]:
        raise ValueError(
            f"The data lack {listing(absent)}; they hold {listing(data.data_vars)}. This plot "
            f"takes the result of {source}."
        )
    if empty := [dim for dim in data[names[0]].dims if not data.sizes[dim]]:
        raise ValueError(f"There is nothing to draw: {listing(empty)} has length zero.")


def read_fit(fit: Any) -> Fitted:
    """Refuse anything but a fit, with the ValueError that all plots raise."""
    if not isinstance(fit, xr.DataTree) or "sildor_settings" not in fit.attrs:
        raise ValueError(
            "This plot takes a fit from ds.sildor.fit or sg.open_fit, not this "
            f"{type(fit).__name__}."
        )
    return Fitted.of(fit)


def spaced(size: int, most: int) -> np.ndarray:
    """All positions, or `most` of them evenly spaced."""
    count = min(size, most)
    return np.arange(count) * size // count


def positions(name: str, labels: np.ndarray, wanted: Any) -> np.ndarray:
    """Where the `wanted` labels are."""
    wanted = periods.tidy_labels(name, np.ravel(wanted))
    if labels.dtype.kind == "M":
        wanted = wanted.astype(labels.dtype)
    index = pd.Index(labels.astype(str)).get_indexer(pd.Index(wanted.astype(str)))
    if (index < 0).any() or not len(index):
        raise ValueError(
            f"The data have no {name} {listing(wanted[index < 0])}; they have "
            f"{listing(labels, 12)}."
        )
    return index


def at_value(data: xr.Dataset, name: str, wanted: float | None, usual: float) -> xr.Dataset:
    """Select one `p` or `threshold`: the wanted one, or else the nearest to `usual`."""
    if name not in data.coords:
        raise ValueError(f"The data have no coordinate {name!r}, only {listing(data.coords)}.")
    if wanted is not None and not isinstance(wanted, int | float | np.number):
        raise ValueError(f"{name} must be one number, not {wanted!r}.")
    values = np.atleast_1d(data[name].values)
    index = np.abs(values - (usual if wanted is None else wanted)).argmin()
    if wanted is not None and not np.isclose(values[index], wanted, rtol=1e-6, atol=0):
        raise ValueError(
            f"{name}={wanted} is not in the data, which have "
            f"{listing((f'{value:g}' for value in values), 21)}."
        )
    return data.isel({name: index}, missing_dims="ignore")


def with_period(data: xr.Dataset, variable: str, known: Sequence[Hashable]) -> tuple[Any, str]:
    """The data with a period dimension even if they had a scalar or none, and its name."""
    others = [dim for dim in data[variable].dims if dim not in known]
    if len(others) > 1:
        raise ValueError(
            f"{variable} varies along {listing(others)}, but only one of them can be the period. "
            "Select from the rest with .sel or .isel."
        )
    if others:
        return data, str(others[0])
    scalars = [n for n in (*periods.CALENDAR, "period") if n in data.coords and not data[n].ndim]
    if scalars:
        return data.expand_dims(scalars[0]), scalars[0]
    return data.expand_dims(period=[""]), "period"


def pick_periods(
    data: xr.Dataset, name: str, wanted: Any, most: int = MOST_PANELS
) -> tuple[xr.Dataset, list[str]]:
    """The wanted periods, or up to `most` evenly spaced ones, with their titles."""
    labels = periods.tidy_labels(name, data[name].values)
    index = spaced(len(labels), most) if wanted is None else positions(name, labels, wanted)
    return data.isel({name: index}), [period_label(name, label) for label in labels[index]]
