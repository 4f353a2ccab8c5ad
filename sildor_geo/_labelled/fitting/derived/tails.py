"""Give a sampled fit its tails."""

from dataclasses import replace

import numpy as np

from ...._core import tails
from ...._core.answers.forecast import Forecast
from ...._core.answers.summary import estimated_distributions
from ...._core.arrays import Array, Targets, evenly_spaced
from ...._core.compute.runtime import single_threaded
from ...._core.curves.empirical import Extremes
from ...._core.distribution import UPPER
from ...._core.protocol import Scatter
from ...waiting import stage
from ..companions import TAILS, Samples
from ..posterior import Fitted
from .forecasts import FIELD, rough_forecast

# The most sites whose measurements are compared with the fit.
MOST_SITES = 1000


@stage("learning the tails")
def with_tails(fitted: Fitted, offset: Array | None = None) -> Fitted:
    """Learn tails beyond the fitted curves, if the data kept their extremes.

    `offset` is what each cell owes to its own years, which the fitted curves do not hold.
    """
    setup, network = fitted.setup, fitted.setup.network
    if setup.extremes is None or (sizes := network.sample_sizes) is None:
        return fitted
    sites = evenly_spaced(len(network.q), MOST_SITES)
    curves, lengths = np.empty(network.q[sites].shape), fitted.draws["beta"].shape[:2]
    # A cell that was set aside counts as empty, in all three of these.
    extremes = Extremes(*(np.where(network.trusted, own, np.nan)[sites] for own in setup.extremes))
    quantiles = setup.quantiles if offset is None else setup.scale.restore(network.q - offset)
    sizes = np.where(network.trusted, sizes, np.nan)
    quantiles = np.where(network.trusted[..., None], quantiles, np.nan)
    measured = tails.Measured(quantiles[sites], network.p, sizes[sites], extremes)
    targets = network.as_targets().take(sites)
    with single_threaded():
        forecast = rough_forecast(fitted)
        for run, estimated in estimated_distributions(forecast, targets):
            curves[run] = estimated.body[..., 0].T
        masses, positive = list(setup.shares), setup.transform == "log"
        stations, draws = tails.Stations(targets.points, network.z[sites]), int(np.prod(lengths))
        learned = tails.from_measurements(measured, curves, draws, stations, masses, positive)
        learned = learned._replace(bend=_bends(replace(forecast, tails=learned), targets, measured))
    constants = learned._asdict()
    if field := constants.pop("field"):
        constants |= {FIELD + name: values for name, values in field._asdict().items()}
    drawn = {name: constants.pop(name) for name in ("scale", "shape")}
    by_chain = {name: values.reshape(*lengths, *values.shape[1:]) for name, values in drawn.items()}
    return fitted.with_part(TAILS, Samples(constants, by_chain))


def _bends(forecast: Forecast, sites: Targets, measured: tails.Measured) -> Array:
    """The (knot, side) bends with which a map gives the network's own rates of rare events."""
    rare = {
        side: tails.rare_values(measured if side else measured.mirrored())
        for side in np.flatnonzero(forecast.tails.support).tolist()
    }
    rare = {side: found for side, found in rare.items() if len(found[0])}
    tallies: dict[int, Array] = dict.fromkeys(rare, np.zeros(()))
    # A map is of new places, which do not have a station's own departure.
    places = replace(sites, station=np.full_like(sites.station, -1))
    tiles = forecast.marginal(places, Scatter.POINTWISE) if rare else ()
    for batch in (batch for local in tiles for batch in local.batches()):
        drawn = batch.drawn()
        weights = np.nan_to_num(measured.counts[batch.run]).T[..., None] * forecast.ensemble.weights
        for side, (thresholds, _) in rare.items():
            beyond = [
                1 - drawn.cdf(x) if side == UPPER else drawn.cdf(-x, strict=True)
                for x in thresholds
            ]
            whole = np.maximum(drawn.tail_chance(side), 1e-12)
            tallies[side] = tallies[side] + tails.tally(np.array(beyond) / whole, whole * weights)
    bends = forecast.tails.bend.copy()
    for side, (_, observed) in rare.items():
        bends[:, side] = tails.matching_bend(tallies[side], observed)
    return bends
