"""The one call behind every question about places."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..._core.answers.requests import Band, Request
from ..._core.arguments import flag, number, whole
from ..._core.ensemble import Draws
from ..axes import periods as calendar
from ..fitting.derived.trend import step_to, trend_of
from ..fitting.posterior import Fitted
from ..fitting.setup import Setup
from ..inputs.pooling import derived_attrs
from ..inputs.records import trends
from ..inputs.records.reference import COMPLETED
from ..messages import listing
from ..provenance import carried
from .blocks import summaries
from .questions import Poser, Question, Totals, flags, pooled_marks
from .targets import Target, resolve

Places: TypeAlias = xr.Dataset | pd.DataFrame | None


def ask(
    fitted: Fitted,
    poser: Poser,
    target: Places,
    step: str,
    *,
    periods: ArrayLike | None = None,
    draws: int | None = None,
    **options: Any,
) -> xr.Dataset:
    """Answer a question at once at points, and lazily on a grid.

    `step` goes into the result's history. The `options` are those of `Posed.of`.
    """
    places = resolve(fitted.setup, target, periods)
    posed = Posed.of(fitted, poser(fitted, places), places, **options)
    values = summaries(fitted, places, posed.question, posed.request, check_draws(draws))
    variables = posed.variables(values if places.gridded else values.compute(), places.dims)
    step = step if draws is None else f"{step} from {draws} draws"
    return as_result(fitted, places, posed.label(variables, places.coords), step)


def check_draws(draws: int | None) -> Draws:
    """Moments where a model has them, unless a number of draws is asked for."""
    return Draws() if draws is None else Draws(whole("draws", draws, 1), moments=False)


def as_result(fitted: Fitted, target: Target, result: xr.Dataset, step: str) -> xr.Dataset:
    """Make a CF Dataset of labelled values at a target; points come first."""
    if not target.gridded:
        result = result.transpose("draw", "realization", "site", ..., missing_dims="ignore")
    if target.crs is not None:
        for variable in result.data_vars.values():
            variable.attrs["grid_mapping"] = "spatial_ref"
    title = next(iter(result.data_vars.values())).attrs.get("long_name", step)
    result.attrs = {"Conventions": "CF-1.11", "title": title} | fitted.attrs
    result.attrs |= carried(fitted.attrs, step)
    return result


@dataclass(frozen=True)
class Posed:
    """A question with its options checked: the core's request, and the names for its answer."""

    question: Question
    request: Request
    period: str
    totals: Totals | None = None

    @classmethod
    def of(
        cls,
        fitted: Fitted,
        question: Question,
        places: Target,
        *,
        level: float | None = 0.95,
        band: str = "latent",
        pool: bool = False,
        year: float | None = None,
        trend: bool = False,
        total: bool = False,
        joint: bool = False,
    ) -> "Posed":
        """The options are as in `predict`. With `trend`, it asks for the change per decade.

        `joint` draws have no observed band.
        """
        setup, attrs, coords = fitted.setup, dict(question.attrs), dict(question.coords)
        bands = [kind.value for kind in Band if not (joint and kind is Band.OBSERVED)]
        if not isinstance(band, str) or band not in bands:
            raise ValueError(f"band must be one of {listing(bands)}, not {band!r}.")
        level = None if level is None else number("level", level, 0, 1)
        request = Request(question.quantity, level, Band(band), question.pool)

        totals = Totals.of(fitted, places.periods, question) if flag("total", total) else None
        if flag("pool", pool):
            # In a total each time step counts once, however long it is.
            weights = totals.factors if totals else _pooling_weights(setup, places.periods)
            request = replace(request, pool=weights / weights.sum())
            totals = totals and totals._replace(factors=totals.factors.sum(keepdims=True))
            coords |= pooled_marks(fitted, question, places.periods, request)
        if request.pool is not None:
            labels = setup.data[setup.period].values[places.periods]
            attrs["pooled"] = f"{setup.period} " + ", ".join(map(str, labels))

        if flag("trend", trend) and year is not None:
            raise ValueError("Give trend=True or year=, not both.")
        if year is not None:
            attrs["year"] = year = number("year", year, -np.inf)
            request = replace(request, step=step_to(fitted, year))
        if trend:
            trend_of(fitted)  # for its error, if there is none
            attrs, question = _attrs_of_change(setup, attrs), replace(question, name="estimate")
            request = replace(request, change=True, band=Band.LATENT)
        return cls(replace(question, attrs=attrs, coords=coords), request, setup.period, totals)

    def variables(self, values: Any, dims: tuple[Any, ...]) -> dict[str, xr.Variable]:
        """Name (statistic, period, row, *dims) values: the estimate, any band and any marks."""
        dims = (self.period, self.question.row, *dims)
        found = dict(zip(self.request.statistics, values, strict=True))
        variables = self._with_band(self.question.name, self.question.attrs, dims, found)
        if self.totals:
            factors = self.totals.factors.astype(values.dtype).reshape(-1, *[1] * (len(dims) - 1))
            when = {
                key: self.question.attrs[key]
                for key in ("pooled", "year")
                if key in self.question.attrs
            }
            summed = {statistic: factors * own for statistic, own in found.items()}
            variables |= self._with_band("total", self.totals.attrs | when, dims, summed)
        if "mark" in found:
            variables["beyond_levels"] = flags(dims, found["mark"].round() + 0, self.question.row)
        return variables

    def _with_band(
        self, name: str, attrs: dict[str, Any], dims: tuple[Any, ...], found: dict[str, Any]
    ) -> dict[str, xr.Variable]:
        request, variables = self.request, {name: xr.Variable(dims, found["estimate"], dict(attrs))}
        band = "long-run" if request.change else request.band.value.replace("_", "-")
        if not request.level:
            return variables
        for end in ("lower", "upper"):
            about = f"{attrs['long_name']}, {end} end of the {request.level * 100:g}% {band} band"
            variables[end if name == "estimate" else f"{name}_{end}"] = xr.Variable(
                dims, found[end], attrs | {"long_name": about, "level": request.level}
            )
        return variables

    def label(
        self, variables: dict[str, xr.Variable], coords: dict[Any, xr.Variable]
    ) -> xr.Dataset:
        """Join variables with these and its own coordinates, squeezing what they do not span."""
        coords = coords | self.question.coords
        if self.request.pool is not None:
            del coords[self.period]
        dims = self.period, self.question.row
        lone = [dim for dim in dims if dim not in coords or not coords[dim].ndim]
        return xr.Dataset(variables).squeeze(lone).assign_coords(coords)


def _pooling_weights(setup: Setup, chosen: np.ndarray) -> np.ndarray:
    """By the periods' days; or by their counts, if they are not the calendar's."""
    data, name = setup.data, setup.period
    lengths = calendar.lengths(name, data[name].values)
    if lengths is None:
        counts = data.get(COMPLETED, data.get("n_obs"))
        lengths = (
            np.ones(data.sizes[name]) if counts is None else counts.mean("site").fillna(1).values
        )
    return lengths[chosen]


def _attrs_of_change(setup: Setup, attrs: dict[str, Any]) -> dict[str, Any]:
    """Per decade, or per unit of the fit's series."""
    series, attrs = setup.data[trends.SERIES].attrs, derived_attrs(attrs)
    attrs["long_name"] = f"change per {series['per']} in {attrs['long_name']}"
    if (unit := attrs.pop("units", None)) and "units" in series:
        attrs["units"] = f"{unit}/({series['units']})"
    return attrs
