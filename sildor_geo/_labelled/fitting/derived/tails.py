"""Give a sampled fit its tails."""

from dataclasses import replace

import numpy as np

from ...._core import tails
from ...._core.answers.forecast import Forecast
from ...._core.answers.summary import estimated_distributions
from ...._core.arrays import Array, evenly_spaced
from ...._core.curves.empirical import Extremes
from ...._core.distribution import LOWER, UPPER
from ...._core.protocol import Scatter
from ..companions import TAILS, Samples
from ..posterior import Fitted
from ..setup import Setup
from .forecasts import FIELD, tails_of

# The most sites whose measurements are compared with the fit.
MOST_SITES = 1000


def compared_sites(setup: Setup) -> Array:
    """Those whose measurements are compared with the fit."""
    return evenly_spaced(len(setup.network.q), MOST_SITES)


def measurements(setup: Setup, offset: Array | None = None) -> tails.Measured:
    """Theirs, where a cell that was set aside counts as empty.

    `offset` is what each cell owes to its own years, which the fitted curves do not hold.
    """
    network, sites = setup.network, compared_sites(setup)
    assert setup.extremes is not None and network.sample_sizes is not None
    extremes = Extremes(*(np.where(network.trusted, own, np.nan)[sites] for own in setup.extremes))
    quantiles = setup.quantiles if offset is None else setup.scale.restore(network.q - offset)
    quantiles = np.where(network.trusted[..., None], quantiles, np.nan)
    sizes = np.where(network.trusted, network.sample_sizes, np.nan)
    return tails.Measured(quantiles[sites], network.p, sizes[sites], extremes)


def with_tails(fitted: Fitted, forecast: Forecast, measured: tails.Measured) -> Fitted:
    """Learn tails beyond the curves of its forecast."""
    setup, network, lengths = fitted.setup, fitted.setup.network, fitted.draws["beta"].shape[:2]
    sites = compared_sites(setup)
    targets, curves = network.as_targets().take(sites), np.empty(network.q[sites].shape)
    fit = tails.Fit(curves, *np.empty((2, *curves.shape[:2], 2)))
    for run, estimated in estimated_distributions(forecast, targets):
        curves[run] = estimated.body[..., 0].T
        for side in (LOWER, UPPER):
            fit.starts[run, :, side] = estimated.tail_start(side)[..., 0].T
            fit.chances[run, :, side] = np.atleast_3d(estimated.tail_chance(side))[..., 0].T
    stations = tails.Stations(targets.points, network.z[sites])
    masses, positive, draws = list(setup.shares), setup.transform == "log", int(np.prod(lengths))
    learned = tails.from_measurements(measured, fit, draws, stations, masses, positive)
    constants = learned._asdict()
    if field := constants.pop("field"):
        constants |= {FIELD + name: values for name, values in field._asdict().items()}
    drawn = {name: constants.pop(name) for name in ("scale", "shape")}
    by_chain = {name: values.reshape(*lengths, *values.shape[1:]) for name, values in drawn.items()}
    return fitted.with_part(TAILS, Samples(constants, by_chain))


def with_bends(
    fitted: Fitted, forecast: Forecast, measured: tails.Measured, *, at_sites: bool
) -> Fitted:
    """Bend its tails so that the sites, or else a map, give the measured rates of rare events."""
    forecast = replace(forecast, tails=tails_of(fitted))
    sites = fitted.setup.network.as_targets().take(compared_sites(fitted.setup))
    rare, steps = {}, forecast.scale.steps
    for side in np.flatnonzero(forecast.tails.support).tolist():
        own = (measured, steps) if side == UPPER else (measured.mirrored(), steps.mirrored())
        thresholds, counts = tails.rare_values(*own, tails.RARE_FRACTIONS * (1 - own[0].p[-1]))
        if (enough := counts >= tails.LEAST_BEYOND).any():
            rare[side] = thresholds[enough], counts[enough]
    tallies: dict[int, Array] = dict.fromkeys(rare, np.zeros(()))
    # A map is of new places, which do not have a station's own departure.
    places = sites if at_sites else replace(sites, station=np.full_like(sites.station, -1))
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
    constants, draws = fitted.parts[TAILS]
    return fitted.with_part(
        TAILS, Samples(constants | {"site_bend" if at_sites else "bend": bends}, draws)
    )
