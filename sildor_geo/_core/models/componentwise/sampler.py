"""Exact Gibbs sweeps for the componentwise model.

Each component is a field over the n sites, with its own mean m, variance v and covariance K::

    y = X b + m + field,   field ~ N(0, v K),   m ~ N(0, MEAN_VARIANCE v),   v ~ InvGamma(a, c)

The harmonics of one shape share the coefficients b. With the residuals r = y - X b, both m and v
can be integrated out::

    mean_precision = 1' K^-1 1 + 1 / MEAN_VARIANCE
    squares = r' K^-1 r - (1' K^-1 r)^2 / mean_precision
    p(r | K) ~ (|K| mean_precision)^(-1/2) (c + squares / 2)^-(a + n / 2)

So a sweep draws K and then v given b alone; then b; then the means. `squares` is a quadratic in b,
whose coefficients a *visit* to the data gathers. Sweeps between visits cost nothing per site.
Each visit first redraws the cells that are imputed.
"""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, choose
from ...compute.runtime import compiled
from ...network import Network
from ...solvers.approaches import Options
from ...solvers.solver import Solver
from .imputation import Imputer
from .layout import Layout
from .regression import Regression

# The prior variance of a field's mean, as a multiple of the field's own variance. The site
# scale multiplies this mean too. Were it left out of the scaling, the scale (which comes from
# these data) would act as a covariate, and drag the intercept far from the data.
MEAN_VARIANCE = 10.0
# Between visits, a component moves among this many of its options: its *tries*.
TRIES = 4
# Imputations must forget their start however short the warm-up is, so it visits at least so often.
WARMUP_SWEEPS_PER_VISIT = 3

# The dimensions of what `record` keeps.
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
    "mean_imputed": ("empty_cell", "curve_shape"),
    "mean_imputed_square": ("empty_cell", "curve_shape"),
    "imputed": ("empty_cell", "curve_shape"),  # in format 1, which kept every draw
}


class Visit(NamedTuple):
    """All that a sweep needs of the data, with each field's mean integrated out.

    Attributes
    ----------
    coefficients : (shape, column)
        Those at which the residuals r were taken.
    tries : (component, try)
        Positions among the component's options.
    squares : (component, try)
    cross_products : (component, try, column)
        ``X' K^-1 r``.
    mean : (component, try)
        The expectation of the field's mean.
    """

    coefficients: Array
    tries: Array
    squares: Array
    cross_products: Array
    mean: Array


_UNSET = partial(np.empty, 0)


