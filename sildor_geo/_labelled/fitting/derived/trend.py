"""Learn a fit's trend before its curves are sampled, and read it back."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ...._core.arrays import Array, runs
from ...._core.bases import time_basis
from ...._core.compute.runtime import single_threaded
from ...._core.curves.masses import PERCENT
from ...._core.distribution.shifts import Outline, moved_edge
from ...._core.trends.climate import Climate, offsets
from ...._core.trends.fields import Trend
from ...._core.trends.learning import Yearly, learn_rates
from ...._core.trends.yearly import LEAST_YEARS, moments_of
from ...inputs.records import reference, trends, years
from ...messages import listing, warn
from ...waiting import stage
from ..companions import CURVES, MASSES, TREND, FitPart, Samples
from ..posterior import Fitted
from ..screening import set_aside
from ..setup import Setup

# A cell whose years differ from the network's by less than this many sds of x is left as it is.
SAME_YEARS = 0.02
SITES_AT_ONCE = 5000
# A year is a stray if none within so many has this part of its station's usual count.
NEAR_YEARS, FEW_VALUES = 3, 0.1


class Learned(NamedTuple):
    """A trend, and what the other parts of the fit must know of it.

    `offsets` says, by part and on (site, period, level), how much of each cell is owed to covering
    other years than the network as a whole.
    """

    samples: Samples
    offsets: dict[FitPart, Array]


class Timeline(NamedTuple):
    """The mean and variance of x over the years that the curves describe, and more about x.

    Attributes
    ----------
    record : (2,)
        The first and last measured year.
    group_x : (group,)
        Its mean in each group of years of the weather's replicates.
    """

    centre: Array
    variance: Array
    record: Array
    group_x: Array


@stage("learning the trend")
def learn_trend(setup: Setup) -> Learned | None:
    """From the data alone; None if they were not made with a trend."""
    data, network = setup.data, setup.network
    if trends.SERIES not in data:
        return None
    if lacking := sorted({trends.SCORES, years.COUNTS} - set(data)):
        raise ValueError(f"The data were made with trend=, but have lost {lacking[0]!r}.")
    counts = data[years.COUNTS].fillna(0) * ~set_aside(data)[..., None]
    if (stray := _stray_years(counts)).any():
        named = listing(data[years.YEAR].values[stray.any(axis=0)])
        warn(f"The trend ignores a few values dated {named}, far from their station's other years.")
    data = data.assign({years.COUNTS: counts * ~stray[:, None]})
    measured = data[years.YEAR].values[data[years.COUNTS].values.sum(axis=(0, 1)) > 0]
    every = np.arange(measured.min(), measured.max() + 1)
    padded = data[[trends.SCORES, years.COUNTS]].reindex({years.YEAR: every}, fill_value=0)
    series = data[trends.SERIES].to_series().reindex(every)
    x = series.fillna(series.mean()).to_numpy()
    counts = np.nan_to_num(setup.in_order(padded[years.COUNTS].values))
    yearly = Yearly(setup.in_order(padded[trends.SCORES].values), counts, x)
    with single_threaded():
        time = time_basis(network.time, network.cyclic)
        trend = learn_rates(yearly, network.q, network.p, time, network.space)
    if trend is None or len(measured) < trends.LEAST_YEARS:
        raise ValueError(
            f"Too few years for a trend: it needs {trends.LEAST_YEARS} in all, and three stations "
            f"with {LEAST_YEARS} each. Make the Dataset without trend=."
        )

    weights = counts.max(axis=0).sum(axis=0)  # (year,): the count of a whole record
    if referred := reference.COMPLETED in data:
        first, last = reference.years_of(data)
        weights = weights * (first <= every) * (every <= last)
    centre, variance = moments_of(x, weights)
    labels = data[years.GROUP].values if years.GROUP in data.coords else np.empty(0)
    group_x = np.array([series.loc[slice(*years.span_of(label))].mean() for label in labels])
    timeline = Timeline(centre, variance, every[[0, -1]], np.nan_to_num(group_x, nan=float(centre)))
    samples = Samples(
        trend._asdict() | {n: np.asarray(v) for n, v in timeline._asdict().items()}, {}
    )
    return Learned(samples, {} if referred else _offsets(setup, trend, timeline, yearly))


def _stray_years(counts: xr.DataArray) -> Array:
    """The (site, year) with a few values and no fuller year near. They would tilt a line."""
    yearly, labels = counts.values.sum(axis=1), counts[years.YEAR].values
    usual = (yearly**2).sum(axis=1, keepdims=True) / np.maximum(
        yearly.sum(axis=1, keepdims=True), 1
    )
    near = np.abs(labels[:, None] - labels) <= NEAR_YEARS
    return (yearly > 0) & ~((yearly >= FEW_VALUES * usual) @ near)


def _offsets(
    setup: Setup, trend: Trend, timeline: Timeline, yearly: Yearly
) -> dict[FitPart, Array]:
    """Each cell less itself, once it has been moved from its own years to the network's."""
    network, sites = setup.network, setup.network.as_targets()
    own_mean, own_variance = moments_of(yearly.x, yearly.counts)
    steps = timeline.centre - own_mean
    differs = np.abs(steps) + np.abs(np.sqrt(own_variance) - np.sqrt(timeline.variance))
    differs = (
        network.observed
        & yearly.counts.any(axis=-1)
        & (differs > SAME_YEARS * np.sqrt(timeline.variance))
    )
    if not differs.any():
        return {}
    climate = Climate(trend, float(timeline.variance), np.arange(len(network.time)), network.p)
    quantiles, found = np.nan_to_num(setup.quantiles), dict[FitPart, Array]()
    found[CURVES] = np.zeros(network.q.shape)
    if setup.shares:
        found[MASSES] = np.zeros(setup.share_network.q.shape)
    for run in runs(sites.station, SITES_AT_ONCE):
        shares = {side: np.nan_to_num(own[run]) for side, own in setup.shares.items()}
        outline = Outline(setup.distributions(quantiles[run], shares))
        rates, _ = climate.rates(sites.take(run), np.nan_to_num(network.q[run]).T, None, None)
        step, lost_variance = (
            (differs * own)[run].T[..., None] for own in (steps, own_variance - timeline.variance)
        )
        shift = outline.shift(offsets(outline.scores, rates, step, lost_variance))
        found[CURVES][run] = -shift.values[1:-1, ..., 0].T
        for column, own in enumerate(shares.values()):
            found[MASSES][run, :, column] = PERCENT * (
                own - moved_edge(own, shift.edges[column, ..., 0].T)
            )
    return {part: differs[..., None] * offset for part, offset in found.items()}


