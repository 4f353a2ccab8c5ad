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
    if imputed.any():
        means[imputed] = stored["mean_imputed"]
        variances[imputed] = stored["mean_imputed_square"] - stored["mean_imputed"] ** 2
    return means, np.maximum(variances, 0)


class Gaps(NamedTuple):
    """The cells to impute, at the sites that have any, in units of each cell's scale.

    Attributes
    ----------
    starts : (site + 1,)
        Where each site's cells start, and where the last one's stop.
    periods : (cell,)
    precision : (site, period, shape)
        That of a cell's own measurement: zero if it is empty.
    excess : (site, period, shape)
        By how much the measurement exceeds the cell's current value.
    """

    starts: Array
    periods: Array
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
        self.periods, counts = np.nonzero(self.noisy)[1].copy(), self.noisy.sum(axis=1)
        self.starts, self.most_cells = np.r_[0, counts.cumsum()], counts.max(initial=0)
        self.drifts = bool(self.drift.any())
        # A cell without further noise exceeds its ordinary value by exactly u eta.
        exact = self.drift * ~self.noisy[..., None]
        self.to_eta = exact / ((exact**2).sum(axis=1, keepdims=True) + 1e-300)
        self.field_drift = self.drift.mT @ self.time_basis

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
        self.redraw_from(scores, solver.roots(covariances, fields, self.sites), variance, rng)

    def redraw_from(
        self, scores: Array, roots: Roots, variance: Array, rng: np.random.Generator
    ) -> Array:
        """The same from the fields' roots; gives the fields' change, on (component, site)."""
        excess = (self.measured - scores[self.sites]) / self.scale
        if self.drifts:
            eta = np.einsum("ijs,ijs->is", self.to_eta, excess)
            excess -= self.drift * eta[:, None]
        sites, periods, shapes = excess.shape
        gaps = Gaps(self.starts, self.periods, self.precision, excess)
        deviates = rng.standard_normal((len(self.periods), shapes)).T.copy()
        roots = roots._replace(weights=roots.weights / variance[:, None])
        changes, raised = np.zeros(excess.shape), np.zeros((sites, shapes, periods))
        room = np.empty((3, periods)), np.empty((self.most_cells, self.most_cells))
        _impute(roots, self.time_basis, gaps, deviates, *room, changes, raised)
        if self.drifts:
            steps = _redraw_drift(roots, self.field_drift, eta, rng.standard_normal(eta.shape))
            changes -= self.drift * steps[:, None]
            raised -= self.field_drift * steps[..., None]
        scores[self.sites] += changes * self.scale
        return raised.reshape(sites, shapes * periods).T


@compiled(reorder=True)
def _impute(
    roots: Roots,
    time_basis: Array,
    gaps: Gaps,
    deviates: Array,
    by_harmonic: Array,
    cholesky: Array,
    changes: Array,
    raised: Array,
) -> None:
    """Draw the change to each site's cells given everything else, by the formula at the top.

    It goes into `changes`, on (site, period, shape), and the fields' into `raised`, on
    (site, shape, harmonic). `deviates` are standard normal, on (shape, cell).
    `roots` is kept up to date. `by_harmonic` and `cholesky` are room to work in.
    """
    sites, shapes, harmonics = raised.shape
    field_precision, field_gradient, solved = by_harmonic[0], by_harmonic[1], by_harmonic[2]
    for shape in range(shapes):
        for site in range(sites):
            first = gaps.starts[site]
            count = gaps.starts[site + 1] - first
            if count == 0:
                continue
            for t in range(harmonics):
                component = shape * harmonics + t
                field_precision[t], field_gradient[t] = _conditional(roots, component, site)

            # Row by row: the Cholesky factor L of the precision, and L^-1 (w e - T g).
            for a in range(count):
                period = gaps.periods[first + a]
                own_precision = gaps.precision[site, period, shape]
                for b in range(a + 1):
                    other, value = gaps.periods[first + b], own_precision if a == b else 0.0
                    for t in range(harmonics):
                        value += time_basis[period, t] * time_basis[other, t] * field_precision[t]
                    for c in range(b):
                        value -= cholesky[a, c] * cholesky[b, c]
                    cholesky[a, b] = np.sqrt(value) if a == b else value / cholesky[b, b]
                value = own_precision * gaps.excess[site, period, shape]
                for t in range(harmonics):
                    value -= time_basis[period, t] * field_gradient[t]
                for c in range(a):
                    value -= cholesky[a, c] * solved[c]
                solved[a] = value / cholesky[a, a]

            # Adding the deviates and solving with L' gives a draw.
            for a in range(count - 1, -1, -1):
                period = gaps.periods[first + a]
                change = (solved[a] + deviates[shape, first + a]) / cholesky[a, a]
                for c in range(a):
                    solved[c] -= cholesky[a, c] * change
                changes[site, period, shape] = change
                for t in range(harmonics):
                    raised[site, shape, t] += time_basis[period, t] * change
            for t in range(harmonics):
                _shift(roots, shape * harmonics + t, site, raised[site, shape, t])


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
