"""The correlation functions that a model's fields choose among."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from ..arrays import Array, Targets
from ..compute.elementary import decay
from ..compute.runtime import compiled
from .metrics import Embedding, Metric
from .space import Space

# The coefficients of x and x^2 in the polynomial that multiplies exp(-x).
POLYNOMIALS = {0.5: (0.0, 0.0), 1.5: (1.0, 0.0), 2.5: (1.0, 1 / 3)}


@compiled()
def _half_integer(
    distance: Array,
    rate: float,
    polynomial: tuple[float, float],
    weight: float,
    total: Array,
    add: bool,
) -> None:
    """Put `weight` times the correlations in `total`, or add them to it; both arrays are flat."""
    for i in range(len(distance)):
        x = distance[i] * rate
        term = weight * ((1 + x * (polynomial[0] + x * polynomial[1])) * decay(x))
        total[i] = total[i] + term if add else term


def _weighted_materns(smoothness: float, *terms: tuple[float, Array, float]) -> Array:
    """The sum over (weight, distance, range) terms, at a smoothness that has a polynomial."""
    shape, polynomial = np.shape(terms[0][1]), POLYNOMIALS[smoothness]
    total = np.empty(math.prod(shape))
    for index, (weight, distance, range_) in enumerate(terms):
        flat = np.asarray(distance, float).ravel()
        _half_integer(flat, 1 / range_, polynomial, float(weight), total, index > 0)
    return total.reshape(shape)


def matern(distance: np.ndarray, range_: float, smoothness: float) -> np.ndarray:
    """The Matern correlation ``2^(1-nu) / Gamma(nu) x^nu K_nu(x)`` of ``x = distance / range``.

    This is ``exp(-x)`` at smoothness 1/2 and ``(1 + x) exp(-x)`` at 3/2.
    """
    if smoothness in POLYNOMIALS:
        return _weighted_materns(smoothness, (1, distance, range_))
    x = np.minimum(distance / range_, 1e6)
    with np.errstate(divide="ignore", invalid="ignore"):
        log = smoothness * np.log(x / 2) + np.log(2 * special.kve(smoothness, x)) - x
    # The Bessel function overflows only where the correlation is 1 to many digits.
    return np.where(np.isfinite(log), np.exp(np.minimum(log - special.gammaln(smoothness), 0)), 1)


@dataclass(frozen=True)
class Geometry:
    """What the kernels of one family share; they differ in their range alone.

    Their correlation is, with u the `plain_share`::

        (1 - u) Matern(learned distance / range) + u Matern(distance / (plain_ratio range))

    The defaults give the Matern of plain distance, with the same nugget at every site.

    Attributes
    ----------
    count_power
        A site's nugget is proportional to its number of measurements to minus this power.
    """

    metric: Metric = field(default_factory=Metric)
    plain_share: float = 1.0
    plain_ratio: float = 1.0
    count_power: float = 0.0

    def blend(self, plain: Array, learned: Array, range_: float, smoothness: float) -> Array:
        """The correlation at these plain and learned distances."""
        share, plain_range = self.plain_share, self.plain_ratio * range_
        if smoothness in POLYNOMIALS:
            terms = (share, plain, plain_range), (1 - share, learned, range_)
            return _weighted_materns(smoothness, *terms)
        correlation = share * matern(plain, plain_range, smoothness)
        return correlation + (1 - share) * matern(learned, range_, smoothness)


class Places(NamedTuple):
    """Positions in a `Space`, and the `Embedding` of the same places."""

    points: Array
    features: Array

    def take(self, index: Array) -> "Places":
        """Select places by position."""
        return Places(self.points[index], self.features[index])


@dataclass(frozen=True)
class Kernels:
    """A list of kernels on one network: each is a geometry and a range.

    Attributes
    ----------
    log_count_ratio : (site,)
        The log of the typical count over the site's own.
    geometry, ranges : (kernel,)
        `geometry` indexes `geometries`.
    """

    space: Space
    smoothness: float
    embedding: Embedding
    log_count_ratio: Array
    geometries: Sequence[Geometry]
    geometry: Array
    ranges: Array

    @classmethod
    def plain(cls, space: Space, smoothness: float, ranges: Array) -> "Kernels":
        """The Matern of plain distance at each range."""
        even, first = np.zeros(len(space.points)), np.zeros(len(ranges), int)
        return cls(space, smoothness, Embedding.of(space), even, [Geometry()], first, ranges)

    def __len__(self) -> int:
        return len(self.ranges)

    @cached_property
    def sites(self) -> Places:
        """The network's own places."""
        return Places(self.space.points, self.embedding.sites)

    @cached_property
    def stretches(self) -> dict[int, Array]:
        """By geometry, for those with a learned distance; see `Metric.stretch`."""
        axes, geometries = self.space.points.shape[1], enumerate(self.geometries)
        return {i: g.metric.stretch(axes) for i, g in geometries if g.plain_share < 1}

    def locate(self, targets: Targets) -> Places:
        """The targets as places."""
        fixed = targets.z[:, self.embedding.columns].mean(axis=0).T
        return Places(targets.points, self.embedding.features(targets.points, fixed))

    def nearness(self, places: Places) -> Array:
        """Coordinates in which to seek neighbours: midway between plain and learned distance."""
        axes = places.points.shape[1]
        plain = Metric(weights=np.zeros((len(self.embedding.columns), 2))).stretch(axes)
        learned = list(self.stretches.values()) or [plain]
        return places.features @ (plain + np.mean(learned, axis=0)) / 2

    @property
    def nuggets(self) -> Array:
        """The relative size of the nugget, on (kernel, site); 1 at the typical count."""
        powers = np.array([geometry.count_power for geometry in self.geometries])
        return np.exp(powers[self.geometry, None] * self.log_count_ratio)

    def between(self, a: Places, b: Places, wanted: Array | None = None) -> Iterator[Array]:
        """The (a, b) correlations under each wanted kernel in turn; by default under all."""
        plain, measured = Space(a.points).distances(self.smoothness, b.points), -1
        for k in range(len(self)) if wanted is None else wanted:
            geometry, range_ = self.geometries[self.geometry[k]], self.ranges[k]
            if geometry.plain_share == 1:
                yield matern(plain, geometry.plain_ratio * range_, self.smoothness)
                continue
            if self.geometry[k] != measured:
                stretch, measured = self.stretches[self.geometry[k]], self.geometry[k]
                learned = cdist(a.features @ stretch, b.features @ stretch)
            yield geometry.blend(plain, learned, range_, self.smoothness)
