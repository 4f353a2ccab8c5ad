"""Settings, bases and summaries of the separable model."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ...arguments import assign, number, pair, whole
from ...arrays import Array
from ...bases import bernstein, beta_densities, periodic_splines, splines
from ...ensemble import DRAWS, Draws
from ...network import Network
from ...protocol import Effects, Posterior, Schedule, Stored
from ..dor import gaussian_deviance, project_bernstein
from .predictor import SeparablePredictor
from .sampler import Bases, Priors, SeparableSampler


@dataclass(frozen=True, kw_only=True)
class Separable:
    """The paper's model, in which every loading has the same range and spatial share.

    Basis sizes are lowered to what the data's levels and periods can identify. The priors
    are the paper's, and are in the unit of the outcome.

    Parameters
    ----------
    degree : int
        Degree of the Bernstein polynomials of the fixed effects (N).
    level_functions : int
        Number of Beta-density functions of p in the random effect (M).
    time_functions : int or tuple of int
        Number of cubic B-splines of time (D), or one number per level function.
    time_basis : {"full", "paper"}
        ``"full"`` spans the constants, and is periodic on a complete cycle. ``"paper"``
        drops the first spline, so that the random effect is zero in the first period.
    smoothness : float
        Of the Matern correlation (nu), which is ``(1 + d/range) exp(-d/range)`` at 3/2.
    beta_variance : float
        Prior variance of each fixed-effect coefficient.
    noise_prior, variance_prior : (float, float)
        Inverse-gamma shape and scale for the residual variance and each loading's variance.
    log_range_prior, logit_share_prior : (float, float)
        Normal mean and standard deviation for the log range and the logit spatial share.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> sg.Separable(level_functions=2, time_functions=(6, 4)).time_functions
    (6, 4)
    """

    degree: int = 5
    level_functions: int = 3
    time_functions: int | tuple[int, ...] = 7
    time_basis: Literal["full", "paper"] = "full"
    smoothness: float = 1.5
    beta_variance: float = 1e4
    noise_prior: tuple[float, float] = (0.1, 0.1)
    variance_prior: tuple[float, float] = (0.1, 0.1)
    log_range_prior: tuple[float, float] = (0.0, 10.0)
    logit_share_prior: tuple[float, float] = (0.0, 10.0)

    dims: ClassVar[dict[str, tuple[str, ...]]] = {
        "beta": ("term", "p"),
        "coefficients": ("term", "bernstein"),
        "range": (),
        "spatial_share": (),
        "noise_variance": (),
        "variance": ("component",),
        "loadings": ("site", "component"),
        "deviance": (),
        "acceptance_rate": (),
    }
    statistics: ClassVar[tuple[str, ...]] = ("deviance", "acceptance_rate")
    schedule: ClassVar[Schedule] = Schedule(chains=4, draws=750, warmup=250)
    spatial: ClassVar[bool] = True
    period_means: ClassVar[bool] = False
    flexible: ClassVar[bool] = False
    unbiases: ClassVar[bool] = False
    robust: ClassVar[bool] = False
    max_sites: ClassVar[int] = 1000

    def __post_init__(self) -> None:
        if self.time_basis not in ("full", "paper"):
            raise ValueError(f"time_basis must be 'full' or 'paper', not {self.time_basis!r}.")
        functions = whole("level_functions", self.level_functions, 1, 12)
        counts = self.time_functions
        if isinstance(counts, tuple | list):
            counts = tuple(whole("time_functions", count, 1) for count in counts)
            if len(counts) != functions:
                raise ValueError(
                    f"time_functions has {len(counts)} entries; give one number, or one for "
                    f"each of the {functions} level_functions."
                )
        else:
            counts = whole("time_functions", counts, 1)
        assign(
            self,
            degree=whole("degree", self.degree, 1, 15),
            level_functions=functions,
            time_functions=counts,
            smoothness=number("smoothness", self.smoothness),
            beta_variance=number("beta_variance", self.beta_variance),
            noise_prior=pair("noise_prior", self.noise_prior),
            variance_prior=pair("variance_prior", self.variance_prior),
            log_range_prior=pair("log_range_prior", self.log_range_prior, -math.inf),
            logit_share_prior=pair("logit_share_prior", self.logit_share_prior, -math.inf),
        )

    def _bases(self, network: Network) -> Bases:
        levels, periods = len(network.p), len(network.time)
        paper = self.time_basis == "paper"
        if paper and periods == 1:
            raise ValueError(
                "The paper's time basis is zero in the first period, and the data have only "
                "one. Use model='separable' or the default."
            )
        counts = np.broadcast_to(self.time_functions, self.level_functions)[:levels]
        counts = np.minimum(counts, periods - paper)
        if network.cyclic and not paper:
            time = [periodic_splines(periods, count) for count in counts]
        else:
            time = [splines(network.time, count, drop_first=paper) for count in counts]
        return Bases(
            fixed=bernstein(network.p, min(self.degree, levels - 1)),
            levels=beta_densities(network.p, len(counts)),
            time=np.hstack(time),
            edges=np.concatenate([[0], np.cumsum(counts)]),
        )

    def memory(self, sites: int, periods: int, draws: int) -> float:
        # Prediction holds one eigendecomposition per draw.
        return 8.0 * draws * (sites**2 + 100 * sites + 300 * periods) + 1e6 * sites

    def basis(self, p: Array) -> Array:
        return bernstein(p, min(max(self.degree, self.level_functions - 1), len(p) - 1))

    def sampler(self, network: Network) -> SeparableSampler:
        priors = Priors(
            self.beta_variance,
            self.noise_prior,
            self.variance_prior,
            self.log_range_prior,
            self.logit_share_prior,
        )
        return SeparableSampler(network, self._bases(network), priors, self.smoothness)

    def effects(self, network: Network, stored: Stored) -> Effects:
        draws = project_bernstein(network, stored["coefficients"]) @ self._bases(network).fixed.T
        return Effects(draws.mean(axis=0), draws)

    def effects_by_period(self, network: Network, stored: Stored) -> list[Effects]:
        return [self.effects(network, stored)] * len(network.time)

    def predictor(
        self, network: Network, posterior: Posterior, periods: Array, draws: Draws, name: str
    ) -> SeparablePredictor:
        bases, ensemble = self._bases(network), draws.ensemble(DRAWS)
        stored = posterior.stored(ensemble)
        return SeparablePredictor(network, bases, self.smoothness, stored, periods, ensemble, name)

    def deviance(self, network: Network, posterior: Posterior) -> tuple[float, float]:
        mean = {name: values.mean(axis=0) for name, values in posterior.draws.items()}
        fitted = network.design @ mean["beta"] + self._bases(network).expand(mean["loadings"])
        residuals = (network.q - fitted)[network.observed]
        at_mean = gaussian_deviance((residuals**2).sum(), mean["noise_variance"], residuals.size)
        return mean["deviance"], at_mean

    def structure(self, network: Network, stored: Stored) -> dict[str, Array]:
        bases = self._bases(network)
        reach = (bases.time**2).mean(axis=0) * (bases.levels**2).mean(axis=0)[bases.function]
        return {
            "label": np.array(["all loadings"]),
            "range": stored["range"][:, None],
            "spatial_share": stored["spatial_share"][:, None],
            "variance": (stored["variance"] @ reach)[:, None],
        }

    def _prior_share(self, network: Network, stored: Stored) -> float:
        """The part of the noise variance that its prior supplies."""
        count = network.observed.sum() * len(network.p)
        return self.noise_prior[1] / (count / 2 * stored["noise_variance"].mean())

    def cautions(self, network: Network, stored: Stored) -> list[str]:
        message = (
            "The data are so small that this model's priors, which are in the outcome's unit, "
            "dominate them. Rescale the outcome to about 1-100, or use the default model."
        )
        return [message] if self._prior_share(network, stored) > 0.9 else []

    def findings(self, network: Network, stored: Stored) -> list[tuple[str, bool, str]]:
        spacing, width = network.space.extent()
        range_ = float(np.median(stored["range"]))
        identified = spacing / 10 < range_ < 5 * width
        text = network.space.describe
        seen = f"The range is {text(range_)}; stations are {text(spacing)} to {text(width)} apart."
        advice = " The network cannot resolve it: set log_range_prior, or use the default model."

        noise = self._prior_share(network, stored)
        size = np.nanmax(np.abs(network.q)) / np.sqrt(self.beta_variance)
        vague = noise < 0.2 and size < 3
        scale = (
            "The priors are vague on the scale of these data."
            if vague
            else "The priors are in the outcome's unit and are not vague for these data. Rescale "
            "the outcome to about 1-100, set the priors in sg.Separable, or use the default model."
        )
        found = [("range", identified, seen + advice * (not identified)), ("priors", vague, scale)]
        if self.time_basis == "paper" and network.z.shape[-1] and len(network.time) > 1:
            problem = (
                "The random effect is zero in the first period, so that period's stations set the "
                "effects. Another first period can reverse them, with bands as tight. Use this "
                "model to reproduce the paper, and the default to learn an effect."
            )
            found.append(("effects", False, problem))
        return found
