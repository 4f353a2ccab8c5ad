"""The random effect W of both spatial models, at new and fitted places."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Targets
from ..compute.scratch import scratch
from ..curves.deviates import stratified_normal
from ..protocol import Block, Scatter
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
    deviates : (function, draw)
    """

    fields: Fields
    time: Array
    edges: Array
    constant: Array
    deviates: Array

    @cached_property
    def _component_deviates(self) -> Array:
        return np.ascontiguousarray(stratified_normal(*self.constant.shape[::-1]).T)

    def _sum(self, time: Array, values: Array, name: str) -> Array:
        """From (target, component, draw) to a scratch (target, period, function, draw)."""
        sums = scratch(name, len(values), len(time), *self.deviates.shape)
        for m, part in enumerate(self._functions()):
            np.matmul(time[:, part], values[:, part], out=sums[:, :, m])
        return sums

    def _functions(self) -> Iterator[slice]:
        return map(slice, self.edges[:-1], self.edges[1:])

    def marginal(self, targets: Targets, scale: Array, spread: Array, scatter: Scatter) -> Block:
        """Loadings whose mean is multiplied by `scale` and whose deviation by `spread`."""
        means, variances = self.fields.moments(targets).reshape(2, -1, *self.constant.shape)
        means += self.constant
        means *= scale[:, None, None]
        if scatter is Scatter.COHERENT:
            deviations = np.sqrt(variances, out=variances)
            deviations *= self._component_deviates
            deviations *= spread[:, None]
            means += deviations
        loadings = self._sum(self.time, means, "loadings")
        if scatter is Scatter.POINTWISE:
            # Components are independent, so a period's loading is normal and needs one deviate.
            deviations = self._sum(self.time**2, variances, "deviations")
            np.sqrt(deviations, out=deviations)
            deviations *= self.deviates * spread[:, None, None]
            loadings += deviations
        return Block(loadings, spread)

    def joint(
        self, targets: Targets, scale: Array, spread: Array, rng: np.random.Generator
    ) -> Block:
        """The same, drawn jointly across targets."""
        shape = (len(scale), *self.constant.shape)
        means, values = (part.T.reshape(shape) for part in self.fields.simulate(targets, rng))
        values = values * spread[:, None] + (means + self.constant) * scale[:, None, None]
        return Block(self._sum(self.time, values, "loadings"), spread)
