"""Exact Gibbs sweeps for the componentwise model."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...compute.runtime import compiled
from ...network import Network
from ...solvers.solver import Solver
from .imputation import Imputer
from .layout import Layout
from .regression import Regression, choose

# The prior variance of a field's mean, as a multiple of the field's own variance. The site
# scale multiplies this mean too. Were it left out of the scaling, the scale (which comes from
# these data) would act as a covariate, and drag the intercept far from the data.
MEAN_VARIANCE = 10.0
# Between visits to the data, a component moves among this many of its options.
TRIES = 4


class Options(NamedTuple):
    """The laws that each component may take, and their log prior, on (component, option)."""

    laws: Array
    log_prior: Array


class Evidence(NamedTuple):
    """All that a sweep needs of the data, for each component and each option it is trying.

    With r the residuals at the `anchor` coefficients, X the columns and K the option's law,
    `squares` is ``r' K^-1 r`` and `pull` is ``X K^-1 r``, both with the field's mean integrated
    out. `mean` is that mean's expectation.
    """

    anchor: Array
    options: Array
    squares: Array
    pull: Array
    mean: Array


_UNSET = partial(np.empty, 0)


@dataclass
class State:
    """One point of the chain. Components are numbered shape by shape.

    Attributes
    ----------
    scores : (site, period, shape)
        The data in the level basis, with the empty and thin cells imputed.
    coefficients : (shape, column)
    option, variance, mean : (component,)
    shrinkage : (shape, block)
    """

    scores: Array
    coefficients: Array
    option: Array = field(default_factory=_UNSET)
    variance: Array = field(default_factory=_UNSET)
    mean: Array = field(default_factory=_UNSET)
    shrinkage: Array = field(default_factory=_UNSET)
    evidence: Evidence | None = None
    sweeps: int = 0


class ComponentwiseSampler:
    """Draws each component's law with its loadings integrated out, then the fixed effects.

    Chains start from the imputations in `scores`, if a pilot has made some.
    """

    def __init__(
        self,
        network: Network,
        layout: Layout,
        solver: Solver,
        options: Options,
        variance_shape: float,
        scores: Array | None = None,
    ) -> None:
        self.network, self.layout, self.solver, self.laws = network, layout, solver, options.laws
        self.constants, self.first_scores = dict(vars(layout)), scores
        self.regression, self.imputer = Regression.of(network, layout), Imputer(network, layout)
        sites, harmonics = network.observed.shape
        self.shape = variance_shape + sites / 2
        # Only a visit to the data costs more as the network grows.
        self.sweeps_per_visit = min(2 + (sites >= 300) + sites // 1000, 16)
        self.components = np.arange(len(self.laws))

        # Components of one harmonic share the cross-products of a law.
        keys = self.laws + solver.shares.size * (self.components[:, None] % harmonics)
        keys, self.pair = np.unique(keys, return_inverse=True)
        harmonic, law = np.divmod(keys, solver.shares.size)
        grams = np.concatenate(
            [
                solver.grams(law[harmonic == t], np.vstack([np.ones(sites), columns]))
                for t, columns in enumerate(self.regression.columns)
            ]
        )
        self.mean_precision = grams[:, 0, 0] + 1 / MEAN_VARIANCE
        # How much of each column a field's mean would absorb.
        self.link = grams[:, 0, 1:] / self.mean_precision[:, None]
        self.grams = grams[:, 1:, 1:] - grams[:, 1:, :1] * self.link[:, None]
        volume = solver.log_determinants(law) + np.log(self.mean_precision)
        self.log_base = options.log_prior - volume[self.pair] / 2

    def start(self, rng: np.random.Generator) -> State:
        if self.first_scores is None:
            scores = self.layout.scores(self.network.q)
            scores = np.where(np.isnan(scores), np.nanmean(scores, axis=1, keepdims=True), scores)
        else:
            scores = self.first_scores.copy()
        shape = (scores.shape[-1], self.regression.columns.shape[1])
        state = State(scores, np.zeros(shape))
        self.settle(state, rng, 3)
        return state

    def settle(self, state: State, rng: np.random.Generator, sweeps: int = 1) -> None:
        """Fit the laws, variances, means and coefficients to the state's imputations."""
        self._visit(state, rng)
        state.sweeps = 0
        for _ in range(sweeps):
            self._draw_coefficients(state, self._draw_laws(state, rng), rng)

    def sweep(self, state: State, rng: np.random.Generator, warming: bool) -> None:
        # Imputations must forget their start during the warm-up, however short it is.
        if state.sweeps % min(self.sweeps_per_visit, 3 if warming else np.inf) == 0:
            if len(self.imputer.sites):
                fields, laws = self.residuals(state) - state.mean[:, None], self.law(state)
                self.imputer.redraw(state.scores, self.solver, laws, fields, state.variance, rng)
            self._visit(state, rng)
        state.sweeps += 1
        self._draw_coefficients(state, self._draw_laws(state, rng), rng)

    def law(self, state: State) -> Array:
        """Each component's current law."""
        return self.laws[self.components, state.option]

    def residuals(self, state: State) -> Array:
        """The fields with their means, on (component, site)."""
        values = self.layout.rotate(state.scores) - self.regression.fitted(state.coefficients)
        return values.reshape(len(self.laws), -1)

    def _visit(self, state: State, rng: np.random.Generator) -> None:
        """Draw each law among all its options, and gather the evidence on it and a few others."""
        columns = self.regression.columns
        squares, sums, solve = self.solver.weigh(self.laws, self.residuals(state))
        mean = sums / self.mean_precision[self.pair]
        squares -= sums * mean
        state.option = choose(self.log_base - self.shape * np.log(self._scales(squares)), rng)
        order = rng.random(self.laws.shape)
        order[self.components, state.option] = -1
        tries = order.argsort(axis=1)[:, :TRIES]
        own, solved = (self.components[:, None], tries), solve(tries)
        pull = solved.reshape(-1, len(columns), *solved.shape[1:]) @ columns.mT
        pull = pull.reshape(*tries.shape, columns.shape[1])
        pull -= sums[own][..., None] * self.link[self.pair[own]]
        state.evidence = Evidence(state.coefficients, tries, squares[own], pull, mean[own])

    def _scales(self, squares: Array) -> Array:
        """The scale of each variance's inverse-gamma conditional."""
        return self.layout.variance_scale.reshape(-1, 1) + np.maximum(squares, 0) / 2

    def _per_component(self, values: Array) -> Array:
        return np.repeat(values, len(self.regression.columns), axis=0)

    def _draw_laws(self, state: State, rng: np.random.Generator) -> Array:
        """Draw each law given the coefficients alone, then the variance; say which try won."""
        assert state.evidence is not None
        anchor, options, squares, pull, _ = state.evidence
        own, moved = (self.components[:, None], options), state.coefficients - anchor
        squares = _squares_at(self._per_component(moved), squares, pull, self.grams, self.pair[own])
        scales = self._scales(squares)
        won = choose(self.log_base[own] - self.shape * np.log(scales), rng)
        state.option = options[self.components, won]
        state.variance = scales[self.components, won] / rng.gamma(self.shape, size=len(won))
        return won

    def _draw_coefficients(self, state: State, won: Array, rng: np.random.Generator) -> None:
        """Draw each shape's coefficients with the fields' means integrated out, then those."""
        assert state.evidence is not None
        evidence, pair = state.evidence, self.pair[self.components, state.option]
        weights = 1 / state.variance.reshape(self.layout.variance_scale.shape)
        precision = _weighted_sums(self.grams, pair.reshape(weights.shape), weights)
        pull = evidence.pull[self.components, won].reshape(*weights.shape, precision.shape[1])
        pull = (weights[:, None] @ pull + evidence.anchor[:, None] @ precision)[:, 0]
        state.coefficients, state.shrinkage = self.regression.draw(
            precision, pull, state.coefficients, rng
        )
        moved = self._per_component(state.coefficients - evidence.anchor)
        mean = evidence.mean[self.components, won] - (self.link[pair] * moved).sum(axis=1)
        state.mean = rng.normal(mean, np.sqrt(state.variance / self.mean_precision[pair]))

    def record(self, state: State) -> dict[str, Any]:
        layout, kernels, grid = self.layout, self.solver.kernels, self.layout.variance_scale.shape
        slopes, seasonal, flexible = self.regression.split(state.coefficients)
        means, law = state.mean.reshape(grid), self.law(state).reshape(grid)
        coefficients = layout.by_period(slopes, seasonal, means).mean(axis=0)
        beta = coefficients @ layout.level_basis.T
        beta[0] += layout.centre.mean(axis=0)
        kept = {
            "beta": beta,
            "coefficients": coefficients,
            "field_mean": means,
            "geometry": kernels.geometry[self.solver.kernel_of(law)].astype(np.int8),
            "range": kernels.ranges[self.solver.kernel_of(law)],
            "spatial_share": self.solver.shares.ravel()[law],
            "variance": state.variance.reshape(grid),
        }
        optional = {"seasonal": seasonal, "flexible": flexible, "shrinkage": state.shrinkage}
        kept |= {name: values for name, values in optional.items() if values.size}
        if len(self.imputer.sites):
            imputed = state.scores[self.imputer.positions]
            kept |= {"mean_imputed": imputed, "mean_imputed_square": imputed**2}
        return kept


@compiled(reorder=True)
def _squares_at(moved: Array, squares: Array, pull: Array, grams: Array, pair: Array) -> Array:
    """Each (component, try) sum of squares, once the coefficients have `moved` from the anchor."""
    result = squares.copy()
    for c in range(pair.shape[0]):
        for m in range(pair.shape[1]):
            gram = grams[pair[c, m]]
            for a in range(len(gram)):
                row = 0.0
                for b in range(len(gram)):
                    row += gram[a, b] * moved[c, b]
                result[c, m] += moved[c, a] * (row - 2 * pull[c, m, a])
    return result


@compiled()
def _weighted_sums(grams: Array, pair: Array, weights: Array) -> Array:
    """Sum ``weights * grams[pair]`` over the harmonics of each shape."""
    sums = np.zeros((len(pair), grams.shape[1], grams.shape[2]))
    for s in range(pair.shape[0]):
        for t in range(pair.shape[1]):
            gram, weight = grams[pair[s, t]], weights[s, t]
            for a in range(len(gram)):
                for b in range(len(gram)):
                    sums[s, a, b] += weight * gram[a, b]
    return sums
