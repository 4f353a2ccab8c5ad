"""How the size of the random effect varies over space: the sites' `roughness`, kriged."""

import numpy as np
from scipy.special import polygamma, softmax

from ...arrays import Array
from ...solvers.averaging import Mixture
from ...solvers.solver import Solver
from .layout import Layout

# Scales estimated from the data are moved halfway, in logs, to the common scale. In full
# they chase outliers, and held-out bands come out too narrow.
SHRINKAGE = 0.5


def roughness_laws(layout: Layout, solver: Solver) -> tuple[Array, Array]:
    """The chance of each plain law for the roughness, and its variance under that law."""
    sites, plain = len(layout.roughness), len(layout.range_grid) * len(layout.share_grid)
    squares, _, log_determinants = solver.survey(layout.roughness[None])
    squares = squares[0, :plain] + 1e-300
    return softmax(-log_determinants[:plain] / 2 - sites / 2 * np.log(squares)), squares / sites


def scale_mixture(layout: Layout, solver: Solver | None = None) -> Mixture:
    """The roughness as a field: over all plain laws, or without a solver under the layout's."""
    if solver is None:
        laws, chances, variances = layout.roughness_law[None], np.ones(1), layout.roughness_variance
    else:
        chances, variances = roughness_laws(layout, solver)
        laws = np.flatnonzero(chances > 1e-12)
        chances, variances = chances[laws], variances[laws]
    # A variance of zero would make the field's own noise a division by zero.
    variances = np.maximum(chances * variances, 1e-300)
    return Mixture(
        0 * laws, laws, chances, variances, 0 * chances, chances[:, None] * layout.roughness
    )


def scales(layout: Layout, mean: Array, variance: Array) -> tuple[Array, Array]:
    """The scale, and the standard deviation of its log, from the kriged roughness."""
    # Even equal sites differ in roughness by the sampling error of a log chi-square.
    variance = variance - polygamma(1, layout.roughness_count / 2) / 4
    return np.exp(SHRINKAGE * mean), np.sqrt(np.maximum(variance, 0))
