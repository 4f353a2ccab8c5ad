"""Terms that are more than one slope: `smooth`, `varying` and `split`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from ..._core import flexible
from ..inputs.units import DIFFERENCE, METADATA
from ..messages import listing

# With fewer distinct values a spline is only a categorical covariate in disguise.
LEAST_DISTINCT = 5


@dataclass(frozen=True, repr=False)
class Term:
    """What `smooth`, `varying` and `split` give. A fit adds the `centre` and `knots`."""

    kind: str
    names: tuple[str, ...]
    centre: float = 0.0
    knots: tuple[tuple[float, ...], ...] = ()

    def __post_init__(self) -> None:
        if not all(isinstance(name, str) for name in self.names):
            raise TypeError(
                f"sg.{self.kind} takes names of variables; attach arrays with add_covariates."
            )
        if len(set(self.names)) < len(self.names):
            raise ValueError(f"{self!r} repeats a name; write sg.smooth({self.names[0]!r}).")
        # JSON gives lists.
        object.__setattr__(self, "names", tuple(self.names))
        object.__setattr__(self, "knots", tuple(map(tuple, self.knots)))

    def __repr__(self) -> str:
        return f"{self.kind}({', '.join(map(repr, self.names))})"

    def learn(self, values: Sequence[np.ndarray], points: np.ndarray) -> "Term":
        """Check against each covariate's scaled values in the observed cells."""
        if self.kind == "varying":
            knots: Any = flexible.spread_knots(points).tolist()
            return replace(self, centre=float(values[0].mean()), knots=knots)
        for name, own in zip(self.names, values, strict=True):
            if (distinct := len(np.unique(own.round(9)))) < LEAST_DISTINCT:
                raise ValueError(
                    f"{self!r} needs {LEAST_DISTINCT} distinct values of {name!r}, which has "
                    f"{distinct}. Give it as the plain covariate {name!r}, or as categories with "
                    ".astype(str)."
                )
        return self

    def blocks(self, values: Sequence[np.ndarray], points: np.ndarray) -> list[np.ndarray]:
        """(period, place, column) blocks from scaled (period, place) values."""
        if self.kind == "varying":
            patterns = flexible.pattern(points, np.array(self.knots))
            return [(values[0] - self.centre)[..., None] * pattern for pattern in patterns]
        return flexible.curve(*values) if len(values) == 1 else flexible.interaction(*values)


Covariates: TypeAlias = str | Term | Sequence[str | Term]


def smooth(name: str, other: str | None = None, /) -> Term:
    """Let a covariate act nonlinearly, or two act as a surface.

    The effect is a penalised spline whose smoothness is learned, down to a straight line.
    Outside the fitted range it continues along its tangent. Only the default model takes it.

    Parameters
    ----------
    name : str
        A numeric covariate with at least five distinct values.
    other : str, optional
        A second one, with which the first may interact.

    Returns
    -------
    Term
        For the `covariates` of `fit`. See its effect with `response`.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> sg.smooth("temp", "wind")
    smooth('temp', 'wind')
    """
    return Term("smooth", (name,) if other is None else (name, other))


def varying(name: str, /) -> Term:
    """Let a covariate's slope vary smoothly over space.

    The variation is shrunk towards one slope. Only the default model takes it.

    Parameters
    ----------
    name : str
        A numeric covariate.

    Returns
    -------
    Term
        For the `covariates` of `fit`. See its effect with `effect_map`.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> sg.varying("elevation")
    varying('elevation')
    """
    return Term("varying", (name,))


def split(name: str, /) -> Term:
    """Give a covariate one slope between places, and another between a place's periods.

    A plain covariate that changes over the year has one slope for both comparisons, and mostly
    follows the second. Split it to learn whether warm places differ from cold ones, or to use a
    model's output whose climate is right but whose weather is its own.

    Parameters
    ----------
    name : str
        A number or a distribution that differs between periods. A target needs it in all of them.

    Returns
    -------
    Term
        For the `covariates` of `fit`. It gives the terms ``NAME_between``, a place's mean over the
        periods, and ``NAME_within``, each period's departure from that.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> fit = sg.simulate(seed=0).sildor.fit([sg.split("z1")], model="dor", seed=0)
    >>> fit.sildor.effects().term.values.tolist()
    ['intercept', 'z1_between', 'z1_within']
    """
    return Term("split", (name,))


