"""A fit's means and rates at its stations, beside their own."""

from typing import NamedTuple

import numpy as np

from ..._core.answers.forecast import Forecast
from ..._core.arrays import Array
from ..._core.compute.runtime import single_threaded
from ..._core.protocol import Scatter
from ..._core.tails import rare_values
from ..fitting.derived.forecasts import rough_forecast
from ..fitting.derived.tails import compared_sites, measurements
from ..fitting.posterior import Fitted

# Rates are compared at the values that about these parts of the measurements exceed.
CHANCES = np.array([0.1, 0.01])


class Agreement(NamedTuple):
    """Pairs are what is predicted, and then what was measured.

    Attributes
    ----------
    means : (2,)
        NaN if the stations' are not known.
    room
        The distance from the mean to the nearer outermost level, which for rain is the mean.
    thresholds : (threshold,)
    counts : (2, threshold)
        The numbers of measurements above those.
    """

    means: Array
    room: float
    thresholds: Array
    counts: Array

    @classmethod
    def of(cls, fitted: Fitted) -> "Agreement":
        """For a fit of data that came from measurements."""
        setup, sites = fitted.setup, compared_sites(fitted.setup)
        measured = measurements(setup)
        counts = np.nan_to_num(measured.counts)
        with single_threaded():
            forecast = rough_forecast(fitted)
            thresholds, counted = rare_values(measured, forecast.scale.steps, CHANCES)
            mean, *chances = _at_stations(forecast, fitted, thresholds)
        above = [[np.vdot(counts, own) for own in chances], counted]

        own_means = np.full(counts.shape, np.nan) if setup.means is None else setup.means[sites]
        if not (weights := counts * ~np.isnan(own_means)).any():
            return cls(np.full(2, np.nan), np.nan, thresholds, np.array(above))
        compared = np.nan_to_num([mean, own_means, measured.q[..., 0], measured.q[..., -1]])
        averages = np.tensordot(compared, weights / weights.sum(), 2)
        return cls(
            averages[:2], np.abs(averages[2:] - averages[1]).min(), thresholds, np.array(above)
        )


def _at_stations(forecast: Forecast, fitted: Fitted, thresholds: Array) -> Array:
    """The mean, and then the chance above each threshold, on (row, site, period)."""
    stations = fitted.setup.network.as_targets().take(compared_sites(fitted.setup))
    found = np.empty((1 + len(thresholds), len(stations.points), len(forecast.periods)))
    for local in forecast.marginal(stations, Scatter.POINTWISE):
        for batch in local.batches():
            drawn = batch.drawn()
            rows = np.array([drawn.mean(), *(1 - drawn.cdf(x) for x in thresholds)])
            found[:, batch.run] = (rows @ forecast.ensemble.weights).mT
    return found
