"""Apply a recorded verdict: which cells have a say, and the data as the fit takes them."""

import numpy as np
import xarray as xr

from ...inputs import extremes
from .verdict import LIMITS, STAND_IN, numeric_covariates
from .wild_values import pulled_in


def trusted(data: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Screened data as the fit takes them; any others as they are."""
    if STAND_IN not in data:
        return data
    stand_ins, pulled = data[STAND_IN].values, pulled_in(data, tuple(data[LIMITS].values))
    if (stand_ins < 0).all():
        return pulled
    sites = np.where(stand_ins < 0, np.arange(len(stand_ins))[:, None], stand_ins)
    cells = sites, np.arange(stand_ins.shape[1])
    copied = [
        name for name in ("q", *extremes.NAMES, *numeric_covariates(data, names)) if name in data
    ]
    return pulled.assign({n: pulled[n].copy(data=pulled[n].values[cells]) for n in copied})


def set_aside(data: xr.Dataset) -> np.ndarray:
    """The (site, period) cells that have no say in the fit."""
    return data[STAND_IN].values >= 0 if STAND_IN in data else np.zeros(data["q"].shape[:2], bool)


def weights(data: xr.Dataset) -> np.ndarray:
    """The part of each station's cells that have a say."""
    return 1 - set_aside(data).sum(axis=1) / data["q"].notnull().values[..., 0].sum(axis=1)
