"""Let the pilots' errors say how much noise a cell's count explains."""

import numpy as np
from scipy.special import softmax

from ...arrays import Array
from ...network import Network
from ...spatial.noise import count_factor
from .layout import Layout
from .pilot import Step

# A priori, about this share of the noise is sampling noise, within a factor of e.
USUAL_SHARE = 0.7


def _log_likelihood(errors: Array, variances: Array) -> float:
    """Laplace's, which a few wild cells cannot sway, with a common scale profiled out."""
    size = np.mean(np.abs(errors) / np.sqrt(variances)) + 1e-300
    return -np.log(size) - np.log(variances).mean() / 2


def thin_variance(network: Network, layout: Layout, step: Step, thinness: Array) -> Array:
    """For each shape, the variance that a unit of thinness adds to a cell.

    It is judged from each cell's error given all others, those of its own site included.
    """
    shapes, time, seen = len(layout.variance_scale), layout.time_basis, network.observed.T
    if not thinness.any():
        return np.zeros(shapes)
    errors, variances = (a.reshape(shapes, len(time), -1) for a in step.leave_one_out())
    precision = (time**2 @ (1 / variances))[:, seen]
    errors = (time @ (errors / variances))[:, seen] / precision
    thinness, found = thinness.T[seen], np.empty(shapes)
    for s, (error, variance) in enumerate(zip(errors, 1 / precision, strict=True)):
        grid = np.geomspace(0.01, 30, 25) * np.median(variance)
        log = [len(error) * _log_likelihood(error, variance + v * thinness) for v in grid]
        found[s] = np.exp(softmax(log) @ np.log(grid))
    return found


def count_share(network: Network, layout: Layout, step: Step) -> float:
    """The share in `count_factor` under which whole left-out sites are best covered."""
    assert network.counts is not None
    grid, time, basis = layout.variance_scale.shape, layout.time_basis, layout.level_basis
    solver, (errors, variances) = step.solver, step.leave_one_out()
    nugget = step.variance * (1 - solver.shares.ravel()[step.law])
    # What the variance would be, had the site the typical count.
    variances -= nugget[:, None] * (solver.kernels.nuggets[solver.kernel_of(step.law)] - 1)
    errors = (time @ errors.reshape(*grid, -1)).T
    errors += (layout.scores(network.q) - step.scores) / layout.cell_scale[..., None]
    seen = network.observed
    errors = errors[seen] @ basis.T
    variances = (time**2 @ variances.reshape(*grid, -1)).T[seen] @ basis.T**2
    noise = nugget.reshape(grid).min(axis=1) @ basis.T**2
    latent, counts = np.maximum(variances - noise, 0), network.counts[seen, None]
    steps = np.linspace(-3, 3, 25)
    factors = (count_factor(counts, layout.typical_count, USUAL_SHARE * np.exp(x)) for x in steps)
    log = np.array([_log_likelihood(errors, latent + noise * factor) for factor in factors])
    # A site's cells err together; four count as one.
    return USUAL_SHARE * np.exp(softmax(log * seen.sum() / 4 - steps**2 / 2) @ steps)
