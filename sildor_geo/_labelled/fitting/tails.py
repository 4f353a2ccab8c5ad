"""Give a sampled fit its tails, and read them back."""

from dataclasses import replace

import numpy as np

from ..._core.compute.runtime import single_threaded
from ..._core.curves import tails
from ..._core.curves.empirical import Extremes
from ..._core.curves.forecast import Forecast, Request
from ..._core.curves.summaries import summarise
from ..._core.curves.tails import Tails
from .posterior import TAIL, Fitted

# The draws behind the curves that measurements are compared with, and the most sites compared.
DRAWS, MOST_SITES = 30, 1500


def tails_of(fitted: Fitted, draws: int) -> Tails:
    """The learned tails; a fit that has none continues its outer levels."""
    if stored := fitted.stored(draws, TAIL):
        return Tails(**stored)
    return tails.from_levels(fitted.setup.quantiles, fitted.setup.network.p, draws)


def with_tails(fitted: Fitted) -> Fitted:
    """Learn tails beyond the fitted curves, if the data kept their extremes."""
    setup, network = fitted.setup, fitted.setup.network
    if setup.extremes is None or network.counts is None:
        return fitted
    sites = np.unique(np.arange(MOST_SITES) * len(network.q) // MOST_SITES)
    curves, lengths = np.empty(network.q[sites].shape), fitted.draws["beta"].shape[:2]
    extremes = Extremes(*(values[sites] for values in setup.extremes))
    measured = tails.Measured(setup.quantiles[sites], network.p, network.counts[sites], extremes)
    with single_threaded():
        predictor = setup.model.predictor(
            network, fitted.stored(DRAWS), np.arange(len(network.time))
        )
        forecast = Forecast(network.p, setup.scale, predictor, tails_of(fitted, DRAWS))
        for run, summary in summarise(
            forecast, network.as_targets().take(sites), Request("quantile", network.p)
        ):
            curves[run] = summary[0]
        learned = tails.from_measurements(measured, curves, int(np.prod(lengths)))._asdict()
    drawn = {name: learned.pop(name) for name in ("scale", "shape")}
    return replace(
        fitted,
        draws=fitted.draws
        | {TAIL + n: v.reshape(*lengths, *v.shape[1:]) for n, v in drawn.items()},
        constants=fitted.constants | {TAIL + name: values for name, values in learned.items()},
    )
