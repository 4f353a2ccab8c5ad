"""Reduce a field's time axis to the periods of the data."""

from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ...axes import periods
from ...axes.names import as_labels, find_variable
from ...messages import listing, warn
from ..categories import is_categorical


def _stored_bounds(time: xr.DataArray, name: str, source: str) -> xr.Dataset | None:
    """An array leaves its bounds behind in its file, so look there."""
    if Path(source).is_file():
        with (
            suppress(OSError, ValueError, KeyError),
            xr.open_dataset(
                source, decode_coords="all", decode_times=time.dtype.kind in "MO"
            ) as file,
        ):
            return file[[name]].sel({str(time.name): time.values}).load()
    return None


def _named_by(time: xr.DataArray, key: str) -> str | None:
    """The variable that an attribute names; `decode_coords="all"` moves that to the encoding."""
    return time.attrs.get(key, time.encoding.get(key))


def _bounds(time: xr.DataArray, data: xr.Dataset | xr.DataArray) -> list[pd.Index] | None:
    """The start and the end of each time's interval, if they can be found."""
    name = _named_by(time, "bounds") or _named_by(time, "climatology")
    if name is None:
        return None
    found = data if isinstance(data, xr.Dataset) and name in data else None
    if found is None:
        found = _stored_bounds(
            time, name, str(time.encoding.get("source", data.encoding.get("source", "")))
        )
    if found is None or found[name].ndim != 2:
        return None
    # Bounds that are still numbers share the unit of their times, unless they have their own.
    about = time.encoding | time.attrs | found[name].attrs
    attrs = {key: about[key] for key in ("units", "calendar") if key in about}
    if found[name].dtype.kind in "iuf" and "since" not in attrs.get("units", ""):
        return None
    ends = found[name].transpose(time.dims[0], ...).values.T
    return [periods.decoded(xr.DataArray(end, attrs=attrs)) for end in ends]


def _span_years(starts: pd.Index, ends: pd.Index) -> bool:
    """Whether intervals are a climatology's, whose January runs from its first year to its last.

    So they all start within a year, and each is longer than one.
    """
    year = timedelta(days=360)
    if len(starts) < 2 or starts.max() - starts.min() >= 1.02 * year:
        return False
    return bool((ends - starts).min() > 1.05 * year)


def _centres(starts: pd.Index, ends: pd.Index) -> pd.Index:
    """The middles of intervals; for a climatology, those of the part in its first year."""
    if not _span_years(starts, ends):
        first = periods.dates_of(starts)
        if len(set(first.month)) > 1 and (ends - starts).min() > timedelta(days=380):
            raise ValueError(
                f"its climatological axis holds several eras, from {listing(np.unique(first.year))}"
                "; select the times of one."
            )
        return starts + (ends - starts) / 2
    first, last = periods.dates_of(starts), periods.dates_of(ends)
    days = (30.0 * (last.month - first.month) + last.day - first.day) % 360
    ordered = starts.sort_values()
    step = (ordered[1:] - ordered[:-1]).min() / timedelta(days=1)
    return starts + pd.to_timedelta(np.minimum(days, step) / 2, unit="D").round("s")


def _placed(time: xr.DataArray, data: xr.Dataset | xr.DataArray) -> tuple[pd.Index, bool]:
    """The `middles`, and whether they stand for every year."""
    climatology = _named_by(time, "climatology") is not None
    if (bounds := _bounds(time, data)) is not None:
        return _centres(*bounds), climatology or _span_years(*bounds)
    stamps, name = periods.decoded(time), _named_by(time, "bounds")
    if name and len(stamps) > 1 and all(getattr(t, "day", 0) == 1 and not t.hour for t in stamps):
        warn(
            f"The times in {time.name!r} start a month, and their bounds {name!r} are not at hand, "
            "so they were taken as the start of each mean. If they are its end, as in CESM's "
            f"output, first set them to the middle of {name!r}."
        )
    return stamps, climatology


def middles(time: xr.DataArray, data: xr.Dataset | xr.DataArray) -> pd.Index:
    """The middle of each time's CF bounds where they can be found; otherwise the time itself."""
    return _placed(time, data)[0]


def pool_times(
    field: xr.DataArray, dims: tuple, by: str, wanted: xr.DataArray | None
) -> xr.DataArray:
    """Average over each of the `wanted` periods; `dims` are left alone."""
    others = [dim for dim in field.dims if dim not in dims]
    if not others:
        return field
    time = find_variable("time", field) if others != [by] else None
    if len(others) > 1 or not (others[0] in (by, "month") or time is not None):
        raise ValueError(
            f"it also has the dimension {listing(others)}; select one entry, or pool it by {by!r}."
        )
    (axis,) = others
    if axis in (by, "month") and axis not in field.coords:
        raise ValueError(f"its {axis!r} axis has no labels; give them with assign_coords.")
    if axis == "month" and not set(periods.tidy_labels("month", field["month"].values)) <= set(
        range(1, 13)
    ):
        raise ValueError(f"its month labels are {listing(field['month'].values, 3)}; use 1 to 12.")
    if axis == by:
        labels = periods.tidy_labels(by, field[by].values)
        field = field.assign_coords({by: labels})
    elif by not in periods.CALENDAR:
        raise ValueError(f"its times cannot be pooled by {by!r}; give it a {by!r} dimension.")
    elif "p" in field.dims:
        raise ValueError(f"its quantiles are by {axis!r}; make them with by={by!r}.")
    else:
        if axis == "month":
            month = periods.tidy_labels("month", field["month"].values)
            dates = periods.Dates(np.ones_like(month), month, np.zeros_like(month))
            climatology = True
        else:
            stamps, climatology = _placed(field[time], field)
            dates = periods.dates_of(stamps, str(time))
            climatology |= bool(dates.year.max() <= 1)
            periods.warn_if_annual(dates, by, str(field.name).removeprefix("_"))
        if climatology and by in ("year", "year_month") and wanted is not None:
            labels = np.atleast_1d(as_labels(wanted.values))
            months = [int(label[-2:]) if by == "year_month" else 0 for label in labels]
            groups = [(dates.month == month) | (month == 0) for month in months]
        else:
            codes, labels = periods.calendar_periods(dates, by)
            groups = [codes == j for j in range(len(labels))]
        if is_categorical(field.dtype, field.attrs) and max(map(np.sum, groups)) > 1:
            raise ValueError("categories cannot be averaged over time; select one time.")
        # Chunking makes the mean lazy for a field that is still on disk.
        variable = field.variable if field.chunks else field.variable.chunk({axis: "auto"})
        parts = [variable.isel({axis: np.flatnonzero(group)}) for group in groups]
        means = [p.mean([axis]) if p.sizes[axis] > 1 else p.isel({axis: 0}) for p in parts]
        field = xr.DataArray(xr.Variable.concat(means, by), {by: labels})
    if wanted is None:
        return field
    own = periods.tidy_labels(by, np.atleast_1d(wanted.values))
    if not pd.Index(own).isin(labels).any():
        raise ValueError(f"it has {by} {listing(labels, 3)}, and the data have {listing(own, 3)}.")
    field = field.reindex({by: own})
    return field if wanted.ndim else field.isel({by: 0})
