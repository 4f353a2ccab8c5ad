"""Which of a Dataset's summaries reach a fit, and which the fit stores."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from ...._core.trends.evidence import plain_trend
from ...messages import listing
from .. import extremes
from . import reference, trends, years

# What `check` reports in place of the yearly means.
ERA_SHIFT, PLAIN_CHANGE, PLAIN_CHANCE = "q_era_shift", "q_plain_change", "q_plain_chance"
# The dimensions of each summary after its site and period.
FURTHER_DIMS = {
    extremes.MEAN: (),
    extremes.SAMPLE: (extremes.RANK,),
    years.COUNTS: (years.YEAR,),
    years.MEANS: (years.YEAR,),
    **dict.fromkeys(years.EXCESSES, (years.YEAR,)),
    years.REPLICATES: ("p", years.GROUP),
    trends.SCORES: (years.YEAR, trends.TERM),
    reference.COMPLETED: (),
    reference.DRIFT: (),
    reference.IMPUTED: ("p", reference.IMPUTATION),
    reference.ORIGIN: (),
    reference.MEASURED: ("p",),
    reference.MEASURED_EXTREMES: (reference.EXTREME,),
}
NAMES = tuple(FURTHER_DIMS)
OWN_DIMS: tuple[str, ...] = (years.YEAR, years.GROUP, reference.IMPUTATION, reference.EXTREME)
OWN_DIMS += (trends.TERM, trends.SERIES_YEAR, extremes.RANK)


def kept(data: xr.Dataset, names: dict[Hashable, str]) -> dict[str, xr.Variable]:
    """The summaries that are whole, in memory and with standard dimensions.

    `names` maps the data's dimensions of sites, periods and levels, in that order, to ours.
    """
    own, found = {ours: theirs for theirs, ours in names.items()}, {}
    site, period, _ = names.values()
    for name, further in FURTHER_DIMS.items():
        dims = [own.get(dim, dim) for dim in (site, period, *further)]
        # One selected period has lost its dimension.
        if name in data and set(dims) - {own[period]} <= set(data[name].dims) <= set(dims):
            values = data[name].variable.set_dims(dims).values
            found[name] = xr.Variable((site, period, *further), values, data[name].attrs)
    if not {years.COUNTS, years.MEANS} <= set(found):
        found = {name: v for name, v in found.items() if years.YEAR not in v.dims}
    used = {dim for variable in found.values() for dim in variable.dims}
    labels = [dim for dim in (years.YEAR, years.GROUP) if dim in used and dim in data.coords]
    labels += [trends.SERIES, trends.SERIES_YEAR] * (trends.SERIES in data)
    return _rejoined(found | {name: data[name].variable.compute() for name in labels})


def _rejoined(found: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """Mend the gaps that `concat` leaves where its parts have different years."""
    for name, dim in ((years.REPLICATES, years.GROUP), (trends.SCORES, years.YEAR)):
        if name in found and (own := found[name]).isnull().any():
            # A station had no weather in years that it lacks.
            found[name] = own.fillna(0).where(own.notnull().any([dim]))
    if reference.COMPLETED in found and years.COUNTS in found:
        measured = found[years.COUNTS].sum([years.YEAR]) > 0
        if (measured & found[reference.COMPLETED].isnull()).any():
            raise ValueError(
                "Only some of the stations were made with reference=. Join the tables of "
                "measurements, and call to_quantiles once."
            )
    if trends.SERIES in found and found[trends.SERIES].attrs.get("per") == "decade":
        every = np.union1d(found[trends.SERIES_YEAR], found.get(years.YEAR, []))
        if len(every) >= trends.LEAST_YEARS:
            found |= trends.series_for(True, every.astype(np.int64))
    elif trends.SERIES in found and years.YEAR in found:
        known = found[trends.SERIES_YEAR].values[found[trends.SERIES].notnull().values]
        if len(lacking := np.setdiff1d(found[years.YEAR], known)):
            raise ValueError(
                f"The trend series has no value for {listing(lacking)}. Join the tables of "
                "measurements, and call to_quantiles once."
            )
    return found


def for_storage(data: xr.Dataset, set_aside: np.ndarray) -> xr.Dataset:
    """Standard data without the summaries from which a fit has learned all that it needs."""
    if years.MEANS in data:
        anomalies = years.Anomalies.of(data, set_aside)
        measured, labels = anomalies.counts.max(axis=0) > 0, data[years.YEAR].values
        change, chance = plain_trend(anomalies.values, measured, labels)
        reported = {
            ERA_SHIFT: (data["q"].dims[:2], anomalies.era_shifts, "shift by the years covered"),
            PLAIN_CHANGE: ((), change, "the network's change over the record"),
            PLAIN_CHANCE: ((), chance, "chance of as large a change from weather alone"),
        }
        data = data.assign({n: (dims, v, {"long_name": t}) for n, (dims, v, t) in reported.items()})
    needed = {reference.COMPLETED, extremes.MEAN}
    if set(years.EXCESSES) <= set(data):
        # Return levels are learned from these when they are asked for, season by season.
        needed |= {years.YEAR, years.COUNTS, *years.EXCESSES}
    unneeded = {*NAMES, years.YEAR, years.GROUP} - needed
    return data.drop_vars(unneeded, errors="ignore")
