"""The componentwise model, as the rest of the package sees it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...arrays import Array
from ...bases import polynomial_span
from ...ensemble import Draws
from ...network import Network
from ...projection.cone import project_effects
from ...protocol import Effects, Posterior, Predictor, Schedule, Stored
from ...solvers.approaches import neighbours_for, working_bytes
from . import reports
from .calibration import calibrate
from .layout import Layout
from .layout.distances import GROUPS, RANGES, RANGES_PER_GEOMETRY
from .prediction import predictor_for
from .recording import RECORDED_DIMS
from .sampler import ComponentwiseSampler
from .settings import Settings


@dataclass(frozen=True, kw_only=True)
class Componentwise(Settings):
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
    robust : bool
        Whether to give no weight to stations that look broken, and to pull in wild values; see
        `screen`.
    neighbours : int, optional
        Approximate with this many nearest neighbours. By default the solver is exact up to 600
        stations, and uses 20 above that.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> sg.Componentwise(ranges=(50, 200, 800)).ranges
    (50.0, 200.0, 800.0)
    """

    dims: ClassVar[dict[str, tuple[str, ...]]] = RECORDED_DIMS | Layout.dims()
    statistics: ClassVar[tuple[str, ...]] = ()
    schedule: ClassVar[Schedule] = Schedule(chains=4, draws=500, warmup=30)
    spatial: ClassVar[bool] = True
    period_means: ClassVar[bool] = True
    flexible: ClassVar[bool] = True
    unbiases: ClassVar[bool] = True
    max_sites: ClassVar[int] = 100_000

    def memory(self, sites: int, periods: int, draws: int) -> float:
        kernels = (len(self.ranges) if self.ranges else RANGES) + len(GROUPS) * RANGES_PER_GEOMETRY
        fields = draws * periods * (self.degree + 1)
        neighbours = neighbours_for(sites, self.neighbours)
        return working_bytes(sites, periods, kernels, fields, neighbours)

    def basis(self, p: Array) -> Array:
        return polynomial_span(p, min(self.degree + 1, len(p)))

    def sampler(self, network: Network) -> ComponentwiseSampler:
        return calibrate(network, self.basis(network.p), self)

    def effects(self, network: Network, stored: Stored) -> Effects:
        centre = stored["centre"].mean(axis=0)
        return _project(network, stored, stored["coefficients"], network.gram, centre)

    def effects_by_period(self, network: Network, stored: Stored) -> Iterator[Effects]:
        layout = Layout.of(stored)
        coefficients = layout.drawn_by_period(stored)  # (draw, period, term, shape)
        # One average cell keeps the metric positive where a covariate is constant in a period.
        average_cell = network.gram / network.observed.sum()
        for j, seen in enumerate(network.observed.T):
            gram = network.design[seen, j].T @ network.design[seen, j] + average_cell
            yield _project(network, stored, coefficients[:, j], gram, layout.bases.centre[j])

    def predictor(
        self, network: Network, posterior: Posterior, periods: Array, draws: Draws, name: str
    ) -> Predictor:
        return predictor_for(network, self.smoothness, posterior, periods, draws, name)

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