def trend_of(fitted: Fitted) -> tuple[Trend, Timeline]:
    """The learned trend, or an error that says how to get one."""
    if TREND not in fitted.parts:
        raise ValueError(
            "This fit has no trend, so it is the same in every year. Make the Dataset with "
            "sg.to_quantiles(..., trend=True), and fit again."
        )
    constants = fitted.parts[TREND].constants
    trend, timeline = ({name: constants[name] for name in own._fields} for own in (Trend, Timeline))
    return Trend(**trend), Timeline(**timeline)


def step_to(fitted: Fitted, year: float) -> float:
    """How far this year's x lies above the mean of the fitted years."""
    _, timeline = trend_of(fitted)
    series, (first, last) = fitted.setup.data[trends.SERIES], timeline.record
    if series.attrs.get("per") == "decade":
        x = year / trends.DECADE
    elif year in series[trends.SERIES_YEAR]:
        x = series.sel({trends.SERIES_YEAR: int(year)}).item()
    else:
        raise ValueError(
            f"The trend series has no value for year={year:g}. Give to_quantiles a series "
            "that holds it, and fit again."
        )
    if not first <= year <= last:
        warn(
            f"year={year:g} lies outside the record, {first} to {last}; the trend is extrapolated."
        )
    return x - float(timeline.centre)


def steps_of_years(fitted: Fitted, years: Array) -> Array:
    """The same for many years, in silence. Beyond its ends a series is held."""
    series, centre = fitted.setup.data[trends.SERIES], float(trend_of(fitted)[1].centre)
    if series.attrs.get("per") == "decade":
        return years / trends.DECADE - centre
    return np.interp(years, series[trends.SERIES_YEAR], series) - centre
