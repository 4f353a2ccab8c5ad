"""Each time step's estimate, band and members, at points and on lazy grids."""

import re
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..._core.answers.quantities import Quantiles
from ..._core.answers.requests import Request
from ..._core.arguments import number, whole
from ..._core.distribution import LOWER
from ..._core.ensemble import Draws
from ..._core.interpolation.climates import Calendar
from ..._core.interpolation.noise import Fields
from ..axes import geometry
from ..axes.names import find_ids
from ..fitting.companions import TREND
from ..fitting.derived.forecasts import MAX_BYTES, Recipe
from ..fitting.posterior import Fitted
from ..inputs.pooling import outcome_attrs
from ..inputs.units import conversion, known_unit
from ..prediction.asking import Places, as_result
from ..prediction.blocks import encoder_of
from ..prediction.joint import joint_draws, near_together
from ..prediction.targets import Target, resolve
from ..waiting import announced
from .blocks import Job, Network, lazy_maps
from .clock import MICROSECONDS_A_DAY, Clock, calendar_of, warn_of_unknown
from .stations import SAME_STATION, Stations

# A place is a station if it lies within this part of the network's width of it.
AT_STATION = 1e-5
# Words that tell a depth of something lying from an amount that has fallen.
NO_RAIN = re.compile("snow|depth|snwd|swe|level|height|thickness_of_(?!.*(precip|rain))", re.I)


@announced("Interpolating")
def interpolate(
    fit: xr.DataTree,
    measurements: Any,
    target: Places = None,
    *,
    time: Any = None,
    members: int = 0,
    level: float | None = 0.95,
    seed: int | None = None,
    value: str | None = None,
) -> xr.Dataset:
    """Map each day, or other time step, from the stations that measured then.

    The fit gives each place its distribution, and the stations say how unusual the day was. The
    estimate is the best guess of one day, and so is too smooth: for rain it is seldom dry. Take
    spells, extremes, counts and any other index from the `members`, and never from the estimate.

    Parameters
    ----------
    fit : xarray.DataTree
    measurements : DataFrame, Dataset or DataArray
        Anything of stations that `to_quantiles` takes, from the fitted years or not. A fitted
        station needs only its id in a table; another needs its position and the fit's covariates.
        All of them are used to learn how far weather is shared, so more days give better maps.
    target : Dataset or DataFrame, optional
        As in `predict`.
    time : optional
        What to map: a date such as ``"2003-08-12"``, a month or a year, a slice of two of those,
        or a list of times. By default every step from the first measurement to the last.
    members : int
        So many plausible series, which are coherent in space and time and carry the fit's
        uncertainty. Over many years each has the fit's distribution.
    level : float or None
        The probability of the band.
    seed : int, optional
        With one seed and number of members, a place's members do not depend on the other places
        or times that are asked for. Writing a grid can then resume.
    value : str, optional
        The column or variable of the measurements, where that is not plain.

    Returns
    -------
    xarray.Dataset
        `estimate`, `lower` and `upper` on `time` and the places, and `ensemble`, which adds
        `realization`. At a station that measured, all are its measurement. Where nobody measured,
        they are the climate. A grid is lazy, and in float32. Daily rain in mm has the unit
        mm day-1, which xclim needs.

    Examples
    --------
    >>> import pandas as pd, sildor_geo as sg
    >>> obs = sg.example_data().measurements  # synthetic
    >>> obs = obs[obs.site.isin(obs.site.unique()[:12])]
    >>> fit = sg.to_quantiles(obs).sildor.fit(model="dor", bounds=(0, None), seed=0)
    >>> place = obs[["lon", "lat"]].head(1) + 0.1
    >>> days = fit.sildor.interpolate(obs, place, time=obs.time.iloc[:3], members=5, seed=0)
    >>> dict(days.ensemble.sizes)
    {'realization': 5, 'site': 1, 'time': 3}
    """
    fitted, members = Fitted.of(fit), whole("members", members, 0)
    level = None if level is None else number("level", level, 0, 1)
    jointly, places = (
        joint_draws(max(members, 1), seed if members else 0),
        resolve(fitted.setup, target),
    )
    stations = Stations.of(fitted, measurements, value, places.periods)
    times, clock = stations.measured.chosen(time), stations.measured.clock
    calendar = calendar_of(fitted, places.periods, clock, times, stations.labels)
    warn_of_unknown(fitted, calendar, times)
    statistics = ["estimate", *["lower", "upper"] * bool(level)]
    if not places.gridded:
        _refuse_too_large(len(statistics) + members, len(times), places.sizes["site"])

    step = 0.0 if TREND in fitted.parts else None
    request = Request(Quantiles(fitted.setup.network.p), level, step=step)
    recipe = Recipe.of(fitted, places.periods, Draws(), request)
    network = Network.learn(fitted, recipe, stations, places.periods)
    fields = Fields(
        jointly.seed or 0, members, network.features.shape[1], network.weather.persistence
    )
    dtype = "f4" if places.gridded else "f8"
    job = Job(encoder_of(fitted, places), fitted.setup.period, level, fields, dtype)
    recipes = recipe, Recipe.of(fitted, places.periods, jointly) if members else None

    if places.gridded:
        values = lazy_maps(job, places, recipes, network, stations, calendar)
    else:
        order = near_together(places)
        lazy = lazy_maps(job, places.take(order), recipes, network, stations, calendar)
        values = lazy.compute()[..., order.argsort()]
        _put_measurements(values, fitted, places, stations, calendar)

    attrs, dims = _attrs(fitted, stations.attrs, clock), ("time", *places.dims)
    variables = {"estimate": xr.Variable(dims, values[0], attrs)}
    for row, end in enumerate(statistics[1:], 1):
        about = f"{attrs['long_name']}, {end} end of the {100 * (level or 0):g}% band"
        variables[end] = xr.Variable(
            dims, values[row], attrs | {"long_name": about, "level": level}
        )
    coords = {name: own for name, own in places.coords.items() if name != fitted.setup.period}
    coords["time"] = xr.Variable("time", times, {"standard_name": "time", "axis": "T"})
    if members:
        variables["ensemble"] = xr.Variable(("realization", *dims), values[-members:], attrs)
        about_members = {"standard_name": "realization", "units": "1"}
        coords["realization"] = xr.Variable("realization", np.arange(members), about_members)
    history = "interpolate" + f" with {members} members" * bool(members)
    result = as_result(fitted, places, xr.Dataset(variables, coords), history)
    result.attrs = {k: v for k, v in result.attrs.items() if not k.startswith("time_coverage")}
    return result


