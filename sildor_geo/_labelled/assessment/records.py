"""Refer the training stations of a fold to the same years, without the held-out ones.

A Dataset with `reference` was completed with the help of all its stations, and no longer holds the
measurements. So each fold starts again from the training stations' own quantiles, and moves them
by what their own yearly means say. That mends the level of a short record but not its shape, so
the scores err on the cautious side.
"""

import numpy as np
import xarray as xr

from ..._core.compute.runtime import single_threaded
from ..._core.records.eras import completed_means
from ..._core.spatial.space import Space
from ..axes import geometry
from ..inputs import extremes
from ..inputs.records import reference, trends, years

# Curves whose upper half is this much longer than their lower are scaled, and not shifted.
SKEWED = 1.3


def completed_alone(training: xr.Dataset) -> xr.Dataset:
    """Standard data as its own stations could have completed it; as it is without `reference`."""
    if reference.COMPLETED not in training:
        return training
    if lacking := sorted({*reference.NAMES, years.COUNTS, years.MEANS} - set(training)):
        raise ValueError(
            f"The data were made with reference=, but have lost {lacking[0]!r}. Without it the "
            "held-out stations would have helped to complete the others. Keep all variables."
        )
    q, dims = training[reference.MEASURED].values, training["q"].dims
    own_means, referred_means = _means(training)
    low, middle, high = np.nanmean(q, axis=(0, 1))[[0, q.shape[-1] // 2, -1]]
    factor = np.ones(own_means.shape)
    if low >= 0 and high - middle > SKEWED * (middle - low):
        positive = (own_means > 0) & (referred_means > 0)
        q = q * np.divide(referred_means, own_means, out=factor, where=positive)[..., None]
    else:
        q = q + (referred_means - own_means)[..., None]

    # Follow any change of unit that `q` has had since it was made.
    now, origin = training["q"].values, training[reference.ORIGIN].values
    if not np.allclose(now[..., 0], origin, rtol=1e-12, atol=0, equal_nan=True):
        both = ~np.isnan(now[..., 0] + origin)
        slope, intercept = np.polyfit(origin[both], now[both, 0], 1)
        q = slope * q + intercept

    # The extremes follow the stored span, as they do after any change of scale.
    measured = np.moveaxis(training[reference.MEASURED_EXTREMES].values, -1, 0)
    variables = {name: (dims[:2], own) for name, own in zip(extremes.NAMES, measured, strict=True)}
    variables[extremes.MEAN] = (dims[:2], own_means - training[reference.MEASURED].values[..., 0])
    variables["n_obs"] = (dims[:2], training[years.COUNTS].values.sum(axis=-1))
    # These curves are of the same years already, and a trend must not move them again.
    outdated = [*reference.NAMES, years.REPLICATES, *years.EXCESSES, *trends.NAMES]
    alone = training.drop_vars(outdated, errors="ignore")
    alone = alone.assign(
        variables | {"q": training["q"].copy(data=np.where(np.isnan(now), now, q))}
    )
    sample, factors = extremes.measured(training, extremes.SAMPLE), extremes.unit_factors(alone)
    if sample is not None and factors is not None:
        # The measurements themselves have not moved.
        distances = (sample - alone["q"].values[..., :1]) / factors[..., None]
        alone = alone.assign({extremes.SAMPLE: training[extremes.SAMPLE].copy(data=distances)})
    return alone.dropna("site", how="all", subset=["q"])


def _means(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Each (site, period)'s mean over its own measurements, and over the reference years."""
    counts, means = np.nan_to_num(data[years.COUNTS].values), data[years.MEANS].values.astype(float)
    first, last = reference.years_of(data)
    labels = data[years.YEAR].values
    crs = geometry.declared_crs(data.drop_attrs(deep=False))
    x, y = (data[name].values for name in geometry.axis_names(crs))
    space = Space(geometry.to_points(x, y, crs))
    with single_threaded():
        referred = completed_means(
            means, counts, (first <= labels) & (labels <= last), labels, space
        )
    return np.nansum(counts * means, axis=-1) / np.maximum(counts.sum(axis=-1), 1), referred
