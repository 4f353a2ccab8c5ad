"""The two ways to work with a network, and every choice that differs between them.

A *covariance* is a numbered pair of kernel and spatial share. The exact approach pays once per
kernel, so it can afford to average over hundreds of covariances. The approach through neighbours
pays for each covariance at every site and place, so it settles on a few; with so many sites the
data leave little to average over anyway.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..arrays import Array, choose
from ..spatial.kernels import Kernels
from .exact_averaging import ExactAverager
from .joint import ExactErrors, JointErrors, Laws, NeighbourErrors
from .local_averaging import LocalAverager
from .mixtures import Averager, Mixture
from .solver import Solver
from .spectra import Spectra
from .vecchia import Vecchia

# By default networks up to this size are solved exactly, and larger ones with so many neighbours.
MOST_EXACT, NEIGHBOURS = 600, 20
# A new place has more neighbours than a site, since the weights of its farthest ones fade.
FADING_NEIGHBOURS = 12
# How many covariances each field may take when exact, and all fields together through neighbours.
OPTIONS, MOST_COVARIANCES = 24, 24
# The smallest fields, which together hold this share of the variance, take fewer.
MINOR_SHARE, MINOR_OPTIONS = 0.02, 6


class Options(NamedTuple):
    """The covariances that each field may take, and their log prior, on (field, option)."""

    covariances: Array
    log_prior: Array

    @classmethod
    def held(cls, covariances: Array) -> "Options":
        """No choice: each field keeps its covariance."""
        return cls(covariances[:, None], np.zeros((len(covariances), 1)))


class Weighted(NamedTuple):
    """Some covariances of one field, each with its chance and the field's variance under it."""

    covariances: Array
    chances: Array
    variances: Array


@dataclass(frozen=True)
class Approach(ABC):
    """Kernels and spatial shares on a network. Nothing is factorised until it is needed."""

    kernels: Kernels
    shares: Array

    @cached_property
    @abstractmethod
    def solver(self) -> Solver:
        """What a sampler needs."""

    @abstractmethod
    def extended(self, kernels: Kernels) -> "Approach":
        """The same approach for kernels that begin with its own."""

    @abstractmethod
    def averager(self, mixture: Mixture) -> Averager:
        """Prepare to krige these fields."""

    @abstractmethod
    def joint_errors(self, laws: Laws) -> JointErrors:
        """Prepare to draw the kriging errors of these fields."""

    @abstractmethod
    def pilot_length(self, warmup: int, draws: int) -> tuple[int, int]:
        """The sweeps to discard and to keep, where a small network needs `warmup` and `draws`."""

    @abstractmethod
    def pick(self, log_likelihood: Array, sizes: Array, rng: np.random.Generator) -> Array:
        """A covariance for each field of a pilot, from its (field, covariance) log likelihood.

        `sizes` says how much each field matters.
        """

    @abstractmethod
    def options(
        self, log_likelihoods: Array, log_prior: Array, picked: Array, sizes: Array
    ) -> Options:
        """What the chains choose among, after a pilot's (draw, field, covariance) likelihoods."""

    @abstractmethod
    def weigh_field(self, values: Array, candidates: int, best: Weighted | None = None) -> Weighted:
        """The posterior of one zero-mean field over the first `candidates` covariances.

        `best` is the most probable one, if an earlier call has found it.
        """

    def _field_posterior(self, values: Array, candidates: int) -> Weighted:
        """With the variance integrated out, ``p(K | y) ~ |K|^(-1/2) (y' K^-1 y)^(-n/2)``."""
        squares, _, log_determinants = self.solver.survey(values[None])
        squares = squares[0, :candidates] + 1e-300
        log_chances = -log_determinants[:candidates] / 2 - len(values) / 2 * np.log(squares)
        return Weighted(np.arange(candidates), softmax(log_chances), squares / len(values))


@dataclass(frozen=True)
class Exact(Approach):
    """With all sites at once. `known` may hold the first kernels, factorised already."""

    known: Spectra | None = None

    @cached_property
    def solver(self) -> Spectra:
        return Spectra.of(self.kernels, self.shares, self.known)

    def extended(self, kernels: Kernels) -> "Exact":
        return Exact(kernels, self.shares, self.solver)

    def averager(self, mixture: Mixture) -> ExactAverager:
        return ExactAverager(self.solver, mixture)

    def joint_errors(self, laws: Laws) -> ExactErrors:
        return ExactErrors(self.kernels, self.solver.shares, laws, self.solver)

    def pilot_length(self, warmup: int, draws: int) -> tuple[int, int]:
        return warmup, draws

    def pick(self, log_likelihood: Array, sizes: Array, rng: np.random.Generator) -> Array:
        return choose(log_likelihood, rng)

    def options(
        self, log_likelihoods: Array, log_prior: Array, picked: Array, sizes: Array
    ) -> Options:
        listed = shortlist(log_likelihoods, log_prior, sizes)
        # In the order of their ranges, along which a chain can then take long steps.
        ranges = self.kernels.ranges[self.solver.kernel_of(listed.covariances)]
        order = ranges.argsort(axis=1, kind="stable")
        return Options(*(np.take_along_axis(part, order, axis=1) for part in listed))

    def weigh_field(self, values: Array, candidates: int, best: Weighted | None = None) -> Weighted:
        posterior = self._field_posterior(values, candidates)
        return Weighted(*(part[posterior.chances > 1e-12] for part in posterior))


