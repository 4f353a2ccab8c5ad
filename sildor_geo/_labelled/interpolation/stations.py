"""The stations that measured, with their values by time step, as the fit knows them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.arrays import Targets
from ..axes import geometry, periods
from ..axes.names import find_ids, find_name
from ..fitting.posterior import Fitted
from ..fitting.setup import Setup
from ..inputs.frames import as_pandas, is_dask_table, is_table
from ..inputs.gate.measurements import Measurements, admitted
from ..inputs.gate.pieces import Wanted
from ..inputs.gate.sources import stations_of
from ..inputs.gate.time_step import TimeStep
from ..messages import listing, warn
from ..prediction.targets import Encoder, resolve
from ..series.common import Unit, check_step, outcome_in, wanted_in
from ..series.tables import pooled_covariates
from .clock import Clock, Measured, times_of

# A station of the fit's id is that station, if it lies within this part of the network's width.
SAME_STATION = 0.01


@dataclass(frozen=True)
class Stations:
    """All are on (site, ...).

    Attributes
    ----------
    targets
        With the covariates of the forecast's periods.
    has_say : (site, period)
        False where the fit set the station aside, or a covariate is missing.
    values : (site, slot)
        In the fit's unit, in the steps with the increasing `numbers`.
    labels
        The data's own periods by step number, unless they are the calendar's.
    """

    ids: np.ndarray
    targets: Targets
    has_say: np.ndarray
    values: np.ndarray
    numbers: np.ndarray
    measured: Measured
    labels: pd.Series | None
    attrs: dict[str, Any]

    @classmethod
    def of(cls, fitted: Fitted, data: Any, value: str | None, chosen: np.ndarray) -> "Stations":
        """For the periods at the `chosen` positions in the fit's data."""
        setup, (data, wanted, has_labels) = fitted.setup, _wanted(fitted.setup, data, value)
        with admitted(stations_of(data, wanted)) as (network, survey):
            timeline, gaps = network.timeline, survey.gaps[0]
            if not survey.measured[0].any():
                raise ValueError("interpolate needs measurements with their times, and found none.")
            check_step(fitted, gaps)
            unit, step = (
                Unit.of(fitted, network.columns[0].attrs, gaps),
                TimeStep.read(fitted.attrs),
            )
            # A few samples say less of the time step than the fit does.
            gap = step.days if step and not gaps.regular.any() else gaps.of_network
            clock, times = Clock.of(gap), times_of(timeline)
            of_moment = np.zeros(len(timeline.dated), np.int64)
            of_moment[timeline.dated] = clock.numbers(times)
            numbers = np.unique(of_moment[survey.measured[0]])
            values = _by_step(network, np.searchsorted(numbers, of_moment), len(numbers))
            used, targets, has_say = _placed(setup, network, wanted.names[1:], chosen)
        values = values if len(used) == len(values) else values[used]
        values *= unit.factor
        values += unit.offset

        labels = None
        if has_labels:
            own = timeline.labels[timeline.periods[timeline.dated]].astype(object)
            labels = pd.Series(own, of_moment[timeline.dated]).groupby(level=0).first()
        seen = survey.measured[0][timeline.dated]
        measured = Measured(clock, times[seen], of_moment[survey.measured[0]])
        attrs = network.columns[0].attrs
        return cls(network.ids[used], targets, has_say, values, numbers, measured, labels, attrs)

    def at(self, numbers: np.ndarray, sites: Any = slice(None)) -> np.ndarray:
        """The values of these sites in these steps."""
        slots = np.searchsorted(self.numbers, numbers).clip(max=len(self.numbers) - 1)
        return np.where(self.numbers[slots] == numbers, self.values[sites][..., slots], np.nan)


def _wanted(setup: Setup, data: Any, value: str | None) -> tuple[Any, Wanted, bool]:
    """The data, what to read of them, and whether they have their own labels of periods."""
    by = setup.period
    if is_table(data):
        data = data if is_dask_table(data) else as_pandas(data)
        table = as_pandas(data._meta) if is_dask_table(data) else data
        names, wanted = list(table), wanted_in(setup, table, value, None)
    elif isinstance(data, xr.Dataset | xr.DataArray):
        data = (
            data.to_dataset(name=data.name or "value") if isinstance(data, xr.DataArray) else data
        )
        # What varies by period, and not by time, is no measurement.
        data = data.drop_dims(
            [dim for dim in (by, "p") if dim in data.dims and "time" in data.dims]
        )
        names, given = (
            list(data.variables),
            [c for c in setup.design.sources if c.name in data.variables],
        )
        categorical = frozenset(c.name for c in given if c.categories)
        outcome = str(value or outcome_in(setup, data, None))
        wanted = Wanted((outcome, *(c.name for c in given)), None, categorical=categorical)
    else:
        raise TypeError(
            f"The measurements must be a table or a Dataset, not a {type(data).__name__}."
        )
    own = find_name(by, names) is not None and by not in ("month", "year", "year_month")
    if by in periods.CALENDAR or own:
        return data, replace(wanted, by=by), own
    raise ValueError(f"The fit is by {by}, so the measurements need a variable {by!r}.")


