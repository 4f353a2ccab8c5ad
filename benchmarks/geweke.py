"""Geweke's joint-distribution test of both samplers, with empty cells and proper priors.

A sweep followed by fresh data must leave the prior invariant. The generators here are written
from the models' definitions, not from the samplers. The tests run a short form of this.

python -m benchmarks.geweke
"""

from dataclasses import replace

import numpy as np
from arviz_stats.base import array_stats
from scipy import linalg, special
from scipy.spatial.distance import cdist

from sildor_geo._core import bases
from sildor_geo._core.compute.runtime import single_threaded
from sildor_geo._core.models.componentwise import quadratics
from sildor_geo._core.models.componentwise import sampler as componentwise
from sildor_geo._core.models.componentwise.effects import regression, selection
from sildor_geo._core.models.componentwise.imputation import Imputer
from sildor_geo._core.models.componentwise.layout import Layout
from sildor_geo._core.models.separable import sampler as separable
from sildor_geo._core.network import Network, Records
from sildor_geo._core.solvers.approaches import Options
from sildor_geo._core.solvers.spectra import Spectra
from sildor_geo._core.spatial.space import Space

from .common import publish
from .dense import correlation

SITES, PERIODS, LEVELS = 6, 3, 3


class Case:
    """A small network; subclasses draw parameters from the prior and data given them."""

    def __init__(self):
        rng = np.random.default_rng(1)
        points, self.p = rng.uniform(size=(SITES, 2)), np.linspace(0.1, 0.9, LEVELS)
        self.distance, self.z = cdist(points, points), rng.uniform(size=(SITES, PERIODS, 1))
        self.empty = np.zeros((SITES, PERIODS), bool)
        self.empty[[0, 0, 3, 4], [0, 2, 1, 2]] = True
        q = np.where(self.empty[..., None], np.nan, rng.normal(size=(SITES, PERIODS, LEVELS)))
        self.network = Network(
            q, self.z, np.array([0]), self.p, np.arange(3.0), True, Space(points)
        )


class SeparableCase(Case):
    sampler_class = separable.SeparableSampler

    def __init__(self):
        super().__init__()
        time = np.hstack([bases.splines(self.network.time, count) for count in (2, 1)])
        fixed, levels = bases.bernstein(self.p, 1), bases.beta_densities(self.p, 2)
        self.bases = separable.Bases(fixed, levels, time, np.array([0, 2, 3]))
        priors = separable.Priors(0.25, (4, 12), (4, 1), (-1, 0.7), (0.5, 1))
        self.sampler = self.sampler_class(self.network, self.bases, priors, 1.5)

    def prior(self, rng):
        state = self.sampler.start(rng)
        state.coefficients = rng.normal(0, 0.5, (2, 2))
        state.noise, state.variance = 12 / rng.gamma(4), 1 / rng.gamma(4, size=3)
        state.parameters = rng.normal([-1, 0.5], [0.7, 1])
        root = np.linalg.cholesky(correlation(self.distance, *state.parameters))
        state.loadings = root @ rng.standard_normal((SITES, 3)) * np.sqrt(state.variance)
        return self.refresh(state, rng, np.ones_like(self.empty))

    def residual(self, state):
        fixed = (state.coefficients[0] + self.z * state.coefficients[1]) @ self.bases.fixed.T
        random = np.einsum(
            "ik,jk,sk->ijs", state.loadings, self.bases.time, self.bases.levels[:, [0, 0, 1]]
        )
        return state.q - fixed - random

    def refresh(self, state, rng, cells):
        fresh = rng.normal(state.q - self.residual(state), np.sqrt(state.noise))
        state.q[cells] = fresh[cells]
        self.sampler.network = replace(
            self.network, q=np.where(self.empty[..., None], np.nan, state.q)
        )
        return state

    def step(self, state, rng):
        self.sampler.sweep(state, rng, False)
        return self.refresh(state, rng, ~self.empty)

    def statistics(self, state):
        white = self.residual(state)[self.empty] / np.sqrt(state.noise)
        root = np.linalg.cholesky(correlation(self.distance, *state.parameters))
        loadings = np.linalg.solve(root, state.loadings) / np.sqrt(state.variance)
        logs = np.log([state.noise, *state.variance])
        return [
            *state.coefficients.ravel(),
            *state.parameters,
            *logs,
            *loadings[0],
            (white**2).mean(),
            (loadings**2).mean(),
        ]


