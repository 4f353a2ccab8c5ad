"""Geweke's joint-distribution test of both samplers, with empty cells and proper priors.

A sweep followed by fresh data must leave the prior invariant. The generators here are written
from the models' definitions, not from the samplers. The tests run a short form of this.

python -m benchmarks.geweke
"""

from dataclasses import replace

import numpy as np
from arviz_stats.base import array_stats
from scipy import special
from scipy.spatial.distance import cdist

from sildor_geo._core import bases
from sildor_geo._core.compute.runtime import single_threaded
from sildor_geo._core.models.componentwise import sampler as componentwise
from sildor_geo._core.models.componentwise.layout import Layout
from sildor_geo._core.models.separable import sampler as separable
from sildor_geo._core.network import Network
from sildor_geo._core.spatial.space import Space, Spectra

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
        state.law = rng.normal([-1, 0.5], [0.7, 1])
        root = np.linalg.cholesky(correlation(self.distance, *state.law))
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
        root = np.linalg.cholesky(correlation(self.distance, *state.law))
        loadings = np.linalg.solve(root, state.loadings) / np.sqrt(state.variance)
        logs = np.log([state.noise, *state.variance])
        return [
            *state.coefficients.ravel(),
            *state.law,
            *logs,
            *loadings[0],
            (white**2).mean(),
            (loadings**2).mean(),
        ]


class ComponentwiseCase(Case):
    sampler_class = componentwise.ComponentwiseSampler

    def __init__(self):
        super().__init__()
        rng = np.random.default_rng(2)
        self.layout = layout = Layout(
            level_basis=bases.polynomial_span(self.p, 2),
            time_basis=bases.harmonics(PERIODS, True),
            period_scale=rng.uniform(0.5, 2, PERIODS),
            site_scale=rng.uniform(0.5, 2, SITES),
            roughness=np.zeros(SITES),
            centre=rng.normal(size=(PERIODS, LEVELS)),
            covariate_centre=self.z.mean(axis=0),
            misfit_sd=np.zeros(LEVELS),
            range_grid=np.array([0.1, 0.5, 2]),
            share_grid=np.array([0.2, 0.8]),
            grid_prior=rng.dirichlet([4] * 6, (2, PERIODS)).reshape(2, PERIODS, 3, 2),
            variance_scale=rng.uniform(1, 3, (2, PERIODS)),
            effect_sd=np.array([0.7, 1.2]),
        )
        spectra = Spectra.of(self.network.space, 0.5, layout.range_grid)
        self.sampler = self.sampler_class(self.network, layout, spectra, 3.0)
        self.scale = (layout.site_scale[:, None] * layout.period_scale)[..., None]
        self.roots = np.linalg.cholesky(
            [
                r * np.exp(-self.distance / rho) + (1 - r) * np.eye(SITES)
                for rho in layout.range_grid
                for r in layout.share_grid
            ]
        )

    def draw(self, coefficients, law, variance, rng):
        fields = (self.roots[law] @ rng.standard_normal((6, SITES, 1)))[..., 0] * np.sqrt(
            variance[:, None]
        )
        fields = fields.reshape(2, PERIODS, SITES) + coefficients[..., 1:]
        scores = (
            self.scale * (self.layout.time_basis @ fields).T + self.centred * coefficients[:, 0, 0]
        )
        return replace(self.sampler.state_at(scores, coefficients), law=law, variance=variance)

    @property
    def centred(self):
        return self.z - self.layout.covariate_centre

    def prior(self, rng):
        law = np.array([rng.choice(6, p=p) for p in self.layout.grid_prior.reshape(6, 6)])
        variance = self.layout.variance_scale.ravel() / rng.gamma(3, size=6)
        slopes = np.repeat(rng.normal(0, self.layout.effect_sd), PERIODS)
        means = rng.normal(0, np.sqrt(componentwise.MEAN_VARIANCE * variance))
        return self.draw(np.c_[slopes, means].reshape(2, PERIODS, 2), law, variance, rng)

    def step(self, state, rng):
        # Two sweeps, so that the second starts from imputed cells.
        state = self.draw(state.coefficients, state.law, state.variance, rng)
        self.sampler.sweep(state, rng, False)
        self.sampler.sweep(state, rng, False)
        return state

    def statistics(self, state):
        slopes, means = state.coefficients[:, 0, 0], state.coefficients[..., 1:]
        fields = (
            self.layout.time_basis.T @ ((state.scores - self.centred * slopes) / self.scale).T
            - means
        )
        sd = np.sqrt(state.variance)
        white = (
            np.linalg.solve(self.roots[state.law], fields.reshape(6, SITES, 1))[..., 0]
            / sd[:, None]
        )
        laws = [*(state.law // 2)[:3], *(state.law % 2)[:3], *np.log(sd[:3])]
        return [
            *slopes,
            *laws,
            ((means.ravel() / sd) ** 2).mean(),
            *white[:3, 0],
            (white**2).mean(),
        ]


class ForgetsTheLoadingsPrior(separable.SeparableSampler):
    """Broken on purpose: draws a gap site's loadings without regard to its neighbours."""

    def _draw_gap_loadings(self, state, fixed, inverse, rng):
        super()._draw_gap_loadings(state, fixed, np.eye(SITES)[self.gaps], rng)


class WrongVarianceShape(componentwise.ComponentwiseSampler):
    """Broken on purpose: the variances' conditional is one station short."""

    def _draw_laws(self, state, rng):
        super()._draw_laws(state, rng)
        state.variance *= self.shape / (self.shape - 0.5)


class BrokenSeparableCase(SeparableCase):
    sampler_class = ForgetsTheLoadingsPrior


class BrokenComponentwiseCase(ComponentwiseCase):
    sampler_class = WrongVarianceShape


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
        "Separable, gap loadings drawn without their neighbours": BrokenSeparableCase,
        "Componentwise, variances drawn one station short": BrokenComponentwiseCase,
    }
    rows = []
    for name, case in cases.items():
        length = sweeps // 10 if case.__name__.startswith("Broken") else sweeps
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
