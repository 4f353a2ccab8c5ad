"""The one boundary where station data are checked and put in standard form."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..axes import geometry, periods
from ..axes.names import check_storable, find_name, refuse_taken
from ..inputs import extremes
from ..inputs.categories import as_text, is_categorical, is_missing
from ..inputs.datasets.positions import with_fixed_positions
from ..inputs.levels import check_levels
from ..inputs.pooling import outcome_attrs
from ..inputs.records import carried
from ..inputs.tables import station_ids
from ..inputs.units import UNIT_ATTRS
from ..messages import listing, warn
from ..provenance import LEVEL_ATTRS

MIN_SITES = 4
# What a fit keeps beside the covariates, whatever its model.
_KEPT = {"p", "spatial_ref", carried.ERA_SHIFT, carried.PLAIN_CHANGE, carried.PLAIN_CHANCE}
_KEPT |= {*carried.NAMES, *carried.OWN_DIMS}
_KEPT_FAMILIES = re.compile(
    r"screen_(stand_in|limits|end|cause|score|jump|jump_year)"
    r"|(gauge|tail|weather|trend)_(step|size|node|knot|anchor|axis|column|group|harmonic|mode|end)"
)
# What the draws and the answers have beside the period.
_BESIDE_PERIOD = {"chain", "draw", "term", "side", "n_obs", "threshold", "return_period"}


def period_of(data: xr.Dataset) -> str:
    """The name of the period dimension of standard data."""
    return str(data["q"].dims[1])


def standardise(data: xr.Dataset, covariates: list[str]) -> xr.Dataset:
    """Give ``q(site, period, p)`` and covariates on (site, period), in memory and checked.

    Sites keep their order; periods and levels are sorted. A cell that cannot be used is NaN,
    and sites and periods with no usable cell are dropped.
    """
    if not isinstance(data, xr.Dataset):
        raise TypeError(f"Expected a Dataset from sg.to_quantiles, not a {type(data).__name__}.")
    if "q" not in data:
        raise ValueError(
            f"The data have no variable 'q', only {listing(data.data_vars)}. Make quantile "
            "functions with sg.to_quantiles, or rename yours to 'q'."
        )
    data = with_fixed_positions(data)
    place = geometry.locate(data)
    if len(place.dims) != 1 or place.dims[0] not in data["q"].dims:
        raise ValueError(
            f"q must lie on one dimension of stations; the coordinates are on {place.dims}."
        )
    site = place.dims[0]
    level = find_name("p", data["q"].dims) or find_name("quantile", data["q"].dims)
    if level is None or level not in data.coords:
        raise ValueError(f"q needs a coordinate 'p' of quantile levels; it has {data['q'].dims}.")
    others = [dim for dim in data["q"].dims if dim not in (site, level)]
    if len(others) > 1:
        raise ValueError(
            f"q has more than one period dimension, {listing(others)}; select from them."
        )
    scalars = [name for name in periods.CALENDAR if name in data.coords and not data[name].ndim]
    period = str((others or scalars or ["period"])[0])
    if period not in data.dims:
        data = data.assign(q=data["q"].expand_dims(period))

    _check_names(period, covariates)
    ids = station_ids(data, site)
    ids = np.arange(data.sizes[site]) if ids is None else ids
    labels, levels = (
        periods.tidy_labels(period, data[period].values),
        check_levels(data[level].values),
    )
    for name, values in (("station", ids), (period, labels)):
        if (repeated := pd.Index(values).duplicated()).any():
            raise ValueError(f"The {name} {listing(values[repeated])} appears more than once.")
    if len(levels) < 2:
        raise ValueError("A quantile function needs at least 2 levels of p.")
    geometry.check_positions(place.x.values, place.y.values, place.crs, ids)

    cells = {site: len(ids), period: len(labels)}
    q = np.array(data["q"].transpose(site, period, level).values, dtype=float)
    about = {"long_name": "value"} | outcome_attrs(data["q"].attrs)
    variables: dict[str, Any] = {"q": (("site", period, "p"), q, about)}
    coords = geometry.site_coords(ids, place.x.values, place.y.values, place.crs)
    for name in covariates:
        if name not in data.variables or name == "q":
            raise ValueError(
                f"The covariate {name!r} is not in the data, which hold {listing(data.data_vars)}. "
                "Add it with to_quantiles(covariates=...) or ds.sildor.add_covariates."
            )
        if name not in (*coords, period):
            own = cells | ({level: len(levels)} if level in data[name].dims else {})
            dims = ("site", period, "p")[: len(own)]
            variables[name] = xr.Variable(dims, *_covariate(data[name], own))
    if (counts := counts_of(data, set(cells))) is not None and "n_obs" not in variables:
        about = {"long_name": "number of measurements"}
        variables["n_obs"] = xr.Variable(("site", period), counts.set_dims(cells).values, about)
    variables |= {n: (("site", period), v) for n, v in extremes.kept(data, cells, levels).items()}
    variables |= carried.kept(data, {site: "site", period: period, level: "p"})
    coords |= {
        period: periods.coordinate(period, labels, data[period].attrs.get("cyclic")),
        "p": xr.Variable("p", levels, LEVEL_ATTRS),
    }
    result = xr.Dataset(variables, coords, data.attrs)
    result = result.isel(
        {period: np.argsort(periods.positions(period, labels)), "p": np.argsort(levels)}
    )
    result = _usable(result, covariates)
    periods.warn_if_spacing_is_lost(result[period])
    return result


def _check_names(period: str, covariates: list[str]) -> None:
    """Refuse now what would be lost, or fail, only once the sampling is done."""
    names = [period, *covariates]
    check_storable(names)
    refuse_taken(name for name in names if name in _KEPT or _KEPT_FAMILIES.fullmatch(str(name)))
    refuse_taken({period} & _BESIDE_PERIOD)
    # A target's `mask` says where to predict.
    refuse_taken(name for name in covariates if name == "mask" or str(name).startswith("sildor_"))


def counts_of(data: xr.Dataset, dims: set[Any]) -> xr.Variable | None:
    """The `n_obs` of cells on `dims`, if the data say; NaN where it is no positive number."""
    counts = data.variables.get("n_obs")
    if counts is None or counts.dtype.kind not in "iuf" or not set(counts.dims) <= dims:
        return None
    counts = counts.to_base_variable().astype(float)
    return counts.where((counts > 0) & (counts < np.inf))


def _covariate(array: xr.DataArray, cells: dict[Any, int]) -> tuple[np.ndarray, dict[str, Any]]:
    if extra := set(array.dims) - set(cells):
        raise ValueError(
            f"The covariate {array.name!r} also varies along {listing(extra)}. Select from that "
            f"dimension, or give it the periods and levels of q, which lies on {listing(cells)}."
        )
    values = np.asarray(array.values)
    values = as_text(values) if is_categorical(array.dtype, array.attrs) else values.astype(float)
    if values.dtype.kind == "f" and np.isinf(values).any():
        raise ValueError(f"The covariate {array.name!r} holds infinite values; set them to NaN.")
    full = xr.Variable(array.dims, values).set_dims(cells).values.copy()
    return full, {
        key: str(array.attrs[key]) for key in (*UNIT_ATTRS, "long_name") if key in array.attrs
    }


def cell_values(data: xr.Dataset, name: str) -> np.ndarray:
    """A variable or coordinate of standard data on (site, period, level or 1)."""
    sizes = dict(data["q"].sizes) | {"p": data[name].sizes.get("p", 1)}
    return data[name].variable.to_base_variable().set_dims(sizes).values


def _usable(data: xr.Dataset, covariates: list[str]) -> xr.Dataset:
    period, q = period_of(data), data["q"].values.copy()

    def first(cells: np.ndarray) -> str:
        i, j = np.argwhere(cells)[0]
        return f"station {str(data.site.values[i])!r}, {period} {data[period].values[j]}"

    if np.isinf(q).any():
        raise ValueError(f"q is infinite at {first(np.isinf(q).any(axis=-1))}; set it to NaN.")
    ordered = np.fmax.accumulate(q, axis=-1)
    # Quantiles that were stored as float32 or rescaled may step down by a rounding error.
    if (falls := (ordered - q > 1e-6 * np.abs(ordered)).any(axis=-1)).any():
        raise ValueError(
            f"q is decreasing in p in {falls.sum()} cells, first at {first(falls)}. Quantile "
            "functions must be non-decreasing; compute them with sg.to_quantiles."
        )
    usable = ~np.isnan(q).any(axis=-1)
    reasons = {"some levels of q": ~usable & ~np.isnan(q).all(axis=-1)}
    for name in covariates:
        lacking = is_missing(cell_values(data, name))
        if lacking.all():
            raise ValueError(f"The covariate {name!r} is missing (NaN) everywhere.")
        if (absent := lacking.all(axis=(0, 1))).any():
            raise ValueError(
                f"The covariate {name!r} lacks the levels {listing(data['p'].values[absent])}. "
                "Make it with the same p= as the outcome, or attach it with add_covariates."
            )
        lacking = lacking.sum(axis=-1) > 0
        reasons[f"the covariate {name!r}"] = usable & lacking
        usable = usable & ~lacking
    notes = [
        f"{cells.sum()} cells that lack {what}" for what, cells in reasons.items() if cells.any()
    ]
    kept = {"site": usable.any(axis=1), period: usable.any(axis=0)}
    for dim, keep in kept.items():
        if not keep.all():
            labels = listing(data[dim].values[~keep], 4)
            what = "stations" if dim == "site" else "periods"
            notes.append(f"{(~keep).sum()} of {len(keep)} {what} with no data ({labels})")
    if not usable.any():
        raise ValueError("q is NaN in every cell. Pool more measurements, or lower min_count.")
    if kept["site"].sum() < MIN_SITES:
        raise ValueError(
            f"Too few stations: {kept['site'].sum()} have data, and a fit needs {MIN_SITES}."
        )
    if notes:
        warn(f"Left out {'; '.join(notes)}.")
    data["q"].values = np.where(usable[..., None], ordered, np.nan)
    return data.isel(kept)
