"""What can be asked of a fit: a quantity, with the names for its answer."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._core.answers.marks import has_wide_tails, mean_mark, mixture_marks
from ..._core.answers.quantities import Chances, Excesses, Mean, Quantiles, Quantity
from ..._core.answers.requests import Request
from ..._core.arguments import flag
from ..._core.distribution import LOWER, Mixture
from ..axes import periods as calendar
from ..fitting.derived.gauges import Gauges
from ..fitting.posterior import Fitted
from ..inputs.gate.time_step import RESOLUTION, TimeStep
from ..inputs.levels import check_levels
from ..inputs.pooling import derived_attrs
from ..inputs.units import DIFFERENCE, METADATA, is_temperature
from ..messages import warn
from ..provenance import LEVEL_ATTRS
from . import thresholds
from .targets import Target

BEYOND_ATTRS = {"flag_meanings": "below_lowest_level inside above_highest_level"}
# Values at a positive bound stand for non-detects if they are no more than this part of it.
MOST_SUBSTITUTED = 0.9
_NOUNS = {"d": "day", "h": "hour", "min": "minute"}


@dataclass(frozen=True)
class Question:
    """A quantity, with the names for its answer.

    Attributes
    ----------
    name, attrs
        Those of the main variable. Its band is NAME_lower and NAME_upper; that of an ``estimate``
        is just ``lower`` and ``upper``.
    row, coords
        The dimension of the quantity's rows, which is squeezed unless `coords` spans it.
    by_place
        Labelled thresholds, matched to a target; see `thresholds.at_places`.
    pool : (period,), optional
        The periods' weights, for a quantity that is always of their mixture.
    slope_of : optional
        Ask for the quantity's slope in the covariate of this number.
    """

    quantity: Quantity
    name: str
    attrs: dict[str, Any]
    row: str = "row"
    coords: dict[str, xr.Variable] = field(default_factory=dict)
    by_place: xr.Variable | None = None
    pool: np.ndarray | None = None
    slope_of: int | None = None

    def __post_init__(self) -> None:
        labels = self.coords.get(self.row)
        if (size := 1 if labels is None else np.size(labels)) != self.quantity.rows:
            raise ValueError(
                f"The quantity's `rows` is {self.quantity.rows}, but coords[{self.row!r}] labels "
                f"{size}. Make them agree, with an xarray.Variable on the dimension `row`."
            )


Poser = Callable[[Fitted, Target], Question]
"""Makes a question for a fit and the places that it is asked at."""


class Totals(NamedTuple):
    """What each period's answer is multiplied by, and the attributes of the product."""

    factors: np.ndarray
    attrs: dict[str, Any]

    @classmethod
    def of(cls, fitted: Fitted, chosen: np.ndarray, question: Question) -> "Totals":
        """Those of a mean or a chance, in the periods at these positions."""
        setup, attrs, step = fitted.setup, question.attrs, TimeStep.read(fitted.attrs)
        if step is None:
            raise ValueError(
                "total=True needs the time step of the measurements, and this fit does not know "
                "it. Make the Dataset with sg.to_quantiles from dated measurements, or set its "
                f"attrs[{RESOLUTION!r}] to a duration such as 'P1D'; and fit again."
            )
        if (days := calendar.lengths(setup.period, setup.data[setup.period].values)) is None:
            raise ValueError(
                f"total=True needs months, seasons or years, and the length of a {setup.period} "
                "is not known. Multiply the mean, or the chance, by its number of time steps."
            )
        about, name = derived_attrs(attrs), attrs["long_name"]
        about[RESOLUTION] = fitted.attrs[RESOLUTION]
        if question.name == "probability":
            noun = _NOUNS.get(step.unit, step.unit)
            about["long_name"] = f"{noun}s in which {name.removeprefix('chance that ')}"
            return cls(step.units_in(days[chosen]), about | {"units": step.unit})
        about["long_name"] = "total " + name.removeprefix("mean ")
        factors, unit = step.summed(str(attrs.get("units", "")), days[chosen])
        if is_temperature(attrs):
            about[METADATA] = f"temperature: {DIFFERENCE}"
        return cls(factors, about | ({"units": unit} if unit else {}))


