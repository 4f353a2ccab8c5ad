"""The random effect W of both spatial models, at new and fitted places."""

from dataclasses import dataclass

import numpy as np

from .. import lanes
from ..arrays import Array, Targets
from ..kriging import Fields


@dataclass(frozen=True)
class RandomEffect:
    """Loadings ``alpha_jm = sum_k time[j, k] eta_k`` over the components k of function m.

    Attributes
    ----------
    fields
        One field per (draw, component), in that order.
    time : (period, component)
    edges : (function + 1,)
        Components ``edges[m]:edges[m + 1]`` belong to level function m.
    constant : (draw, component)
        The mean of each field.
    deviates : (draw, function)
    """

    fields: Fields
    time: Array
    edges: Array
    constant: Array
    deviates: Array

    def marginal(self, targets: Targets, scale: Array, spread: Array) -> Array:
        """Loadings whose mean is multiplied by `scale` and whose deviation by `spread`."""
        rows = self.fields.rows.reshape(len(self.deviates), -1)
        inputs = [*self.fields.moments(targets), self.fields.law, rows, self.time, self.edges]
        inputs += [self.constant, self.deviates, scale[None], spread]
        loadings = np.empty((len(self.time), *self.deviates.shape, len(scale)))
        lanes.combine(*map(np.ascontiguousarray, inputs), loadings)
        return loadings

    def joint(
        self, targets: Targets, scale: Array, spread: Array, rng: np.random.Generator
    ) -> Array:
        """The same, drawn jointly across targets."""
        shape = (len(self.deviates), -1, len(scale))
        means, values = (part.reshape(shape) for part in self.fields.simulate(targets, rng))
        values *= spread[:, None, :]
        values += (means + self.constant[..., None]) * scale
        loadings = np.empty((len(self.time), *self.deviates.shape, len(scale)))
        for m, part in enumerate(map(slice, self.edges[:-1], self.edges[1:])):
            loadings[:, :, m] = (self.time[:, part] @ values[:, part]).swapaxes(0, 1)
        return loadings
