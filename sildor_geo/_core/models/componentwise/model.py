"""Settings and summaries of the componentwise model."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np

from ...arrays import Array
from ...bases import polynomial_span
from ...network import Network
from ...projection.cone import project_effects
from ...protocol import Draws, Effects, Posterior, Predictor, Schedule, Stored
from ..settings import assign, flag, number, pair, whole
from . import reports
from .calibration import calibrate
from .layout import Layout
from .prediction.averaged import AveragedPredictor
from .prediction.drawn import DrawnPredictor
from .sampler import ComponentwiseSampler

SHARES = (0.02, 0.1, 0.2, 0.3, 0.42, 0.55, 0.68, 0.78, 0.86, 0.92, 0.96, 0.99)
MOST_EXACT, NEIGHBOURS = 600, 20


@dataclass(frozen=True, kw_only=True)
class Componentwise:
    """The default model, in which each component has its own range, share and variance.

    A component is one harmonic of time times one principal shape of the quantile curves.
    Priors are relative to the spread of the data, so the outcome's unit does not matter.

    Parameters
    ----------
    degree : int
        Degree of the polynomials in p shared by the fixed and random effects.
    smoothness : float
        Of the Matern correlation (nu), which is ``exp(-d/range)`` at 1/2.
    ranges : tuple of float, optional
        The increasing grid of ranges, in km unless the coordinates are abstract. By default
        12, log-spaced from half the usual neighbour distance to twice the network's width.
    shares : tuple of float
        The increasing grid of spatial shares (the paper's r), between 0 and 1.
    scaling : bool
        Whether the size of the random effect may differ between periods and over space.
    variance_prior : (float, float)
        Inverse-gamma shape, and scale as a fraction of the component's variance in the data.
    effect_prior : float
        Prior standard deviation of the slopes, in standard deviations of the data.
    seasonal_slopes : bool
        Whether slopes may differ between periods. They are shrunk towards one slope.
    learned_distance : bool
        Whether distance may depend on direction, and on covariates that do not change over time.
    count_noise : bool
        Whether a cell's noise may depend on its `n_obs`.
    neighbours : int, optional
        Approximate with this many nearest neighbours. By default the solver is exact up to 600
        stations, and uses 20 above that.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> sg.Componentwise(ranges=(50, 200, 800)).ranges
    (50.0, 200.0, 800.0)
    """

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
    neighbours: int | None = None

    dims: ClassVar[dict[str, tuple[str, ...]]] = {
        "beta": ("term", "p"),
        "coefficients": ("term", "curve_shape"),
        "field_mean": ("curve_shape", "harmonic"),
        "seasonal": ("slope", "slope_harmonic", "curve_shape"),
        "flexible": ("flexible_column", "curve_shape"),
        "shrinkage": ("curve_shape", "block"),
        "geometry": ("curve_shape", "harmonic"),
        "range": ("curve_shape", "harmonic"),
        "spatial_share": ("curve_shape", "harmonic"),
        "variance": ("curve_shape", "harmonic"),
        "imputed": ("empty_cell", "curve_shape"),
        "mean_imputed": ("empty_cell", "curve_shape"),
        "mean_imputed_square": ("empty_cell", "curve_shape"),
        "neighbours": (),
        "roughness_law": (),
        "roughness_variance": (),
        "level_basis": ("p", "curve_shape"),
        "time_basis": ("period", "harmonic"),
        "period_scale": ("period",),
        "site_scale": ("site",),
        "roughness": ("site",),
        "roughness_count": (),
        "centre": ("period", "p"),
        "covariate_centre": ("period", "slope"),
        "misfit_sd": ("p",),
        "range_grid": ("range_option",),
        "share_grid": ("share_option",),
        "variance_scale": ("curve_shape", "harmonic"),
        "effect_sd": ("curve_shape",),
        "residual_sd": ("curve_shape",),
        "seasons": ("period", "slope_harmonic"),
        "covariate_sd": ("slope",),
        "flexible_centre": ("period", "flexible_column"),
        "overlap": ("slope", "flexible_column"),
        "anisotropy": ("geometry_option", "stretch_shear"),
        "covariate_weights": ("geometry_option", "slope", "value_rank"),
        "plain_share": ("geometry_option",),
        "plain_ratio": ("geometry_option",),
        "count_power": ("geometry_option",),
        "sparseness": ("site",),
        "thinness": ("site", "period"),
        "thin_variance": ("curve_shape",),
        "typical_count": (),
        "count_share": (),
    }
    statistics: ClassVar[tuple[str, ...]] = ()
    schedule: ClassVar[Schedule] = Schedule(chains=4, draws=500, warmup=50)
    spatial: ClassVar[bool] = True
    period_means: ClassVar[bool] = True
    flexible: ClassVar[bool] = True
    max_sites: ClassVar[int] = 100_000

    def __post_init__(self) -> None:
        switches = ("scaling", "seasonal_slopes", "learned_distance", "count_noise")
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

    def neighbours_for(self, sites: int) -> int:
        """The number of neighbours used for so many sites; zero for the exact solver."""
        return self.neighbours or NEIGHBOURS * (sites > MOST_EXACT)

    def memory(self, sites: int, periods: int, draws: int) -> float:
        kernels = (len(self.ranges) if self.ranges else 12) + 15
        fields = draws * periods * (self.degree + 1)
        if neighbours := self.neighbours_for(sites):
            return 8.0 * (sites * (120 * min(neighbours, sites) + 600 * periods) + 300 * fields)
        return 8.0 * ((kernels + 4) * sites**2 + fields * (3 * sites + 300))

    def basis(self, p: Array) -> Array:
        return polynomial_span(p, min(self.degree + 1, len(p)))

    def sampler(self, network: Network) -> ComponentwiseSampler:
        return calibrate(network, self.basis(network.p), self)

    def effects(self, network: Network, stored: Stored) -> Effects:
        centre = stored["centre"].mean(axis=0)
        return _project(network, stored, stored["coefficients"], network.gram, centre)

    def effects_by_period(self, network: Network, stored: Stored) -> Iterator[Effects]:
        layout, pooled = Layout.of(stored), network.gram / network.observed.sum()
        coefficients = layout.drawn_by_period(stored)
        for j, seen in enumerate(network.observed.T):
            # One average cell keeps the metric positive where a covariate is constant in a period.
            gram = network.design[seen, j].T @ network.design[seen, j] + pooled
            yield _project(network, stored, coefficients[:, j], gram, layout.centre[j])

    def predictor(
        self, network: Network, posterior: Posterior, periods: Array, draws: Draws
    ) -> Predictor:
        constants = posterior.constants
        # A fit of format 1 predicts as it did.
        if constants["neighbours"] or (draws.moments and "format_1" not in constants):
            return AveragedPredictor(network, self.smoothness, posterior, periods, draws.number)
        return DrawnPredictor(network, self.smoothness, posterior.stored(draws.number), periods)

    def deviance(self, network: Network, posterior: Posterior) -> tuple[float, float]:
        return reports.deviance(network, self.smoothness, posterior)

    def structure(self, network: Network, stored: Stored) -> dict[str, Array]:
        return reports.structure(network, stored)

    def cautions(self, network: Network, stored: Stored) -> list[str]:
        return []

    def findings(self, network: Network, stored: Stored) -> list[tuple[str, bool, str]]:
        return reports.findings(network, stored)


def _project(
    network: Network, stored: Stored, coefficients: Array, gram: Array, centre: Array
) -> Effects:
    # The curve itself must rise between levels. Ordered Bernstein coefficients would
    # ask far more, and bias the effects of skewed data.
    basis = stored["level_basis"]
    steps = np.diff(basis, axis=0)
    projected = project_effects(coefficients, gram, basis, steps, network.groups, np.diff(centre))
    draws = projected @ basis.T
    draws[:, 0] += centre
    return Effects(draws.mean(axis=0), draws)


def _grid(name: str, values: tuple[float, ...], below: float) -> tuple[float, ...]:
    grid = tuple(number(f"Each of {name}", value, 0, below) for value in np.ravel(values))
    if not grid or any(a >= b for a, b in pairwise(grid)):
        raise ValueError(f"{name} must be increasing numbers, not {values!r}.")
    return grid
