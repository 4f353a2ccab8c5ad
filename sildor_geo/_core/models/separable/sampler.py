"""A blocked sampler for the paper's posterior, with no (nK) x (nK) factorisation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import expit

from ...arrays import Array
from ...network import Network
from ...spatial.kernels import matern
from ..dor import gaussian_deviance
from .metropolis import Proposal


@dataclass(frozen=True)
class Bases:
    """`fixed` and `levels` on (level, function); `time` on (period, component)."""

    fixed: Array
    levels: Array
    time: Array
    edges: Array

    @cached_property
    def function(self) -> Array:
        """The level function that each component multiplies."""
        return np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))

    @cached_property
    def tensor(self) -> Array:
        """The paper's Phi for one site, on (period * level, component)."""
        product = self.time[:, None, :] * self.levels[:, self.function]
        return product.reshape(-1, len(self.function))

    def expand(self, loadings: Array) -> Array:
        """The random effect on (site, period, level)."""
        return (loadings @ self.tensor.T).reshape(len(loadings), len(self.time), -1)


class Priors(NamedTuple):
    """The hyperparameters, as `Separable` describes them."""

    beta_variance: float
    noise: tuple[float, float]
    variance: tuple[float, float]
    log_range: tuple[float, float]
    logit_share: tuple[float, float]


@dataclass
class State:
    """One point of the chain. `q` is complete, and `parameters` are (log range, logit share)."""

    q: Array
    coefficients: Array
    loadings: Array
    noise: float
    variance: Array
    parameters: Array
    proposal: Proposal
    squares: float = 0.0
    acceptance: float = 0.0


# Beyond this 1 - r is lost to rounding; the paper's prior leaves it 0.6% of its mass.
MAX_LOGIT = 25.0
METROPOLIS_STEPS = 3


