"""Match a target's periods and covariates to those of a fit."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..axes import geometry, grids, periods
from ..fitting import design
from ..fitting.setup import Setup
from ..fitting.terms import part_names, parts_of
from ..inputs.categories import NEAREST, as_text
from ..inputs.datasets.repairs import unfilled
from ..inputs.levels import at_levels
from ..inputs.units import conversion_between
from ..messages import listing, warn


def _to_seasons(setup: Setup, target: xr.Dataset) -> xr.Dataset:
    """Average monthly covariates, which is what a new grid has, for a fit by season."""
    months = periods.tidy_labels("month", target["month"].values)
    season = xr.DataArray(np.array(periods.SEASONS)[months % 12 // 3], dims="month", name="season")
    names = [c.name for c in (*setup.covariates, *setup.design.splits) if c.name in target]
    monthly = target[[name for name in names if "month" in target[name].dims]]
    if curves := [name for name, own in monthly.items() if "p" in own.dims]:
        raise ValueError(
            f"The target has the quantiles of {listing(curves)} by month, and their mean is not a "
            "season's. Make them with to_quantiles(..., by='season')."
        )
    means = monthly.groupby(season).mean("month").data_vars if monthly else {}
    return target.drop_dims("month").assign(means)


def match_periods(
    setup: Setup, target: xr.Dataset, wanted: Any
) -> tuple[xr.Dataset, np.ndarray, bool]:
    """Cut the target down to the wanted periods that the fit has; say if it is one scalar."""
    name, fitted = setup.period, setup.data[setup.period].values
    if name == "season" and "season" not in target.coords and "month" in target.dims:
        target = _to_seasons(setup, target)
    scalar = np.ndim(target.coords.get(name, fitted) if wanted is None else wanted) == 0
    if name not in target.coords:
        if target.sizes.get(name, len(fitted)) != len(fitted):
            raise ValueError(
                f"The target's {name} has no labels; assign them, from {listing(fitted)}."
            )
        chosen = np.arange(len(fitted)) if wanted is None else periods.select(name, fitted, wanted)
        return target.isel({name: chosen}, missing_dims="ignore"), chosen, scalar
    own = periods.tidy_labels(name, np.atleast_1d(target[name].values))
    if wanted is None:
        known = pd.Index(own).isin(fitted)
        wanted = own[known] if known.any() else own
        if known.any() and not known.all():
            warn(
                f"Left out {(~known).sum()} {name} that the fit lacks: {listing(own[~known], 12)}."
            )
    chosen = periods.select(name, fitted, wanted)
    index = pd.Index(own).get_indexer(pd.Index(fitted[chosen]))
    if (index < 0).any():
        raise ValueError(f"The target has no {name} {listing(fitted[chosen][index < 0])}.")
    if not np.array_equal(index, np.arange(len(own))):
        target = target.isel({name: index}, missing_dims="ignore")
    return target, chosen, scalar


def _own_coordinate(
    setup: Setup, place: geometry.Located, covariate: design.Covariate
) -> xr.Variable:
    """A coordinate that the fit used as a covariate, whatever the target's CRS."""
    x, y = xr.broadcast(xr.DataArray(place.x), xr.DataArray(place.y))
    moved = geometry.reproject(x.values, y.values, place.crs, setup.crs)
    values = moved[geometry.axis_names(setup.crs).index(covariate.name)]
    if covariate.name == "lon":
        values = values - 360 * np.round((values - (covariate.low + covariate.high) / 2) / 360)
    return xr.Variable(x.dims, values)


def _in_unit(
    setup: Setup, variable: xr.Variable, attrs: dict[Any, Any], covariate: design.Covariate
) -> xr.Variable:
    name, unit = covariate.name, str(attrs.get("units", ""))
    if name in ("lon", "lat", "x", "y"):
        return variable
    fitted = setup.data[name].attrs | {"units": covariate.units}
    if (change := conversion_between(attrs, fitted, f"The target's {name!r}")) == (1, 0):
        return variable
    if change is None:
        raise ValueError(
            f"The target's {covariate.name!r} is in {unit!r}, but it was fitted in "
            f"{covariate.units!r}. Convert it, and set its attrs['units'] to the fitted one."
        )
    return variable.astype(float) * change[0] + change[1]


def _is_of_instrument(variable: xr.DataArray) -> bool:
    """Whether it is a scalar vertical coordinate, such as CMIP's height of 2 m."""
    meaning = variable.attrs.get("standard_name")
    vertical = variable.attrs.get("axis") == "Z" or "positive" in variable.attrs
    return not variable.ndim and (meaning in ("height", "depth") or (vertical and not meaning))


