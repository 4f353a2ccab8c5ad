"""Prediction from the separable model, through both projection stages."""

import numpy as np

from ...arrays import Array, Targets
from ...bases import raised_differences
from ...curves.deviates import stratified_normal
from ...network import Network
from ...projection.cone import smallest_steps
from ...projection.loadings import LoadingProjector
from ...protocol import Block, Curves, Scatter, Stored
from ...solvers.kriging import Fields
from ...solvers.spectra import Spectra
from ...spatial.kernels import Kernels
from ..dor import project_bernstein
from ..random_effect import RandomEffect
from .sampler import Bases


class SeparablePredictor:
    """Krige the loadings, then constrain them given the projected fixed effects."""

    def __init__(
        self,
        network: Network,
        bases: Bases,
        smoothness: float,
        stored: Stored,
        periods: Array,
    ) -> None:
        count, functions = len(stored["beta"]), bases.levels.shape[1]
        coefficients = project_bernstein(network, stored["coefficients"])
        beta = coefficients @ bases.fixed.T
        deviates = stratified_normal(count, functions + len(network.p))
        noise = np.sqrt(stored["noise_variance"][:, None]) * deviates[:, functions:]
        shape = (len(periods), *noise.shape)
        self.curves = Curves(
            intercept=np.broadcast_to(beta[:, 0], shape),
            slopes=beta[None, :, 1:],
            basis=bases.levels,
            noise=np.broadcast_to(noise, shape),
            weights=np.full(count, 1 / count),
        )
        variance = stored["variance"]
        kernels = Kernels.plain(network.space, smoothness, stored["range"])
        fields = Fields(
            Spectra.of(kernels, stored["spatial_share"][:, None]),
            covariance=np.tile(np.arange(count), variance.shape[1]),
            variance=variance.T.ravel(),
            noise=np.zeros(variance.size),
            values=stored["loadings"].transpose(2, 0, 1).reshape(variance.size, -1),
        )
        zero, signal = np.zeros_like(variance.T), deviates[:, :functions].T
        self.effect = RandomEffect(fields, bases.time[periods], bases.edges, zero, signal)

        # The two parts have different degrees; their steps only add at a common one.
        degree = coefficients.shape[-1] - 1
        common = max(degree, functions - 1)
        self.steps = coefficients @ raised_differences(degree, common).T
        self.slack = smallest_steps(self.steps, network.groups)
        differences = functions * raised_differences(functions - 1, common)
        self.projector = LoadingProjector.of(bases.levels, differences)

    def _constrain(self, block: Block, targets: Targets) -> Block:
        for loadings, z in zip(block.loadings, np.moveaxis(targets.z, -1, 0), strict=True):
            slack = np.broadcast_to(self.slack.T, (len(z), *self.slack.T.shape))
            if ((z < 0) | (z > 1)).any():
                # The corners of the cube do not cover a target outside it.
                own = self.steps[:, :1] + z @ self.steps[:, 1:]
                slack = np.minimum(slack, np.moveaxis(own, 0, -1))
            self.projector.project(loadings, slack)
        return block

    def marginal(self, targets: Targets, scatter: Scatter) -> Block:
        ones = np.ones((len(targets.points), len(self.slack)))
        return self._constrain(self.effect.marginal(targets, ones[:, 0], ones, scatter), targets)

    def joint(self, targets: Targets, rng: np.random.Generator) -> Block:
        ones = np.ones((len(targets.points), len(self.slack)))
        return self._constrain(self.effect.joint(targets, ones[:, 0], ones, rng), targets)
