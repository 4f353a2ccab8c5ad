"""The stations' own annual extremes, and what they say of how extreme days cluster."""

from dataclasses import dataclass

import numpy as np

from ...._core.answers.return_levels import ReturnLevels, daily_rates_of
from ...._core.arrays import Array, Targets, evenly_spaced
from ...._core.compute.runtime import single_threaded
from ...._core.records.clustering import LEAST_EXPOSURE, Clustering, exposures, whole_counts
from ...axes import periods as calendar
from ...inputs.extremes import unit_factors
from ...inputs.records import reference, years
from ..posterior import Fitted
from ..setup import Setup
from .forecasts import rough_forecast

MOST_SITES = 400


@dataclass(frozen=True)
class AnnualExtremes:
    """Each year's largest or smallest value within some periods. Sites are in the core's order.

    Attributes
    ----------
    years : (year,)
        A season that runs over New Year belongs to the year in which it ends.
    values, exposure : (site, year)
        The extreme, and the part of its season that was measured.
    periods, whole_counts : (period,)
        The core's positions of the periods, and their numbers of values in a year without gaps.
    """

    years: Array
    values: Array
    exposure: Array
    periods: Array
    whole_counts: Array
    below: bool

    @classmethod
    def of(cls, setup: Setup, chosen: Array, below: bool) -> "AnnualExtremes":
        """Within the periods at these positions in the data; an error if the fit cannot know."""
        data, factors = setup.data, unit_factors(setup.data)
        if factors is None or not {years.COUNTS, *years.EXCESSES} <= set(data):
            raise ValueError(
                "Return levels need each year's extremes, and this fit does not know them: it is "
                "from an earlier release, or its data had no times, or lost some levels. Make the "
                "Dataset with sg.to_quantiles from dated measurements, by month or season; keep "
                "all its variables and levels; and fit again."
            )
        by_year = np.nan_to_num(data[years.COUNTS].values).sum(axis=1)  # (site, year)
        if data.sizes[setup.period] > 1 and by_year[by_year > 0].mean() < 1.5:
            raise ValueError(
                f"The stations have one value a year, such as annual peaks, which by="
                f"{setup.period!r} has spread over several periods. Add a constant column and "
                "pool by that: to_quantiles(data.assign(period=1), by='period')."
            )
        # From here on a minimum is the maximum of minus the values.
        sign, end = (-1, 0) if below else (1, -1)
        excess = factors[..., None] * data[years.EXCESSES[end]].values
        maxima = sign * data["q"].values[..., [end]] + excess  # (site, period, year)
        counts = np.where(np.isnan(maxima), 0, np.nan_to_num(data[years.COUNTS].values))
        cells = np.ix_(setup.orders["site"], chosen)
        maxima, counts, labels = maxima[cells], counts[cells], data[years.YEAR].values

        if (early := _before_new_year(setup, chosen)).any():
            every = np.union1d(labels, labels + 1)
            moved = np.searchsorted(every, labels + early[:, None])  # (period, year)
            shape, rows = (*maxima.shape[:2], len(every)), np.arange(len(chosen))[:, None]
            by_season = np.full(shape, np.nan), np.zeros(shape)
            by_season[0][:, rows, moved], by_season[1][:, rows, moved] = maxima, counts
            (maxima, counts), labels = by_season, every
        if not (whole := whole_counts(counts)).all():
            raise ValueError(
                f"No station has measurements in {setup.period} "
                f"{data[setup.period].values[chosen][whole == 0][0]}, so its extremes are unknown. "
                "Leave it out with periods=."
            )
        periods = np.argsort(setup.orders["period"])[chosen]
        values = sign * np.fmax.reduce(maxima, axis=1)
        return cls(labels, values, exposures(maxima, counts, whole), periods, whole, below)

    def usable(self, setup: Setup) -> Array:
        """Which (site, year) extremes are whole enough, and of the years that the fit describes."""
        inside = np.ones(len(self.years), bool)
        if reference.COMPLETED in setup.data:
            first, last = reference.years_of(setup.data)
            inside = (first <= self.years) & (self.years <= last)
        exposure = self.exposure * inside
        # Where no year is whole, the fullest stand in.
        return exposure >= LEAST_EXPOSURE * exposure.max()

    def return_levels(self, fitted: Fitted, return_periods: Array) -> ReturnLevels:
        """With an extremal index from where these extremes lie in the fit's daily distributions."""
        usable = self.usable(fitted.setup) & fitted.setup.network.trusted.any(axis=1, keepdims=True)
        sites = np.flatnonzero(usable.any(axis=1))
        sites = sites[evenly_spaced(len(sites), MOST_SITES)]
        every_period = fitted.setup.network.as_targets().take(sites)
        stations = Targets(every_period.points, sites, every_period.z[self.periods])
        with single_threaded():
            forecast = rough_forecast(fitted, fitted.setup.orders["period"][self.periods])
            rates = daily_rates_of(
                self.values[sites], forecast, stations, self.whole_counts, self.below
            )
            clustering = Clustering.learn(rates, (usable * self.exposure)[sites])
        return ReturnLevels(return_periods, clustering, float(self.whole_counts.sum()), self.below)


def _before_new_year(setup: Setup, chosen: Array) -> Array:
    """Which of the chosen periods run up to New Year, if they go on after it.

    A whole year starts with the period that was named first.
    """
    labels = setup.data[setup.period].values[chosen]
    count = {"month": 12, "season": 4}.get(setup.period, 0)
    if not count or calendar.lengths(setup.period, labels) is None:
        return np.zeros(len(chosen), bool)
    positions = calendar.positions(setup.period, labels) - (setup.period == "month")
    if not {0, count - 1} <= set(positions):
        return np.zeros(len(chosen), bool)
    if len(set(positions)) == count:
        in_turn = (np.diff(positions) % count == 1).all()
        return in_turn & (positions[0] > 0) & (positions >= positions[0])
    return positions > max(set(range(count)) - set(positions))
