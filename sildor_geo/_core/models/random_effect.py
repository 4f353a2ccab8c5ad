"""The random effect W of both spatial models, at new and fitted places."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Targets
from ..ensemble import Ensemble
from ..protocol import Scatter
from ..solvers.joint import ExactErrors, Laws
from ..solvers.kriging import Fields


@dataclass(frozen=True)
class RandomEffect:
    """Loadings ``alpha_jm = sum_k time[j, k] eta_k`` over the components k of function m.

    Attributes
    ----------
    fields
        One field per (component, draw), in that order.
    time : (period, component)
    edges : (function + 1,)
        Components ``edges[m]:edges[m + 1]`` belong to level function m.
    constant : (component, draw)
        The mean of each field.
    ensemble, stream
        Where the deviates come from.
    """

    fields: Fields
    time: Array
    edges: Array
    constant: Array
    ensemble: Ensemble
    stream: str

    @cached_property
    def _by_function(self) -> Array:
        """A deviate for each function, of which the earlier ones matter more."""
        return self.ensemble.normal(self.stream, 1 / np.arange(1, len(self.edges)))

    @cached_property
    def _by_component(self) -> list[Array]:
        """One for each component, and then for each function's error of a place's own."""
        variances = self.fields.variance[self.fields.rows].reshape(self.constant.shape).mean(axis=1)
        deviates = self.ensemble.normal(self.stream, np.r_[variances, 0 * self.edges[1:]])
        return np.split(deviates, [len(variances)])

    @cached_property
    def _joint(self) -> ExactErrors:
        fields, spectra = self.fields, self.fields.spectra
        covariance, variance, noise = (
            own[fields.rows].reshape(self.constant.shape).T
            for own in (fields.covariance, fields.variance, fields.noise)
        )
        laws = Laws(covariance, variance, noise, self.ensemble.key(self.stream))
        return ExactErrors(spectra.kernels, spectra.shares, laws, spectra)

    def _sum(self, time: Array, values: Array) -> Array:
        """From (target, component, draw) to (target, period, function, draw)."""
        sums = np.empty((len(values), len(time), len(self.edges) - 1, values.shape[-1]))
        for function, part in enumerate(map(slice, self.edges[:-1], self.edges[1:])):
            np.matmul(time[:, part], values[:, part], out=sums[:, :, function])
        return sums

    def marginal(
        self, targets: Targets, scatter: Scatter, scale: Array, spread: Array, own_sd: Array
    ) -> Array:
        """Loadings on (target, period, function, draw).

        Their mean is multiplied by `scale` and their deviation by `spread`, both on (target,).
        `own_sd` is that of a further error, which a target has in all periods together.
        """
        means, variances = self.fields.moments(targets).reshape(2, -1, *self.constant.shape)
        means += self.constant
        means *= scale[:, None, None]
        variances *= spread[:, None, None] ** 2
        if scatter is Scatter.NONE:
            return self._sum(self.time, means)
        if scatter is Scatter.JOINT:
            return self._sum(self.time, means + spread[:, None, None] * self._joint.at(targets).mT)
        if scatter is Scatter.COHERENT:
            of_components, of_own = self._by_component
            means += np.sqrt(variances, out=variances) * of_components
            return self._sum(self.time, means) + own_sd[..., None] * of_own
        # Components are independent, so a period's loading is normal and needs one deviate.
        sd = np.sqrt(self._sum(self.time**2, variances) + own_sd[..., None] ** 2)
        return self._sum(self.time, means) + sd * self._by_function
