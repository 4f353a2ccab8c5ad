"""What tables and arrays share: their times, their unit, and the stations that a fit knows."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.answers.forecast import Forecast
from ..._core.answers.requests import Request
from ..._core.arrays import Array, Targets
from ..._core.ensemble import Draws
from ..._core.series.ranks import Runs
from ..axes import periods
from ..axes.names import find_ids, find_name, find_variable
from ..axes.periods import Dates
from ..fitting.posterior import Fitted
from ..fitting.setup import Setup
from ..inputs.frames import PARAMETER_NAMES, column_among, texts
from ..inputs.gate.pieces import Wanted
from ..inputs.gate.time_step import KINDS, Gaps, TimeStep, in_words
from ..inputs.units import as_depth, conversion, conversion_between, split_header
from ..messages import listing, warn

# The lengths of a time step, in days, that have a unit.
STEPS = {"h": 1 / 24, "day": 1, "week": 7, "month": 365.25 / 12, "year": 365.25}


@dataclass(frozen=True)
class Operation:
    """What to make of the values.

    Attributes
    ----------
    apply
        Gives one result per value of the runs.
    draws, request
        What its forecast needs.
    years : optional
        The first and last year that it learns from. A covariate is pooled over those.
    """

    apply: Callable[[Forecast, Targets, Runs], Array]
    draws: Draws
    request: Request | None = None
    years: tuple[int, int] | None = None


class Times(NamedTuple):
    """Each time's position among the `labels` of the periods, or -1, and among the `years`."""

    labels: np.ndarray
    periods: np.ndarray
    years: np.ndarray
    year_codes: np.ndarray
    days: np.ndarray

    @classmethod
    def of(cls, setup: Setup, dates: Dates | None, own_labels: Any) -> "Times":
        """By the data's `own_labels` for the fit's periods if they have any, or by their dates."""
        by = setup.period
        if own_labels is not None:
            codes, distinct = pd.factorize(own_labels)
            labels = periods.tidy_labels(by, distinct)
        elif dates is not None and by in periods.CALENDAR:
            codes, labels = periods.calendar_periods(dates, by)
        else:
            need = "times" if by in periods.CALENDAR else f"a variable {by!r} along their times"
            raise ValueError(f"The fit is by {by}, so the data need {need}.")
        fitted = setup.data[by].values
        positions = pd.Index(fitted).get_indexer(pd.Index(labels))
        if not (positions >= 0).any():
            raise ValueError(
                f"The data have {by} {listing(labels, 12)}, and the fit has {listing(fitted, 12)}."
            )
        if (positions < 0).any():
            warn(f"The fit has no {by} {listing(labels[positions < 0], 12)}; those values are NaN.")
        used = np.unique(positions[positions >= 0])
        codes = np.append(np.where(positions < 0, -1, np.searchsorted(used, positions)), -1)[codes]
        if dates is None:
            return cls(fitted[used], codes, np.empty(0, int), 0 * codes, np.zeros(len(codes)))
        years = np.unique(dates.year[dates.month > 0])
        codes = np.where((dates.month > 0) | (own_labels is not None), codes, -1)
        # Not a true count of days, but in their order, and true within a month.
        days = 31 * (12.0 * dates.year + dates.month) + dates.day
        return cls(fitted[used], codes, years, np.searchsorted(years, dates.year), days)

    def within(self, span: tuple[int, int] | None) -> np.ndarray:
        """Which times have a period, and lie in these years if any are given."""
        if span is None:
            return self.periods >= 0
        years = self.years[self.year_codes]
        return (self.periods >= 0) & (span[0] <= years) & (years <= span[1])


