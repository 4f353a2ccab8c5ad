"""Short chains that weigh every law, from which the model's constants are set."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ...arrays import Array
from ...network import Network
from ...solvers.solver import Solver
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
    solver
        Prepared for `law`.
    """

    log_likelihood: Array
    fields: Array
    law: Array
    variance: Array
    scores: Array
    solver: Solver

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each (component, site)'s error when kriged from the other sites, and its variance."""
        solver = self.solver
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

    def run(self, layout: Layout, solver: Solver, warmup: int, draws: int) -> list[Step]:
        """Advance under a uniform prior on the laws, and keep the last `draws` steps."""
        components, steps = layout.variance_scale.size, []
        if layout.neighbours:
            # So many sites leave little doubt to average over.
            warmup, draws = (warmup + 1) // 2, 1

        def sampler_at(law: Array) -> ComponentwiseSampler:
            nonlocal solver
            solver, options = solver.prepared(law), Options(law[:, None], np.zeros((components, 1)))
            return ComponentwiseSampler(self.network, layout, solver, options, self.variance_shape)

        # To begin with, the middle of both grids.
        middle = (len(layout.range_grid) // 2 * 2 + 1) * len(layout.share_grid) // 2
        sampler = sampler_at(np.full(components, middle))
        state = self.state = self.state or sampler.start(self.rng)
        for _ in range(warmup + draws):
            log = _log_likelihood(sampler.residuals(state), layout, solver, sampler.shape)
            sampler = sampler_at(
                few_laws(log, layout) if layout.neighbours else choose(log, self.rng)
            )
            sampler.settle(state, self.rng)
            sampler.sweep(state, self.rng, False)
            fields = sampler.residuals(state) - state.mean[:, None]
            steps.append(
                Step(log, fields, sampler.law(state), state.variance, state.scores.copy(), solver)
            )
            del steps[:-draws]
        return steps


def _log_likelihood(residuals: Array, layout: Layout, solver: Solver, shape: float) -> Array:
    squares, sums, log_determinants = solver.survey(
        np.vstack([np.ones(residuals.shape[1]), residuals])
    )
    mean_precision = squares[0] + 1 / MEAN_VARIANCE
    squares = np.maximum(squares[1:] - sums[1:] ** 2 / mean_precision, 0)
    scales = layout.variance_scale.reshape(-1, 1) + squares / 2
    return -(log_determinants + np.log(mean_precision)) / 2 - shape * np.log(scales)


# Each law of a neighbour solver costs a factor in the fit, and a solve at every predicted place.
MOST_LAWS = 24


def few_laws(log_likelihood: Array, layout: Layout) -> Array:
    """Give each component the best of a few laws, chosen greedily with most care for large ones."""
    weights, best, chosen = np.sqrt(layout.variance_scale.ravel()), log_likelihood.min(axis=1), []
    for _ in range(MOST_LAWS):
        chosen.append((weights @ np.maximum(log_likelihood, best[:, None])).argmax())
        best = np.maximum(best, log_likelihood[:, chosen[-1]])
    return np.array(chosen)[log_likelihood[:, chosen].argmax(axis=1)]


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