def _refuse_too_large(statistics: int, times: int, points: int) -> None:
    if (needed := 24.0 * statistics * times * points) > 2 * MAX_BYTES:
        raise ValueError(
            f"{times:,} times at {points:,} places would need about {needed / 1e9:,.0f} GB of "
            f"memory, above the limit of {2 * MAX_BYTES / 1e9:.0f} GB. Give the places or the "
            "times in batches, which with one seed give the same members."
        )


def _put_measurements(
    values: np.ndarray, fitted: Fitted, places: Target, stations: Stations, calendar: Calendar
) -> None:
    """Into (statistic, time, place) values, at the places that are stations.

    A place with an id of its own is another station, even at the same position.
    """
    setup, (ids,) = fitted.setup, places.given.values()
    x, y = geometry.reproject(places.x.values, places.y.values, places.crs, setup.crs)
    points, sites = np.nan_to_num(geometry.to_points(x, y, setup.crs)), stations.targets.points
    site = KDTree(sites).query(points)[1] if ids is None else find_ids(ids, stations.ids)
    width = np.ptp(setup.points, axis=0).max()
    near = np.linalg.norm(points - sites[site], axis=1) <= width * (
        AT_STATION if ids is None else SAME_STATION
    )
    for place in np.flatnonzero((site >= 0) & near):
        measured = stations.at(calendar.numbers, site[place])
        values[:, ~np.isnan(measured), place] = measured[~np.isnan(measured)]


def _attrs(fitted: Fitted, given: dict[str, Any], clock: Clock) -> dict[str, Any]:
    """The fit's, with the rain of an hour or a day as a rate."""
    attrs: dict[str, Any] = {
        key: given[key] for key in ("standard_name", "cell_methods") if key in given
    }
    attrs |= {"long_name": "value"} | outcome_attrs(fitted.setup.data["q"].attrs)
    unit, names = str(attrs.get("units", "")), f"{attrs['long_name']} {attrs.get('standard_name')}"
    per = {MICROSECONDS_A_DAY: "day-1", MICROSECONDS_A_DAY // 24: "h-1"}.get(clock.microseconds)
    is_amount = bool(unit) and any(conversion(unit, own) for own in ("mm", "kg m-2"))
    has_dry_days = LOWER in fitted.setup.shares and fitted.setup.scale.limits[LOWER] == 0
    is_named = bool(re.search("precip|rain|prcp", names, re.I))
    if per and is_amount and (is_named or has_dry_days) and not NO_RAIN.search(names):
        attrs["units"] = f"{known_unit(unit) or unit} {per}"
        attrs.pop("standard_name", None)
        attrs.pop("cell_methods", None)
        if is_named:
            attrs["standard_name"] = (
                "lwe_precipitation_rate" if conversion(unit, "mm") else "precipitation_flux"
            )
    return attrs