def _by_step(network: Measurements, slots: np.ndarray, count: int) -> np.ndarray:
    """The (site, slot) mean of the values in each step; `slots` is by moment."""
    values = np.empty((len(network.ids), count))
    for sites in network.runs():
        block = network.block(sites).measured(dated=True)
        index = block.sites * count + slots.take(block.moments)
        counts, sums = (np.bincount(index, w, len(sites) * count) for w in (None, *block.values))
        values[sites] = (sums / np.where(counts > 0, counts, np.nan)).reshape(len(sites), count)
    return values


def _placed(
    setup: Setup, network: Measurements, covariates: tuple[str, ...], chosen: np.ndarray
) -> tuple[np.ndarray, Targets, np.ndarray]:
    """Which stations can be used, as targets, and their say. A fitted one is as the fit has it."""
    index, positioned = find_ids(network.ids, setup.data["site"].values), len(network.coords) > 1
    if positioned:
        x, y = (np.asarray(network.coords[name]) for name in geometry.axis_names(network.crs))
        points = geometry.to_points(
            *geometry.reproject(x, y, network.crs or setup.crs, setup.crs), setup.crs
        )
        apart = np.linalg.norm(points - setup.points[index], axis=1)
        index[apart > SAME_STATION * np.ptp(setup.points, axis=0).max()] = -1
    known, core_periods = np.flatnonzero(index >= 0), np.argsort(setup.orders["period"])[chosen]
    sites, core = np.argsort(setup.orders["site"])[index[known]], setup.network
    fitted = core.as_targets().take(sites)
    aside = (
        np.zeros(core.observed.shape, bool)
        if core.records.set_aside is None
        else core.records.set_aside
    )
    # A station that is set aside wherever it measured is so in the other periods too.
    has_say = (~aside & core.trusted.any(axis=1, keepdims=True))[np.ix_(sites, core_periods)]
    parts = [(known, fitted.points, fitted.station, fitted.z[core_periods].T, has_say)]

    new = np.flatnonzero(index < 0)
    lacking = [c.name for c in setup.design.sources if c.name not in (*covariates, *network.coords)]
    if len(network.timeline.labels) < setup.data.sizes[setup.period]:
        lacking += [split.name for split in setup.design.splits]
    if len(new) and positioned and not lacking:
        by, labels = setup.period, setup.data[setup.period].values[chosen]
        places = xr.Dataset(coords=network.coords).isel(site=new).drop_vars("site")
        places = places.assign(pooled_covariates(setup, network, covariates, network.block(new)))
        places = places.assign_coords({by: network.timeline.labels}).reindex({by: labels})
        for name, own in places.data_vars.items():
            # What never changes holds in the periods that were not measured.
            if own.dtype.kind == "f" and own.ndim == 2 and not (own.max(by) > own.min(by)).any():
                places[name] = own.max(by, keep_attrs=True)
        target = resolve(setup, places, quiet=True)
        encoder = Encoder(target.crs, setup.crs, setup.design, len(chosen))
        inside, valid, added = encoder.encode(*target.arrays(by))
        parts.append((new[inside], added.points, added.station, added.z.T, valid.T))
    used, points, station, z, has_say = (np.concatenate(own) for own in zip(*parts, strict=True))

    if len(used) < len(index):
        reason = "position" if not positioned else f"covariates {listing(lacking or covariates)}"
        problem = (
            f"{listing(np.delete(network.ids, used), 4)} are not the fit's, and lack their {reason}"
        )
        if not len(used):
            raise ValueError(f"The stations {problem}.")
        warn(f"Left out {len(index) - len(used)} station(s): {problem}.")
    order = np.argsort(used)
    return used[order], Targets(points, station, z.T).take(order), has_say[order]
