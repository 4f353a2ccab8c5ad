"""Stage one: project fixed effects onto the cone of Theorem 1."""

import numpy as np
import quadprog

from ..arrays import Array


def worst_vertex(steps: Array, groups: Array) -> Array:
    """For each step of the curve, the corner of the covariate cube that makes it smallest.

    `steps` is (..., term, step); so is the result, which holds zeros and ones. At most one
    indicator of a categorical covariate is on, so `2^q` corners never need listing.
    """
    vertex = np.zeros_like(steps)
    vertex[..., 0, :] = 1
    for group in np.unique(groups):
        members = 1 + np.flatnonzero(groups == group)
        part = steps[..., members, :]
        lowest = part.argmin(axis=-2)[..., None, :] == np.arange(len(members))[:, None]
        vertex[..., members, :] = lowest & (part < 0)
    return vertex


def smallest_steps(steps: Array, groups: Array) -> Array:
    """The least value of each step over the covariate cube: ``d_0 + sum_l min(0, d_l)``."""
    return (worst_vertex(steps, groups) * steps).sum(axis=-2)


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
    # In whitened, unit-scaled coordinates quadprog sees an identity objective, which
    # keeps it clear of its trouble with badly scaled problems.
    terms = np.linalg.inv(np.linalg.cholesky(gram / gram[0, 0])).T
    levels = np.linalg.inv(np.linalg.qr(basis, mode="r"))
    whitened = differences @ levels
    size = draws[0].size
    identity, origin = np.eye(size), np.zeros(size)

    def steps_of(effects: Array) -> Array:
        steps = effects @ differences.T
        steps[..., 0, :] += offset
        return steps

    start = steps_of(draws)
    unit = np.abs(start).max(initial=0)
    projected = draws.copy()
    active: list[tuple[int, bytes]] = []
    for d in np.flatnonzero((smallest_steps(start, groups) < -1e-12 * unit).any(axis=-1)):
        # Neighbouring draws meet much the same constraints, which saves rounds.
        working, steps, solution = dict.fromkeys(active), start[d], None
        while True:
            vertex = worst_vertex(steps, groups)
            broken = np.flatnonzero((vertex * steps).sum(axis=0) < -1e-12 * unit)
            new = dict.fromkeys((int(k), vertex[:, k].tobytes()) for k in broken)
            if solution is not None and new.keys() <= working.keys():
                break
            working |= new
            step = [k for k, _ in working]
            corners = np.frombuffer(b"".join(c for _, c in working)).reshape(len(step), -1)
            rows = ((corners @ terms)[:, :, None] * whitened[step, None, :]).reshape(-1, size)
            norm = np.linalg.norm(rows, axis=1)
            need = -(corners * start[d][:, step].T).sum(axis=1) / (unit * norm)
            # The margin stops rounding from making dependent constraints look inconsistent.
            solution = quadprog.solve_qp(identity, origin, rows.T / norm, need - 1e-13, 0, True)
            move = terms @ solution[0].reshape(draws[0].shape) @ levels.T
            projected[d] = draws[d] + unit * move
            steps = steps_of(projected[d])
        active = [key for key, force in zip(working, solution[4], strict=True) if force > 0]
    return projected
