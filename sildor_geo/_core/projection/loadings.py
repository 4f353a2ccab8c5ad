"""Stage two of the paper's model: project random-effect loadings, in bulk and exactly."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..compute.runtime import compiled


@dataclass(frozen=True)
class LoadingProjector:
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
        _project(loadings, needed, self.differences, self.normals, self.unwhiten)


@compiled()
def _project(
    loadings: Array, needed: Array, differences: Array, normals: Array, unwhiten: Array
) -> None:
    """The dual active-set method of Goldfarb and Idnani, for an identity objective."""
    steps, size = normals.shape
    gap, x, direction = np.empty(steps), np.empty(size), np.empty(size)
    # The active normals are frame' triangle, with orthonormal rows in `frame`.
    frame, triangle = np.empty((size + 1, size)), np.empty((size + 1, size + 1))
    force, shift = np.empty(size + 1), np.empty(size + 1)
    for b in range(loadings.shape[0]):
        for t in range(loadings.shape[2]):
            own = t if needed.shape[2] > 1 else 0
            worst, new, scale = 0.0, -1, 0.0
            for k in range(steps):
                value = needed[b, k, own]
                for m in range(size):
                    value -= differences[k, m] * loadings[b, m, t]
                gap[k] = value
                scale = max(scale, abs(value))
                if value > worst:
                    worst, new = value, k
            if new < 0:
                continue
            for m in range(size):
                x[m] = 0.0
            count = 0
            force[0] = 0.0
            for _ in range(50 * steps):
                for m in range(size):
                    direction[m] = normals[new, m]
                for a in range(count):
                    along = 0.0
                    for m in range(size):
                        along += frame[a, m] * direction[m]
                    triangle[a, count] = along
                    for m in range(size):
                        direction[m] -= along * frame[a, m]
                square = 0.0
                for m in range(size):
                    square += direction[m] * direction[m]
                full = worst / square if square > 1e-22 else 1e300
                length, leaving = full, -1
                for a in range(count - 1, -1, -1):
                    value = triangle[a, count]
                    for c in range(a + 1, count):
                        value -= triangle[a, c] * shift[c]
                    shift[a] = value / triangle[a, a]
                    if shift[a] > 0 and force[a] < length * shift[a]:
                        length, leaving = force[a] / shift[a], a
                if length == 1e300:
                    break
                for m in range(size):
                    x[m] += length * direction[m]
                for a in range(count):
                    force[a] -= length * shift[a]
                force[count] += length
                if leaving >= 0:
                    worst -= length * square
                    # Remove one column, and restore the triangle with Givens rotations.
                    count -= 1
                    for a in range(leaving, count + 1):
                        force[a] = force[a + 1]
                    for a in range(leaving, count):
                        for c in range(a + 2):
                            triangle[c, a] = triangle[c, a + 1]
                    for a in range(leaving, count):
                        radius = np.sqrt(triangle[a, a] ** 2 + triangle[a + 1, a] ** 2)
                        cos, sin = triangle[a, a] / radius, triangle[a + 1, a] / radius
                        for c in range(a, count):
                            up, down = triangle[a, c], triangle[a + 1, c]
                            triangle[a, c] = cos * up + sin * down
                            triangle[a + 1, c] = cos * down - sin * up
                        for m in range(size):
                            up, down = frame[a, m], frame[a + 1, m]
                            frame[a, m] = cos * up + sin * down
                            frame[a + 1, m] = cos * down - sin * up
                    continue
                worst, new = 1e-13 * scale, -1
                for k in range(steps):
                    value = gap[k]
                    for m in range(size):
                        value -= normals[k, m] * x[m]
                    if value > worst:
                        worst, new = value, k
                if new < 0:
                    break
                triangle[count, count] = np.sqrt(square)
                for m in range(size):
                    frame[count, m] = direction[m] / triangle[count, count]
                count += 1
                force[count] = 0.0
            for m in range(size):
                value = 0.0
                for c in range(m, size):
                    value += unwhiten[m, c] * x[c]
                loadings[b, m, t] += value
