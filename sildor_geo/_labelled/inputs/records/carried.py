"""Which of a Dataset's summaries of time reach a fit, and which the fit stores."""

from collections.abc import Hashable

import xarray as xr

from . import reference, years

# What `check` reports in place of the yearly means.
ERA_SHIFT = "q_era_shift"
# The dimensions of each summary after its site and period.
FURTHER_DIMS = {
    years.COUNTS: (years.YEAR,),
    years.MEANS: (years.YEAR,),
    years.REPLICATES: ("p", years.GROUP),
    reference.COMPLETED: (),
    reference.DRIFT: (),
    reference.IMPUTED: ("p", reference.IMPUTATION),
    reference.ORIGIN: (),
    reference.MEASURED: ("p",),
    reference.MEASURED_EXTREMES: (reference.EXTREME,),
}
NAMES = tuple(FURTHER_DIMS)
OWN_DIMS = (years.YEAR, years.GROUP, reference.IMPUTATION, reference.EXTREME)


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
    if {years.COUNTS, years.MEANS} <= set(found) and years.YEAR in data.coords:
        return found | {years.YEAR: data[years.YEAR].variable}
    return {name: v for name, v in found.items() if name not in (years.COUNTS, years.MEANS)}


def for_storage(data: xr.Dataset) -> xr.Dataset:
    """Standard data without the large summaries, from which a fit has learned what it needs."""
    if years.COUNTS in data and reference.COMPLETED not in data:
        about = {"long_name": "shift by the years covered, in standard deviations"}
        data = data.assign({ERA_SHIFT: (data["q"].dims[:2], years.era_shifts(data), about)})
    unneeded = [name for name in (*NAMES, years.YEAR) if name != reference.COMPLETED]
    return data.drop_vars(unneeded, errors="ignore")
