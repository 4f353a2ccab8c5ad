"""Give a sampled fit the weather that its stations share, and read it back."""

import numpy as np

from ...._core.compute.runtime import single_threaded
from ...._core.records.weather import Weather
from ...waiting import stage
from ..companions import WEATHER, Samples
from ..posterior import Fitted


@stage("learning the shared weather")
def with_weather(fitted: Fitted) -> Fitted:
    """Learn it, if the data know their years."""
    network = fitted.setup.network
    if network.records.replicates is None:
        return fitted
    with single_threaded():
        replicates = np.where(network.trusted[..., None, None], network.records.replicates, np.nan)
        weather = Weather.learn(replicates, network.space)
    return fitted.with_part(WEATHER, Samples(weather._asdict(), {})) if weather else fitted


def weather_of(fitted: Fitted) -> Weather:
    """The learned weather, or an error that says how to get it."""
    if WEATHER not in fitted.parts:
        raise ValueError(
            "band='long_run' needs to know the years behind each cell, and this fit does not: it "
            "is from an earlier release, or its data had no times, or too few. Make the Dataset "
            "with sg.to_quantiles from dated measurements, by month or season; keep all its "
            "variables; and fit again."
        )
    return Weather(**fitted.parts[WEATHER].constants)
