"""Score held-out chances and means against the measurements themselves."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from ..fitting.stations import period_of
from ..inputs.gate.measurements import admitted
from ..inputs.gate.pieces import Wanted
from ..inputs.gate.sources import stations_of
from ..messages import SildorWarning, listing
from ..prediction.thresholds import check_thresholds

PERCENTILES = np.array([90, 98, 99, 99.8])


def observed_rates(
    data: xr.Dataset, measurements: Any, value: str, thresholds: Any, below: bool
) -> xr.Dataset:
    """Each cell's `frequency` beyond each threshold, its `mean_measured` and its `n_measured`."""
    with warnings.catch_warnings():
        # Making `data` has said the same already.
        warnings.simplefilter("ignore", SildorWarning)
        return _observed_rates(data, measurements, value, thresholds, below)


def _observed_rates(
    data: xr.Dataset, measurements: Any, value: str, thresholds: Any, below: bool
) -> xr.Dataset:
    period = period_of(data)
    wanted = Wanted((value,), period, positions=False)
    with admitted(stations_of(measurements, wanted)) as (network, _):
        block = network.block(np.arange(len(network.ids))).measured()
    (values,) = block.values
    if thresholds is None:
        thresholds = np.unique(np.percentile(values, 100 - PERCENTILES if below else PERCENTILES))
    limits = check_thresholds(thresholds).ravel()
    events = (values < limit if below else values > limit for limit in limits)
    size = np.prod(block.shape)
    sums = xr.DataArray(
        np.stack(
            [np.bincount(block.cells, w, size) for w in (None, values, *events)], axis=-1
        ).reshape(*block.shape, -1),
        {"site": network.ids.astype(str), period: block.timeline.labels},
        ("site", period, "sum"),
    )
    labels = {"site": data["site"].values.astype(str), period: data[period].values}
    counts, totals, beyond = np.split(sums.reindex(labels, fill_value=0).values, [1, 2], axis=-1)
    if not counts.any():
        raise ValueError(
            f"The measurements hold none of the stations {listing(labels['site'], 4)}."
        )
    frequency, means = (own / np.where(counts > 0, counts, np.nan) for own in (beyond, totals))
    about = {"long_name": "threshold", "side": "below" if below else "above"}
    about |= {"units": data["q"].attrs["units"]} if "units" in data["q"].attrs else {}
    return xr.Dataset(
        {
            "frequency": (("site", period, "threshold"), frequency),
            "mean_measured": (("site", period), means[..., 0]),
            "n_measured": (("site", period), counts[..., 0]),
        },
        {"threshold": ("threshold", limits, about)},
    )


def rate_scores(
    observed: xr.Dataset, chances: np.ndarray, means: np.ndarray, folds: np.ndarray
) -> xr.Dataset:
    """Add held-out `chances` on (site, period, threshold), `means` by cell, and their scores."""
    frequency, cells = observed["frequency"].fillna(0), observed["n_measured"].dims
    probability = frequency.copy(data=chances)
    weights = observed["n_measured"].where(probability.notnull().all("threshold"), 0)
    reference = xr.zeros_like(frequency)
    for fold in np.unique(folds):
        others = weights * xr.DataArray(folds != fold, dims="site")
        reference[folds == fold] = frequency.weighted(others).mean("site").fillna(0)

    def mean(values: xr.DataArray) -> xr.DataArray:
        return values.weighted(weights).mean(cells)

    def brier(chance: xr.DataArray) -> xr.DataArray:
        return mean((chance - frequency) ** 2 + frequency * (1 - frequency))

    return observed.assign(
        probability=probability,
        rate_predicted=mean(probability),
        rate_observed=mean(frequency),
        expectation=(expectation := observed["mean_measured"].copy(data=means)),
        mean_predicted=mean(expectation),
        mean_observed=mean(observed["mean_measured"]),
        brier=brier(probability),
        brier_reference=brier(reference),
    )