class ComponentwiseCase(Case):
    """With seasonal slopes, a learned distance, nuggets by count, thin cells, offsets and drift.

    The last station is set aside as broken.
    """

    sampler_class, revisits = componentwise.ComponentwiseSampler, False

    def __init__(self):
        super().__init__()
        rng, time = np.random.default_rng(2), bases.harmonics(PERIODS, True)
        deficit, offset = np.zeros((SITES, PERIODS)), np.zeros((SITES, PERIODS, 2))
        deficit[[0, 1, 1], [1, 0, 2]], offset[1, 0] = (1, 2, 0.5), (1.5, -2)
        drift = np.zeros((SITES, PERIODS, 2))
        drift[[1, 3]] = rng.uniform(0.5, 1.5, (2, PERIODS, 2)) * ~self.empty[[1, 3], :, None]
        aside = np.broadcast_to(np.arange(SITES)[:, None] == SITES - 1, self.empty.shape)
        self.network = replace(self.network, records=Records(set_aside=aside))
        constants = {
            "drift": drift,
            "residual_sd": np.array([0.5, 0.8]),
            "seasons": time[:, 1:],
            "covariate_sd": np.array([0.5]),
            "anisotropy": np.array([[0, 0], [0.4, -0.3]]),
            "covariate_weights": np.array([[[0, 0]], [[0.3, 0]]]),
            "plain_share": np.array([1, 0.3]),
            "plain_ratio": np.array([1, 2.0]),
            "count_power": np.array([0, 0.8]),
            "sparseness": rng.normal(0, 0.7, SITES),
            "thinness": deficit,
            "thin_variance": np.array([0.4, 0.8]),
            "offset": offset,
            "level_basis": bases.polynomial_span(self.p, 2),
            "time_basis": time,
            "period_scale": rng.uniform(0.5, 2, PERIODS),
            "site_scale": rng.uniform(0.5, 2, SITES),
            "centre": rng.normal(size=(PERIODS, LEVELS)),
            "covariate_centre": self.z.mean(axis=0),
            "misfit_sd": np.zeros(LEVELS),
            "range_grid": np.array([0.1, 2]),
            "share_grid": np.array([0.2, 0.8]),
            "variance_scale": rng.uniform(1, 3, (2, PERIODS)),
            "effect_sd": np.array([0.7, 1.2]),
        }
        self.layout = layout = Layout.of(constants)
        self.chances = rng.dirichlet([4] * 8, 6)
        options = Options(np.tile(np.arange(8), (6, 1)), np.log(self.chances))
        solver = Spectra.of(
            layout.kernels(self.network, 0.5, np.arange(4)), layout.distances.share_grid
        )
        self.sampler = self.sampler_class(
            self.network, layout, solver, options, 3.0, revisits=self.revisits
        )
        self.scale = (layout.scales.site_scale[:, None] * layout.scales.period_scale)[..., None]
        self.roots = np.linalg.cholesky(list(self.correlations()))
        centred = self.z - layout.columns.covariate_centre
        self.columns = np.concatenate([centred, centred / 0.5 * time[:, 1:]], axis=-1)

    def correlations(self):
        height = self.network.site_means / self.network.site_means.std()
        stretched = self.network.space.points @ linalg.expm([[0.4, -0.3], [-0.3, -0.4]])
        learned = cdist(*[np.c_[stretched, 0.3 * height]] * 2)
        for u, ratio, power in ((1, 1, 0), (0.3, 2, 0.8)):
            nugget = np.diag(np.exp(power * self.layout.measurement.log_count_ratio))
            for rho in self.layout.distances.range_grid:
                both = (1 - u) * np.exp(-learned / rho) + u * np.exp(-self.distance / ratio / rho)
                yield from (r * both + (1 - r) * nugget for r in self.layout.distances.share_grid)

    def measure(self, state, rng):
        """Fresh data given the parameters."""
        layout, sd = self.layout, np.sqrt(state.variance[:, None])
        fields = (self.roots[state.option] @ rng.standard_normal((6, SITES, 1)))[..., 0] * sd
        fields = (fields + state.mean[:, None]).reshape(2, PERIODS, SITES)
        scores = (
            self.scale * (layout.bases.time_basis @ fields).T + self.columns @ state.coefficients.T
        )
        noise = self.scale * np.sqrt(
            layout.measurement.count_deficit[..., None] * layout.measurement.thin_variance
        )
        drifted = layout.measurement.drift * rng.standard_normal((SITES, 1, 2))
        self.measured = rng.normal(scores + layout.measurement.offset + drifted, noise)
        q = layout.bases.centre + self.measured @ layout.bases.level_basis.T
        q[self.empty] = np.nan
        q[-1] += 273  # which must not matter
        self.sampler.imputer = Imputer(replace(self.network, q=q), layout)
        return replace(state, scores=scores, visit=None, sweeps=0)

    def slope_sd(self, rng):
        return self.layout.priors.effect_sd

    def prior(self, rng):
        option = np.array([rng.choice(8, p=p) for p in self.chances])
        variance = self.layout.priors.variance_scale.ravel() / rng.gamma(3, size=6)
        means = rng.normal(0, np.sqrt(quadratics.MEAN_VARIANCE * variance))
        odds = regression.SEASONAL_ODDS
        shrinkage = rng.choice(regression.SHRINKAGE_GRID, (2, 1), p=odds / odds.sum())
        shrinkage *= self.layout.priors.residual_sd[:, None]
        coefficients = rng.normal(0, np.c_[self.slope_sd(rng), shrinkage, shrinkage])
        state = componentwise.State(None, coefficients, option, variance, means, shrinkage)
        return self.measure(state, rng)

    def step(self, state, rng):
        # The first sweep visits the data, and the second does not.
        state = self.measure(state, rng)
        self.sampler.sweep(state, rng, False)
        self.sampler.sweep(state, rng, False)
        return state

    def statistics(self, state):
        layout, sd = self.layout, np.sqrt(state.variance)
        random = (state.scores - self.columns @ state.coefficients.T) / self.scale
        fields = (layout.bases.time_basis.T @ random.T).reshape(6, SITES) - state.mean[:, None]
        white = np.linalg.solve(self.roots[state.option], fields[..., None])[..., 0] / sd[:, None]
        thin = ((self.measured - state.scores) / self.scale)[layout.measurement.count_deficit > 0]
        return [
            *state.coefficients[:, 0],
            *state.coefficients[:, 1] / state.shrinkage[:, 0],
            *np.log(state.shrinkage[:, 0]),
            *(state.option // 4)[:3],
            *(state.option // 2 % 2)[:3],
            *(state.option % 2)[:3],
            *np.log(sd[:3]),
            ((state.mean / sd) ** 2).mean(),
            *white[:3, 0],
            (white**2).mean(),
            *thin[:, 0],
            *(self.measured - state.scores)[3, 0],
        ]


class ForgetsTheLoadingsPrior(separable.SeparableSampler):
    """Broken on purpose: draws a gap site's loadings without regard to its neighbours."""

    def _draw_gap_loadings(self, state, fixed, inverse, rng):
        super()._draw_gap_loadings(state, fixed, np.eye(SITES)[self.gaps], rng)


class WrongVarianceShape(componentwise.ComponentwiseSampler):
    """Broken on purpose: the variances' conditional is one station short."""

    def _draw_covariances(self, state, rng):
        won = super()._draw_covariances(state, rng)
        state.variance *= self.shape / (self.shape - 0.5)
        return won


class BrokenSeparableCase(SeparableCase):
    sampler_class = ForgetsTheLoadingsPrior


class BrokenComponentwiseCase(ComponentwiseCase):
    sampler_class = WrongVarianceShape


class RevisitingCase(ComponentwiseCase):
    """The same in the way of a network in which too many sites have gaps to follow them."""

    revisits = True


class SelectedSlopeCase(ComponentwiseCase):
    """The same with a slope that may be needless."""

    def __init__(self):
        super().__init__()
        candidate = selection.Selection(np.array([0]), 1.5)
        self.sampler.regression = replace(self.sampler.regression, selection=candidate)

    def slope_sd(self, rng):
        self.choices = (rng.random((2, 1)) < rng.beta(1, 1.5, (2, 1))) * rng.integers(1, 4, (2, 1))
        return selection.FACTORS[self.choices[:, 0]] * self.layout.priors.residual_sd

    def prior(self, rng):
        return replace(super().prior(rng), choices=self.choices)

    def statistics(self, state):
        return [*super().statistics(state), *state.choices[:, 0]]


class SelectionCase:
    """The selection alone, among four correlated candidates."""

    selection = selection.Selection(np.arange(4), 1.5)
    design = np.random.default_rng(0).normal(size=(3, 4)) / 2 + 0.3

    def prior(self, rng):
        return (rng.random((1, 4)) < rng.beta(1, 1.5)) * rng.integers(1, 4, (1, 4))

    def step(self, choices, rng):
        values = rng.normal(self.design @ rng.normal(0, selection.FACTORS[choices[0]]))
        bordered = np.c_[self.design, values].T @ self.design
        return self.selection.redraw(bordered[None], choices, rng)

    def statistics(self, choices):
        return [*choices[0], np.count_nonzero(choices)]


class BrokenSelectionCase(SelectionCase):
    """Broken on purpose: the share of slopes that matter has another prior."""

    selection = selection.Selection(np.arange(4), 3.0)


def z_scores(case, sweeps, seed=0):
    """Compare the first two moments of each statistic between the prior and the chain."""
    rng = np.random.default_rng(seed)
    with single_threaded():
        direct = np.array([case.statistics(case.prior(rng)) for _ in range(sweeps)])
        state, chain = case.prior(rng), []
        for _ in range(sweeps):
            state = case.step(state, rng)
            chain.append(case.statistics(state))
    centre = direct.mean(axis=0)
    direct, chain = (np.hstack([v, (v - centre) ** 2]) for v in (direct, np.array(chain)))
    error = array_stats.mcse(chain.T[:, None, :]) ** 2 + direct.var(axis=0) / sweeps
    return (chain.mean(axis=0) - direct.mean(axis=0)) / np.sqrt(error)


def main(sweeps=50_000):
    cases = {
        "Separable": SeparableCase,
        "Componentwise": ComponentwiseCase,
        "Componentwise, revisiting the data": RevisitingCase,
        "Componentwise, selecting its slope": SelectedSlopeCase,
        "The selection among four slopes": SelectionCase,
        "The selection, under another prior": BrokenSelectionCase,
        "Separable, gap loadings drawn without their neighbours": BrokenSeparableCase,
        "Componentwise, variances drawn one station short": BrokenComponentwiseCase,
    }
    rows = []
    for name, case in cases.items():
        length = sweeps // 10 if case.__name__.startswith("Broken") else sweeps
        length = 2 * sweeps // 5 if case in (RevisitingCase, SelectedSlopeCase) else length
        z = np.abs(z_scores(case(), length))
        chance = min(1, 2 * len(z) * special.ndtr(-z.max()))
        rows.append(
            {
                "Sampler": name,
                "Steps": f"{length:,}",
                "Moments": len(z),
                "Largest z": f"{z.max():.1f}",
                "Bonferroni p": f"{chance:.1g}",
            }
        )
    publish("geweke", rows)


if __name__ == "__main__":
    main()
