"""Which of a Dataset's summaries reach a fit, and which the fit stores."""

from collections.abc import Hashable

import xarray as xr

from ...._core.trends.evidence import plain_trend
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
    return found | {name: data[name].variable.compute() for name in labels}


def for_storage(data: xr.Dataset) -> xr.Dataset:
    """Standard data without the summaries from which a fit has learned all that it needs."""
    if years.MEANS in data:
        anomalies = years.Anomalies.of(data)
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
