"""The random effect W of both spatial models, at new and fitted places."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Targets
from ..compute.scratch import scratch
from ..curves import lanes
from ..protocol import Block
from ..spatial.kriging import Fields


def batch_of(components: int) -> int:
    """How many fields to krige at a time: whole draws, about a processor cache's worth."""
    return components * max(1, 1200 // components)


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

    def marginal(self, targets: Targets, scale: Array, spread: Array) -> Iterator[Block]:
        """Loadings whose mean is multiplied by `scale` and whose deviation by `spread`."""
        first = 0
        for *moments, rows in self.fields.moments(targets):
            rows = rows.reshape(-1, self.edges[-1])
            draws = slice(first, first + len(rows))
            inputs = [*moments, rows, self.time, self.edges]
            inputs += [self.constant[draws], self.deviates[draws], scale[None], spread[draws]]
            loadings = scratch("loadings", len(self.time), *self.deviates[draws].shape, len(scale))
            lanes.combine(*map(np.ascontiguousarray, inputs), loadings)
            yield Block(loadings, spread[draws], first)
            first = draws.stop

    def joint(
        self, targets: Targets, scale: Array, spread: Array, rng: np.random.Generator
    ) -> Block:
        """The same, drawn jointly across targets."""
        shape = (len(self.deviates), -1, len(scale))
        means, values = (part.reshape(shape) for part in self.fields.simulate(targets, rng))
        values *= spread[:, None, :]
        values += (means + self.constant[..., None]) * scale
        loadings = np.empty((len(self.time), *self.deviates.shape, len(scale)))
        for m, part in enumerate(map(slice, self.edges[:-1], self.edges[1:])):
            loadings[:, :, m] = (self.time[:, part] @ values[:, part]).swapaxes(0, 1)
        return Block(loadings, spread)
