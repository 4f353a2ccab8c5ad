"""The choices that a user makes for the componentwise model, and their checks."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...arguments import assign, flag, number, pair, whole

SHARES = (0.02, 0.1, 0.2, 0.3, 0.42, 0.55, 0.68, 0.78, 0.86, 0.92, 0.96, 0.99)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The fields of `Componentwise`, whose docstring explains them."""

    degree: int = 8
    smoothness: float = 0.5
    ranges: tuple[float, ...] | None = None
    shares: tuple[float, ...] = SHARES
    scaling: bool = True
    variance_prior: tuple[float, float] = (1.0, 0.1)
    effect_prior: float = 10.0
    seasonal_slopes: bool = True
    learned_distance: bool = True
    count_noise: bool = True
    robust: bool = True
    neighbours: int | None = None

    def __post_init__(self) -> None:
        switches = ("scaling", "seasonal_slopes", "learned_distance", "count_noise", "robust")
        assign(
            self,
            **{name: flag(name, getattr(self, name)) for name in switches},
            degree=whole("degree", self.degree, 1, 20),
            neighbours=None if self.neighbours is None else whole("neighbours", self.neighbours, 2),
            smoothness=number("smoothness", self.smoothness),
            ranges=None if self.ranges is None else _grid("ranges", self.ranges, np.inf),
            shares=_grid("shares", self.shares, 1),
            variance_prior=pair("variance_prior", self.variance_prior),
            effect_prior=number("effect_prior", self.effect_prior),
        )


def _grid(name: str, values: tuple[float, ...], below: float) -> tuple[float, ...]:
    grid = tuple(number(f"Each of {name}", value, 0, below) for value in np.ravel(values))
    if not grid or any(a >= b for a, b in pairwise(grid)):
        raise ValueError(f"{name} must be increasing numbers, not {values!r}.")
    return grid
