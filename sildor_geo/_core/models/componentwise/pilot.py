"""Short chains that weigh every law, from which the model's constants are set."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ...arrays import Array
from ...network import Network
from ...spatial.spectra import Spectra
from .layout import Layout
from .regression import choose
from .sampler import MEAN_VARIANCE, ComponentwiseSampler, Options, State


class Step(NamedTuple):
    """One draw of a pilot.

    Attributes
    ----------
    log_likelihood : (component, law)
        Given the coefficients and imputations, with mean and variance integrated out.
    fields : (component, site)
    law, variance : (component,)
    scores : (site, period, shape)
    """

    log_likelihood: Array
    fields: Array
    law: Array
    variance: Array
    scores: Array

    def leave_one_out(self, solver: Spectra) -> tuple[Array, Array]:
        """Each (component, site)'s error when kriged from the other sites, and its variance."""
        diagonals = solver.diagonals(self.law)
        return solver.solve(self.law, self.fields) / diagonals, self.variance[:, None] / diagonals


@dataclass
class Pilot:
    """A chain that carries on while the constants around it are refined."""

    network: Network
    variance_shape: float
    state: State | None = None
    # A fixed seed makes the constants a function of the data alone.
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def run(self, layout: Layout, solver: Spectra, warmup: int, draws: int) -> list[Step]:
        """Advance under a uniform prior on the laws, and keep the last `draws` steps."""
        components, steps = layout.variance_scale.size, []

        def sampler_at(law: Array) -> ComponentwiseSampler:
            options = Options(law[:, None], np.zeros((components, 1)))
            return ComponentwiseSampler(self.network, layout, solver, options, self.variance_shape)

        # To begin with, the middle of both grids.
        middle = (len(layout.range_grid) // 2 * 2 + 1) * len(layout.share_grid) // 2
        sampler = sampler_at(np.full(components, middle))
        state = self.state = self.state or sampler.start(self.rng)
        for _ in range(warmup + draws):
            log = _log_likelihood(sampler.residuals(state), layout, solver, sampler.shape)
            sampler = sampler_at(choose(log, self.rng))
            sampler.settle(state, self.rng)
            sampler.sweep(state, self.rng, False)
            fields = sampler.residuals(state) - state.mean[:, None]
            steps.append(Step(log, fields, sampler.law(state), state.variance, state.scores.copy()))
        return steps[warmup:]


def _log_likelihood(residuals: Array, layout: Layout, solver: Spectra, shape: float) -> Array:
    values = np.vstack([np.ones(residuals.shape[1]), residuals])
    squares, sums, _ = solver.weigh(
        np.tile(np.arange(solver.shares.size), (len(values), 1)), values
    )
    mean_precision = squares[0] + 1 / MEAN_VARIANCE
    squares = np.maximum(squares[1:] - sums[1:] ** 2 / mean_precision, 0)
    scales = layout.variance_scale.reshape(-1, 1) + squares / 2
    return -(solver.log_determinants + np.log(mean_precision)) / 2 - shape * np.log(scales)


# The weight of the uniform prior on the laws, counted in components.
UNIFORM_WEIGHT = 3.0
OPTIONS = 24


def shortlist(steps: list[Step], shapes: int) -> Options:
    """Thin each component's laws to a sample from its pilot posterior.

    A law leans, a priori, towards those of the other harmonics of its shape. The sampled laws
    are given the importance weights under which the chains' posterior stays the same.
    """
    log = np.array([step.log_likelihood for step in steps])
    laws = log.shape[-1]
    own = softmax(log, axis=-1).mean(axis=0).reshape(shapes, -1, laws)
    prior = np.maximum(own.sum(axis=1, keepdims=True) - own, 0) + UNIFORM_WEIGHT / laws
    log_prior = np.log(prior).reshape(-1, laws)
    posterior = softmax(log + log_prior, axis=-1).mean(axis=0)
    positions = (np.arange(OPTIONS) + 0.5) / OPTIONS
    chosen = np.array([np.searchsorted(row.cumsum(), positions) for row in posterior])
    rows = np.arange(len(chosen))[:, None]
    return Options(chosen, log_prior[rows, chosen] - np.log(posterior[rows, chosen]))
