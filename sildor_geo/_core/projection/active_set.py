"""The dual active-set method of Goldfarb and Idnani, for the shortest feasible vector.

Callers find a violated constraint themselves, so constraints need never be listed.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compute.runtime import compiled

NEVER = 1e300


class ActiveSet(NamedTuple):
    """Room for one program. The active normals are ``triangle' frame``.

    Attributes
    ----------
    x : (variable,)
    frame : (constraint, variable)
        Orthonormal rows.
    triangle : (constraint, constraint)
        Transposed, so that row a holds the coordinates of normal a.
    force, shift : (constraint,)
        The multipliers, and their rate of change.
    """

    x: Array
    frame: Array
    triangle: Array
    force: Array
    shift: Array

    @classmethod
    def of(cls, size: int) -> "ActiveSet":
        """Room for this many variables."""
        frame, triangle = np.zeros((size + 1, size)), np.zeros((size + 1, size + 1))
        return cls(np.zeros(size), frame, triangle, np.zeros(size + 1), np.zeros(size + 1))


@compiled(reorder=True, inline=True)
def enforce(room: ActiveSet, count: int, violation: float) -> int:
    """Satisfy the unit normal in ``frame[count]``; give the new number of active constraints.

    Gives -1 if that is impossible, which only rounding can cause.
    """
    x, frame, triangle, force, shift = room
    size = len(x)
    force[count] = 0.0
    for a in range(count):
        along = 0.0
        for m in range(size):
            along += frame[a, m] * frame[count, m]
        triangle[count, a] = along
        for m in range(size):
            frame[count, m] -= along * frame[a, m]
    while True:
        square = 0.0
        for m in range(size):
            square += frame[count, m] * frame[count, m]
        free = square > 1e-18 and count < size
        length, leaving = violation / square if free else NEVER, -1
        for a in range(count):
            shift[a] = triangle[count, a]
        for a in range(count - 1, -1, -1):
            rate = shift[a] = shift[a] / triangle[a, a]
            for c in range(a):
                shift[c] -= triangle[a, c] * rate
            if rate > 1e-12 and force[a] < length * rate:
                length, leaving = force[a] / rate, a
        if length == NEVER:
            return -1
        if free:
            for m in range(size):
                x[m] += length * frame[count, m]
            violation -= length * square
        for a in range(count):
            force[a] -= length * shift[a]
        force[count] += length
        if leaving < 0:
            triangle[count, count] = np.sqrt(square)
            for m in range(size):
                frame[count, m] /= triangle[count, count]
            return count + 1
        _release(room, count, leaving)
        count -= 1


@compiled(reorder=True, inline=True)
def _release(room: ActiveSet, count: int, leaving: int) -> None:
    """Drop one constraint, and restore the triangle with Givens rotations."""
    _, frame, triangle, force, _ = room
    for a in range(leaving, count):
        force[a] = force[a + 1]
        for c in range(min(a + 2, count)):
            triangle[a, c] = triangle[a + 1, c]
    for a in range(leaving, count - 1):
        radius = np.sqrt(triangle[a, a] ** 2 + triangle[a, a + 1] ** 2)
        cos, sin = triangle[a, a] / radius, triangle[a, a + 1] / radius
        for c in range(a, count):
            up, down = triangle[c, a], triangle[c, a + 1]
            triangle[c, a], triangle[c, a + 1] = cos * up + sin * down, cos * down - sin * up
        upper, lower = frame[a], frame[a + 1]
        for m in range(len(upper)):
            up, down = upper[m], lower[m]
            upper[m], lower[m] = cos * up + sin * down, cos * down - sin * up
    # The freed direction returns to the entering normal's remainder.
    along = triangle[count - 1, count - 1]
    for m in range(frame.shape[1]):
        frame[count - 1, m] = frame[count, m] + along * frame[count - 1, m]
