"""Stage two of the paper's model: project random-effect loadings, in bulk and exactly."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compute.runtime import compiled
from .active_set import ActiveSet, enforce


class LoadingProjector(NamedTuple):
    """Solves ``min |basis (a - a_draw)|^2`` subject to ``differences a >= -slack``.

    All the programs share their matrices. They are whitened once, which leaves for each
    the shortest vector that satisfies a few inequalities with unit normals.
    """

    differences: Array
    lengths: Array
    normals: Array
    unwhiten: Array

    @classmethod
    def of(cls, basis: Array, differences: Array) -> "LoadingProjector":
        """Prepare for one (level, function) basis and one (step, function) constraint."""
        unwhiten = np.ascontiguousarray(np.linalg.inv(np.linalg.qr(basis, mode="r")))
        normals = differences @ unwhiten
        lengths = np.linalg.norm(normals, axis=1)
        # A step that no loading can move (a constant basis) is left to the fixed effects.
        inverse = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        return cls(differences * inverse[:, None], inverse, normals * inverse[:, None], unwhiten)

    def project(self, loadings: Array, slack: Array) -> None:
        """Project (batch, function, target) loadings in place.

        `slack` is (batch, step, target), or (batch, step, 1) where targets share it.
        """
        needed = np.ascontiguousarray(-slack * self.lengths[:, None])
        _project(loadings, needed, self, ActiveSet.of(loadings.shape[1]))


@compiled()
def _project(loadings: Array, needed: Array, projector: LoadingProjector, room: ActiveSet) -> None:
    differences, _, normals, unwhiten = projector
    (steps, size), x, frame = normals.shape, room.x, room.frame
    gap = np.empty(steps)
    for b in range(loadings.shape[0]):
        for t in range(loadings.shape[2]):
            worst, new, scale = 0.0, -1, 0.0
            for k in range(steps):
                value = needed[b, k, t if needed.shape[2] > 1 else 0]
                for m in range(size):
                    value -= differences[k, m] * loadings[b, m, t]
                gap[k], scale = value, max(scale, abs(value))
                if value > worst:
                    worst, new = value, k
            if new < 0:
                continue
            for m in range(size):
                x[m] = 0.0
            count = 0
            for _ in range(50 * steps):
                for m in range(size):
                    frame[count, m] = normals[new, m]
                count = enforce(room, count, worst)
                worst, new = 1e-13 * scale, -1
                for k in range(steps):
                    value = gap[k]
                    for m in range(size):
                        value -= normals[k, m] * x[m]
                    if value > worst:
                        worst, new = value, k
                if new < 0 or count < 0:
                    break
            for m in range(size):
                for c in range(m, size):
                    loadings[b, m, t] += unwhiten[m, c] * x[c]
