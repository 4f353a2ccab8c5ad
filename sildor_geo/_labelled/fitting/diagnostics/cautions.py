"""What `fit` says at once of a result that would mislead."""

import numpy as np

from ...._core.answers.quantities import Quantiles
from ...._core.answers.requests import Request
from ...._core.answers.summary import summarise
from ...._core.compute.runtime import single_threaded
from ...._core.models.slopes import both_slopes
from ...messages import warn
from ..derived.forecasts import rough_forecast
from ..derived.tails import MOST_SITES
from ..posterior import Fitted
from ..screening import CAUSE, described, weights
from ..setup import Setup


def _goes_negative(fitted: Fitted) -> bool:
    """Whether data that are never negative get negative quantiles, for want of a bound."""
    setup, network = fitted.setup, fitted.setup.network
    lowest = network.q[..., 0]
    if (
        setup.transform
        or setup.bounds[0] is not None
        or not 0 <= np.nanmin(lowest) <= np.nanstd(network.q)
    ):
        return False
    if (lowest == 0).sum() >= 0.01 * network.observed.sum():
        return True
    sites = network.as_targets().take(np.arange(0, len(lowest), 1 + len(lowest) // MOST_SITES))
    with single_threaded():
        parts = summarise(rough_forecast(fitted), sites, Request(Quantiles(network.p[:1])))
        return any(summary.min() < 0 for _, summary in parts)


def split_advice(setup: Setup) -> str | None:
    """What to say if a covariate's slope between places is plainly not that within them."""
    if setup.data.sizes[setup.period] < 2 or not setup.covariates:
        return None
    with single_threaded():
        slopes = both_slopes(setup.network)
    for slope in np.flatnonzero(slopes.differ):
        covariate = setup.covariates[setup.design.groups[slope]]
        if covariate in setup.design.sources and not covariate.categories:
            between, within = (own[slope] / (covariate.high - covariate.low) for own in slopes[:2])
            return (
                f"{covariate.name!r} has a slope of {between:.2g} per unit between places, and "
                f"{within:.2g} between a place's periods. The fit's one slope mixes the two; give "
                f"each its own with sg.split({covariate.name!r})."
            )
    return None


def caution(fitted: Fitted) -> None:
    """Warn of broken stations, negative quantiles, mixed slopes, and overbearing priors."""
    if CAUSE in (data := fitted.setup.data):
        causes, whole = data[CAUSE].to_series(), weights(data) == 1
        done = {"gave no weight to what looks broken": ~whole, "replaced a value": whole}
        said = [
            f"The fit {what} at these stations: {named}."
            for what, sites in done.items()
            if (named := described(causes[sites]))
        ]
        if said:
            warn(
                f"{' '.join(said)} See fit.sildor.screen(). To take the data as they are, use "
                "model=sg.Componentwise(robust=False)."
            )
    if _goes_negative(fitted):
        warn(
            "The data are never negative, but quantiles predicted from this fit can be. If that "
            "is impossible, as for rain, fit with bounds=(0, None)."
        )
    if advice := split_advice(fitted.setup):
        warn(advice)
    for message in fitted.setup.model.cautions(fitted.setup.network, fitted.stored()):
        warn(message)
