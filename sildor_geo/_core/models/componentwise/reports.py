"""What a componentwise fit says of itself: deviance, components and checks."""

import numpy as np

from ...arrays import Array, runs
from ...network import Network
from ...protocol import Posterior, Stored
from ..dor import gaussian_deviance
from .layout import Layout
from .layout.distances import Distances
from .prediction.moments import PosteriorMoments

SITES_AT_ONCE = 512
# A range is stuck where this share of its draws sits at one end of the grid. That is reported
# where stuck components hold this share of the spatial variance.
STUCK_DRAWS, STUCK_VARIANCE = 0.8, 0.25


def deviance(network: Network, smoothness: float, posterior: Posterior) -> tuple[float, float]:
    """Conditional on the latent curves, as in the paper.

    The residuals are the ordinary noise within the shapes, and the misfit outside them.
    """
    layout, observed = Layout.of(posterior.constants), network.observed
    shapes, cells, sites = layout.bases.level_basis, int(observed.sum()), network.as_targets()
    latent = PosteriorMoments(network, smoothness, posterior.stored(), np.arange(len(network.time)))
    tiles = map(sites.take, runs(sites.station, SITES_AT_ONCE))
    parts = [latent.moments(tile, latent.local_terms(tile)) for tile in tiles]
    means = np.concatenate([np.moveaxis(part.mean, -1, 0) for part in parts])
    variances = np.concatenate([np.moveaxis(part.variances, -1, 0) for part in parts])

    # Each cell's noise variance is its shape's, times this.
    count_factors = layout.measurement.count_factor(
        np.nan if network.counts is None else network.counts
    )
    relative_noise = (layout.scales.cell_scale**2 * count_factors)[observed]
    squares = (1 / relative_noise) @ ((network.q - means)[observed] @ shapes) ** 2  # (shape,)
    # Averaged over the posterior, a squared residual gains the latent curve's variance.
    mean_squares = squares + (1 / relative_noise) @ variances[observed]

    common = shapes.shape[1] * np.log(relative_noise).sum()
    if outside := cells * (shapes.shape[0] - shapes.shape[1]):
        misfit = network.q - layout.bases.centre - layout.bases.scores(network.q) @ shapes.T
        misfit_squares = (misfit[observed] ** 2).sum() + 1e-300
        common += gaussian_deviance(misfit_squares, misfit_squares / outside, outside)
    mean = gaussian_deviance(mean_squares, latent.noise, cells).sum()
    at_mean = gaussian_deviance(squares, latent.noise, cells).sum()
    return mean + common, at_mean + common


def structure(network: Network, stored: Stored) -> dict[str, Array]:
    """See `Model.structure`."""
    layout, draws = Layout.of(stored), len(stored["beta"])
    shapes, harmonics = layout.bases.grid
    times = [_harmonic_label(t, network.cyclic) for t in range(harmonics)]
    # What a unit of a field's variance adds to that of a quantile, on average; by harmonic.
    contribution = (layout.to_periods**2).mean(axis=0)
    contribution *= (layout.scales.site_scale**2).mean() / len(network.p)
    parts = {
        "label": np.array([f"shape {s + 1}, {time}" for s in range(shapes) for time in times]),
        "range": stored["range"].reshape(draws, -1),
        "spatial_share": stored["spatial_share"].reshape(draws, -1),
        "variance": (stored["variance"] * contribution).reshape(draws, -1),
    }
    if (layout.distances.plain_share < 1).any():
        usual = [np.bincount(drawn).argmax() for drawn in stored["geometry"].reshape(draws, -1).T]
        described = _geometries(network, layout.distances)
        parts |= {name: values[usual] for name, values in described.items()}
    return parts


def _geometries(network: Network, distances: Distances) -> dict[str, Array]:
    """Each geometry's anisotropy, and what a unit of each covariate counts as; NaN if unused."""
    embedding = distances.embedding(network)
    metrics = [geometry.metric for geometry in distances.geometries]
    # Ranks make the distance nonlinear in a covariate, so take its slope over the central sites;
    # or over all, where those have one value.
    central = np.quantile(embedding.values, [0.1, 0.9], axis=0)  # (end, covariate)
    whole = np.quantile(embedding.values, [0, 1], axis=0)
    low, high = ends = np.where(central[1] - central[0] > 1e-6, central, whole)
    features = embedding.features(embedding.points[[0, 0]], ends)  # one place, with either end
    steps = (features[1] - features[0])[embedding.points.shape[1] :].reshape(-1, 2)
    weights = np.array([metric.weights for metric in metrics])  # (geometry, covariate, value/rank)
    counts_as = np.full((len(metrics), network.z.shape[-1]), np.nan)
    counts_as[:, embedding.columns] = np.linalg.norm(weights * steps, axis=-1) / (high - low)
    elongation, bearing = np.array([metric.elongation for metric in metrics]).T
    return {"elongation": elongation, "bearing": bearing, "counts_as": counts_as}


def findings(network: Network, stored: Stored) -> list[tuple[str, bool, str]]:
    """See `Model.findings`."""
    parts, grid = structure(network, stored), stored["range_grid"]
    weight = (parts["variance"] * parts["spatial_share"]).mean(axis=0)
    text = network.space.describe
    edges = {
        "shortest": (grid[0], "Add shorter ones with sg.Componentwise(ranges=...)."),
        "longest": (
            grid[-1],
            "That suggests a trend across the network: add a covariate for it (latitude, "
            "elevation), or longer ranges with sg.Componentwise(ranges=...).",
        ),
    }
    for end, (value, advice) in edges.items():
        stuck = weight @ ((parts["range"] == value).mean(axis=0) > STUCK_DRAWS) / weight.sum()
        if stuck > STUCK_VARIANCE and len(grid) > 1:
            seen = f"{stuck:.0%} of the spatial variance sits at the {end} range, {text(value)}."
            return [("range", False, f"{seen} {advice}")]
    return [("range", True, "The stations show over what distance places are alike.")]


def _harmonic_label(t: int, cyclic: bool) -> str:
    if t == 0:
        return "all periods"
    return f"{'cosine' if t % 2 else 'sine'} {(t + 1) // 2}" if cyclic else f"cosine {t}"
