"""Exact Gibbs sweeps for the componentwise model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...network import Network
from ...spatial.space import Spectra
from .imputation import impute
from .layout import Layout

# The prior variance of a field's mean, as a multiple of the field's own variance. The site
# scale multiplies this mean too. Were it left out of the scaling, the scale (which comes from
# these data) would act as a covariate, and drag the intercept far from the data.
MEAN_VARIANCE = 10.0


@dataclass
class State:
    """One point of the chain. Components are numbered shape by shape.

    Attributes
    ----------
    scores : (site, period, shape)
        The data in the level basis, with the empty cells imputed.
    rotated : (range, shape, harmonic, eigenvector)
        The same, scaled and in each range's eigenbasis.
    coefficients : (shape, harmonic, slope + 1)
        The slopes, repeated for every harmonic, and the mean of the component's field.
    law, variance : (component,)
        `law` is a flat index into the (range, share) grid.
    chances : (component, law)
        The unnormalised probabilities that `law` was drawn with.
    """

    scores: Array
    rotated: Array
    coefficients: Array
    law: Array
    variance: Array
    chances: Array


class ComponentwiseSampler:
    """Draws each component's law with its loadings integrated out, then the fixed effects."""

    def __init__(
        self, network: Network, layout: Layout, spectra: Spectra, variance_shape: float
    ) -> None:
        self.network, self.layout, self.spectra = network, layout, spectra
        self.constants = dict(vars(layout))
        sites = len(network.q)
        self.shape = variance_shape + sites / 2
        self.precisions = spectra.precisions(layout.shares)
        self.weighting = np.ascontiguousarray(self.precisions.swapaxes(1, 2))
        components = layout.variance_scale.size
        self.log_base = np.log(layout.grid_prior.reshape(components, -1))
        self.log_base += np.log(self.precisions).sum(axis=-1).ravel() / 2

        ones = np.ones((1, len(network.time), sites))
        design = np.concatenate([layout.rotate(network.z - layout.covariate_centre), ones])
        self.design = self._to_eigenbases(design.swapaxes(0, 1))
        self.grams = np.concatenate(
            [
                (part * precision[:, None, None, :]) @ part.mT
                for part, precision in zip(self.design, self.precisions, strict=True)
            ]
        )
        self.grams[..., -1, -1] += 1 / MEAN_VARIANCE

        # Integrating out a field's mean is a rank-one update of its law.
        root = np.sqrt(self.grams[:, 0, -1, -1])
        self.log_base -= np.log(root)
        self.pulling = self.design[:, 0, -1, :, None] * self.weighting
        self.pulling /= root.reshape(len(self.design), 1, -1)

        self.empty = ~network.observed
        self.gaps = np.flatnonzero(self.empty.any(axis=1))
        self.gap_vectors = np.ascontiguousarray(spectra.vectors[:, self.gaps])

    def _to_eigenbases(self, values: Array) -> Array:
        rotated = values.reshape(-1, values.shape[-1]) @ self.spectra.vectors
        return rotated.reshape(-1, *values.shape)

    def state_at(self, scores: Array, coefficients: Array) -> State:
        """The state with these complete scores and coefficients; a sweep draws the rest."""
        rotated, unset = self._to_eigenbases(self.layout.rotate(scores)), np.empty(0)
        return State(scores, rotated, coefficients, unset, unset, unset)

    def start(self, rng: np.random.Generator) -> State:
        scores = self.layout.scores(self.network.q)
        scores = np.where(np.isnan(scores), np.nanmean(scores, axis=0), scores)
        coefficients = np.zeros((*self.layout.variance_scale.shape, self.design.shape[2]))
        state = self.state_at(scores, coefficients)
        # A random law for each component disperses the first fixed effects.
        state.law = rng.integers(self.log_base.shape[1], size=len(self.log_base))
        state.variance = self.layout.variance_scale.ravel() + state.rotated[0].var(axis=-1).ravel()
        self._draw_coefficients(state, rng)
        return state

    def sweep(self, state: State, rng: np.random.Generator, warming: bool) -> None:
        self._draw_laws(state, rng)
        residuals = self._draw_coefficients(state, rng)
        if len(self.gaps):
            self._draw_gaps(state, residuals, rng)

    def _draw_laws(self, state: State, rng: np.random.Generator) -> None:
        """Draw each (range, share) given the slopes alone, then the variance."""
        components, ranges = len(self.log_base), len(self.design)
        parts = np.empty((2, ranges, components, self.weighting.shape[-1]))
        slopes = np.ascontiguousarray(state.coefficients[:, 0, :-1])
        # A few ranges at a time keep the residuals in cache.
        batch = max(1, 50_000 // state.rotated[0].size)
        for g in range(0, ranges, batch):
            some = slice(g, g + batch)
            residuals = np.empty_like(state.rotated[some])
            np.matmul(slopes, self.design[some, :, :-1], out=residuals.swapaxes(1, 2))
            residuals -= state.rotated[some]
            flat = residuals.reshape(len(residuals), components, -1)
            np.matmul(flat, self.pulling[some], out=parts[1, some])
            flat *= flat
            np.matmul(flat, self.weighting[some], out=parts[0, some])
        squares = (parts[0] - parts[1] ** 2).swapaxes(0, 1).reshape(components, -1)
        scales = self.layout.variance_scale.reshape(-1, 1) + np.maximum(squares, 0) / 2
        log = self.log_base - self.shape * np.log(scales)
        state.chances = np.exp(np.maximum(log - log.max(axis=1, keepdims=True), -600))
        cumulative = state.chances.cumsum(axis=1)
        state.law = (cumulative < rng.random((components, 1)) * cumulative[:, -1:]).sum(axis=1)
        chosen = scales[np.arange(components), state.law]
        state.variance = chosen / rng.gamma(self.shape, size=components)

    def weights(self, state: State) -> Array:
        """The precision of each (component, eigenvector) under the component's current law."""
        precisions = self.precisions.reshape(-1, self.precisions.shape[-1])
        return precisions[state.law] / state.variance[:, None]

    def _own(self, state: State) -> tuple[Array, Array]:
        """Each component's data and design, in the eigenbasis of its own range."""
        shapes, harmonics, _ = state.coefficients.shape
        g = (state.law // len(self.layout.share_grid)).reshape(shapes, harmonics)
        t = np.arange(harmonics)
        return state.rotated[g, np.arange(shapes)[:, None], t], self.design[g, t]

    def residuals(self, state: State) -> Array:
        """The loadings on (component, eigenvector)."""
        data, design = self._own(state)
        return _residuals(data, design, state.coefficients)

    def _draw_coefficients(self, state: State, rng: np.random.Generator) -> Array:
        """Weighted regression: each shape's slopes with the means integrated out, then those."""
        shapes, harmonics, columns = state.coefficients.shape
        data, design = self._own(state)
        linear = design @ (self.weights(state).reshape(data.shape) * data)[..., None]
        gram = self.grams[state.law.reshape(shapes, harmonics), np.arange(harmonics)]
        gram /= state.variance.reshape(shapes, harmonics, 1, 1)
        own, link, pull = gram[..., -1, -1:], gram[..., -1, :-1], linear[..., -1, :]
        precision = gram[..., :-1, :-1].sum(axis=1) - (link / own).mT @ link
        precision += np.eye(columns - 1) / self.layout.effect_sd[:, None, None] ** 2
        target = linear[..., :-1, :].sum(axis=1) - (link / own).mT @ pull
        target += np.linalg.cholesky(precision) @ rng.standard_normal(target.shape)
        slopes = np.linalg.solve(precision, target)
        means = (pull - link @ slopes) / own + rng.standard_normal(own.shape) / np.sqrt(own)
        state.coefficients[..., :-1], state.coefficients[..., -1:] = slopes.mT, means
        return _residuals(data, design, state.coefficients)

    def _draw_gaps(self, state: State, residuals: Array, rng: np.random.Generator) -> None:
        layout, empty = self.layout, self.empty[self.gaps]
        normal = rng.standard_normal((int(empty.sum()), state.scores.shape[-1]))
        g = state.law // len(layout.share_grid)
        time = np.ascontiguousarray(layout.time_basis)
        moves = impute(residuals, self.weights(state), g, self.gap_vectors, time, empty, normal)
        scale = layout.site_scale[self.gaps, None] * layout.period_scale
        state.scores[self.gaps] += moves.swapaxes(1, 2) * scale[..., None]
        rotated = (moves @ time).reshape(len(self.gaps), -1).T
        for part, vectors in zip(state.rotated, self.gap_vectors, strict=True):
            part += np.dot(rotated, vectors).reshape(part.shape)

    def record(self, state: State) -> dict[str, Any]:
        layout, grid = self.layout, state.coefficients.shape[:2]
        slopes = state.coefficients[:, 0, :-1].T
        time = layout.period_scale[:, None] * layout.time_basis
        means = time @ state.coefficients[..., -1].T
        intercept = (means - layout.covariate_centre @ slopes).mean(axis=0)
        coefficients = np.vstack([intercept, slopes])
        beta = coefficients @ layout.level_basis.T
        beta[0] += layout.centre.mean(axis=0)
        g, r = np.divmod(state.law.reshape(grid), len(layout.share_grid))
        kept = {
            "beta": beta,
            "coefficients": coefficients,
            "field_mean": state.coefficients[..., -1],
            "range": layout.range_grid[g],
            "spatial_share": layout.share_grid[r],
            "variance": state.variance.reshape(grid),
        }
        if len(self.gaps):
            kept["imputed"] = state.scores[self.empty]
        return kept


def _residuals(data: Array, design: Array, coefficients: Array) -> Array:
    fitted = (coefficients[..., None, :] @ design)[..., 0, :]
    return (data - fitted).reshape(-1, data.shape[-1])
