"""What a componentwise fit says of itself: deviance, components and checks."""

import numpy as np

from ...arrays import Array
from ...curves.draws import runs
from ...network import Network
from ...protocol import Posterior, Stored
from ...spatial.noise import count_factor
from ..dor import gaussian_deviance
from .layout import Layout
from .prediction.averaged import AveragedPredictor


def deviance(network: Network, smoothness: float, posterior: Posterior) -> tuple[float, float]:
    """Conditional on the loadings, as in the paper.

    The residuals are the white noise within the level basis, and what that basis misses.
    """
    layout, observed = Layout.of(posterior.constants), network.observed
    predictor = AveragedPredictor(network, smoothness, posterior, np.arange(len(network.time)), 1)
    sites, cells, noise = network.as_targets(), int(observed.sum()), predictor.noise
    parts = [predictor.moments(sites.take(run)) for run in runs(sites.station, 512)]
    means, variances = (
        np.concatenate(own, -1).transpose(2, 0, 1)
        for own in zip(*((m.mean, m.variances) for m in parts), strict=True)
    )
    counts = np.nan if network.counts is None else network.counts
    sizes = (layout.cell_scale**2 * count_factor(counts, layout.typical_count, layout.count_share))[
        observed
    ]
    squares = (1 / sizes) @ ((network.q - means)[observed] @ layout.level_basis) ** 2
    mean = gaussian_deviance(squares + (1 / sizes) @ variances[observed], noise, cells)
    at_mean, common = gaussian_deviance(squares, noise, cells), len(noise) * np.log(sizes).sum()
    if outside := cells * (len(network.p) - len(noise)):
        misfit = network.q - layout.centre
        misfit = (misfit - layout.scores(network.q) @ layout.level_basis.T)[observed]
        squares = (misfit**2).sum() + 1e-300
        common += gaussian_deviance(squares, squares / outside, outside)
    return mean.sum() + common, at_mean.sum() + common


def structure(network: Network, stored: Stored) -> dict[str, Array]:
    """See `Model.structure`."""
    layout, draws = Layout.of(stored), len(stored["beta"])
    shapes, harmonics = layout.variance_scale.shape
    times = [_harmonic_label(t, network.cyclic) for t in range(harmonics)]
    reach = ((layout.time_basis * layout.period_scale[:, None]) ** 2).mean(axis=0)
    reach *= (layout.site_scale**2).mean() / len(network.p)
    parts = {
        "label": np.array([f"shape {s + 1}, {time}" for s in range(shapes) for time in times]),
        "range": stored["range"].reshape(draws, -1),
        "spatial_share": stored["spatial_share"].reshape(draws, -1),
        "variance": (stored["variance"] * reach).reshape(draws, -1),
    }
    if (layout.plain_share < 1).any():
        usual = [np.bincount(drawn).argmax() for drawn in stored["geometry"].reshape(draws, -1).T]
        parts |= {name: values[usual] for name, values in _distances(network, layout).items()}
    return parts


def _distances(network: Network, layout: Layout) -> dict[str, Array]:
    """Each geometry's anisotropy, and what a unit of each covariate counts as; NaN if unused."""
    embedding, metrics = layout.embedding(network), [g.metric for g in layout.geometries]
    # Ranks make the distance nonlinear in a covariate, so take its slope over the central sites.
    ends = np.quantile(embedding.values, [0.1, 0.9], axis=0)
    ends = np.where(ends[1] - ends[0] > 1e-6, ends, np.quantile(embedding.values, [0, 1], axis=0))
    axes = embedding.points.shape[1]
    steps = np.diff(embedding.features(embedding.points[[0, 0]], ends), axis=0)[0, axes:]
    counts_as = np.full((len(metrics), network.z.shape[-1]), np.nan)
    weights = np.array([metric.weights for metric in metrics])
    lengths = np.linalg.norm(weights * steps.reshape(-1, 2), axis=-1)
    counts_as[:, embedding.columns] = lengths / (ends[1] - ends[0])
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
        stuck = weight @ ((parts["range"] == value).mean(axis=0) > 0.8) / weight.sum()
        if stuck > 0.25 and len(grid) > 1:
            seen = f"{stuck:.0%} of the spatial variance sits at the {end} range, {text(value)}."
            return [("range", False, f"{seen} {advice}")]
    return [("range", True, f"The ranges lie within {text(grid[0])} to {text(grid[-1])}.")]


def _harmonic_label(t: int, cyclic: bool) -> str:
    if t == 0:
        return "all periods"
    return f"{'cosine' if t % 2 else 'sine'} {(t + 1) // 2}" if cyclic else f"cosine {t}"
