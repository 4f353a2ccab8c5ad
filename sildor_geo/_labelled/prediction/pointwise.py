"""Predicted quantile functions, and the chance of exceeding a threshold."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..._core.curves.summaries import Request
from ..._core.models.settings import number
from ..fitting.posterior import Fitted
from ..inputs.levels import check_levels
from ..messages import listing
from ..provenance import carried
from .blocks import summaries
from .targets import Target, resolve

DRAWS = 200
Places: TypeAlias = xr.Dataset | pd.DataFrame | None


def make_request(
    fitted: Fitted, level: float | None, band: str = "latent", thresholds: Any = ()
) -> Request:
    """Check the options that all summaries share."""
    if band not in ("latent", "observed"):
        raise ValueError(f"band must be 'latent' or 'observed', not {band!r}.")
    setup, level = fitted.setup, None if level is None else number("level", level, 0, 1)
    limits = np.array(thresholds, float)
    return Request(setup.network.p, setup.scale, level, band == "observed", limits)


def level_rows(fitted: Fitted, p: Any) -> tuple[np.ndarray, xr.Variable]:
    """The positions of the wanted levels among the fitted ones, and their coordinate."""
    levels = fitted.setup.data["p"].variable
    rows = np.arange(levels.size)
    if p is not None:
        wanted = np.sort(check_levels(p))
        rows = np.abs(levels.values - wanted[:, None]).argmin(axis=1)
        if (absent := np.abs(levels.values[rows] - wanted) > 1e-7).any():
            raise ValueError(
                f"p={listing(wanted[absent])} was not fitted; the fit has "
                f"{listing(levels.values, 21)}. "
                "Choose levels with to_quantiles(p=...)."
            )
    return rows, levels[rows[0]] if p is not None and np.ndim(p) == 0 else levels[rows]


def label(
    fitted: Fitted,
    target: Target,
    variables: dict[str, xr.Variable],
    coords: dict[str, xr.Variable],
    step: str,
) -> xr.Dataset:
    """Wrap variables on (..., period, row, *dims) as a CF Dataset; points come first."""
    everything = target.coords | coords
    result = xr.Dataset(variables).squeeze(
        [n for n, v in everything.items() if not v.ndim and n != "spatial_ref"]
    )
    result = result.assign_coords(everything)
    if not target.gridded:
        result = result.transpose(*(["draw"] if "draw" in result.dims else []), "site", ...)
    if target.crs is not None:
        for variable in result.data_vars.values():
            variable.attrs["grid_mapping"] = "spatial_ref"
    result.attrs = {"Conventions": "CF-1.11"} | fitted.attrs | carried(fitted.attrs, step)
    return result


def banded(
    name: str, values: Any, dims: tuple, attrs: dict[str, Any], request: Request
) -> dict[str, xr.Variable]:
    """Name the mean and, if there is a band, its two ends."""
    variables = {name: xr.Variable(dims, values[0], dict(attrs))}
    if request.level:
        kind = f"{request.level * 100:g}% {'observed' if request.observed else 'latent'} band"
        for i, end in enumerate(("lower", "upper"), 1):
            about = {
                "long_name": f"{attrs['long_name']}, {end} end of the {kind}",
                "level": request.level,
            }
            variables[f"{name}_{end}"] = xr.Variable(dims, values[i], attrs | about)
    return variables


def predict(
    fit: xr.DataTree,
    target: Places = None,
    level: float | None = 0.95,
    band: str = "latent",
    *,
    draws: int = DRAWS,
    periods: ArrayLike | None = None,
    p: ArrayLike | None = None,
) -> xr.Dataset:
    """Predict quantile functions at the fitted stations, at new points or on a grid.

    Parameters
    ----------
    fit : xarray.DataTree
    target : Dataset, DataFrame or GeoDataFrame, optional
        Points or a grid in any CRS, with the fit's covariates. By default the fitted stations.
        A point counts as a fitted station only if it has both its id and its position.
    level : float or None
        The probability of the pointwise band, or None to skip the band.
    band : {"latent", "observed"}
        A band for the underlying quantile function, or for one computed from measurements.
        The default model's observed band is for the target's `n_obs` measurements where it has
        that variable, and otherwise for the `typical_count` in the band's attributes.
    draws : int
        The number of posterior draws to use.
    periods, p : array_like, optional
        Only these months (or other periods) and these fitted levels.

    Returns
    -------
    xarray.Dataset
        `q` (the posterior mean), `q_lower` and `q_upper`, all non-decreasing in `p`. Points
        are on (site, period, p). A grid is on (period, p, y, x), lazy, in float32. Masked
        cells and places that lack a covariate are NaN.

    Examples
    --------
    >>> import pandas as pd, sildor_geo as sg
    >>> fit = sg.simulate(seed=0).sildor.fit(["z1"], seed=0)
    >>> point = pd.DataFrame({"x": [0.4], "y": [0.6], "z1": [0.5]})
    >>> dict(fit.sildor.predict(point).q.sizes)
    {'site': 1, 'month': 12, 'p': 21}
    """
    fitted = Fitted.of(fit)
    request, (rows, levels) = make_request(fitted, level, band), level_rows(fitted, p)
    places = resolve(fitted.setup, target, periods)
    values = summaries(fitted, places, request, rows, draws)
    values = values if places.gridded else values.compute()
    dims = (fitted.setup.period, "p", *places.dims)
    variables = banded("q", values, dims, dict(fitted.setup.data["q"].attrs), request)
    typical = fitted.constants.get("typical_count", 0)
    if request.level and request.observed and typical:
        for end in ("q_lower", "q_upper"):
            variables[end].attrs["typical_count"] = float(typical)
    return label(fitted, places, variables, {"p": levels}, f"predict from {draws} draws")


def exceedance(
    fit: xr.DataTree,
    threshold: ArrayLike,
    target: Places = None,
    *,
    level: float | None = 0.95,
    draws: int = DRAWS,
    periods: ArrayLike | None = None,
) -> xr.Dataset:
    """Give the chance that one measurement exceeds a threshold.

    Each drawn curve is interpolated linearly between its levels. Nothing is assumed beyond
    the outermost levels: there the chance is held at ``1 - p`` of that level, and flagged.

    Parameters
    ----------
    fit : xarray.DataTree
    threshold : float or array_like
        In the unit of the measurements.
    target, level, draws, periods
        As in `predict`.

    Returns
    -------
    xarray.Dataset
        `probability`, `probability_lower` and `probability_upper`; and `beyond_levels`, which
        is 1 where the threshold is above the highest level in most draws (the chance is at
        most what is given), -1 where it is below the lowest (at least), and otherwise 0.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> fit = sg.simulate(seed=0).sildor.fit(model="dor", seed=0)
    >>> round(fit.sildor.exceedance(12.0).probability.mean().item(), 1)
    0.5
    """
    fitted, limits = Fitted.of(fit), np.asarray(threshold)
    if (
        limits.dtype.kind not in "iuf"
        or limits.ndim > 1
        or not limits.size
        or not np.isfinite(limits).all()
    ):
        raise ValueError(f"threshold must be one or more finite numbers, not {threshold!r}.")
    request, count = make_request(fitted, level, thresholds=limits.ravel()), limits.size
    places = resolve(fitted.setup, target, periods)
    values = summaries(fitted, places, request, np.arange(request.rows), draws)
    values = values if places.gridded else values.compute()
    about = fitted.setup.data["q"].attrs
    dims = (fitted.setup.period, "threshold", *places.dims)
    attrs = {"long_name": f"chance that {about['long_name']} exceeds the threshold", "units": "1"}
    variables = banded("probability", values[:, :, :count], dims, attrs, request)
    flags = {
        "flag_values": [-1, 0, 1],
        "flag_meanings": "below_lowest_level inside above_highest_level",
    }
    beyond = values[0, :, count:].round() + 0
    variables["beyond_levels"] = xr.Variable(
        dims, beyond, {"long_name": "threshold beyond the levels"} | flags
    )
    units = {"units": about["units"]} if "units" in about else {}
    coordinate = xr.Variable(("threshold",)[: limits.ndim], limits.astype(float), units)
    return label(
        fitted, places, variables, {"threshold": coordinate}, f"exceedance from {draws} draws"
    )
