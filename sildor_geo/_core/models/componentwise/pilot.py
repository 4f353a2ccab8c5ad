"""A short chain that weighs every covariance, from which the model's constants are set."""

import numpy as np
from scipy.special import softmax

from ...arrays import Array
from ...compute.stopping import stop_if_abandoned
from ...network import Network
from ...solvers.approaches import Approach, Options
from .layout import Layout
from .layout.evidence import PilotDraw
from .quadratics import MEAN_VARIANCE
from .sampler import ComponentwiseSampler, State

# The weight of the uniform part of the prior on the covariances, counted in components.
UNIFORM_WEIGHT = 3.0


class Pilot:
    """A chain that carries on while the constants around it are refined."""

    def __init__(self, network: Network, variance_shape: float, approach: Approach) -> None:
        self.network, self.variance_shape = network, variance_shape
        self.state: State | None = None
        # A fixed seed makes the constants a function of the data alone.
        self.rng = np.random.default_rng(0)
        self.change_to(approach)

    def change_to(self, approach: Approach) -> None:
        """Go on with other kernels."""
        self.approach, self.solver = approach, approach.solver

    def run(self, layout: Layout, warmup: int, draws: int) -> list[PilotDraw]:
        """Advance under a uniform prior on the covariances, and keep the last `draws` states."""
        warmup, draws = self.approach.pilot_length(warmup, draws)
        sizes = np.sqrt(layout.priors.variance_scale.ravel())  # (component,)
        options = self._held(np.full(len(sizes), layout.distances.middle))
        # Its options change at every step, so following the imputed sites would not pay.
        sampler = ComponentwiseSampler(
            self.network, layout, self.solver, options, self.variance_shape, revisits=True
        )
        state = self.state = self.state or sampler.start(self.rng)
        residuals, kept = sampler.residuals(state), []
        for step in range(warmup + draws):
            stop_if_abandoned()
            log_likelihood = self._log_likelihood(sampler, residuals)
            covariances = self.approach.pick(log_likelihood, sizes, self.rng)
            options = self._held(covariances)
            sampler = sampler.offering(self.solver, options)
            sampler.settle(state, residuals, self.rng)
            sampler.sweep(state, self.rng, False)
            residuals = sampler.updated_residuals(state)
            if step >= warmup:
                draw = PilotDraw(
                    log_likelihood=log_likelihood,
                    fields=residuals - state.mean[:, None],
                    covariance=covariances,
                    variance=state.variance,
                    scores=state.scores.copy(),
                    solver=self.solver,
                    matters=sampler.matters(state),
                )
                kept.append(draw)
        return kept

    def _held(self, covariances: Array) -> Options:
        """Options that hold these covariances, for which the solver is then prepared."""
        self.solver = self.solver.prepared(covariances)
        return Options.held(covariances)

    def _log_likelihood(self, sampler: ComponentwiseSampler, residuals: Array) -> Array:
        """Of every (component, covariance), by the formula at the top of `sampler.py`."""
        ones = np.ones(residuals.shape[1])
        squares, sums, log_determinants = self.solver.survey(np.vstack([ones, residuals]))
        mean_precision = squares[0] + 1 / MEAN_VARIANCE  # (covariance,)
        centred_squares = squares[1:] - sums[1:] ** 2 / mean_precision
        log_volume = log_determinants + np.log(mean_precision)
        return -log_volume / 2 - sampler.shape * np.log(sampler.variance_scales(centred_squares))


def covariance_prior(log_likelihoods: Array, shapes: int) -> Array:
    """The log prior of each (component, covariance), from a pilot's draws of the likelihoods.

    A component leans towards what the other harmonics of its shape prefer: its prior is the sum
    of their pilot posteriors, plus a uniform part.
    """
    covariances = log_likelihoods.shape[-1]
    posteriors = softmax(log_likelihoods, axis=-1).mean(axis=0).reshape(shapes, -1, covariances)
    others = np.maximum(posteriors.sum(axis=1, keepdims=True) - posteriors, 0)
    return np.log(others + UNIFORM_WEIGHT / covariances).reshape(-1, covariances)