def described(fitted: Fitted, long_name: str = "{}") -> dict[str, Any]:
    """The attributes of the measurements, whose own long name takes the place of ``{}``."""
    attrs = dict(fitted.setup.data["q"].attrs)
    return attrs | {"long_name": long_name.format(attrs["long_name"])}


def quantiles(fitted: Fitted, target: Target, p: Any = None) -> Question:
    """Ask for the quantiles at `p`; by default at the fitted levels."""
    levels = fitted.setup.network.p
    wanted = levels if p is None else np.sort(check_levels(p))
    nearest = levels[np.abs(levels - wanted[:, None]).argmin(axis=1)]
    wanted = np.where(np.abs(nearest - wanted) < 1e-7, nearest, wanted)
    beyond = _beyond(wanted, levels)
    if np.isin(wanted[beyond != 0], (0, 1)).any():
        raise ValueError(f"p must lie strictly between 0 and 1, not {p!r}.")
    coords = {"p": xr.Variable("p", wanted, LEVEL_ATTRS)}
    coords |= {"beyond_levels": flags("p", beyond, "level")} if beyond.any() else {}
    if p is not None and np.ndim(p) == 0:
        coords = {name: variable[0] for name, variable in coords.items()}
    return Question(Quantiles(wanted), "q", described(fitted), "p", coords)


def chances(
    fitted: Fitted, target: Target, threshold: Any, below: bool, by_place: bool = True
) -> Question:
    """Ask for the chance of a value strictly above, or below, each threshold.

    The thresholds may differ by period, and unless it is ruled out `by_place`.
    """
    setup, below = fitted.setup, flag("below", below)
    limits = thresholds.read(setup, threshold, target if by_place else None)
    about = described(fitted)
    verb = "is below" if below else "exceeds"
    attrs = {"long_name": f"chance that {about['long_name']} {verb} the threshold", "units": "1"}
    if not isinstance(limits, xr.DataArray):
        units = {"units": about["units"]} if "units" in about else {}
        meaning = {"long_name": "threshold", "side": "below" if below else "above"} | units
        coords = {"threshold": xr.Variable(("threshold",)[: limits.ndim], limits, meaning)}
        return Question(Chances(limits.ravel(), below), "probability", attrs, "threshold", coords)

    labels = thresholds.row_of(setup, limits, target if by_place else None)
    row = "threshold" if labels is None else str(labels.dims[0])
    coords = {} if labels is None else {row: labels}
    if by_place:
        # The values come block by block.
        quantity = Chances(np.full(limits.sizes.get(row, 1), np.nan), below)
        return Question(
            quantity, "probability", attrs, row, coords, thresholds.at_places(setup, limits, target)
        )
    own = thresholds.in_periods(setup, limits, target.periods).transpose(..., setup.period).values
    thresholds.refuse_infinite(own)
    return Question(
        Chances(own.reshape(-1, len(target.periods)), below), "probability", attrs, row, coords
    )


def excesses(
    fitted: Fitted, target: Target, threshold: Any, below: bool, by_place: bool = True
) -> Question:
    """Ask for the mean amount by which a value passes each threshold, which is as in `chances`."""
    asked = chances(fitted, target, threshold, below, by_place)
    assert isinstance(asked.quantity, Chances)
    about = (
        "mean shortfall of {} below the threshold"
        if below
        else "mean excess of {} over the threshold"
    )
    attrs = derived_attrs(described(fitted, about))
    attrs |= {METADATA: f"temperature: {DIFFERENCE}"} if is_temperature(attrs) else {}
    quantity = Excesses(asked.quantity.thresholds, below)
    return replace(asked, quantity=quantity, name="expectation", attrs=attrs)


