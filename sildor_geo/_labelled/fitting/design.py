"""Turn covariates into the columns of the design, each in [0, 1]."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..._core.models.settings import number
from ..._core.network import Network
from ..inputs.categories import as_text
from ..messages import listing

# Extrapolating by this fraction of a covariate's range is not worth a warning.
SLACK = 0.01


@dataclass(frozen=True)
class Covariate:
    """How one covariate is coded: scaled from `low`..`high`, or as indicators of `categories`."""

    name: str
    low: float = 0.0
    high: float = 1.0
    categories: tuple[str, ...] = ()
    units: str = ""

    @classmethod
    def learn(cls, array: xr.DataArray, values: np.ndarray, bounds: Any) -> "Covariate":
        """Take the coding from the values in the observed cells, or from given `bounds`."""
        name, distinct = str(array.name), np.unique(values)
        text = values.dtype.kind == "U"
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
        return cls(name, float(low), float(high), units=str(array.attrs.get("units", "")))

    @property
    def terms(self) -> list[str]:
        """The names of its columns. The first category is the reference and has none."""
        return [f"{self.name}[{category}]" for category in self.categories[1:]] or [self.name]

    def encode(self, values: np.ndarray) -> np.ndarray:
        """The columns, along a new first axis; NaN where the value is missing or unknown."""
        if not self.categories:
            scaled = (np.asarray(values, float) - self.low) / (self.high - self.low)
            return np.where(np.isfinite(scaled), scaled, np.nan)[None]
        text = as_text(values)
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
        return (
            f"{self.name!r} reaches {np.nanmin(values):.4g} to {np.nanmax(values):.4g}, outside "
            f"the fitted range of {self.low:.4g} to {self.high:.4g}"
        )


def encode(covariates: tuple[Covariate, ...], values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """All the columns, on (slope, *shape), from one broadcastable array per covariate."""
    columns = [c.encode(np.broadcast_to(v, shape)) for c, v in zip(covariates, values, strict=True)]
    return np.concatenate([np.empty((0, *shape)), *columns])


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
