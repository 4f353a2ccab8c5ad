"""Set the componentwise model's constants from the training data (empirical Bayes)."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...bases import polynomial_span
from ...network import Network
from ...solvers.approaches import Approach
from .layout import Layout
from .layout.evidence import PilotDraw
from .pilot import Pilot, covariance_prior
from .sampler import ComponentwiseSampler
from .settings import Settings


def calibrate(network: Network, span: Array, settings: Settings) -> ComponentwiseSampler:
    """Refine the layout stage by stage, each from a pilot chain under the stages before it."""
    counts = network.counts if settings.count_noise else None
    variance_shape = settings.variance_prior[0]

    layout, pilot, draws = _first_stages(network, span, settings)
    approach = pilot.approach

    # 3. How much worse a cell is for having few measurements, or for being completed.
    if counts is not None:
        measurement = layout.measurement.with_counts(network, draws[-1], layout.bases)
        layout = replace(layout, measurement=measurement)
        draws = pilot.run(layout, warmup=1, draws=1)
    layout = replace(layout, measurement=layout.measurement.with_completion(network, layout.bases))

    # 4. The geometries: distances that know direction and terrain, and nuggets that know counts.
    log_count_ratio = layout.measurement.log_count_ratio
    if settings.learned_distance or log_count_ratio.any():
        distances, numbers = layout.distances.with_geometries(
            network, draws[-1], log_count_ratio, settings.learned_distance
        )
        layout = replace(layout, distances=distances)
        approach = approach.extended(layout.kernels(network, settings.smoothness, numbers))
        pilot.change_to(approach)
        # A place may now have other neighbours, and the sites' scales must agree with its scale.
        layout = _with_kriged_scales(network, layout, approach)

    # 5. Under the finished model: the ordinary noise, and the covariances worth sampling.
    draws = pilot.run(layout, warmup=2, draws=8)
    last = draws[-1]
    evidence = (network, last, layout.bases, layout.scales.cell_scale)
    measurement = layout.measurement.with_noise(*evidence)
    if counts is not None:
        measurement = measurement.with_count_share(*evidence)
    layout = replace(layout, measurement=measurement)
    log_likelihoods = np.array([draw.log_likelihood for draw in draws])
    log_prior = covariance_prior(log_likelihoods, shapes=layout.bases.grid[0])
    sizes = np.sqrt(layout.priors.variance_scale.ravel())  # (component,)
    options = approach.options(log_likelihoods, log_prior, last.covariance, sizes)
    return ComponentwiseSampler(network, layout, last.solver, options, variance_shape, pilot.state)


def left_out_curves(network: Network) -> tuple[Array, Array]:
    """Each site's curves as the others predict them: means and variances on (site, period, level).

    A pilot chain is enough to compare two ways of fitting.
    """
    settings = Settings(learned_distance=False)
    span = polynomial_span(network.p, min(settings.degree + 1, len(network.p)))
    layout, pilot, _ = _first_stages(network, span, settings)
    draws = pilot.run(layout, warmup=2, draws=12)
    bases, scale = layout.bases, layout.scales.cell_scale[..., None]
    errors, variances = np.mean([draw.leave_sites_out() for draw in draws], axis=0)
    # From (shape, harmonic, site) to (site, period, shape).
    errors = scale * np.einsum("jt,sti->ijs", bases.time_basis, errors)
    variances = scale**2 * np.einsum("jt,sti->ijs", bases.time_basis**2, variances)
    scores = np.mean([draw.scores for draw in draws], axis=0) - errors
    return bases.centre + scores @ bases.level_basis.T, variances @ bases.level_basis.T**2


def _first_stages(
    network: Network, span: Array, settings: Settings
) -> tuple[Layout, Pilot, list[PilotDraw]]:
    """The first two stages, and the latest draws under them."""
    # 1. What least squares can tell: bases, the periods' scales, priors and grids.
    layout = Layout.learn(network, span, settings)
    approach = layout.distances.approach(layout.kernels(network, settings.smoothness, np.empty(0)))
    pilot = Pilot(network, settings.variance_prior[0], approach)
    draws = pilot.run(layout, warmup=4, draws=4)

    # 2. The sites' scales, from how badly each is predicted by the others.
    if settings.scaling:
        layout = replace(layout, scales=layout.scales.with_errors(draws, layout.priors.residual_sd))
        layout = _with_kriged_scales(network, layout, approach)
        draws = pilot.run(layout, warmup=0, draws=1)
    return layout, pilot, draws


def _with_kriged_scales(network: Network, layout: Layout, approach: Approach) -> Layout:
    scales = layout.scales.kriged(network, approach, layout.distances.plain_count)
    return replace(layout, scales=scales)
