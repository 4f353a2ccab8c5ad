"""Exact Gibbs sweeps for the componentwise model.

Each component is a field over the n sites, with its own mean m, variance v and covariance K::

    y = X b + m + field,   field ~ N(0, v K),   m ~ N(0, MEAN_VARIANCE v),   v ~ InvGamma(a, c)

The harmonics of one shape share the coefficients b. With the residuals r = y - X b, both m and v
can be integrated out::

    mean_precision = 1' K^-1 1 + 1 / MEAN_VARIANCE
    squares = r' K^-1 r - (1' K^-1 r)^2 / mean_precision
    p(r | K) ~ (|K| mean_precision)^(-1/2) (c + squares / 2)^-(a + n / 2)

So a sweep draws K and then v given b alone; then b; then the means. `squares` is a quadratic in b,
whose coefficients a *visit* to the data gathers; see `quadratics.py`. Sweeps between visits cost
nothing per site. The cells that are imputed are redrawn in one of two ways:

- Where few sites have any, the quadratic *follows* those sites too. A chain then makes one visit,
  and its sweeps redraw the cells, and draw each covariance among all its options.
- Otherwise the chain *revisits* the data every few sweeps, and first redraws the cells.
"""

import copy
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ...arrays import Array, choose
from ...network import Network
from ...solvers.approaches import Options
from ...solvers.solver import Solver
from .effects.conjugate import Likelihood
from .effects.regression import Regression
from .imputation import Imputer
from .layout import Layout
from .quadratics import Grams, Maps, Visit, packed_size
from .recording import Recorder

