"""Set the componentwise model's constants from the training data (empirical Bayes)."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from ...bases import harmonics
from ...curves.draws import runs
from ...network import Network
from ...solvers.averaging import Averager, ExactAverager, LocalAverager
from ...solvers.solver import Solver
from ...solvers.spectra import Spectra
from ...solvers.vecchia import Vecchia
from ...spatial.kernels import Kernels
from ...spatial.learning import learn_geometry
from ...spatial.metrics import Embedding
from ...spatial.noise import split_counts
from .counts import USUAL_SHARE, count_share, thin_variance
from .layout import Layout, neutral
from .pilot import Pilot, Step, shortlist
from .regression import flexible_constants
from .sampler import ComponentwiseSampler, Options
from .scales import SHRINKAGE, roughness_laws, scale_mixture

if TYPE_CHECKING:
    from .model import Componentwise

# The most harmonics by which a slope may change, and the most columns that all may take.
MOST_SEASONS, MOST_SEASONAL_COLUMNS = 11, 88


def calibrate(network: Network, span: Array, settings: "Componentwise") -> ComponentwiseSampler:
    """Refine the constants stage by stage, each from a pilot under those before it."""
    layout, pilot = (
        first_layout(network, span, settings),
        Pilot(network, settings.variance_prior[0]),
    )
    solver = _solver(layout, layout.kernels(network, settings.smoothness, np.empty(0)))
    steps = pilot.run(layout, solver, warmup=4, draws=4)
    if settings.scaling:
        layout = with_site_scales(network, layout, steps)
        steps = pilot.run(layout, steps[-1].solver, warmup=0, draws=1)
    counts = network.counts if settings.count_noise else None
    if counts is not None:
        sparseness, thinness = split_counts(counts)
        layout = replace(
            layout,
            sparseness=sparseness,
            thinness=thinness,
            thin_variance=thin_variance(network, layout, steps[-1], thinness),
            typical_count=np.nanmedian(counts),
            count_share=np.array(USUAL_SHARE),
        )
        steps = pilot.run(layout, steps[-1].solver, warmup=1, draws=1)
    solver = steps[-1].solver
    if settings.learned_distance or layout.sparseness.any():
        layout, numbers = with_geometries(network, layout, solver.kernels, steps[-1], settings)
        solver = _solver(layout, layout.kernels(network, settings.smoothness, numbers), solver)
        if layout.neighbours:
            # Other sites are now a place's neighbours, and predictions must agree with these.
            layout = _kriged_scales(network, layout, solver)
    steps = pilot.run(layout, solver, warmup=2, draws=8)
    last = steps[-1]
    if counts is not None:
        layout = replace(layout, count_share=np.array(count_share(network, layout, last)))
    if layout.neighbours:
        options = Options(last.law[:, None], np.zeros((len(last.law), 1)))
    else:
        options = shortlist(steps, len(layout.variance_scale))
    return ComponentwiseSampler(
        network, layout, last.solver, options, pilot.variance_shape, last.scores
    )


def _solver(layout: Layout, kernels: Kernels, plain: Solver | None = None) -> Solver:
    if layout.neighbours:
        return Vecchia.of(kernels, layout.share_grid, int(layout.neighbours))
    return Spectra.of(kernels, layout.share_grid, plain if isinstance(plain, Spectra) else None)


def first_layout(network: Network, span: Array, settings: "Componentwise") -> Layout:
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
    period_scale = uneven if settings.scaling and gain > 0 else np.ones(periods)
    basis, spread = decompose(period_scale)
    # Fix the signs, which are arbitrary, so that a change of unit gives the same draws.
    basis *= np.where(np.exp(network.p) @ basis < 0, -1, 1)
    misfit = curves - curves @ basis @ basis.T
    spread += 0.01 * spread.mean(axis=1, keepdims=True)
    spacing, width = network.space.extent()
    optional = neutral(sites, periods, z.shape[1], len(spread))
    optional |= {"covariate_sd": z.std(axis=0), "residual_sd": np.sqrt(spread.mean(axis=1))}
    optional["neighbours"] = np.array(settings.neighbours_for(sites))
    if settings.seasonal_slopes and z.shape[1]:
        optional["seasons"] = _seasons(time, spread[0], z.shape[1])
    if network.flexible:
        optional["flexible_centre"], optional["overlap"] = flexible_constants(network)
    return Layout(
        level_basis=basis,
        time_basis=time,
        period_scale=period_scale,
        site_scale=np.ones(sites),
        roughness=np.zeros(sites),
        centre=centre,
        covariate_centre=covariate_centre,
        misfit_sd=np.nanstd(misfit / period_scale[:, None], axis=(0, 1)),
        range_grid=np.array(settings.ranges or np.geomspace(spacing / 2, 2 * width, 12)),
        share_grid=np.array(settings.shares),
        variance_scale=settings.variance_prior[1] * spread,
        effect_sd=settings.effect_prior * np.sqrt(np.nanvar(curves @ basis, axis=(0, 1)) + floor),
        **optional,
    )


def _seasons(time: Array, spread: Array, slopes: int) -> Array:
    """The harmonics that slopes may follow, with a prior sd that falls as one over frequency."""
    count = min(MOST_SEASONS, (MOST_SEASONAL_COLUMNS // slopes + 1) // 2 * 2)
    order = np.arange(1, len(time))
    if len(order) > MOST_SEASONS:
        # In a long series the year is not the slowest harmonic, but it shows in the residuals.
        order = order[np.argsort(-spread[1:], kind="stable")]
    order = order[:count]
    return time[:, order] * np.sqrt(len(time)) / (1 + np.arange(len(order)) // 2)


def with_site_scales(network: Network, layout: Layout, steps: list[Step]) -> Layout:
    """Scale each site by how large the leave-one-out errors are around it."""
    # The many small shapes are mostly sampling noise, and must not outvote the few that matter.
    weights = np.repeat(layout.residual_sd, len(layout.time_basis))
    squares, count = np.zeros(len(layout.site_scale)), weights.sum() ** 2 / (weights**2).sum()
    for step in steps:
        errors, variances = step.leave_one_out()
        squares += weights @ (errors**2 / variances)
    roughness = np.log(squares + 1e-4 * squares.mean() + 1e-300) / 2
    layout = replace(layout, roughness=roughness - roughness.mean(), roughness_count=count)
    return _kriged_scales(network, layout, steps[-1].solver)


def _kriged_scales(network: Network, layout: Layout, solver: Solver) -> Layout:
    averager: Averager
    if isinstance(solver, Spectra):
        averager = ExactAverager(solver, scale_mixture(layout, solver))
    else:
        chances, variances = roughness_laws(layout, solver)
        law = chances.argmax()
        layout = replace(
            layout, roughness_law=np.array(law), roughness_variance=np.array(variances[law])
        )
        averager = LocalAverager(
            solver.kernels, layout.share_grid, scale_mixture(layout), layout.near_places
        )
    sites = network.as_targets()
    kriged = [averager.at_new(sites.take(run)).means[0] for run in runs(sites.station, 20_000)]
    return replace(layout, site_scale=np.exp(SHRINKAGE * np.concatenate(kriged)))


def with_geometries(
    network: Network, layout: Layout, plain: Kernels, step: Step, settings: "Componentwise"
) -> tuple[Layout, Array]:
    """Learn a geometry for each group of components, and number the kernels that it offers.

    Any component may then take any of these, or a plain one: the chains average over them.
    """
    used = network.fixed & settings.learned_distance
    embedding = Embedding.of(network.space, network.site_means, used)
    kernels = replace(plain, embedding=embedding, log_count_ratio=layout.sparseness)
    fields = step.fields.reshape(*layout.variance_scale.shape, -1)
    # The first shape's annual mean, annual cycle and remainder; the next three's mean and rest.
    groups = [fields[0, :1], fields[0, 1:3], fields[0, 3:], fields[1:4, 0], fields[1:4, 1:]]
    learned = [
        learn_geometry(kernels, group.reshape(-1, fields.shape[-1]), settings.learned_distance)
        for group in groups
        if group.size
    ]
    geometries = [layout.geometries[0], *(geometry for geometry, _ in learned)]
    weights = np.zeros((len(geometries), len(used), 2))
    weights[1:, used] = [geometry.metric.weights for geometry in geometries[1:]]
    layout = replace(
        layout,
        anisotropy=np.array([geometry.metric.anisotropy for geometry in geometries]),
        covariate_weights=weights,
        plain_share=np.array([geometry.plain_share for geometry in geometries]),
        plain_ratio=np.array([geometry.plain_ratio for geometry in geometries]),
        count_power=np.array([geometry.count_power for geometry in geometries]),
    )
    grid = layout.range_grid
    nearest = [np.argsort(np.abs(np.log(grid / range_)))[:3] for _, range_ in learned]
    return layout, np.concatenate([g * len(grid) + i for g, i in enumerate(nearest, 1)])
