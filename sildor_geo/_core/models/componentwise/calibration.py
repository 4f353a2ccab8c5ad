"""Set the componentwise model's constants from the training data (empirical Bayes)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...bases import harmonics
from ...network import Network
from ...spatial.space import Spectra
from .layout import Layout
from .sampler import ComponentwiseSampler, State
from .scales import SHRINKAGE, ScaleSurface

PILOT_WARMUP, PILOT_DRAWS = 10, 20
# The weight of the uniform prior on the grid, counted in components.
UNIFORM_WEIGHT = 3.0


def first_layout(
    network: Network,
    span: Array,
    ranges: Array,
    shares: Array,
    variance_scale: float,
    effect_scale: float,
    scaling: bool,
) -> Layout:
    """Bases, period scales and priors from a least-squares fit that ignores space."""
    observed, (sites, periods, _) = network.observed, network.q.shape
    centre = np.nanmean(network.q, axis=0)
    curves = network.q - centre
    z = np.where(observed[..., None], network.z, np.nan)
    covariate_centre = np.nanmean(z, axis=0)
    z = (z - covariate_centre)[observed]
    residuals = np.zeros_like(curves)
    residuals[observed] = curves[observed] - z @ np.linalg.lstsq(z, curves[observed], rcond=None)[0]
    # Keeps shapes that the data do not use at all from having no variance.
    floor = 1e-12 * np.nanvar(network.q)

    time = harmonics(periods, network.cyclic)

    def decompose(scale: Array) -> tuple[Array, Array]:
        """The shapes under these period scales, and each (shape, harmonic)'s variance."""
        scores = residuals @ span / scale[:, None]
        rotation = np.linalg.eigh(scores[observed].T @ scores[observed])[1][:, ::-1]
        return span @ rotation, ((time.T @ scores @ rotation) ** 2).mean(axis=0).T + floor

    def deviances(scale: Array) -> Array:
        return np.log(decompose(scale)[1]).sum(axis=1) + 2 * np.log(scale).sum()

    # Periods are scaled only if that makes most shapes' residuals more likely. If they differ
    # in signal alone, scaling would make the noise uneven, and the slopes overconfident.
    power = (residuals**2).sum(axis=(0, 2)) / observed.sum(axis=0) + floor
    uneven = np.maximum(power / power.mean(), 1e-2) ** (SHRINKAGE / 2)
    gain = np.median(deviances(np.ones(periods)) - deviances(uneven))
    period_scale = uneven if scaling and gain > 0 else np.ones(periods)
    basis, spread = decompose(period_scale)
    # Fix the signs, which are arbitrary, so that a change of unit gives the same draws.
    basis *= np.where(np.exp(network.p) @ basis < 0, -1, 1)
    misfit = curves - curves @ basis @ basis.T
    spread += 0.01 * spread.mean(axis=1, keepdims=True)
    laws = (len(ranges), len(shares))
    return Layout(
        level_basis=basis,
        time_basis=time,
        period_scale=period_scale,
        site_scale=np.ones(sites),
        roughness=np.zeros(sites),
        centre=centre,
        covariate_centre=covariate_centre,
        misfit_sd=np.nanstd(misfit / period_scale[:, None], axis=(0, 1)),
        range_grid=ranges,
        share_grid=shares,
        grid_prior=np.full((*spread.shape, *laws), 1 / np.prod(laws)),
        variance_scale=variance_scale * spread,
        effect_sd=effect_scale * np.sqrt(np.nanvar(curves @ basis, axis=(0, 1)) + floor),
    )


def _pilot(sampler: ComponentwiseSampler) -> Iterator[State]:
    # A fixed seed makes the constants a function of the data alone.
    rng = np.random.default_rng(0)
    state = sampler.start(rng)
    for sweep in range(PILOT_WARMUP + PILOT_DRAWS):
        sampler.sweep(state, rng, False)
        if sweep >= PILOT_WARMUP:
            yield state


def with_site_scales(sampler: ComponentwiseSampler) -> Layout:
    """Scale each site by how large the leave-one-out errors are around it."""
    layout, spectra = sampler.layout, sampler.spectra
    squares = np.zeros(len(layout.site_scale))
    for state in _pilot(sampler):
        weights, residuals = sampler.weights(state), sampler.residuals(state)
        ranges = state.law // len(layout.share_grid)
        for g in np.unique(ranges):
            own, vectors = ranges == g, spectra.vectors[g]
            errors = (weights[own] * residuals[own]) @ vectors.T
            squares += (errors**2 / (weights[own] @ (vectors**2).T)).sum(axis=0)
    roughness = np.log(squares + 1e-4 * squares.mean() + 1e-300) / 2
    layout = replace(layout, roughness=roughness - roughness.mean())
    surface, parts = (
        scale_surface(layout, spectra),
        np.array_split(spectra.space.points, 1 + len(squares) // 64),
    )
    return replace(layout, site_scale=np.concatenate([surface.at(part)[0] for part in parts]))


def scale_surface(layout: Layout, spectra: Spectra) -> ScaleSurface:
    """The surface that the site scales lie on."""
    return ScaleSurface(spectra, layout.shares, layout.roughness, layout.variance_scale.size)


def with_shared_prior(sampler: ComponentwiseSampler) -> Layout:
    """Let each component's law lean towards those of the other harmonics of its shape."""
    prior = sampler.layout.grid_prior
    chances = sum(s.chances / s.chances.sum(axis=1, keepdims=True) for s in _pilot(sampler))
    own = np.reshape(chances, prior.shape) / PILOT_DRAWS
    shared = np.maximum(own.sum(axis=1, keepdims=True) - own, 0) + UNIFORM_WEIGHT * prior
    return replace(sampler.layout, grid_prior=shared / shared.sum(axis=(2, 3), keepdims=True))