# Sites are followed while they and the maps are at most so many, since a sweep costs the square
# of that, and while they add at most so many bytes to the grams.
MOST_FOLLOWED, MOST_FOLLOWED_BYTES = 72, 1e8
# Between revisits, a component moves among this many of its options: its *tries*.
TRIES = 4
# Imputations must forget their start however short the warm-up is, so it visits at least so often.
WARMUP_SWEEPS_PER_VISIT = 3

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
    choices : (shape, candidate)
        See `Selection`.
    visit
        The last one; None if the data are new.
    residuals : (component, site)
        At that visit.
    change : (component, map and followed site)
        Since that visit.
    """

    scores: Array
    coefficients: Array
    option: Array = field(default_factory=_UNSET)
    variance: Array = field(default_factory=_UNSET)
    mean: Array = field(default_factory=_UNSET)
    shrinkage: Array = field(default_factory=_UNSET)
    choices: Array = field(default_factory=_UNSET)
    visit: Visit | None = None
    residuals: Array = field(default_factory=_UNSET)
    change: Array = field(default_factory=_UNSET)
    sweeps: int = 0


def _sweeps_per_visit(sites: int) -> int:
    """Only a visit costs more as the network grows, so larger networks make fewer."""
    return min((2 if sites < 300 else 3) + sites // 1000, 16)


def worth_following(sites: int, maps: int, pairs: int) -> bool:
    """Whether to follow so many imputed sites, in so many grams of so many maps."""
    width = maps + sites
    added = packed_size(width) - packed_size(maps) + sites * (width + 2 * sites)
    return width <= MOST_FOLLOWED and 8 * pairs * added <= MOST_FOLLOWED_BYTES


def choose_away_from(current: Array, log_chances: Array, rng: np.random.Generator) -> Array:
    """Move each row's `current` index so that its (row, index) chances are kept.

    Lay the chances around a circle, take a random point within the current one, and go between a
    quarter and three quarters of the way round. A uniform point stays uniform. With options in the
    order of their ranges, a long range tends to be followed by a short one, which offsets the
    slopes' pull towards the range that they were drawn under.
    """
    chances = np.exp(log_chances - log_chances.max(axis=1, keepdims=True))
    ends, own = chances.cumsum(axis=1), (np.arange(len(current)), current)
    within, onwards = rng.random((2, len(current)))
    point = (ends[own] - within * chances[own] + (0.25 + onwards / 2) * ends[:, -1]) % ends[:, -1]
    return (ends > point[:, None]).argmax(axis=1)


class ComponentwiseSampler:
    """See `Sampler`. Chains start from the imputations and coefficients in `first`, if given.

    `revisits` says in which way imputed cells are redrawn; by default in the cheaper one.
    """

    def __init__(
        self,
        network: Network,
        layout: Layout,
        solver: Solver,
        options: Options,
        variance_shape: float,
        first: State | None = None,
        *,
        revisits: bool | None = None,
    ) -> None:
        self.network, self.layout = network, layout
        self.first = first and State(first.scores, first.coefficients, choices=first.choices)
        self.regression, self.imputer = Regression.of(network, layout), Imputer(network, layout)
        self.recorder = Recorder(self.regression, solver)
        self.maps = Maps.of(self.regression.columns)
        harmonics, self.map_count, sites = self.maps.values.shape
        self.shape = variance_shape + sites / 2  # of each variance's conditional
        self.sweeps_per_visit = _sweeps_per_visit(sites)
        # An empty cell can be tied closely to a covariance. A measured one is held by its value.
        self.sweeps_per_imputation = 2 if self.imputer.precision.all() else 1
        self.components = np.arange(len(options.covariances))
        if revisits is None:
            pairs = sum(len(np.unique(options.covariances[t::harmonics])) for t in range(harmonics))
            revisits = not worth_following(len(self.imputer.sites), self.map_count, pairs)
        self.revisits = revisits
        self._offer(solver, options)

    def _offer(self, solver: Solver, options: Options) -> None:
        self.solver, self.options = solver, options.covariances
        followed = np.empty(0, int) if self.revisits else self.imputer.sites
        self.grams = Grams(solver, self.options, self.maps, followed)
        # What an option's log posterior holds before the residuals are seen.
        self.log_weight = options.log_prior - self.grams.log_volume[self.grams.pair] / 2

    def offering(self, solver: Solver, options: Options) -> Self:
        """The same sampler with other options, to which a state must first `settle`."""
        other = copy.copy(self)
        other._offer(solver, options)
        return other

    @cached_property
    def constants(self) -> dict[str, Array]:
        return self.layout.arrays()

    def start(self, rng: np.random.Generator) -> State:
        if self.first is None:
            scores = self.layout.measured_scores(self.network)
            scores = np.where(np.isnan(scores), np.nanmean(scores, axis=1, keepdims=True), scores)
            state = State(scores, np.zeros((scores.shape[-1], self.regression.columns.shape[1])))
        else:
            state = copy.deepcopy(self.first)
        self.settle(state, self.residuals(state), rng, 3)
        return state

    def settle(
        self, state: State, residuals: Array, rng: np.random.Generator, sweeps: int = 1
    ) -> None:
        """Fit the covariances, variances, means and coefficients to the state's imputations."""
        self._visit(state, residuals, rng)
        state.sweeps = 0
        for _ in range(sweeps):
            self._draw_coefficients(state, self._draw_covariances(state, rng), rng)

    def sweep(self, state: State, rng: np.random.Generator, warming: bool) -> None:
        if self.revisits:
            interval = self.sweeps_per_visit
            interval = min(interval, WARMUP_SWEEPS_PER_VISIT) if warming else interval
            if state.sweeps % interval == 0:
                self._revisit(state, rng)
        else:
            self._follow(state, rng)
        self._draw_coefficients(state, self._draw_covariances(state, rng), rng)
        state.sweeps += 1

    def covariances(self, state: State) -> Array:
        """Each component's current covariance."""
        return self.options[self.components, state.option]

    def residuals(self, state: State) -> Array:
        """The fields with their means, on (component, site)."""
        values = self.layout.to_fields(state.scores) - self.regression.fitted(state.coefficients)
        return values.reshape(len(self.components), -1)

    def updated_residuals(self, state: State) -> Array:
        """The same from those at the last visit, which spares turning periods into harmonics."""
        if state.visit is None:
            return self.residuals(state)
        fitted = self.regression.fitted(state.coefficients - state.visit.coefficients)
        residuals = state.residuals - fitted.reshape(state.residuals.shape)
        residuals[:, self.grams.followed] += state.change[:, self.map_count :]
        return residuals

    def variance_scales(self, squares: Array) -> Array:
        """``c + squares / 2`` on (component, :), the scale of each variance's conditional."""
        return self.layout.priors.variance_scale.reshape(-1, 1) + np.maximum(squares, 0) / 2

    def _follow(self, state: State, rng: np.random.Generator) -> None:
        """Redraw the imputed cells from the quadratic, so with the fields' means integrated out."""
        if state.visit is None:
            self._visit(state, self.residuals(state), rng)
        assert state.visit is not None
        if len(self.imputer.sites) and state.sweeps % self.sweeps_per_imputation == 0:
            own = (self.components, state.option)
            cross_products = state.visit.cross_products[own]
            roots = self.grams.roots(self.grams.pair[own], cross_products, state.change)
            raised = self.imputer.redraw_from(state.scores, roots, state.variance, rng)
            state.change[:, self.map_count :] += raised

    def _revisit(self, state: State, rng: np.random.Generator) -> None:
        """Redraw the imputed cells from the whole fields, and visit the data."""
        residuals, sites = self.updated_residuals(state), self.imputer.sites
        if len(sites):
            fields = residuals - state.mean[:, None]
            roots = self.solver.roots(self.covariances(state), fields, sites)
            raised = self.imputer.redraw_from(state.scores, roots, state.variance, rng)
            residuals[:, sites] += raised
        self._visit(state, residuals, rng)

    def _visit(self, state: State, residuals: Array, rng: np.random.Generator) -> None:
        """Gather the quadratics of all options; or draw one, and take it and a few others."""
        weighed = self.solver.weigh(self.options, residuals)
        tries = np.indices(self.options.shape)[1]
        if self.revisits and tries.shape[1] > TRIES:
            scales = self.variance_scales(self.grams.centred(weighed))
            state.option = choose(self.log_weight - self.shape * np.log(scales), rng)
            # The other tries are taken at random, which leaves the posterior as it is.
            ranks = rng.random(self.options.shape)
            ranks[self.components, state.option] = -1
            tries = ranks.argsort(axis=1)[:, :TRIES].copy()
        state.visit, state.residuals = (
            self.grams.visit(state.coefficients, weighed, tries),
            residuals,
        )
        state.change = np.zeros((len(tries), self.grams.column_means.shape[1]))

    def _draw_covariances(self, state: State, rng: np.random.Generator) -> Array:
        """Draw each covariance among its tries, then its variance; say which try won."""
        visit, log_weight = state.visit, self.log_weight
        assert visit is not None
        if self.revisits:
            log_weight = log_weight[self.components[:, None], visit.tries]
        scales = self.variance_scales(self.grams.squares(visit, state.change))
        log_posterior = log_weight - self.shape * np.log(scales)
        if self.revisits or not len(state.option):
            won = choose(log_posterior, rng)
        else:
            won = choose_away_from(state.option, log_posterior, rng)
        state.option = visit.tries[self.components, won]
        state.variance = scales[self.components, won] / rng.gamma(self.shape, size=len(won))
        return won

    def _draw_coefficients(self, state: State, won: Array, rng: np.random.Generator) -> None:
        """Draw each shape's coefficients with the fields' means integrated out, then those."""
        visit, grams, (shapes, harmonics) = state.visit, self.grams, self.layout.bases.grid
        assert visit is not None
        own, count = (self.components, won), self.map_count
        pair = visit.pair[own]
        # Generalised least squares, in which each harmonic counts by one over its variance.
        weights = 1 / state.variance.reshape(shapes, harmonics)
        precision, information = grams.normal_equations(
            pair, visit.cross_products[own], state.change, weights
        )
        # X' Q y, from that and the fit that the visit had taken out of y.
        information += (visit.coefficients[:, None] @ precision)[:, 0]
        state.coefficients, state.shrinkage, state.choices = self.regression.draw(
            Likelihood(precision, information), state.coefficients, state.choices, rng
        )
        state.change[:, :count] = self.maps.along(state.coefficients - visit.coefficients)

        expected_mean = visit.mean[own] - np.vecdot(grams.column_means[pair], state.change)
        mean_sd = np.sqrt(state.variance / grams.mean_precision[pair])
        state.mean = expected_mean + mean_sd * rng.standard_normal(len(pair))

    def matters(self, state: State) -> Array:
        """1 for each slope that any shape has, and otherwise 0."""
        matters = np.ones(self.network.z.shape[-1])
        if state.choices.size:
            matters[self.regression.selection.candidates] = state.choices.any(axis=0)
        return matters

    def record(self, state: State) -> dict[str, Any]:
        grid = self.layout.bases.grid
        kept = self.recorder.effects(state.coefficients, state.mean.reshape(grid))
        kept |= self.recorder.covariances(self.covariances(state).reshape(grid))
        kept["variance"] = state.variance.reshape(grid)
        if state.shrinkage.size:
            kept["shrinkage"] = state.shrinkage
        if state.choices.size:
            kept["mean_matters"] = self.matters(state)
        if len(self.imputer.sites):
            imputed = state.scores[self.imputer.positions]
            kept |= {"mean_imputed": imputed, "mean_imputed_square": imputed**2}
        return kept
