"""Draw what an ordinary cell would hold, where the measured one is empty or noisier.

Given the other sites, a site's field in harmonic t is normal, with a precision d_t and a gradient
g_t of minus its log density. Its periods j mix the harmonics through the time basis T. A cell's
own measurement, which exceeds the current value by e_j, adds its precision w_j. So the change to
the site's imputed cells is normal, with::

    precision = T diag(d) T' + diag(w)
    precision @ mean = w e - T g

A completed record's cells also share the error ``u eta``, with eta standard normal. Raising eta
lowers the fields by ``c = T' u``, so its change is normal too::

    precision = 1 + sum_t d_t c_t^2
    precision * mean = sum_t g_t c_t - eta
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...compute.runtime import compiled
from ...network import Network
from ...protocol import Stored
from ...solvers.solver import Roots, Solver
from .layout import Layout

# A shape without further noise, in a cell that has some, gets this part of its residual variance.
LEAST_VARIANCE = 1e-12


def posterior_scores(network: Network, layout: Layout, stored: Stored) -> tuple[Array, Array]:
    """The posterior mean and variance of every ordinary cell, on (site, period, shape)."""
    means, imputed = layout.measured_scores(network), layout.measurement.cells(network).imputed
    variances = np.zeros_like(means)
    if "imputed" in stored:  # format 1 kept every draw
        means[imputed] = stored["imputed"].mean(axis=0)
        variances[imputed] = stored["imputed"].var(axis=0)
    elif imputed.any():
        means[imputed] = stored["mean_imputed"]
        variances[imputed] = stored["mean_imputed_square"] - stored["mean_imputed"] ** 2
    return means, np.maximum(variances, 0)


class Gaps(NamedTuple):
    """The cells to impute, at the sites that have any, in units of each cell's scale.

    Attributes
    ----------
    cells : (site, period)
    precision : (site, period, shape)
        That of a cell's own measurement: zero if it is empty.
    excess : (site, period, shape)
        By how much the measurement exceeds the cell's current value.
    """

    cells: Array
    precision: Array
    excess: Array


class Imputer:
    """Redraws the cells that `Measurement.cells` gives an error, one site at a time."""

    def __init__(self, network: Network, layout: Layout) -> None:
        errors = layout.measurement.cells(network)
        self.cells = errors.imputed
        self.positions = np.nonzero(self.cells)
        self.sites = np.flatnonzero(self.cells.any(axis=1))
        self.time_basis = np.ascontiguousarray(layout.bases.time_basis)
        self.scale = layout.scales.cell_scale[self.sites, :, None]
        self.measured = np.nan_to_num(layout.measured_scores(network)[self.sites])
        least = LEAST_VARIANCE * layout.priors.residual_sd**2
        self.precision = 1 / np.maximum(errors.variance[self.sites], least)
        self.noisy, self.drift = errors.noisy[self.sites], errors.drift[self.sites] / self.scale
        self.drifts = bool(self.drift.any())
        # A cell without further noise exceeds its ordinary value by exactly u eta.
        exact = self.drift * ~self.noisy[..., None]
        self.to_eta = exact / ((exact**2).sum(axis=1, keepdims=True) + 1e-300)
        self.field_drift = np.einsum("jt,ijs->ist", self.time_basis, self.drift, order="C")

    def redraw(
        self,
        scores: Array,
        solver: Solver,
        covariances: Array,
        fields: Array,
        variance: Array,
        rng: np.random.Generator,
    ) -> None:
        """Redraw these cells of `scores` in place, given each component's centred field."""
        excess = (self.measured - scores[self.sites]) / self.scale
        if self.drifts:
            eta = np.einsum("ijs,ijs->is", self.to_eta, excess)
            excess -= self.drift * eta[:, None]
        gaps = Gaps(self.noisy, self.precision, excess)
        deviates = rng.standard_normal((int(self.noisy.sum()), scores.shape[-1]))
        roots = solver.roots(covariances, fields, self.sites)
        roots = roots._replace(weights=roots.weights / variance[:, None])
        changes = _impute(roots, self.time_basis, gaps, deviates).swapaxes(1, 2)
        if self.drifts:
            steps = _redraw_drift(roots, self.field_drift, eta, rng.standard_normal(eta.shape))
            changes -= self.drift * steps[:, None]
        scores[self.sites] += changes * self.scale