@dataclass(frozen=True)
class Neighbours(Approach):
    """With each site conditioned on `count` others (Vecchia's approximation)."""

    count: int

    @cached_property
    def solver(self) -> Vecchia:
        return Vecchia.of(self.kernels, self.shares, self.count)

    def extended(self, kernels: Kernels) -> "Neighbours":
        # A learned distance changes who the neighbours are, so nothing can be reused.
        return Neighbours(kernels, self.shares, self.count)

    def averager(self, mixture: Mixture) -> LocalAverager:
        return LocalAverager(self.kernels, self.shares, mixture, self.count + FADING_NEIGHBOURS)

    def joint_errors(self, laws: Laws) -> NeighbourErrors:
        shares = np.broadcast_to(self.shares, (len(self.kernels), self.shares.shape[-1]))
        return NeighbourErrors(self.kernels, shares, laws, self.count + FADING_NEIGHBOURS)

    def pilot_length(self, warmup: int, draws: int) -> tuple[int, int]:
        return (warmup + 1) // 2, 1

    def pick(self, log_likelihood: Array, sizes: Array, rng: np.random.Generator) -> Array:
        """Grow a common list greedily, by the gain in ``sum_f size_f max_list log_likelihood``."""
        listed = []
        best_so_far = log_likelihood.min(axis=1)
        for _ in range(MOST_COVARIANCES):
            with_each = np.maximum(log_likelihood, best_so_far[:, None])
            listed.append((sizes @ with_each).argmax())
            best_so_far = with_each[:, listed[-1]]
        return np.array(listed)[log_likelihood[:, listed].argmax(axis=1)]

    def options(
        self, log_likelihoods: Array, log_prior: Array, picked: Array, sizes: Array
    ) -> Options:
        return Options.held(picked)

    def weigh_field(self, values: Array, candidates: int, best: Weighted | None = None) -> Weighted:
        if best is not None:
            return best
        posterior = self._field_posterior(values, candidates)
        top = posterior.chances.argmax(axis=0, keepdims=True)
        return Weighted(top, np.ones(1), posterior.variances[top])


def shortlist(log_likelihoods: Array, log_prior: Array, sizes: Array) -> Options:
    """Thin each field's covariances to a sample from its pilot posterior g.

    The sample is systematic: the quantiles of g at evenly spaced chances. A covariance then turns
    up in proportion to g, so each turn gets the importance weight ``prior / g``. Summed over its
    turns that is its prior again, and the chains' posterior stays as it was.
    """
    posterior = softmax(log_likelihoods + log_prior, axis=-1).mean(axis=0)  # (field, covariance)
    variances = np.sort(sizes**2)
    minor = sizes**2 < variances[np.searchsorted(variances.cumsum(), MINOR_SHARE * variances.sum())]
    # A minor field repeats its few options, and a repeat costs a sweep next to nothing.
    counts = np.where(minor, MINOR_OPTIONS, OPTIONS)[:, None]
    chances = (np.arange(OPTIONS) * counts // OPTIONS + 0.5) / counts  # (field, option)
    sample = np.array(list(map(np.searchsorted, posterior.cumsum(axis=1), chances)))
    fields = np.arange(len(sample))[:, None]
    return Options(sample, log_prior[fields, sample] - np.log(posterior[fields, sample]))


def neighbours_for(sites: int, asked: int | None) -> int:
    """The number of neighbours used on so many sites; zero stands for the exact approach."""
    if asked is not None:
        return asked
    return NEIGHBOURS if sites > MOST_EXACT else 0


def approach_of(kernels: Kernels, shares: Array, neighbours: int) -> Approach:
    """The approach that `neighbours_for` chose."""
    return Neighbours(kernels, shares, neighbours) if neighbours else Exact(kernels, shares)


def working_bytes(sites: int, periods: int, kernels: int, fields: int, neighbours: int) -> float:
    """Roughly the memory that fitting takes, and predicting so many drawn fields."""
    # The constants were measured. Each field needs some 300 numbers to work in.
    if neighbours:
        per_site = 120 * min(neighbours, sites) + 600 * periods
        return 8.0 * (sites * per_site + 300 * fields)
    return 8.0 * ((kernels + 4) * sites**2 + fields * (3 * sites + 300))
