"""Score held-out chances and means against the measurements themselves."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from ..axes.names import find_name
from ..fitting.stations import period_of
from ..inputs.frames import checked
from ..inputs.quantiles import to_quantiles
from ..inputs.tables import numeric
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
    if is_table := not isinstance(measurements, xr.Dataset):
        measurements, (value,) = checked(measurements, [value], site=None, time=None)
    column = measurements[find_name("value", list(measurements), value)]
    values = numeric(column) if is_table else column.values.astype(float)
    if thresholds is None:
        thresholds = np.unique(
            np.nanpercentile(values, 100 - PERCENTILES if below else PERCENTILES)
        )
    limits, period = check_thresholds(thresholds).ravel(), period_of(data)
    events = {}
    for i, limit in enumerate(limits):
        event = np.where(np.isnan(values), np.nan, values < limit if below else values > limit)
        events[f"event {i}"] = event if is_table else (column.dims, event)
    pooled = events | {"mean value": values if is_table else (column.dims, values)}
    cells = to_quantiles(
        measurements.assign(**pooled), value, period, covariates=list(pooled), min_count=1
    )
    labels = {"site": data["site"].values.astype(str), period: data[period].values}
    cells = (
        cells.reset_coords(drop=True).assign_coords(site=cells["site"].astype(str)).reindex(labels)
    )
    counts = cells["n_obs"].fillna(0).values
    if not counts.any():
        raise ValueError(
            f"The measurements hold none of the stations {listing(labels['site'], 4)}."
        )
    frequency = np.stack([np.where(counts > 0, cells[name], np.nan) for name in events], axis=-1)
    about = {"long_name": "threshold", "side": "below" if below else "above"}
    about |= {"units": data["q"].attrs["units"]} if "units" in data["q"].attrs else {}
    return xr.Dataset(
        {
            "frequency": (("site", period, "threshold"), frequency),
            "mean_measured": (("site", period), np.where(counts > 0, cells["mean value"], np.nan)),
            "n_measured": (("site", period), counts),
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
