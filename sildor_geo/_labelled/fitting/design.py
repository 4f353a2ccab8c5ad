"""Turn covariates into the columns of the design, each in [0, 1]."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..._core import flexible
from ..._core.arguments import number
from ..._core.network import Flexible, Network
from ..inputs.categories import as_text
from ..messages import listing
from .terms import Term, part_names

# Extrapolating by this fraction of a covariate's range is not worth a warning.
SLACK = 0.01


@dataclass(frozen=True)
class Covariate:
    """How one covariate is coded: scaled from `low`..`high`, or as indicators of `categories`.

    Its values always have a last axis. That has length one, unless the covariate is itself a
    quantile function at `levels`, whose slope is then that of its mean over them.
    """

    name: str
    low: float = 0.0
    high: float = 1.0
    categories: tuple[str, ...] = ()
    units: str = ""
    levels: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        # JSON gives lists.
        object.__setattr__(self, "categories", tuple(self.categories))
        object.__setattr__(self, "levels", tuple(self.levels))

    @classmethod
    def learn(cls, array: xr.DataArray, values: np.ndarray, bounds: Any) -> "Covariate":
        """Take the coding from the values in the observed cells, or from given `bounds`."""
        name, text = str(array.name), values.dtype.kind == "U"
        values = values if text else values.mean(axis=-1)
        distinct = np.unique(values)
        if len(distinct) == 1 or (not text and np.ptp(values) <= 1e-12 * np.abs(values).max()):
            raise ValueError(f"The covariate {name!r} is constant ({distinct[0]}); leave it out.")
        if text:
            if bounds is not None:
                raise ValueError(f"{name!r} is categorical and takes no covariate_bounds.")
            if len(distinct) > 30:
                raise ValueError(
                    f"{name!r} is text with {len(distinct)} categories, such as "
                    f"{listing(distinct, 3)}; the limit is 30. Convert numbers with astype(float)."
                )
            return cls(name, categories=tuple(distinct.tolist()))
        low, high = distinct[0], distinct[-1]
        if bounds is not None:
            if np.shape(bounds) != (2,):
                raise ValueError(f"covariate_bounds[{name!r}] must be (low, high), not {bounds!r}.")
            low, high = (number(f"covariate_bounds[{name!r}]", end, -np.inf) for end in bounds)
            if low > distinct[0] or high < distinct[-1]:
                raise ValueError(
                    f"covariate_bounds[{name!r}] is {low:g} to {high:g}, but the data run from "
                    f"{distinct[0]:g} to {distinct[-1]:g}. Widen the bounds."
                )
        levels = array["p"].values.tolist() if "p" in array.dims else ()
        return cls(name, float(low), float(high), (), str(array.attrs.get("units", "")), levels)

    @property
    def terms(self) -> list[str]:
        """The names of its columns. The first category is the reference and has none."""
        return [f"{self.name}[{category}]" for category in self.categories[1:]] or [self.name]

    def encode(self, values: np.ndarray) -> np.ndarray:
        """The columns, along a new first axis; NaN where the value is missing or unknown."""
        if not self.categories:
            scaled = (np.asarray(values, float).mean(axis=-1) - self.low) / (self.high - self.low)
            return np.where(np.isfinite(scaled), scaled, np.nan)[None]
        text = as_text(values[..., 0])
        columns = np.array([text == category for category in self.categories[1:]], float)
        return np.where(np.isin(text, self.categories), columns, np.nan)

    def beyond(self, values: np.ndarray) -> str | None:
        """Describe the values that the fit has not seen, if there are any."""
        if self.categories:
            new = np.setdiff1d(as_text(values), [*self.categories, ""])
            known = listing(self.categories)
            return (
                f"{self.name!r} has the category {listing(new)}, not among the fitted {known}"
                if len(new)
                else None
            )
        scaled = self.encode(values)
        if not ((scaled < -SLACK) | (scaled > 1 + SLACK)).any():
            return None
        values = values.mean(axis=-1)
        return (
            f"{self.name!r} reaches {np.nanmin(values):.4g} to {np.nanmax(values):.4g}, outside "
            f"the fitted range of {self.low:.4g} to {self.high:.4g}"
        )


@dataclass(frozen=True)
class Design:
    """The coding of all covariates, and the terms that refine their slopes.

    Each of the `splits` codes a variable that is read from the data, and is used as its two parts.
    """

    covariates: tuple[Covariate, ...]
    terms: tuple[Term, ...] = ()
    splits: tuple[Covariate, ...] = ()

    @property
    def sources(self) -> list[Covariate]:
        """What a target must give."""
        parts = {part for split in self.splits for part in part_names(split.name)}
        return [*(own for own in self.covariates if own.name not in parts), *self.splits]

    @property
    def names(self) -> list[str]:
        """The name of each covariate."""
        return [covariate.name for covariate in self.covariates]

    @property
    def groups(self) -> np.ndarray:
        """The covariate behind each slope."""
        return np.array([g for g, c in enumerate(self.covariates) for _ in c.terms], int)

    def numeric(self, name: str) -> int:
        """The position of a covariate that must be a number."""
        if not isinstance(name, str) or name not in self.names:
            raise ValueError(
                f"{name!r} is not a covariate of the fit; it has {listing(self.names)}."
            )
        if self.covariates[self.names.index(name)].categories:
            raise ValueError(f"{name!r} is categorical; effects() compares its categories.")
        return self.names.index(name)

    def with_terms(
        self, terms: Sequence[Term], values: Sequence[np.ndarray], points: np.ndarray
    ) -> "Design":
        """Add terms, checked against each covariate's values in the observed cells."""
        learned = []
        for term in terms:
            own = [self.names.index(name) for name in term.names]
            for covariate in (self.covariates[c] for c in own):
                if covariate.categories or covariate.levels:
                    kind = "a distribution" if covariate.levels else "categorical"
                    fix = ".mean('p')" if covariate.levels else "a variable of 0 and 1"
                    raise ValueError(
                        f"{term!r} needs a number, and {covariate.name!r} is {kind}. Give it as "
                        f"the plain covariate {covariate.name!r}, or make a number of it: {fix}."
                    )
            scaled = [self.covariates[c].encode(values[c])[0] for c in own]
            learned.append(term.learn(scaled, points))
        return Design(self.covariates, tuple(learned), self.splits)

    def slopes(self, values: Sequence[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        """The (period, place, slope) columns, from each covariate's (period, place, :) values."""
        columns = [c.encode(v) for c, v in zip(self.covariates, values, strict=True)]
        return np.moveaxis(np.concatenate([np.empty((0, *shape)), *columns]), 0, -1)

    def flexible(
        self, values: Sequence[np.ndarray], z: np.ndarray, points: np.ndarray
    ) -> Iterator[Flexible]:
        """The blocks that refine the slopes `z`, with columns on (period, place, column)."""
        first = dict(
            zip(self.names, np.unique(self.groups, return_index=True)[1].tolist(), strict=True)
        )
        for term in self.terms:
            slopes = tuple(first[name] for name in term.names)
            for columns in term.blocks([z[..., slope] for slope in slopes], points):
                yield Flexible(columns, slopes)
        for covariate, own in zip(self.covariates, values, strict=True):
            if covariate.levels:
                levels = flexible.profile(np.array(covariate.levels))
                scores = own @ levels / (covariate.high - covariate.low)
                yield Flexible(scores, (first[covariate.name],), levels)


def check_rank(network: Network, terms: list[str], period_means: bool) -> None:
    """Refuse slopes that the data cannot tell apart, from each other or from period means."""
    observed = network.observed
    means = observed.shape[1] if period_means else 1
    if observed.sum() < len(terms) + means + 2:
        raise ValueError(
            f"{observed.sum()} observed cells are too few for {len(terms)} covariate terms."
        )
    if not terms:
        return
    z = network.z / network.z[observed].std(axis=0)
    for axes in [(0, 1), (0,)][: 1 + period_means]:
        centred = (z - np.mean(z, axis=axes, where=observed[..., None]))[observed]
        _, sizes, directions = np.linalg.svd(centred, full_matrices=False)
        if sizes[-1] < 1e-6 * np.sqrt(len(centred)):
            tied = listing(np.array(terms)[np.abs(directions[-1]) > 1e-3])
            raise ValueError(
                f"The covariates {tied} are collinear; leave one out."
                if len(axes) == 2
                else f"{tied} is the same at every station in each period, so it is collinear "
                "with this model's period means. Leave it out, or use model='separable'."
            )
