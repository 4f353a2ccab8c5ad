"""Settings and summaries of the componentwise model."""

from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np

from ...arrays import Array
from ...bases import polynomial_span
from ...network import Network
from ...projection.cone import project_effects
from ...protocol import Effects, Schedule, Stored
from ...spatial.space import Spectra
from ..dor import gaussian_deviance
from ..settings import assign, number, pair, whole
from .calibration import first_layout, with_shared_prior, with_site_scales
from .layout import Layout
from .predictor import ComponentwisePredictor, site_values, white_noise
from .sampler import ComponentwiseSampler

SHARES = (0.02, 0.1, 0.2, 0.3, 0.42, 0.55, 0.68, 0.78, 0.86, 0.92, 0.96, 0.99)


@dataclass(frozen=True, kw_only=True)
class Componentwise:
    """The default model, in which each component has its own range, share and variance.

    A component is one harmonic of time times one principal shape of the quantile curves.
    Priors are relative to the spread of the data, so the outcome's unit does not matter.

    Parameters
    ----------
    degree : int
        Degree of the polynomials in p shared by the fixed and random effects.
    smoothness : float
        Of the Matern correlation (nu), which is ``exp(-d/range)`` at 1/2.
    ranges : tuple of float, optional
        The increasing grid of ranges, in km unless the coordinates are abstract. By default
        12, log-spaced from half the usual neighbour distance to twice the network's width.
    shares : tuple of float
        The increasing grid of spatial shares (the paper's r), between 0 and 1.
    scaling : bool
        Whether the size of the random effect may differ between periods and over space.
    variance_prior : (float, float)
        Inverse-gamma shape, and scale as a fraction of the component's variance in the data.
    effect_prior : float
        Prior standard deviation of the slopes, in standard deviations of the data.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> sg.Componentwise(ranges=(50, 200, 800)).ranges
    (50.0, 200.0, 800.0)
    """

    degree: int = 8
    smoothness: float = 0.5
    ranges: tuple[float, ...] | None = None
    shares: tuple[float, ...] = SHARES
    scaling: bool = True
    variance_prior: tuple[float, float] = (1.0, 0.1)
    effect_prior: float = 10.0

    dims: ClassVar[dict[str, tuple[str, ...]]] = {
        "beta": ("term", "p"),
        "coefficients": ("term", "curve_shape"),
        "field_mean": ("curve_shape", "harmonic"),
        "range": ("curve_shape", "harmonic"),
        "spatial_share": ("curve_shape", "harmonic"),
        "variance": ("curve_shape", "harmonic"),
        "imputed": ("empty_cell", "curve_shape"),
        "level_basis": ("p", "curve_shape"),
        "time_basis": ("period", "harmonic"),
        "period_scale": ("period",),
        "site_scale": ("site",),
        "roughness": ("site",),
        "centre": ("period", "p"),
        "covariate_centre": ("period", "slope"),
        "misfit_sd": ("p",),
        "range_grid": ("range_option",),
        "share_grid": ("share_option",),
        "grid_prior": ("curve_shape", "harmonic", "range_option", "share_option"),
        "variance_scale": ("curve_shape", "harmonic"),
        "effect_sd": ("curve_shape",),
    }
    statistics: ClassVar[tuple[str, ...]] = ()
    schedule: ClassVar[Schedule] = Schedule(chains=4, draws=500, warmup=50)
    spatial: ClassVar[bool] = True
    period_means: ClassVar[bool] = True
    max_sites: ClassVar[int] = 3000

    def __post_init__(self) -> None:
        if not isinstance(self.scaling, bool):
            raise ValueError(f"scaling must be True or False, not {self.scaling!r}.")
        assign(
            self,
            degree=whole("degree", self.degree, 1, 20),
            smoothness=number("smoothness", self.smoothness),
            ranges=None if self.ranges is None else _grid("ranges", self.ranges, np.inf),
            shares=_grid("shares", self.shares, 1),
            variance_prior=pair("variance_prior", self.variance_prior),
            effect_prior=number("effect_prior", self.effect_prior),
        )

    def memory(self, sites: int, periods: int, draws: int) -> float:
        ranges = len(self.ranges) if self.ranges else 12
        fields = draws * periods * (self.degree + 1)
        return 8.0 * ((ranges + 4) * sites**2 + fields * (3 * sites + 300))

    def basis(self, p: Array) -> Array:
        return polynomial_span(p, min(self.degree + 1, len(p)))

    def sampler(self, network: Network) -> ComponentwiseSampler:
        spacing, width = network.space.extent()
        ranges = np.array(self.ranges or np.geomspace(spacing / 2, 2 * width, 12))
        shape, scale = self.variance_prior
        span, shares = self.basis(network.p), np.array(self.shares)
        layout = first_layout(network, span, ranges, shares, scale, self.effect_prior, self.scaling)
        spectra = Spectra.of(network.space, self.smoothness, ranges)
        for refine in (with_site_scales,) * self.scaling + (with_shared_prior,):
            layout = refine(ComponentwiseSampler(network, layout, spectra, shape))
        return ComponentwiseSampler(network, layout, spectra, shape)

    def effects(self, network: Network, stored: Stored) -> Effects:
        # The curve itself must rise between levels. Ordered Bernstein coefficients would
        # ask far more, and bias the effects of skewed data.
        basis = stored["level_basis"]
        offset = stored["centre"].mean(axis=0)
        steps = np.diff(basis, axis=0)
        projected = project_effects(
            stored["coefficients"], network.gram, basis, steps, network.groups, np.diff(offset)
        )
        draws = projected @ basis.T
        draws[:, 0] += offset
        return Effects(draws.mean(axis=0), draws)

    def predictor(self, network: Network, stored: Stored, periods: Array) -> ComponentwisePredictor:
        return ComponentwisePredictor(network, self.smoothness, stored, periods)

    def deviance(self, network: Network, stored: Stored) -> tuple[float, float]:
        # Conditional on the loadings, as in the paper: the residuals are the white noise
        # within the level basis, and what that basis misses.
        layout, observed = Layout.of(stored), network.observed
        draws = np.linspace(0, len(stored["beta"]) - 1, 100).astype(int)
        stored = {
            name: values[draws] for name, values in stored.items() if name not in vars(layout)
        }
        stored |= vars(layout)
        (sites, periods), cells = observed.shape, int(observed.sum())
        effect = self.predictor(network, stored, np.arange(periods)).effect
        fields, noise = effect.fields, white_noise(stored)
        scale = layout.site_scale[:, None] * layout.period_scale
        shape = (len(draws), -1, periods, sites)
        batches = [moments.expanded() for moments in fields.moments(network.as_targets())]
        means, variances = np.concatenate(batches, axis=1).reshape(2, *shape)
        variances = (layout.time_basis**2 @ variances)[..., observed.T]
        errors = site_values(network, layout, stored) - means
        errors = (layout.time_basis @ errors)[..., observed.T]
        mean = gaussian_deviance((errors**2 + variances).sum(axis=-1), noise, cells).sum(axis=1)
        at_mean = gaussian_deviance((errors.mean(axis=0) ** 2).sum(axis=-1), noise.mean(0), cells)
        common = 2 * noise.shape[1] * np.log(scale[observed]).sum()
        if outside := cells * (len(network.p) - noise.shape[1]):
            misfit = network.q - layout.centre
            misfit = (misfit - layout.scores(network.q) @ layout.level_basis.T)[observed]
            squares = (misfit**2).sum() + 1e-300
            common += gaussian_deviance(squares, squares / outside, outside)
        return mean.mean() + common, at_mean.sum() + common

    def structure(self, network: Network, stored: Stored) -> dict[str, Array]:
        layout, draws = Layout.of(stored), len(stored["beta"])
        shapes, harmonics = layout.variance_scale.shape
        times = [_harmonic_label(t, network.cyclic) for t in range(harmonics)]
        reach = ((layout.time_basis * layout.period_scale[:, None]) ** 2).mean(axis=0)
        reach *= (layout.site_scale**2).mean() / len(network.p)
        return {
            "label": np.array([f"shape {s + 1}, {time}" for s in range(shapes) for time in times]),
            "range": stored["range"].reshape(draws, -1),
            "spatial_share": stored["spatial_share"].reshape(draws, -1),
            "variance": (stored["variance"] * reach).reshape(draws, -1),
        }

    def findings(self, network: Network, stored: Stored) -> list[tuple[str, bool, str]]:
        parts, grid = self.structure(network, stored), stored["range_grid"]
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
                seen = (
                    f"{stuck:.0%} of the spatial variance sits at the {end} range, {text(value)}."
                )
                return [("range", False, f"{seen} {advice}")]
        return [("range", True, f"The ranges lie within {text(grid[0])} to {text(grid[-1])}.")]


def _grid(name: str, values: tuple[float, ...], below: float) -> tuple[float, ...]:
    grid = tuple(number(f"Each of {name}", value, 0, below) for value in np.ravel(values))
    if not grid or any(a >= b for a, b in pairwise(grid)):
        raise ValueError(f"{name} must be increasing numbers, not {values!r}.")
    return grid


def _harmonic_label(t: int, cyclic: bool) -> str:
    if t == 0:
        return "all periods"
    return f"{'cosine' if t % 2 else 'sine'} {(t + 1) // 2}" if cyclic else f"cosine {t}"
