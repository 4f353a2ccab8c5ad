"""Check what is asked of a fit, and name the answer."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..._core.answers.reliance import mean_mark, pooled_level_marks
from ..._core.answers.requests import Band, Chances, Mean, Quantiles, Request
from ..._core.arguments import flag, number
from ..axes import periods
from ..fitting.derived.trend import trend_of
from ..fitting.posterior import Fitted
from ..fitting.setup import Setup
from ..inputs.levels import check_levels
from ..inputs.pooling import derived_attrs
from ..inputs.records import trends
from ..inputs.records.reference import COMPLETED
from ..messages import listing, warn
from ..provenance import LEVEL_ATTRS
from . import thresholds
from .targets import Target

BEYOND_ATTRS = {"flag_meanings": "below_lowest_level inside above_highest_level"}


def _flags(dims: Any, values: Any, what: str) -> xr.Variable:
    codes = {"flag_values": np.array([-1, 0, 1], values.dtype)}
    return xr.Variable(
        dims, values, {"long_name": f"{what} beyond the levels"} | codes | BEYOND_ATTRS
    )


def _beyond(wanted: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    return ((wanted > fitted[-1]) * 1 - (wanted < fitted[0])).astype(np.int8)


def _warn_of_tails(subject: str, fitted: np.ndarray) -> None:
    warn(
        f"{subject} mostly on extrapolated tails, since the fitted levels reach only from "
        f"{fitted[0]:g} to {fitted[-1]:g}. The result and its band may be far off. Fit again with "
        "levels on both sides, such as the default p of to_quantiles."
    )


@dataclass(frozen=True)
class Question:
    """A request to the core, with the names for its answer.

    Attributes
    ----------
    name, attrs
        Those of the main variable.
    row, coords
        The dimension of the request's rows, which is squeezed unless `coords` spans it.
    by_place
        Labelled thresholds, matched to a target; see `thresholds.at_places`.
    by_period
        Those of a question without a target, which wait for `pooled` to choose their periods.
    """

    setup: Setup
    request: Request
    name: str
    attrs: dict[str, Any]
    row: str
    coords: dict[str, xr.Variable]
    by_place: xr.Variable | None = None
    by_period: xr.DataArray | None = None

    @classmethod
    def quantiles(cls, setup: Setup, p: Any = None) -> "Question":
        """Ask for the quantiles at `p`; by default at the fitted levels."""
        fitted = setup.network.p
        wanted = fitted if p is None else np.sort(check_levels(p))
        nearest = fitted[np.abs(fitted - wanted[:, None]).argmin(axis=1)]
        wanted = np.where(np.abs(nearest - wanted) < 1e-7, nearest, wanted)
        beyond = _beyond(wanted, fitted)
        if np.isin(wanted[beyond != 0], (0, 1)).any():
            raise ValueError(f"p must lie strictly between 0 and 1, not {p!r}.")
        coords = {"p": xr.Variable("p", wanted, LEVEL_ATTRS)}
        coords |= {"beyond_levels": _flags("p", beyond, "level")} if beyond.any() else {}
        if p is not None and np.ndim(p) == 0:
            coords = {name: variable[0] for name, variable in coords.items()}
        return cls(setup, Request(Quantiles(wanted)), "q", dict(setup.data["q"].attrs), "p", coords)

    @classmethod
    def chances(
        cls, setup: Setup, threshold: Any, below: bool, target: Target | None = None
    ) -> "Question":
        """Ask for the chance of a value strictly above, or below, each threshold.

        Only with a `target` may the thresholds differ by place.
        """
        limits, about = thresholds.read(setup, threshold, target), setup.data["q"].attrs
        below = flag("below", below)
        verb = "is below" if below else "exceeds"
        attrs = {
            "long_name": f"chance that {about['long_name']} {verb} the threshold",
            "units": "1",
        }
        if isinstance(limits, xr.DataArray):
            labels = thresholds.row_of(setup, limits, target)
            row = "threshold" if labels is None else str(labels.dims[0])
            coords = {} if labels is None else {row: labels}
            # The values come later, from `by_place` or `by_period`.
            request = Request(Chances(np.full(limits.sizes.get(row, 1), np.nan), below))
            question = cls(setup, request, "probability", attrs, row, coords)
            if target is None:
                return replace(question, by_period=limits)
            return replace(question, by_place=thresholds.at_places(setup, limits, target))
        units = {"units": about["units"]} if "units" in about else {}
        described = {"long_name": "threshold", "side": "below" if below else "above"} | units
        coords = {"threshold": xr.Variable(("threshold",)[: limits.ndim], limits, described)}
        request = Request(Chances(limits.ravel(), below))
        return cls(setup, request, "probability", attrs, "threshold", coords)

    @classmethod
    def mean(cls, setup: Setup) -> "Question":
        """Ask for the mean measurement."""
        about = dict(setup.data["q"].attrs)
        about["long_name"] = f"mean of {about['long_name']}"
        coords = {}
        if mark := mean_mark(setup.network.p, setup.shares):
            _warn_of_tails("The mean rests", setup.network.p)
            coords["beyond_levels"] = _flags((), np.int8(mark), "mean rests mostly on values")
        return cls(setup, Request(Mean()), "expectation", about, "mean", coords)

    @classmethod
    def chosen(
        cls,
        setup: Setup,
        p: Any,
        threshold: Any,
        below: bool,
        mean: bool,
        target: Target | None = None,
    ) -> "Question":
        """Ask for quantiles, a chance or the mean, whichever the arguments name."""
        if (p is not None) + (threshold is not None) + flag("expectation", mean) > 1:
            raise ValueError("Give at most one of p, threshold and expectation=True.")
        if threshold is not None:
            return cls.chances(setup, threshold, below, target)
        if below:
            raise ValueError("below=True needs a threshold.")
        return cls.mean(setup) if mean else cls.quantiles(setup, p)

    def in_year(self, fitted: Fitted, year: Any) -> "Question":
        """In that year's climate; over all the fitted years if it is None."""
        if year is None:
            return self
        year, (_, timeline) = number("year", year, -np.inf), trend_of(fitted)
        series, (first, last) = self.setup.data[trends.SERIES], timeline.record
        if series.attrs.get("per") == "decade":
            x = year / trends.DECADE
        elif year in series[trends.SERIES_YEAR]:
            x = series.sel({trends.SERIES_YEAR: int(year)}).item()
        else:
            raise ValueError(
                f"The trend series has no value for year={year:g}. Give to_quantiles a series "
                "that holds it, and fit again."
            )
        if not first <= year <= last:
            warn(
                f"year={year:g} lies outside the record, {first} to {last}; the trend is "
                "extrapolated."
            )
        request = replace(self.request, step=x - float(timeline.centre))
        return replace(self, request=request, attrs=self.attrs | {"year": year})

    def change(self, fitted: Fitted) -> "Question":
        """Its change per decade, or per unit of the fit's series."""
        trend_of(fitted)  # for its error, if there is none
        series, attrs = self.setup.data[trends.SERIES].attrs, derived_attrs(self.attrs)
        attrs["long_name"] = f"change per {series['per']} in {attrs['long_name']}"
        if (unit := attrs.pop("units", None)) and "units" in series:
            attrs["units"] = f"{unit}/({series['units']})"
        return replace(
            self,
            request=replace(self.request, change=True, band=Band.LATENT),
            name="estimate",
            attrs=attrs,
        )

    def banded(self, level: float | None, band: str = "latent", joint: bool = False) -> "Question":
        """With a band of this probability, or none. `joint` draws have no observed band."""
        names = [kind.value for kind in Band if not (joint and kind is Band.OBSERVED)]
        if not isinstance(band, str) or band not in names:
            raise ValueError(f"band must be one of {listing(names)}, not {band!r}.")
        level = None if level is None else number("level", level, 0, 1)
        return replace(self, request=replace(self.request, level=level, band=Band(band)))

    def pooled(self, pool: bool, chosen: np.ndarray) -> "Question":
        """For the `chosen` periods; and for their mixture, if `pool`."""
        if self.by_period is not None:
            return self._with_thresholds_of(chosen).pooled(pool, chosen)
        if not flag("pool", pool):
            return self
        data, name = self.setup.data, self.setup.period
        lengths = periods.lengths(name, data[name].values)
        if lengths is None:
            counts = data.get(COMPLETED, data.get("n_obs"))
            even = np.ones(data.sizes[name])
            lengths = even if counts is None else counts.mean("site").fillna(1).values
        attrs = self.attrs | {"pooled": f"{name} " + ", ".join(map(str, data[name].values[chosen]))}
        weights = lengths[chosen] / lengths[chosen].sum()
        coords = self.coords | self._pooled_marks(chosen, weights)
        request = replace(self.request, pool=weights)
        return replace(self, request=request, attrs=attrs, coords=coords)

    def _with_thresholds_of(self, chosen: np.ndarray) -> "Question":
        """Put the `chosen` periods' thresholds into the request."""
        assert self.by_period is not None
        own = thresholds.in_periods(self.setup, self.by_period, chosen)
        limits = own.transpose(self.setup.period, ...).values.reshape(len(chosen), -1)
        thresholds.refuse_infinite(limits)
        assert isinstance(self.request.quantity, Chances)
        request = replace(self.request, quantity=replace(self.request.quantity, thresholds=limits))
        return replace(self, request=request, by_period=None)

    def _pooled_marks(self, chosen: np.ndarray, weights: np.ndarray) -> dict[str, xr.Variable]:
        """Mark also the levels within the fitted ones that a mixture takes from wide tails."""
        quantity, setup = self.request.quantity, self.setup
        if not isinstance(quantity, Quantiles):
            return {}
        fitted, wanted = setup.network.p, quantity.p
        typical = np.nanmean(setup.data["q"].values[:, chosen], axis=0)  # (period, level)
        marks = pooled_level_marks(typical, fitted, weights, wanted, setup.scale.limits)
        beyond = _beyond(wanted, fitted)
        if not (added := (marks != 0) & (beyond == 0)).any():
            return {}
        levels = ", ".join(f"{level:g}" for level in wanted[added][:5])
        more = " and others" * bool(added.sum() > 5)
        _warn_of_tails(f"Pooled, the quantiles at {levels}{more} rest", fitted)
        flags = _flags("p", np.where(added, marks, beyond), "level")
        return {"beyond_levels": flags if self.coords["p"].ndim else flags[0]}

    def variables(self, values: Any, dims: tuple[Any, ...]) -> dict[str, xr.Variable]:
        """Name (statistic, period, row, *dims) values: the mean, any band and any flags."""
        request, dims = self.request, (self.setup.period, self.row, *dims)
        rows = request.quantity.rows
        variables = {self.name: xr.Variable(dims, values[0, :, :rows], dict(self.attrs))}
        if request.level:
            band = "long-run" if request.change else request.band.value.replace("_", "-")
            kind = f"{request.level * 100:g}% {band} band"
            for i, end in enumerate(("lower", "upper"), 1):
                about = {
                    "long_name": f"{self.attrs['long_name']}, {end} end of the {kind}",
                    "level": request.level,
                }
                variables[end if request.change else f"{self.name}_{end}"] = xr.Variable(
                    dims, values[i, :, :rows], self.attrs | about
                )
        if request.quantity.flags and not request.change:
            variables["beyond_levels"] = _flags(dims, values[0, :, rows:].round() + 0, "threshold")
        return variables

    def label(
        self, variables: dict[str, xr.Variable], coords: dict[Any, xr.Variable]
    ) -> xr.Dataset:
        """Join variables with these and its own coordinates, squeezing what they do not span."""
        period, coords = self.setup.period, coords | self.coords
        if self.request.pool is not None:
            del coords[period]
        lone = [dim for dim in (period, self.row) if dim not in coords or not coords[dim].ndim]
        return xr.Dataset(variables).squeeze(lone).assign_coords(coords)