def part_names(name: str) -> list[str]:
    """Those of the two terms of a split covariate."""
    return [f"{name}_between", f"{name}_within"]


def entries_of(covariates: Covariates) -> list[str | Term]:
    """The names and terms as a list, even if there is only one."""
    lone = isinstance(covariates, str | Term)
    entries: list[Any] = [covariates] if lone else list(covariates or ())  # type: ignore[arg-type]
    if not all(isinstance(entry, str | Term) for entry in entries):
        raise TypeError("covariates must be names of variables; attach arrays with add_covariates.")
    if len(set(entries)) < len(entries):
        raise ValueError(f"covariates repeats a name, which is collinear: {listing(entries)}.")
    return entries


def split_names(covariates: Covariates) -> list[str]:
    """The variables that are split."""
    entries = entries_of(covariates)
    return [e.names[0] for e in entries if isinstance(e, Term) and e.kind == "split"]


def slope_names(covariates: Covariates) -> list[str]:
    """The distinct covariates that get a slope."""
    names: list[str] = []
    for entry in entries_of(covariates):
        own = entry.names if isinstance(entry, Term) else (entry,)
        names += part_names(*own) if isinstance(entry, Term) and entry.kind == "split" else own
    if "intercept" in names:
        raise ValueError("A covariate cannot be called 'intercept'; the model has one already.")
    if whole := set(names) & set(split_names(covariates)):
        raise ValueError(
            f"{listing(whole)} is split, and so collinear with its parts. In other terms, name "
            f"one of those, such as {part_names(min(whole))[0]!r}."
        )
    return list(dict.fromkeys(names))


def covariate_names(covariates: Covariates) -> list[str]:
    """The distinct variables of the data that those are made from."""
    sources = {part: name for name in split_names(covariates) for part in part_names(name)}
    return list(dict.fromkeys(sources.get(name, name) for name in slope_names(covariates)))


def flexible_terms(covariates: Covariates) -> list[Term]:
    """The smooth and varying terms; a surface brings a curve in each of its two."""
    terms: list[Term] = []
    for entry in entries_of(covariates):
        if isinstance(entry, Term) and entry.kind != "split":
            terms += [*(Term(entry.kind, (name,)) for name in entry.names), entry]
    return list({(term.kind, frozenset(term.names)): term for term in terms}.values())


def parts_of(values: xr.Variable, fitted: xr.Variable, period: str) -> tuple[Any, Any]:
    """A place's mean over the periods, and each period's departure from it.

    A place that lacks its winter must not seem a warm one. So a gap counts as the place's usual
    departure from the stations' seasonal cycle, in the `fitted` values on (site, period, ...).
    """
    season = (fitted - fitted.mean([period])).mean(["site"])
    season = (fitted - (fitted - season).mean([period])).mean(["site"])
    between = (values - (season - season.mean([period]))).mean([period])
    return between, values - between


def with_parts(data: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """Standard data with both parts of each of these covariates."""
    period = str(data["q"].dims[1])
    for name in names:
        own = data[name].variable
        if own.dtype.kind != "f" or period not in own.dims or not (own.std([period]) > 0).any():
            raise ValueError(
                f"sg.split needs a number that changes from {period} to {period}, and {name!r} "
                "is none. Give it as a plain covariate."
            )
        for part, values, is_within in zip(
            part_names(name), parts_of(own, own, period), (0, 1), strict=True
        ):
            attrs = {key: text for key, text in own.attrs.items() if key != "long_name"}
            if is_within and "temperature" in str(attrs.get(METADATA)):
                attrs[METADATA] = f"temperature: {DIFFERENCE}"
            data = data.assign({part: (own.dims, values.set_dims(own.sizes).values.copy(), attrs)})
    return data