@dataclass
class State:
    """One point of the chain. Components are numbered shape by shape.

    Attributes
    ----------
    scores : (site, period, shape)
        The data in the level basis, with the imputations.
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
    visit: Visit | None = None
    sweeps: int = 0


def _sweeps_per_visit(sites: int) -> int:
    """Only a visit costs more as the network grows, so larger networks make fewer."""
    return min((2 if sites < 300 else 3) + sites // 1000, 16)


class ComponentwiseSampler:
    """See `Sampler`. Chains start from the imputations in `scores`, if a pilot has made some."""

    def __init__(
        self,
        network: Network,
        layout: Layout,
        solver: Solver,
        options: Options,
        variance_shape: float,
        scores: Array | None = None,
    ) -> None:
        self.network, self.layout, self.solver = network, layout, solver
        self.options, self.first_scores = options.covariances, scores
        self.regression, self.imputer = Regression.of(network, layout), Imputer(network, layout)
        sites, harmonics = network.observed.shape
        self.shape = variance_shape + sites / 2  # of each variance's conditional
        self.sweeps_per_visit = _sweeps_per_visit(sites)
        self.components = np.arange(len(self.options))

        # The columns differ between harmonics but not between shapes. So their cross-products are
        # made once per *pair* of harmonic and covariance; `pair` is on (component, option).
        harmonic_of = self.components[:, None] % harmonics
        keys, self.pair = np.unique(
            solver.shares.size * harmonic_of + self.options, return_inverse=True
        )
        pair_harmonic, pair_covariance = np.divmod(keys, solver.shares.size)
        with_ones = [np.vstack([np.ones(sites), columns]) for columns in self.regression.columns]
        grams = np.concatenate(
            [solver.grams(pair_covariance[pair_harmonic == t], x) for t, x in enumerate(with_ones)]
        )
        self.mean_precision = grams[:, 0, 0] + 1 / MEAN_VARIANCE  # (pair,)
        # The weighted mean of each column, which a field's own mean would absorb.
        self.column_means = grams[:, 0, 1:] / self.mean_precision[:, None]  # (pair, column)
        self.grams = grams[:, 1:, 1:] - grams[:, 1:, :1] * self.column_means[:, None]

        # What an option's log posterior holds before the residuals are seen.
        log_volume = solver.log_determinants(pair_covariance) + np.log(self.mean_precision)
        self.log_weight = options.log_prior - log_volume[self.pair] / 2

    @cached_property
    def constants(self) -> dict[str, Array]:
        return self.layout.arrays()

    def start(self, rng: np.random.Generator) -> State:
        if self.first_scores is None:
            scores = self.layout.measured_scores(self.network)
            scores = np.where(np.isnan(scores), np.nanmean(scores, axis=1, keepdims=True), scores)
        else:
            scores = self.first_scores.copy()
        shapes, columns = scores.shape[-1], self.regression.columns.shape[1]
        state = State(scores, np.zeros((shapes, columns)))
        self.settle(state, rng, 3)
        return state

    def settle(self, state: State, rng: np.random.Generator, sweeps: int = 1) -> None:
        """Fit the covariances, variances, means and coefficients to the state's imputations."""
        self._visit(state, rng)
        state.sweeps = 0
        for _ in range(sweeps):
            self._draw_coefficients(state, self._draw_covariances(state, rng), rng)

    def sweep(self, state: State, rng: np.random.Generator, warming: bool) -> None:
        interval = self.sweeps_per_visit
        if state.sweeps % (min(interval, WARMUP_SWEEPS_PER_VISIT) if warming else interval) == 0:
            if len(self.imputer.sites):
                fields = self.residuals(state) - state.mean[:, None]
                self.imputer.redraw(
                    state.scores, self.solver, self.covariances(state), fields, state.variance, rng
                )
            self._visit(state, rng)
        state.sweeps += 1
        self._draw_coefficients(state, self._draw_covariances(state, rng), rng)

    def covariances(self, state: State) -> Array:
        """Each component's current covariance."""
        return self.options[self.components, state.option]

    def residuals(self, state: State) -> Array:
        """The fields with their means, on (component, site)."""
        values = self.layout.to_fields(state.scores) - self.regression.fitted(state.coefficients)
        return values.reshape(len(self.components), -1)

    def variance_scales(self, squares: Array) -> Array:
        """``c + squares / 2`` on (component, :), the scale of each variance's conditional."""
        return self.layout.priors.variance_scale.reshape(-1, 1) + np.maximum(squares, 0) / 2

    def _visit(self, state: State, rng: np.random.Generator) -> None:
        """Draw each covariance among all its options, and prepare it and a few others as tries."""
        squares, sums, solve = self.solver.weigh(self.options, self.residuals(state))
        means = sums / self.mean_precision[self.pair]  # (component, option)
        squares -= sums * means
        log_posterior = self.log_weight - self.shape * np.log(self.variance_scales(squares))
        state.option = choose(log_posterior, rng)

        # The other tries are taken at random, which leaves the posterior as it is.
        ranks = rng.random(self.options.shape)
        ranks[self.components, state.option] = -1
        tries = ranks.argsort(axis=1)[:, :TRIES]
        tried = (self.components[:, None], tries)

        columns = self.regression.columns  # (harmonic, column, site)
        solved = solve(tries).reshape(*self.layout.bases.grid, tries.shape[1], -1)
        cross_products = (solved @ columns.mT).reshape(*tries.shape, columns.shape[1])
        cross_products -= sums[tried][..., None] * self.column_means[self.pair[tried]]
        state.visit = Visit(state.coefficients, tries, squares[tried], cross_products, means[tried])

    def _change_since_visit(self, state: State) -> Array:
        """By how much the coefficients have moved, on (component, column)."""
        assert state.visit is not None
        harmonics = len(self.regression.columns)
        return np.repeat(state.coefficients - state.visit.coefficients, harmonics, axis=0)

    def _draw_covariances(self, state: State, rng: np.random.Generator) -> Array:
        """Draw each covariance among its tries, then its variance; say which try won."""
        visit = state.visit
        assert visit is not None
        tried = (self.components[:, None], visit.tries)
        change = self._change_since_visit(state)
        squares = _squares_after(
            change, visit.squares, visit.cross_products, self.grams, self.pair[tried]
        )
        scales = self.variance_scales(squares)
        won = choose(self.log_weight[tried] - self.shape * np.log(scales), rng)
        state.option = visit.tries[self.components, won]
        state.variance = scales[self.components, won] / rng.gamma(self.shape, size=len(won))
        return won

    def _draw_coefficients(self, state: State, won: Array, rng: np.random.Generator) -> None:
        """Draw each shape's coefficients with the fields' means integrated out, then those."""
        visit, grid = state.visit, self.layout.bases.grid
        assert visit is not None
        pair = self.pair[self.components, state.option]
        # Generalised least squares, in which each harmonic counts by one over its variance.
        weights = 1 / state.variance.reshape(grid)
        precision = _weighted_sums(self.grams, pair.reshape(grid), weights)  # X' K^-1 X
        cross_products = visit.cross_products[self.components, won]
        cross_products = cross_products.reshape(*grid, precision.shape[1])
        # X' K^-1 y, from X' K^-1 r and the fit that the visit had taken out of y.
        information = weights[:, None] @ cross_products + visit.coefficients[:, None] @ precision
        state.coefficients, state.shrinkage = self.regression.draw(
            precision, information[:, 0], state.coefficients, rng
        )

        absorbed = (self.column_means[pair] * self._change_since_visit(state)).sum(axis=1)
        expected_mean = visit.mean[self.components, won] - absorbed
        state.mean = rng.normal(expected_mean, np.sqrt(state.variance / self.mean_precision[pair]))

    def record(self, state: State) -> dict[str, Any]:
        layout, solver, grid = self.layout, self.solver, self.layout.bases.grid
        slopes, seasonal, flexible = self.regression.split(state.coefficients)
        field_means, covariances = state.mean.reshape(grid), self.covariances(state).reshape(grid)
        coefficients = layout.by_period(slopes, seasonal, field_means).mean(axis=0)  # (term, shape)
        beta = coefficients @ layout.bases.level_basis.T
        beta[0] += layout.bases.centre.mean(axis=0)
        kept = {
            "beta": beta,
            "coefficients": coefficients,
            "field_mean": field_means,
            "geometry": solver.kernels.geometry[solver.kernel_of(covariances)].astype(np.int8),
            "range": solver.kernels.ranges[solver.kernel_of(covariances)],
            "spatial_share": solver.shares.ravel()[covariances],
            "variance": state.variance.reshape(grid),
        }
        optional = {"seasonal": seasonal, "flexible": flexible, "shrinkage": state.shrinkage}
        kept |= {name: values for name, values in optional.items() if values.size}
        if len(self.imputer.sites):
            imputed = state.scores[self.imputer.positions]
            kept |= {"mean_imputed": imputed, "mean_imputed_square": imputed**2}
        return kept


@compiled(reorder=True)
def _squares_after(
    change: Array, squares: Array, cross_products: Array, grams: Array, pair: Array
) -> Array:
    """``squares - 2 d' X' K^-1 r + d' X' K^-1 X d`` on (component, try), after a change d."""
    result = squares.copy()
    for component in range(pair.shape[0]):
        for tried in range(pair.shape[1]):
            gram = grams[pair[component, tried]]
            for a in range(len(gram)):
                row = 0.0
                for b in range(len(gram)):
                    row += gram[a, b] * change[component, b]
                row -= 2 * cross_products[component, tried, a]
                result[component, tried] += change[component, a] * row
    return result


@compiled()
def _weighted_sums(grams: Array, pair: Array, weights: Array) -> Array:
    """Sum ``weights * grams[pair]`` over the harmonics of each shape."""
    sums = np.zeros((len(pair), grams.shape[1], grams.shape[2]))
    for shape in range(pair.shape[0]):
        for harmonic in range(pair.shape[1]):
            gram, weight = grams[pair[shape, harmonic]], weights[shape, harmonic]
            for a in range(len(gram)):
                for b in range(len(gram)):
                    sums[shape, a, b] += weight * gram[a, b]
    return sums