def match_covariate(
    setup: Setup,
    target: xr.Dataset,
    place: geometry.Located,
    covariate: design.Covariate,
    quiet: bool,
) -> xr.Variable:
    name = covariate.name
    if name in geometry.axis_names(setup.crs):
        variable = _own_coordinate(setup, place, covariate)
    elif (
        covariate.categories
        and name + NEAREST in target.variables
        and target[name].dtype.kind == "f"
    ):
        variable = target[name + NEAREST].variable
    elif name in target.variables and _is_of_instrument(target[name]):
        raise ValueError(
            f"The target's {name!r} is the level of its values above the ground, and not the fit's "
            f"covariate. Drop it, and add the covariate with add_covariates({name}=...)."
        )
    elif name in target.variables:
        variable = target[name].variable.to_base_variable()
    else:
        raise ValueError(
            f"The target lacks the covariate {name!r}; it has {listing(target.data_vars)}. Add it "
            f"with target.sildor.add_covariates({name}=...), or give a table that column."
        )
    if covariate.levels:
        variable = at_levels(target[name], np.array(covariate.levels)).variable
    elif "p" in variable.dims:
        raise ValueError(f"The target's {name!r} varies along 'p', but the fit took one number.")
    if extra := set(variable.dims) - {setup.period, *place.dims, "p"}:
        raise ValueError(
            f"The covariate {name!r} varies along {listing(extra)}, but the fit is by "
            f"{setup.period}. Pool it with add_covariates(by={setup.period!r}, ...)."
        )
    if not covariate.categories and variable.dtype.kind not in "iuf":
        try:
            variable = variable.copy(data=np.asarray(variable.values, float))
        except (TypeError, ValueError) as error:
            raise ValueError(f"The target's {name!r} is not numeric: {error}.") from error
    if not covariate.categories and name in target.data_vars and len(place.dims) == 2:
        variable = unfilled(variable, name, codes=False)
    if not covariate.categories and name in target.variables:
        variable = _in_unit(setup, variable, target[name].attrs, covariate)
    # A lazy grid is checked as its blocks are computed.
    if variable.chunks is None or len(place.dims) == 1:
        values = np.asarray(variable.values)
        variable = xr.Variable(variable.dims, as_text(values) if covariate.categories else values)
        inside = variable.where(
            grids.mask_of(target, place.dims), "" if covariate.categories else np.nan
        )
        inside = (
            inside.transpose(..., "p") if covariate.levels else inside.set_dims((*inside.dims, "p"))
        )
        if not quiet and (beyond := covariate.beyond(inside.values)):
            if covariate.categories:
                raise ValueError(f"The target's {beyond}.")
            warn(f"The target's {beyond}; its effect is extrapolated.")
    return variable


def with_split_parts(setup: Setup, target: xr.Dataset, place: geometry.Located) -> xr.Dataset:
    """With both parts of each split covariate, made from all the fit's periods.

    The target's own parts stand where it has no more than those, as a fitted station does.
    """
    period = setup.period
    fitted = setup.data[period].values
    if setup.design.splits and period == "season" and "month" in target.dims:
        target = target if period in target.coords else _to_seasons(setup, target)
    for split in setup.design.splits:
        names, index = part_names(split.name), np.full(len(fitted), -1)
        if split.name in target.variables and period in target[split.name].dims:
            given = periods.tidy_labels(period, target[period].values)
            labelled = period in target.coords or len(given) != len(fitted)
            index = pd.Index(given if labelled else fitted).get_indexer(pd.Index(fitted))
        if (index < 0).any() and all(name in target.variables for name in names):
            continue
        if (index < 0).any():
            raise ValueError(
                f"The fit splits {split.name!r}, so the target needs that covariate in every "
                f"{period}, and lacks {listing(fitted[index < 0], 12)}. Choose among them with "
                "periods=."
            )
        values = match_covariate(setup, target, place, split, quiet=True)
        between, _ = parts_of(values[{period: index}], setup.data[split.name].variable, period)
        parts = zip(names, (between, values - between), strict=True)
        if split.levels:
            target = (
                target
                if np.array_equal(target["p"], split.levels)
                else _at_own_levels(setup, target, split)
            )
        target = target.assign(
            {name: (own.dims, own.data, setup.data[name].attrs) for name, own in parts}
        )
    return target


def _at_own_levels(setup: Setup, target: xr.Dataset, split: design.Covariate) -> xr.Dataset:
    """With the fit's levels, which all its distributional covariates share."""
    names = [own.name for own in setup.design.sources if own.levels and own.name in target]
    curves = {name: at_levels(target[name], np.array(split.levels)).variable for name in names}
    return target.drop_dims("p").assign(curves).assign_coords(p=list(split.levels))
