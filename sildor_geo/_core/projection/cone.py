"""Stage one: project fixed effects onto the cone of Theorem 1."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compute.runtime import compiled
from .active_set import ActiveSet, enforce


def smallest_steps(steps: Array, groups: Array) -> Array:
    """The least value of each step over the covariate cube: ``d_0 + sum_l min(0, d_l)``.

    `steps` is (..., term, step). At most one indicator of a categorical covariate is on.
    """
    least = steps[..., 0, :].copy()
    for group in np.unique(groups):
        least += steps[..., 1 + np.flatnonzero(groups == group), :].min(axis=-2, initial=0)
    return least


class _Cone(NamedTuple):
    """A move X in whitened coordinates changes the steps by ``terms X normals'``.

    `edges` bounds each covariate's run of terms.
    """

    terms: Array
    normals: Array
    edges: Array


def project_effects(
    draws: Array, gram: Array, basis: Array, differences: Array, groups: Array, offset: Array
) -> Array:
    """Move each draw to the nearest effects whose curve rises at every covariate value.

    Parameters
    ----------
    draws : (draw, term, coefficient)
    gram, basis
        ``X'X = gram kron basis'basis`` is the metric.
    differences : (step, coefficient)
        Maps coefficients to the steps that must not be negative.
    groups : (slope,)
    offset : (step,)
        Known steps of the intercept that its coefficients do not carry.
    """
    terms = np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(gram / gram[0, 0])).T)
    levels = np.linalg.inv(np.linalg.qr(basis, mode="r"))
    start = draws @ differences.T
    start[:, 0] += offset
    moves = np.zeros(draws.shape)
    if start.size:
        edges = 1 + np.flatnonzero(np.diff(groups, prepend=-1, append=-1))
        cone = _Cone(terms, np.ascontiguousarray(differences @ levels), edges)
        _shortest_moves(start, cone, ActiveSet.of(draws[0].size), moves)
    return draws + terms @ moves @ levels.T


@compiled(reorder=True)
def _shortest_moves(start: Array, cone: _Cone, room: ActiveSet, moves: Array) -> None:
    """Enforce the worst corner of the worst step until none falls; `2^q` are never listed."""
    move, corner = room.x.reshape(moves.shape[1:]), np.empty(len(cone.terms))
    lengths = np.sqrt((cone.normals**2).sum(axis=1)) + 1e-300
    for d in range(len(start)):
        move[:], count, tolerance = 0.0, 0, 1e-12 * np.abs(start[d]).max()
        for _ in range(200 * move.size):
            steps = start[d] + cone.terms @ move @ cone.normals.T
            worst, step = 0.0, -1
            for k in range(len(lengths)):
                fall = -_least(steps, k, cone, corner)
                if fall > tolerance and fall / lengths[k] > worst:
                    worst, step = fall / lengths[k], k
            if step < 0 or count < 0:
                break
            _least(steps, step, cone, corner)
            row = corner @ cone.terms
            size = np.sqrt(row @ row)
            room.frame[count] = np.outer(row / size, cone.normals[step] / lengths[step]).ravel()
            count = enforce(room, count, worst / size)
        moves[d] = move


@compiled(inline=True)
def _least(steps: Array, k: int, cone: _Cone, corner: Array) -> float:
    """Step k's least value over the cube; `corner` is set to where that is."""
    corner[0], total = 1.0, steps[0, k]
    for group in range(len(cone.edges) - 1):
        lowest, at = 0.0, -1
        for term in range(cone.edges[group], cone.edges[group + 1]):
            corner[term] = 0.0
            if steps[term, k] < lowest:
                lowest, at = steps[term, k], term
        if at > 0:
            corner[at], total = 1.0, total + lowest
    return total
