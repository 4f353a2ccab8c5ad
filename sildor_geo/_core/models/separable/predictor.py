"""Prediction from the separable model, through both projection stages."""

import numpy as np

from ...arrays import Array, Targets
from ...bases import raised_differences
from ...ensemble import Ensemble
from ...network import Network
from ...projection.cone import smallest_steps
from ...projection.loadings import LoadingProjector
from ...protocol import Scatter, Stored
from ...solvers.kriging import Fields
from ...solvers.spectra import Spectra
from ...spatial.kernels import Kernels
from ..dor import project_bernstein
from ..drawn_curves import DrawnCurves, Shared, noise_draws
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
        ensemble: Ensemble,
        name: str,
    ) -> None:
        count, functions = len(stored["beta"]), bases.levels.shape[1]
        coefficients = project_bernstein(network, stored["coefficients"])
        beta = coefficients @ bases.fixed.T
        noise = np.sqrt(stored["noise_variance"]) * noise_draws(
            ensemble, name, np.eye(len(network.p))
        )
        effects = np.moveaxis(beta, 0, -1)[None].copy()
        self.shared = Shared(effects, bases.levels, noise[:, None], ensemble)
        self.ensemble, self.places_at_once = ensemble, self.shared.places_at_once(len(periods))
        variance = stored["variance"]
        kernels = Kernels.plain(network.space, smoothness, stored["range"])
        fields = Fields(
            Spectra.of(kernels, stored["spatial_share"][:, None]),
            covariance=np.tile(np.arange(count), variance.shape[1]),
            variance=variance.T.ravel(),
            noise=np.zeros(variance.size),
            values=stored["loadings"].transpose(2, 0, 1).reshape(variance.size, -1),
        )
        time, zero = bases.time[periods], np.zeros_like(variance.T)
        self.effect = RandomEffect(fields, time, bases.edges, zero, ensemble, name)

        # The two parts have different degrees; their steps only add at a common one.
        degree = coefficients.shape[-1] - 1
        common = max(degree, functions - 1)
        self.steps = coefficients @ raised_differences(degree, common).T
        self.slack = smallest_steps(self.steps, network.groups)
        differences = functions * raised_differences(functions - 1, common)
        self.projector = LoadingProjector.of(bases.levels, differences)

    def _constrain(self, all_loadings: Array, targets: Targets) -> DrawnCurves:
        for loadings, z in zip(all_loadings, np.moveaxis(targets.z, -1, 0), strict=True):
            slack = np.broadcast_to(self.slack.T, (len(z), *self.slack.T.shape))
            if ((z < 0) | (z > 1)).any():
                # The corners of the cube do not cover a target outside it.
                own = self.steps[:, :1] + z @ self.steps[:, 1:]
                slack = np.minimum(slack, np.moveaxis(own, 0, -1))
            self.projector.project(loadings, slack)
        return DrawnCurves.unscaled(self.shared, targets, all_loadings)

    def marginal(self, targets: Targets, scatter: Scatter) -> DrawnCurves:
        ones = np.ones(len(targets.points))
        loadings = self.effect.marginal(targets, scatter, ones, ones, own_sd=np.zeros(()))
        return self._constrain(loadings, targets)
