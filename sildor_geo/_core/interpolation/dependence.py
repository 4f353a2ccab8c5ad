"""How the normal scores of one time are correlated in space, and its likelihood.

Two different places have the correlation::

    (1 - nugget) (constant + (1 - constant) Matern(distance / range))

in a distance that knows direction and terrain; see `spatial.metrics`.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.special import expit, gammaln, kv

from ..arrays import Array
from ..spatial.metrics import Metric
from ..spatial.space import Space

# The Matern is read from a table over these logs of the distance in ranges.
LOG_DISTANCES = np.linspace(-14, 4, 901)
# Some nugget always remains, so that twin stations can be kriged together.
LEAST_NUGGET = 1e-3
# The prior's sd for the log range, the logits of the nugget and the constant, the log smoothness,
# and the anisotropy; then for each log weight.
PRIOR_SD, WEIGHT_SD = np.array([1.5, 1.5, 1.5, 0.5, 0.3, 0.3]), 1.5
# No parameter goes farther from the prior's mean than this many of its sd.
REACH = 4


@dataclass(frozen=True)
class Dependence:
    """With unconstrained `parameters`, for features of which the first so many `axes` are space."""

    parameters: Array
    axes: int

    @classmethod
    def prior(cls, features: Array, axes: int) -> tuple["Dependence", Array]:
        """Its mean and its sd, for sites with these features."""
        width = np.linalg.norm(np.ptp(features[:, :axes], axis=0)) or 1.0
        spacing = (
            Space(features[:, :2]).extent()[0] if np.ptp(features[:, :2], axis=0).any() else 1.0
        )
        covariates = features.shape[1] - axes
        mean = np.r_[np.log(width), -2.5, -1, np.log(0.5), 0, 0, [np.log(spacing / 2)] * covariates]
        return cls(mean, axes), np.r_[PRIOR_SD, [WEIGHT_SD] * covariates]

    @property
    def nugget(self) -> float:
        """The part of the variance that no two places share."""
        return LEAST_NUGGET + (1 - LEAST_NUGGET) * expit(self.parameters[1])

    @property
    def constant(self) -> float:
        """The part that all share."""
        return (1 - self.nugget) * expit(self.parameters[2])

    @property
    def smoothness(self) -> float:
        """The Matern's."""
        return float(np.exp(self.parameters[3]))

    @cached_property
    def stretch(self) -> Array:
        """Takes features to where the Euclidean distance is that in ranges."""
        metric = Metric(self.parameters[4:6], np.exp(self.parameters[6:]))
        return metric.stretch(self.axes) / np.exp(self.parameters[0])

    @cached_property
    def _table(self) -> Array:
        return self.constant + (1 - self.nugget - self.constant) * _matern(self.smoothness)

    def between(self, first: Array, second: Array) -> Array:
        """The correlation of different places, from their stretched (..., feature)."""
        differences = first - second
        squares = np.einsum("...f,...f->...", differences, differences)
        position = (np.log(squares + 1e-300) / 2 - LOG_DISTANCES[0]) / np.diff(LOG_DISTANCES[:2])
        position = position.clip(0, len(LOG_DISTANCES) - 1 - 1e-9)
        node = position.astype(np.intp)
        return self._table.take(node) + (position - node) * np.diff(self._table).take(node)


@lru_cache(maxsize=4)
def _matern(smoothness: float) -> Array:
    distances = np.exp(LOG_DISTANCES)
    factor = np.exp((1 - smoothness) * np.log(2) - gammaln(smoothness))
    return factor * distances**smoothness * kv(smoothness, distances)


class Group(NamedTuple):
    """Slots in which the same `sites` of a `region` measured, with the same `noise` variances."""

    region: int
    sites: Array
    noise: Array
    scores: Array


def groups_of(regions: list[Array], scores: Array, noise: Array) -> list[Group]:
    """From (site, slot) scores, whose noise is infinite where there are none."""
    groups = []
    for region, sites in enumerate(regions):
        patterns, pattern = np.unique(noise[sites].T, axis=0, return_inverse=True)
        for number, own in enumerate(patterns):
            if len(present := np.flatnonzero(np.isfinite(own))):
                cells = np.ix_(sites[present], np.flatnonzero(pattern == number))
                groups.append(Group(region, present, own[present], scores[cells].astype(float)))
    return groups


def most_likely(
    start: Dependence,
    prior: tuple[Dependence, Array],
    features: list[Array],
    groups: list[Group],
    iterations: int,
) -> Dependence:
    """The posterior mode, with regions of these (site, feature) taken as independent.

    With K a group's covariance and ``a = K^-1 scores``, the derivative of minus twice the log
    likelihood in K is ``slots K^-1 - a a'``. That of K in the parameters is taken by differences.
    """
    (centre, sd), count = prior, sum(group.scores.size for group in groups)
    pairs = [np.tril_indices(len(own), -1) for own in features]
    offsets = np.concatenate([own[i] - own[j] for own, (i, j) in zip(features, pairs, strict=True)])

    def at(standardised: Array) -> Dependence:
        return Dependence(centre.parameters + sd * standardised, start.axes)

    def correlations(standardised: Array) -> Array:
        dependence = at(standardised)
        return dependence.between(offsets @ dependence.stretch, np.zeros(1))

    def loss(standardised: Array) -> tuple[float, Array]:
        values, matrices = correlations(standardised), [np.eye(len(own)) for own in features]
        by_region = np.split(values, np.cumsum([len(i) for i, _ in pairs])[:-1])
        for matrix, pair, own in zip(matrices, pairs, by_region, strict=True):
            matrix[pair] = own
        total, slopes = standardised @ standardised, [np.zeros(own.shape) for own in matrices]
        for region, sites, noise, scores in groups:
            cells, slots = np.ix_(sites, sites), scores.shape[1]
            root, failed = lapack.dpotrf(matrices[region][cells] + np.diag(noise), lower=True)
            if failed:
                return 1e10, np.zeros(len(standardised))
            solved = lapack.dpotrs(root, scores, lower=True)[0]
            total += 2 * slots * np.log(root.diagonal()).sum() + np.vdot(scores, solved)
            slopes[region][cells] += slots * lapack.dpotri(root, lower=True)[0] - solved @ solved.T
        by_pair = 2 * np.concatenate([own[pair] for own, pair in zip(slopes, pairs, strict=True)])
        nudged = standardised + 1e-5 * np.eye(len(standardised))
        gradient = [by_pair @ (correlations(own) - values) / 1e-5 for own in nudged]
        # Per value, so that the first step has a sensible length.
        return 20 * total / (count + 100), 20 * (gradient + 2 * standardised) / (count + 100)

    first = (start.parameters - centre.parameters) / sd
    bounds, options = [(-REACH, REACH)] * len(sd), {"maxiter": iterations, "ftol": 1e-5}
    return at(minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)