class SeparableSampler:
    """Gibbs sweeps in the coordinates where the loadings are independent."""

    def __init__(self, network: Network, bases: Bases, priors: Priors, smoothness: float) -> None:
        self.network, self.bases, self.priors, self.smoothness = network, bases, priors, smoothness
        self.constants: dict[str, Array] = {}
        self.distance = network.space.distances(smoothness)
        self.design, self.empty = network.design, ~network.observed
        self.count = int(network.observed.sum()) * len(network.p)
        levels = bases.levels[:, bases.function]
        cells = self.design.reshape(-1, self.design.shape[-1])
        self.fixed_gram = np.kron(cells.T @ cells, bases.fixed.T @ bases.fixed)
        self.random_gram = bases.tensor.T @ bases.tensor
        # Phi'X factorises into a time part, (site, term * component), and a level part.
        self.time_cross = (self.design.swapaxes(1, 2) @ bases.time).reshape(len(self.design), -1)
        self.level_cross = levels.T @ bases.fixed
        self.gaps = np.flatnonzero(self.empty.any(axis=1))
        seen = network.observed[self.gaps, :, None] * bases.time
        self.gap_grams = (seen.swapaxes(1, 2) @ seen) * (levels.T @ levels)

    def start(self, rng: np.random.Generator) -> State:
        q, components = self.network.q, len(self.bases.function)
        spread = (
            float(np.nanvar(q - np.nanmean(q, axis=(0, 1)))) + self.priors.noise[1] / self.count
        )
        log_range = rng.uniform(*np.log(self.network.space.extent())) - 1
        return State(
            q=np.where(np.isnan(q), np.nanmean(q, axis=0), q),
            coefficients=np.zeros((self.design.shape[-1], self.bases.fixed.shape[1])),
            loadings=np.zeros((len(q), components)),
            noise=spread * rng.uniform(0.05, 0.5),
            variance=spread * rng.uniform(0.1, 1, components),
            parameters=np.array([log_range, rng.normal()]),
            proposal=Proposal(),
        )

    def sweep(self, state: State, rng: np.random.Generator, warming: bool) -> None:
        correlation = matern(self.distance, np.exp(state.parameters[0]), self.smoothness)
        values, vectors = np.linalg.eigh(correlation)
        spectrum = self._draw_effects(state, np.maximum(values, 0), vectors, rng)
        fixed = self.design @ (state.coefficients @ self.bases.fixed.T)
        if len(self.gaps):
            self._draw_gap_loadings(state, fixed, (vectors[self.gaps] / spectrum) @ vectors.T, rng)
        self._draw_noise(state, fixed + self.bases.expand(state.loadings), rng)
        squares = (1 / spectrum) @ (vectors.T @ state.loadings) ** 2
        self._draw_law(state, np.log(spectrum).sum(), squares, rng, warming)

    def _draw_effects(
        self, state: State, values: Array, vectors: Array, rng: np.random.Generator
    ) -> Array:
        """Draw beta and then r with the loadings integrated out, then the loadings."""
        sites, components = state.loadings.shape
        terms, size = state.coefficients.shape
        root = np.sqrt(state.variance)
        gain, rotation = np.linalg.eigh(root[:, None] * self.random_gram * root)
        gain, rotation = np.maximum(gain, 0) / state.noise, root[:, None] * rotation
        data = vectors.T @ (state.q.reshape(sites, -1) @ self.bases.tensor) @ rotation / state.noise
        cross = (vectors.T @ self.time_cross).reshape(-1, components)
        mixed = (rotation[:, :, None] * self.level_cross[:, None, :]).reshape(components, -1)
        cross = (cross @ (mixed / state.noise)).reshape(sites, terms, components, size)
        cross = cross.swapaxes(1, 2).reshape(sites * components, -1)

        def spectrum_at(logit: float) -> Array:
            return expit(logit) * values + expit(-logit)

        spread = 1 / (1 / spectrum_at(state.parameters[1])[:, None] + gain)
        weighted = cross * spread.reshape(-1, 1)
        precision = self.fixed_gram / state.noise - weighted.T @ cross
        precision.flat[:: len(precision) + 1] += 1 / self.priors.beta_variance
        direct = self.design.reshape(-1, terms).T @ state.q.reshape(-1, len(self.bases.fixed))
        linear = (direct @ self.bases.fixed).ravel() / state.noise - data.ravel() @ weighted
        beta = _normal(precision, linear, rng)
        state.coefficients = beta.reshape(terms, size)
        data -= (cross @ beta).reshape(data.shape)

        # Given the loadings a small nugget pins r down; without them it moves freely.
        def log_density(logit: float) -> float:
            spectrum = spectrum_at(logit)[:, None]
            shrink = 1 + spectrum * gain
            prior = (logit - self.priors.logit_share[0]) / self.priors.logit_share[1]
            return 0.5 * ((data**2 * spectrum / shrink - np.log(shrink)).sum() - prior**2)

        offer = state.parameters[1] + state.proposal.root[1, 1] * 2 * rng.standard_t(2)
        if abs(offer) < MAX_LOGIT and (
            log_density(offer) - log_density(state.parameters[1]) > -rng.standard_exponential()
        ):
            state.parameters = np.array([state.parameters[0], offer])
        spectrum = spectrum_at(state.parameters[1])
        spread = 1 / (1 / spectrum[:, None] + gain)
        rotated = spread * data + np.sqrt(spread) * rng.standard_normal(data.shape)
        state.loadings = vectors @ rotated @ rotation.T
        return spectrum

    def _draw_gap_loadings(
        self, state: State, fixed: Array, inverse: Array, rng: np.random.Generator
    ) -> None:
        """Redraw each site with gaps from its observed cells alone.

        Imputed cells and loadings hold each other in place; this step releases them.
        `inverse` has those sites' rows of the inverse spatial correlation.
        """
        residuals = np.nan_to_num(self.network.q[self.gaps] - fixed[self.gaps])
        data = residuals.reshape(len(self.gaps), -1) @ self.bases.tensor / state.noise
        for row, site in enumerate(self.gaps):
            state.loadings[site] = 0
            precision = self.gap_grams[row] / state.noise
            precision.flat[:: len(precision) + 1] += inverse[row, site] / state.variance
            linear = data[row] - inverse[row] @ state.loadings / state.variance
            state.loadings[site] = _normal(precision, linear, rng)

    def _draw_noise(self, state: State, fitted: Array, rng: np.random.Generator) -> None:
        """Draw the residual variance from observed cells, then fill the empty ones."""
        residuals = state.q - fitted
        residuals[self.empty] = 0
        state.squares = float(np.vdot(residuals, residuals))
        shape, scale = self.priors.noise
        state.noise = (scale + state.squares / 2) / rng.gamma(shape + self.count / 2)
        state.q[self.empty] = rng.normal(fitted[self.empty], np.sqrt(state.noise))

    def _draw_law(
        self, state: State, log_det: float, squares: Array, rng: np.random.Generator, warming: bool
    ) -> None:
        """Update range and share with the variances integrated out, then draw those."""
        sites, components = state.loadings.shape
        shape, scale = self.priors.variance[0] + sites / 2, self.priors.variance[1]
        centre, width = np.array([self.priors.log_range, self.priors.logit_share]).T

        def log_density(parameters: Array, log_det: float, squares: Array) -> float:
            prior = (parameters - centre) / width
            fit = shape * np.log(scale + squares / 2).sum()
            return -components / 2 * log_det - fit - prior @ prior / 2

        current, accepted = log_density(state.parameters, log_det, squares), 0
        for step in range(METROPOLIS_STEPS):
            offer, correction = state.proposal.draw(state.parameters, rng, local=step == 0)
            if abs(offer[0]) > 200 or abs(offer[1]) > MAX_LOGIT:
                continue
            matrix = matern(self.distance, np.exp(offer[0]), self.smoothness)
            matrix *= expit(offer[1])
            matrix.flat[:: sites + 1] = 1
            root, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1, clean=0)
            if failed:
                continue
            white = blas.dtrsm(1.0, root, state.loadings.T, side=1, lower=1, trans_a=1)
            offered = np.einsum("ki,ki->k", white, white)
            density = log_density(offer, 2 * np.log(root.diagonal()).sum(), offered)
            if density - current + correction > -rng.standard_exponential():
                state.parameters, squares, current, accepted = offer, offered, density, accepted + 1
        state.acceptance = accepted / METROPOLIS_STEPS
        if warming:
            state.proposal.adapt(state.parameters)
        state.variance = (scale + squares / 2) / rng.gamma(shape, size=components)

    def record(self, state: State) -> dict[str, Any]:
        return {
            "beta": state.coefficients @ self.bases.fixed.T,
            "coefficients": state.coefficients,
            "range": np.exp(state.parameters[0]),
            "spatial_share": expit(state.parameters[1]),
            "noise_variance": state.noise,
            "variance": state.variance,
            "loadings": state.loadings,
            "deviance": gaussian_deviance(state.squares, state.noise, self.count),
            "acceptance_rate": state.acceptance,
        }


def _normal(precision: Array, linear: Array, rng: np.random.Generator) -> Array:
    """Draw from the normal with this precision and mean ``precision^-1 linear``."""
    root, failed = lapack.dpotrf(precision, lower=1)
    if failed:
        raise np.linalg.LinAlgError(
            "The separable sampler lost precision: its priors are far from the scale of the "
            "data. Rescale the outcome, or use the default model."
        )
    white = blas.dtrsv(root, linear, lower=1) + rng.standard_normal(len(linear))
    return blas.dtrsv(root, white, lower=1, trans=1)
