"""Distributional outcome regression: the paper's benchmark, which ignores space."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..arguments import assign, whole
from ..arrays import Array, Targets
from ..bases import bernstein
from ..ensemble import DRAWS, Draws, Ensemble
from ..network import Network
from ..projection.cone import project_effects
from ..protocol import Effects, Posterior, Scatter, Schedule, Stored
from .drawn_curves import DrawnCurves, Shared, noise_draws


def project_bernstein(network: Network, coefficients: Array) -> Array:
    """Stage one for (draw, term, coefficient) Bernstein effects: order their coefficients."""
    degree = coefficients.shape[-1] - 1
    basis, steps = bernstein(network.p, degree), np.diff(np.eye(degree + 1), axis=0)
    return project_effects(
        coefficients, network.gram, basis, steps, network.groups, np.zeros(degree)
    )


def gaussian_deviance(squares: Any, variance: Any, count: int) -> Any:
    """Minus twice the log likelihood of `count` independent normal residuals."""
    return count * np.log(2 * np.pi * variance) + squares / variance


def _symmetric_root(covariance: Array) -> Array:
    """A square root that allows singular matrices and ignores the eigenvectors' signs."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


@dataclass(frozen=True, kw_only=True)
class DOR:
    """Distributional outcome regression without a random effect.

    The estimate is least squares under the monotonicity constraint. Its bands project
    draws from the sampling distribution of the unconstrained estimate, with residuals
    correlated freely across levels but independent across site-periods.

    Parameters
    ----------
    degree : int
        Degree of the Bernstein polynomials of the effects (the paper's N).

    Examples
    --------
    >>> import sildor_geo as sg
    >>> sg.DOR(degree=3)
    DOR(degree=3)
    """

    degree: int = 5

    dims: ClassVar[dict[str, tuple[str, ...]]] = {
        "beta": ("term", "p"),
        "coefficients": ("term", "bernstein"),
        "least_squares": ("term", "bernstein"),
    }
    statistics: ClassVar[tuple[str, ...]] = ()
    schedule: ClassVar[Schedule] = Schedule(chains=2, draws=1000, warmup=0)
    spatial: ClassVar[bool] = False
    period_means: ClassVar[bool] = False
    flexible: ClassVar[bool] = False
    unbiases: ClassVar[bool] = False
    robust: ClassVar[bool] = False
    max_sites: ClassVar[int] = 1_000_000

    def __post_init__(self) -> None:
        assign(self, degree=whole("degree", self.degree, 1, 15))

    def memory(self, sites: int, periods: int, draws: int) -> float:
        return 1e3 * periods * (sites + draws)

    def basis(self, p: Array) -> Array:
        return bernstein(p, min(self.degree, len(p) - 1))

    def sampler(self, network: Network) -> "_Sampler":
        return _Sampler(network, self.basis(network.p))

    def _curves(self, network: Network, stored: Stored) -> Array:
        """The constrained estimate, followed by the projected draws."""
        both = np.concatenate([stored["least_squares"][None], stored["coefficients"]])
        return project_bernstein(network, both) @ self.basis(network.p).T

    def effects(self, network: Network, stored: Stored) -> Effects:
        curves = self._curves(network, stored)
        return Effects(curves[0], curves[1:])

    def effects_by_period(self, network: Network, stored: Stored) -> list[Effects]:
        return [self.effects(network, stored)] * len(network.time)

    def predictor(
        self, network: Network, posterior: Posterior, periods: Array, draws: Draws, name: str
    ) -> "_Predictor":
        # The estimate stands in for the first draw, which has no errors and all the weight.
        ensemble = replace(draws.ensemble(DRAWS), leading=1)
        stored = dict(posterior.stored(ensemble))
        beta = self._curves(network, stored | {"coefficients": stored["coefficients"][1:]})
        residuals = (network.q - network.design @ beta[0])[network.observed]
        variances, axes = np.linalg.eigh(residuals.T @ residuals / len(residuals))
        # Signs are arbitrary, and are fixed by any asymmetric curve.
        loadings = (axes * np.sign(np.exp(network.p) @ axes) * np.sqrt(variances.clip(0))).T
        noise = noise_draws(ensemble, name, loadings)[:, None]
        effects, no_basis = np.moveaxis(beta, 0, -1)[None].copy(), np.empty((len(network.p), 0))
        return _Predictor(Shared(effects, no_basis, noise, ensemble), len(periods))

    def deviance(self, network: Network, posterior: Posterior) -> tuple[float, float]:
        stored = posterior.stored()
        fitted = network.design @ stored["least_squares"] @ self.basis(network.p).T
        residuals = (network.q - fitted)[network.observed]
        squares = (residuals**2).sum()
        best = gaussian_deviance(squares, squares / residuals.size, residuals.size)
        # Under the working likelihood and a flat prior, each parameter adds one.
        return best + stored["least_squares"].size + 1, best

    def structure(self, network: Network, stored: Stored) -> dict[str, Array]:
        return {}

    def cautions(self, network: Network, stored: Stored) -> list[str]:
        return []

    def findings(self, network: Network, stored: Stored) -> list[tuple[str, bool, str]]:
        return []


class _Sampler:
    """Independent draws from the normal distribution of the least-squares coefficients."""

    def __init__(self, network: Network, basis: Array) -> None:
        design = network.design[network.observed]
        curves = network.q[network.observed] @ np.linalg.pinv(basis).T
        estimate = np.linalg.lstsq(design, curves, rcond=None)[0]
        residuals = (curves - design @ estimate) / np.sqrt(len(design) - design.shape[1])
        self.levels = _symmetric_root(residuals.T @ residuals)
        self.terms = np.linalg.cholesky(np.linalg.inv(network.gram))
        self.basis, self.constants = basis, {"least_squares": estimate}

    def start(self, rng: np.random.Generator) -> Array:
        return self.constants["least_squares"].copy()

    def sweep(self, state: Array, rng: np.random.Generator, warming: bool) -> None:
        error = self.terms @ rng.standard_normal(state.shape) @ self.levels
        state[:] = self.constants["least_squares"] + error

    def record(self, state: Array) -> dict[str, Any]:
        return {"beta": state @ self.basis.T, "coefficients": state}


@dataclass(frozen=True)
class _Predictor:
    shared: Shared
    periods: int

    @property
    def ensemble(self) -> Ensemble:
        return self.shared.ensemble

    @property
    def places_at_once(self) -> int:
        return self.shared.places_at_once(self.periods)

    def marginal(self, targets: Targets, scatter: Scatter) -> DrawnCurves:
        no_loadings = np.empty((len(targets.points), self.periods, 0, self.ensemble.size))
        return DrawnCurves.unscaled(self.shared, targets, no_loadings)
