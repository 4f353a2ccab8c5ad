"""What a model must offer. The labelled layer knows models through this alone."""

from collections.abc import Iterable, Mapping
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from .arrays import Array, Targets
from .ensemble import Draws, Ensemble
from .network import Network

Stored = Mapping[str, Array]
"""A fit's arrays by name: constants as the sampler gave them, and draws with one leading axis."""


AVERAGED = "mean_"


class Posterior(NamedTuple):
    """A model's constants, and its draws with one leading axis."""

    constants: Mapping[str, Array]
    draws: Mapping[str, Array]

    def stored(self, ensemble: Ensemble | None = None) -> Stored:
        """Both, with the draws that an ensemble picks, or all."""
        if ensemble is None:
            return {**self.draws, **self.constants}
        kept = {name: values[ensemble.picks(len(values))] for name, values in self.draws.items()}
        return {**kept, **self.constants}


class Schedule(NamedTuple):
    """How long a model samples by default."""

    chains: int
    draws: int
    warmup: int


class Effects(NamedTuple):
    """Projected fixed effects: `estimate` on (term, level), `draws` on (draw, term, level)."""

    estimate: Array
    draws: Array


class Scatter(Enum):
    """What a target's draws hold of the fields' deviation from their kriged means."""

    NONE = auto()
    POINTWISE = auto()
    """The right distribution in each period."""
    COHERENT = auto()
    """The right joint distribution across periods."""
    JOINT = auto()
    """And across all places, whichever are drawn together. It needs an ensemble with a seed."""


class Moments(NamedTuple):
    """Curves before projection, as normal distributions.

    Attributes
    ----------
    mean : (period, level, target)
    basis : (level, function)
    variances : (period, function, target)
        Of independent loadings on the basis.
    noise : (period, level, target)
        The variance that an observed curve adds.
    """

    mean: Array
    basis: Array
    variances: Array
    noise: Array


class Prediction(Protocol):
    """The curves at some targets: on the model's scale, and before they are projected."""

    @property
    def mean(self) -> Array:
        """On (level, period, target)."""

    @property
    def moments(self) -> Moments | None:
        """Their whole distribution, if it is known and may stand in for draws."""

    @property
    def log_scale_sd(self) -> Array:
        """On (target,): how uncertain the size of the errors is, beyond what their draws show.

        The moments and draws then have its mean square, and a band allows for the rest.
        """

    def errors(self, part: slice, observed: bool) -> Array:
        """Draws less the mean, on (level, period, target, draw); with noise if `observed`.

        Many places are kriged at once, but only a `part` of them is drawn at a time.
        """


class Predictor(Protocol):
    """Predicts some periods at any targets."""

    @property
    def ensemble(self) -> Ensemble:
        """The draws that it makes."""

    @property
    def places_at_once(self) -> int:
        """How many targets `marginal` should be given."""

    def marginal(self, targets: Targets, scatter: Scatter) -> Prediction:
        """At targets that are all sites or all new."""


class Sampler(Protocol):
    """A Markov kernel. It is shared by all chains, so only the state may change."""

    @property
    def constants(self) -> dict[str, Array]:
        """What the fit keeps beside the draws."""

    def start(self, rng: np.random.Generator) -> Any:
        """A dispersed starting state."""

    def sweep(self, state: Any, rng: np.random.Generator, warming: bool) -> None:
        """Advance the state in place; proposals may adapt only while `warming`."""

    def record(self, state: Any) -> dict[str, Any]:
        """What to keep of the state. `beta`, on (term, level), is required.

        Names that start with `AVERAGED` are kept only as their mean over all draws.
        """


class Model(Protocol):
    """A frozen dataclass of settings that can sample, report effects and predict.

    Attributes
    ----------
    dims
        The dimension names of every constant and recorded array. `site`, `period`, `p`
        and `term` are given the data's labels.
    statistics
        The recorded arrays that describe the sampler rather than the posterior.
    spatial
        Whether positions matter.
    period_means
        Whether every period has its own mean, which leaves no room for a covariate of time.
    flexible
        Whether it uses a network's flexible columns.
    unbiases
        Whether it takes the bias of small cells as an offset; see `Records`.
    """

    dims: ClassVar[dict[str, tuple[str, ...]]]
    statistics: ClassVar[tuple[str, ...]]
    schedule: ClassVar[Schedule]
    spatial: ClassVar[bool]
    period_means: ClassVar[bool]
    flexible: ClassVar[bool]
    unbiases: ClassVar[bool]
    max_sites: ClassVar[int]

    @property
    def robust(self) -> bool:
        """Whether its data are screened first. It must then honour `Network.trusted`."""

    def memory(self, sites: int, periods: int, draws: int) -> float:
        """Roughly the bytes needed to fit, and to predict from this many draws."""

    def sampler(self, network: Network) -> Sampler:
        """Prepare to sample; raise ValueError if the data cannot support the model."""

    def effects(self, network: Network, stored: Stored) -> Effects:
        """Apply the first projection stage to every draw."""

    def effects_by_period(self, network: Network, stored: Stored) -> Iterable[Effects]:
        """The same for each period in turn."""

    def predictor(
        self, network: Network, posterior: Posterior, periods: Array, draws: Draws, name: str
    ) -> Predictor:
        """Prepare to predict the given periods, with deviates from the streams of this `name`."""

    def deviance(self, network: Network, posterior: Posterior) -> tuple[float, float]:
        """The posterior mean of the deviance, and the deviance at the posterior mean."""

    def structure(self, network: Network, stored: Stored) -> dict[str, Array]:
        """One entry per spatial component: its `label`, and draws of its covariance.

        The draws, on (draw, component), are `range`, `spatial_share` and `variance`, the
        last as the component's contribution to the variance of a quantile. A model that
        learns a distance adds, per component, its `elongation` and `bearing`, and on
        (component, slope) the distance that a unit of each covariate `counts_as`.
        """

    def basis(self, p: Array) -> Array:
        """The (level, function) basis that spans every curve the model can fit."""

    def findings(self, network: Network, stored: Stored) -> list[tuple[str, bool, str]]:
        """The model's own checks: a name, whether it passed, and what was seen and what to do."""

    def cautions(self, network: Network, stored: Stored) -> list[str]:
        """What is so wrong with a fit that the user must hear of it unasked."""
