"""What a fit keeps of each draw."""

import numpy as np

from ...arrays import Array
from ...solvers.solver import Solver
from .effects.regression import Regression

# The dimensions of what a `Recorder` keeps.
RECORDED_DIMS = {
    "beta": ("term", "p"),
    "coefficients": ("term", "curve_shape"),
    "field_mean": ("curve_shape", "harmonic"),
    "seasonal": ("slope", "slope_harmonic", "curve_shape"),
    "flexible": ("flexible_column", "curve_shape"),
    "shrinkage": ("curve_shape", "block"),
    "geometry": ("curve_shape", "harmonic"),
    "range": ("curve_shape", "harmonic"),
    "spatial_share": ("curve_shape", "harmonic"),
    "variance": ("curve_shape", "harmonic"),
    "mean_matters": ("slope",),
    "mean_imputed": ("empty_cell", "curve_shape"),
    "mean_imputed_square": ("empty_cell", "curve_shape"),
}


class Recorder:
    """Turns a draw into the reported effects and covariances.

    The effects are means over the periods, and linear in the draw. So the maps are found once,
    by passing each unit vector through `Regression.split` and `Layout.by_period`.
    """

    def __init__(self, regression: Regression, solver: Solver) -> None:
        layout, (harmonics, columns, _) = regression.layout, regression.columns.shape
        slopes, self.to_seasonal, self.to_flexible = regression.split(np.eye(columns))
        by_period = layout.by_period(slopes, self.to_seasonal, np.zeros((columns, harmonics)))
        self.to_terms = by_period.mean(axis=0)  # (term, column)
        self.to_intercept = layout.to_periods.mean(axis=0)  # (harmonic,)
        self.to_levels, self.centre = layout.bases.level_basis.T, layout.bases.centre.mean(axis=0)
        kernel = solver.kernel_of(np.arange(solver.shares.size))
        self.by_covariance = {
            "geometry": solver.kernels.geometry[kernel].astype(np.int8),
            "range": solver.kernels.ranges[kernel],
            "spatial_share": solver.shares.ravel(),
        }

    def effects(self, coefficients: Array, field_means: Array) -> dict[str, Array]:
        """From (shape, column) coefficients and (shape, harmonic) means."""
        terms = self.to_terms @ coefficients.T  # (term, shape)
        terms[0] += field_means @ self.to_intercept
        beta = terms @ self.to_levels
        beta[0] += self.centre
        kept = {"beta": beta, "coefficients": terms, "field_mean": field_means}
        optional = {"seasonal": self.to_seasonal, "flexible": self.to_flexible}
        return kept | {name: to @ coefficients.T for name, to in optional.items() if to.size}

    def covariances(self, covariances: Array) -> dict[str, Array]:
        """What these numbered covariances consist of."""
        return {name: values[covariances] for name, values in self.by_covariance.items()}
