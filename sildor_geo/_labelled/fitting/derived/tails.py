"""Give a sampled fit its tails, and read them back."""

from dataclasses import replace

import numpy as np

from ...._core.answers.forecast import Forecast
from ...._core.answers.requests import Chances, Quantiles, Request
from ...._core.answers.summaries import summarise
from ...._core.arrays import Array, Targets
from ...._core.compute.runtime import single_threaded
from ...._core.curves import tails
from ...._core.curves.empirical import Extremes
from ...._core.curves.tails import Tails
from ...._core.protocol import Draws, Scatter
from ..companions import TAILS, Samples
from ..posterior import Fitted

# The draws behind the curves that measurements are compared with, and the most sites compared.
DRAWS, MOST_SITES = 30, 1000
# A tail's scale may be corrected by these factors; the correction has this prior sd, in logs.
FACTORS, FACTOR_SD = np.geomspace(0.6, 1.4, 4), 0.3
# By how much, in logs, a network's rate of rare events may be missed for no fault of the tail.
RATE_SD = 0.1


def tails_of(fitted: Fitted, draws: int) -> Tails:
    """The learned tails; a fit that has none continues its outer levels."""
    if TAILS in fitted.parts:
        return Tails(**fitted.posterior(TAILS).stored(draws))
    return tails.from_levels(fitted.setup.quantiles, fitted.setup.network.p, draws)


def with_tails(fitted: Fitted, offset: Array | None = None) -> Fitted:
    """Learn tails beyond the fitted curves, if the data kept their extremes.

    `offset` is what each cell owes to its own years, which the fitted curves do not hold.
    """
    setup, network = fitted.setup, fitted.setup.network
    if setup.extremes is None or (sizes := network.sample_sizes) is None:
        return fitted
    sites = np.unique(np.arange(MOST_SITES) * len(network.q) // MOST_SITES)
    curves, lengths = np.empty(network.q[sites].shape), fitted.draws["beta"].shape[:2]
    extremes = Extremes(*(values[sites] for values in setup.extremes))
    quantiles = setup.quantiles if offset is None else setup.scale.restore(network.q - offset)
    measured = tails.Measured(quantiles[sites], network.p, sizes[sites], extremes)
    targets = network.as_targets().take(sites)
    with single_threaded():
        predictor = setup.model.predictor(
            network, fitted.posterior(), np.arange(len(network.time)), Draws(DRAWS)
        )
        forecast = Forecast(network.p, setup.scale, predictor, tails_of(fitted, DRAWS))
        for run, summary in summarise(forecast, targets, Request(Quantiles(network.p))):
            curves[run] = summary[0]
        learned = tails.from_measurements(measured, curves, int(np.prod(lengths)))
        few = np.arange(DRAWS) * len(learned.shape) // DRAWS
        forecast = replace(
            forecast, tails=learned._replace(scale=learned.scale[few], shape=learned.shape[few])
        )
        factors = [_factor(forecast, targets, measured, side) for side in range(2)]
    constants = learned._replace(scale=learned.scale * factors)._asdict()
    drawn = {name: constants.pop(name) for name in ("scale", "shape")}
    by_chain = {name: values.reshape(*lengths, *values.shape[1:]) for name, values in drawn.items()}
    return fitted.with_part(TAILS, Samples(constants, by_chain))


def _factor(forecast: Forecast, sites: Targets, measured: tails.Measured, side: int) -> float:
    """The factor on one tail's scale with which a map gives the network's own rare rates.

    A tail is learned around the fitted curves, but used around uncertain ones. Their spread
    raises the chance of a rare event, and part of that spread is in the tail already.
    """
    if not forecast.tails.support[side]:
        return 1.0
    thresholds, observed = tails.rare_values(measured if side else measured.mirrored())
    if not len(thresholds):
        return 1.0
    request = Request(Chances(thresholds) if side else Chances(-thresholds, below=True))
    places, counts = (
        replace(sites, station=np.full_like(sites.station, -1)),
        np.nan_to_num(measured.counts),
    )
    expected = np.zeros((len(FACTORS), len(thresholds)))
    for batch in forecast.marginal(places, Scatter.POINTWISE):
        drawn = forecast.distributions(batch)
        for total, factor in zip(expected, FACTORS, strict=True):
            chances = (
                request.answer(drawn._replace(scales=factor * drawn.scales)) @ forecast.weights
            )
            total += np.tensordot(counts[batch.run], chances, 2)[: len(thresholds)]
    grid = np.linspace(np.log(FACTORS[0]), np.log(FACTORS[-1]), 50)
    misses = [
        np.interp(grid, np.log(FACTORS), own) for own in np.log((expected + 0.5) / observed).T
    ]
    loss = (1 / (RATE_SD**2 + 3 / observed)) @ np.square(misses) + (grid / FACTOR_SD) ** 2
    return float(np.exp(grid[loss.argmin()]))