def mean(fitted: Fitted, target: Target) -> Question:
    """Ask for the mean measurement."""
    setup, attrs, coords = fitted.setup, described(fitted, "mean of {}"), {}
    if mark := mean_mark(setup.network.p, setup.shares):
        _warn_of_tails("The mean rests", setup.network.p)
        coords["beyond_levels"] = flags((), np.int8(mark), "mean rests mostly on values")
    fraction, limit = None, setup.scale.limits[LOWER]
    if LOWER in setup.shares and limit > 0:
        share, kept_at = np.nanmean(setup.shares[LOWER]), Gauges.of(fitted).at_low / limit
        if 0 <= kept_at <= MOST_SUBSTITUTED:
            fraction = float(kept_at)
            attrs["comment"] = (
                f"Values under {limit:g} count as {fraction * limit:.3g}; in the band as anything "
                f"from 0 to {limit:g}."
            )
        else:
            warn(
                f"The mean counts the {share:.0%} of the values that lie at or under the lower "
                f"bound as {limit:g}. If that is a detection limit, the mean and its band may be "
                f"up to {share * limit:.3g} too high. To allow for that, keep those values at half "
                "the limit, as below_limit=0.5 does, and fit again."
            )
    return Question(Mean(fraction), "expectation", attrs, "mean", coords)


def chosen(
    fitted: Fitted,
    target: Target,
    p: Any,
    threshold: Any,
    below: bool,
    expectation: bool,
    by_place: bool = True,
) -> Question:
    """Ask for quantiles, a chance, the mean or a mean excess, whichever the arguments name."""
    if p is not None and (flag("expectation", expectation) or threshold is not None):
        raise ValueError("Give at most one of p and threshold, and no p with expectation=True.")
    if threshold is not None:
        poser = excesses if flag("expectation", expectation) else chances
        return poser(fitted, target, threshold, below, by_place)
    if below:
        raise ValueError("below=True needs a threshold.")
    return (
        mean(fitted, target) if flag("expectation", expectation) else quantiles(fitted, target, p)
    )


def flags(dims: Any, values: Any, what: str) -> xr.Variable:
    """Marks as the variable `beyond_levels`."""
    codes = {"flag_values": np.array([-1, 0, 1], values.dtype)}
    return xr.Variable(
        dims, values, {"long_name": f"{what} beyond the levels"} | codes | BEYOND_ATTRS
    )


def pooled_marks(
    fitted: Fitted, question: Question, chosen: np.ndarray, request: Request
) -> dict[str, xr.Variable]:
    """Mark also the levels within the fitted ones that a mixture takes from wide tails.

    A coordinate is the same at all places, so this is judged from the network's mean curves.
    """
    setup, wanted = fitted.setup, question.quantity.quantile_levels
    if wanted is None or request.pool is None or not has_wide_tails(setup.network.p):
        return {}
    year = Mixture(setup.typical(chosen), request.pool)
    values = np.array([year.quantile(level) for level in wanted])
    # A quantile on a bound comes from the masses.
    marks = np.array([mixture_marks(year, year.parts.cdf(x)).item() for x in values], np.int8)
    marks *= ~np.isin(values.ravel(), setup.scale.limits)
    beyond = _beyond(wanted, setup.network.p)
    if not (added := (marks != 0) & (beyond == 0)).any():
        return {}
    levels = ", ".join(f"{level:g}" for level in wanted[added][:5])
    more = " and others" * bool(added.sum() > 5)
    _warn_of_tails(f"Pooled, the quantiles at {levels}{more} rest", setup.network.p)
    found = flags("p", np.where(added, marks, beyond), "level")
    return {"beyond_levels": found if question.coords["p"].ndim else found[0]}


def _beyond(wanted: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    return ((wanted > fitted[-1]) * 1 - (wanted < fitted[0])).astype(np.int8)


def _warn_of_tails(subject: str, fitted: np.ndarray) -> None:
    warn(
        f"{subject} mostly on extrapolated tails, since the fitted levels reach only from "
        f"{fitted[0]:g} to {fitted[-1]:g}. The result and its band may be far off. Fit again with "
        "levels on both sides, such as the default p of to_quantiles."
    )
