"""Quantile levels, and moving a quantile function to other ones."""

from typing import Any

import numpy as np
import xarray as xr

from ..messages import listing

DEFAULT_LEVELS = np.round(np.arange(1, 20) * 0.05, 2)


def check_levels(p: Any) -> np.ndarray:
    """Probabilities as floats, rounded so that they can be selected by their decimal value."""
    given = np.atleast_1d(p)
    if given.dtype.kind not in "iuf" or given.ndim != 1 or not given.size:
        raise ValueError(f"p must be a list of probabilities, not {p!r}.")
    levels = np.round(given.astype(float), 7 if given.dtype == np.float32 else 12)
    if not ((levels >= 0) & (levels <= 1)).all() or len(set(levels)) < len(levels):
        raise ValueError(f"p must be distinct levels from 0 to 1, not {listing(levels)}.")
    return levels


def chosen_levels(p: Any) -> np.ndarray:
    """The increasing levels of a `p` argument."""
    return DEFAULT_LEVELS if p is None else np.sort(check_levels(p))


def at_levels(array: xr.DataArray, levels: np.ndarray) -> xr.DataArray:
    """A distributional covariate at `levels`, interpolated linearly between its own."""
    if "p" not in array.indexes:
        raise ValueError(
            f"{array.name!r} must be a distribution, on the levels 'p'. Make one with "
            "sg.to_quantiles, and attach it with add_covariates."
        )
    own = check_levels(array["p"].values)
    if np.array_equal(own, levels):
        return array
    if (outside := (levels < own.min() - 1e-7) | (levels > own.max() + 1e-7)).any():
        raise ValueError(
            f"{array.name!r} has levels from {own.min():g} to {own.max():g}, which do not reach "
            f"{listing(levels[outside])}. Make it with the same p= as the outcome."
        )
    order = np.argsort(own)
    position = np.interp(levels, own[order], np.arange(len(own))).round(6)
    below, above = (
        array.drop_vars("p").isel(p=order[end(position).astype(int)]) for end in (np.floor, np.ceil)
    )
    moved = below + (above - below) * xr.DataArray(position % 1, dims="p")
    return moved.assign_coords(p=levels).assign_attrs(array.attrs)
