"""What the parts learn from: first a least-squares fit, and then the draws of a pilot chain."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....bases import time_basis
from ....network import Network
from ....screening.stepwise import worth_fitting
from ....solvers.solver import Solver


@dataclass(frozen=True)
class LeastSquares:
    """The curves regressed on the covariates, with a mean per period and no regard for space.

    Attributes
    ----------
    centre : (period, level)
    covariate_centre : (period, slope)
        The means over the observed sites.
    covariates : (observed cell, slope)
        Less their centre.
    residuals : (site, period, level)
        Zero in an empty cell.
    span : (level, function)
        The orthonormal polynomials in p that the model may use.
    time_basis : (period, harmonic)
    floor
        A variance too small to matter, which shapes that the data never use get in place of zero.
    """

    network: Network
    centre: Array
    covariate_centre: Array
    covariates: Array
    residuals: Array
    span: Array
    time_basis: Array
    floor: float

    @classmethod
    def of(cls, network: Network, span: Array) -> "LeastSquares":
        """Fit every level on its own."""
        observed = network.observed
        centre = np.nanmean(network.q, axis=0)
        covariate_centre = np.nanmean(np.where(observed[..., None], network.z, np.nan), axis=0)
        curves = (network.q - centre)[observed]
        covariates = (network.z - covariate_centre)[observed]
        used = covariates[:, worth_fitting(covariates, curves, len(observed))]
        residuals = np.zeros_like(network.q)
        residuals[observed] = curves - used @ np.linalg.lstsq(used, curves, rcond=None)[0]
        time, floor = time_basis(network.time, network.cyclic), 1e-12 * np.nanvar(network.q)
        return cls(network, centre, covariate_centre, covariates, residuals, span, time, floor)

    def components(self, period_scale: Array) -> tuple[Array, Array]:
        """Principal components of the residuals, once each period is divided by its scale.

        Gives the shapes on (level, shape), largest first, and the (shape, harmonic) variances.
        """
        coordinates = self.residuals @ self.span / period_scale[:, None]  # (site, period, function)
        observed = self.network.observed
        scatter = coordinates[observed].T @ coordinates[observed]
        rotation = np.linalg.eigh(scatter)[1][:, ::-1]
        fields = self.time_basis.T @ coordinates @ rotation  # (site, harmonic, shape)
        return self.span @ rotation, (fields**2).mean(axis=0).T + self.floor


class LeftOut(NamedTuple):
    """The errors of values that were predicted without themselves, and their variances."""

    errors: Array
    variances: Array


class PilotDraw(NamedTuple):
    """One state of a pilot chain. Components are numbered shape by shape.

    Attributes
    ----------
    log_likelihood : (component, covariance)
        Given the coefficients and imputations, with the field's mean and variance integrated out.
    fields : (component, site)
        Less their means.
    covariance, variance : (component,)
    scores : (site, period, shape)
        With the imputations.
    solver
        Prepared for `covariance`.
    matters : (slope,)
        Zero where the selection has left it out.
    """

    log_likelihood: Array
    fields: Array
    covariance: Array
    variance: Array
    scores: Array
    solver: Solver
    matters: Array

    def leave_sites_out(self) -> LeftOut:
        """Krige each field at each site from the other sites; on (shape, harmonic, site).

        The error is ``(K^-1 y) / diag K^-1``, and its variance ``variance / diag K^-1``.
        """
        diagonals = self.solver.diagonals(self.covariance)
        errors = self.solver.solve(self.covariance, self.fields) / diagonals
        variances = self.variance[:, None] / diagonals
        shape = self.scores.shape[::-1]
        return LeftOut(errors.reshape(shape), variances.reshape(shape))

    def leave_cells_out(self, time_basis: Array) -> LeftOut:
        """Predict each cell from all others, its own site's included; on (shape, period, site).

        Given the other sites, a site's harmonics t have independent errors e with variances v.
        Its periods j mix them through the time basis T, so that::

            precision_j = sum_t T_jt^2 / v_t
            error_j = sum_t T_jt e_t / v_t / precision_j
        """
        errors, variances = self.leave_sites_out()
        precisions = time_basis**2 @ (1 / variances)
        return LeftOut(time_basis @ (errors / variances) / precisions, 1 / precisions)