@compiled(reorder=True)
def _impute(roots: Roots, time_basis: Array, gaps: Gaps, deviates: Array) -> Array:
    """The change to each site's cells given everything else, by the formula at the top.

    `deviates` are standard normal, on (cell, shape). `roots` is kept up to date.
    """
    periods, shapes = len(time_basis), deviates.shape[1]
    changes = np.zeros((len(gaps.cells), shapes, periods))
    field_precision, field_gradient = np.zeros(periods), np.zeros(periods)  # by harmonic
    wanted, change = np.zeros(periods, np.int64), np.zeros(periods)  # by imputed cell
    cholesky = np.zeros((periods, periods))
    for shape in range(shapes):
        first_cell = 0
        for site in range(len(gaps.cells)):
            count = 0
            for period in range(periods):
                if gaps.cells[site, period]:
                    wanted[count] = period
                    count += 1
            if not count:
                continue
            for t in range(periods):
                component = shape * periods + t
                field_precision[t], field_gradient[t] = _conditional(roots, component, site)

            # Row by row: the Cholesky factor L of the precision, and L^-1 (w e - T g).
            for a in range(count):
                period = wanted[a]
                own_precision = gaps.precision[site, period, shape]
                for b in range(a + 1):
                    value = own_precision if a == b else 0.0
                    for t in range(periods):
                        both = time_basis[period, t] * time_basis[wanted[b], t]
                        value += both * field_precision[t]
                    for c in range(b):
                        value -= cholesky[a, c] * cholesky[b, c]
                    cholesky[a, b] = np.sqrt(value) if a == b else value / cholesky[b, b]
                value = own_precision * gaps.excess[site, period, shape]
                for t in range(periods):
                    value -= time_basis[period, t] * field_gradient[t]
                for c in range(a):
                    value -= cholesky[a, c] * change[c]
                change[a] = value / cholesky[a, a]

            # Adding the deviates and solving with L' gives a draw.
            for a in range(count - 1, -1, -1):
                value = change[a] + deviates[first_cell + a, shape]
                for c in range(a + 1, count):
                    value -= cholesky[c, a] * change[c]
                changes[site, shape, wanted[a]] = change[a] = value / cholesky[a, a]
            first_cell += count

            for t in range(periods):
                field_change = 0.0
                for a in range(count):
                    field_change += time_basis[wanted[a], t] * change[a]
                _shift(roots, shape * periods + t, site, field_change)
    return changes


@compiled(reorder=True)
def _redraw_drift(roots: Roots, field_drift: Array, eta: Array, deviates: Array) -> Array:
    """The change to each (site, shape)'s eta; `field_drift` is c on (site, shape, harmonic)."""
    steps, harmonics = np.zeros(eta.shape), field_drift.shape[2]
    for shape in range(eta.shape[1]):
        for site in range(len(eta)):
            loadings = field_drift[site, shape]
            if not loadings.any():
                continue
            precision, information = 1.0, -eta[site, shape]
            for t in range(harmonics):
                field_precision, field_gradient = _conditional(roots, shape * harmonics + t, site)
                precision += field_precision * loadings[t] ** 2
                information += field_gradient * loadings[t]
            step = information / precision + deviates[site, shape] / np.sqrt(precision)
            for t in range(harmonics):
                _shift(roots, shape * harmonics + t, site, -step * loadings[t])
            steps[site, shape] = step
    return steps


@compiled(reorder=True, inline=True)
def _conditional(roots: Roots, row: int, site: int) -> tuple[float, float]:
    """A field's ``diag K^-1`` and ``K^-1 y`` at a site: the d and g of the formula."""
    first, stop = roots.spans[site]
    column, rotated = roots.entries[roots.root[row], first:stop], roots.rotated[row]
    weights, diagonal, gradient = roots.weights[row], 0.0, 0.0
    if len(roots.coordinates):
        for e in range(len(column)):
            diagonal += column[e] * column[e]
            gradient += column[e] * rotated[roots.coordinates[first + e]]
        return weights[0] * diagonal, weights[0] * gradient
    for e in range(len(column)):
        diagonal += column[e] * weights[e] * column[e]
        gradient += column[e] * weights[e] * rotated[e]
    return diagonal, gradient


@compiled(inline=True)
def _shift(roots: Roots, row: int, site: int, change: float) -> None:
    """Update ``R y`` after a field has changed at one site."""
    first, stop = roots.spans[site]
    column, rotated = roots.entries[roots.root[row], first:stop], roots.rotated[row]
    if len(roots.coordinates):
        for e in range(len(column)):
            rotated[roots.coordinates[first + e]] += change * column[e]
    else:
        for e in range(len(column)):
            rotated[e] += change * column[e]