class Unit(NamedTuple):
    """``factor * value + offset`` is on the fit's scale, where it has this `name`."""

    factor: float
    offset: float
    name: str
    from_mass: bool = False

    @classmethod
    def of(cls, fit: Fitted, attrs: Mapping[Any, Any], gaps: Gaps) -> "Unit":
        """From the `attrs`. A mass of water becomes a depth, and a rate a step's total."""
        about = fit.setup.data["q"].attrs
        unit, fitted = str(attrs.get("units", "")), str(about.get("units", ""))
        if change := conversion_between(attrs, about, "The series"):
            return cls(*change, fitted or unit)
        # The fit's amounts are those of its own step, whatever the series' is.
        known = TimeStep.read(fit.attrs)
        steps = [known.days] if known else []
        steps.append(gaps.of_network if gaps.counts.any() else 1)
        names = [
            f"{fitted} {name}-1"
            for step in steps
            for name, days in STEPS.items()
            if np.isclose(step, days, rtol=0.08)
        ]
        for name in (fitted, *names):
            for source in (unit, as_depth(unit)):
                if change := conversion(source, name):
                    return cls(*change, name, source != unit)
        raise ValueError(
            f"The data are in {unit!r}, and the fit in {fitted!r}. Convert them, and set their "
            "attrs['units']."
        )


def check_step(fit: Fitted, gaps: Gaps) -> None:
    """Say so if a series measures regularly at another time step than the fit's stations."""
    fitted, own = TimeStep.read(fit.attrs), gaps.of_network
    if fitted is not None and gaps.regular.any() and np.ptp(KINDS.searchsorted([own, fitted.days])):
        warn(
            f"The series has a value every {in_words(own)}, and the fit's stations every "
            f"{in_words(fitted.days)}. Means or totals over different time steps have different "
            "distributions, so resample the series to the fit's step first."
        )


def warn_of_lost(count: int, operation: Operation) -> None:
    """Say so if values are at places and periods that have none in the years to learn from."""
    if count and operation.years is not None:
        warn(
            f"{count:,} values are NaN, since their place and period has no value in the "
            f"historical years {operation.years[0]}-{operation.years[1]}."
        )


def wanted_in(setup: Setup, table: pd.DataFrame, value: str | None, by: str | None) -> Wanted:
    """A table's values, and those of the fit's covariates that it has. Ids or positions will do."""
    headers = {split_header(str(c))[0]: c for c in table} | {c: c for c in table}
    own = str(setup.data["q"].attrs.get("long_name"))
    stacked = column_among(table, PARAMETER_NAMES, [value])
    if value is None and stacked is not None and find_name("value", headers) is not None:
        held = {cell.casefold() for cell in texts(table[stacked])}
        value = own if len(held) > 1 and own.casefold() in held else None
    value = value or find_name("value", headers) or find_name(own, headers)  # type: ignore[assignment]
    if value is None:
        raise ValueError(f"Name the measurements with value=, one of {listing(table, 20)}.")
    if by is not None and by not in periods.CALENDAR and find_name(by, table.columns) is None:
        raise ValueError(f"The fit is by {by}, so the data need a variable {by!r} for each row.")
    covariates = [covariate for covariate in setup.design.sources if covariate.name in headers]
    return Wanted(
        (value, *(covariate.name for covariate in covariates)),
        by,
        categorical=frozenset(covariate.name for covariate in covariates if covariate.categories),
        positions=None,
    )


def outcome_in(setup: Setup, data: xr.Dataset, value: str | None) -> Hashable:
    """The named variable, or the only one along time that is not a covariate or a bound."""
    if (named := find_name("value", data.data_vars, value)) is not None:
        return named
    when = find_variable("time", data)
    bounds = {v.attrs.get("bounds", v.encoding.get("bounds")) for v in data.variables.values()}
    along = [
        name
        for name, variable in data.data_vars.items()
        if when is not None and name not in bounds and set(data[when].dims) <= set(variable.dims)
    ]
    covariates = [covariate.name for covariate in setup.design.sources]
    along = [name for name in along if name not in covariates] or along
    if len(along) != 1:
        raise ValueError(f"Name the series with value=, one of {listing(along or data.data_vars)}.")
    return along[0]


def known_stations(setup: Setup, ids: np.ndarray | None) -> xr.Dataset | None:
    """The fit's own positions and covariates for these ids, if it has them all."""
    if ids is None:
        return None
    index = find_ids(ids, setup.data["site"].values)
    if (index < 0).any():
        return None
    return setup.data[["q", *setup.design.names]].isel(site=index).drop_vars("q")
