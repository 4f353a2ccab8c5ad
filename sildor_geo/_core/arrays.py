"""The array type, a few small operations on it, and the places to predict at."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def choose(log_chances: Array, rng: np.random.Generator) -> Array:
    """Draw an index along the last axis, by the Gumbel-max trick; the chances need no norming."""
    return (log_chances + rng.gumbel(size=log_chances.shape)).argmax(axis=-1)


def runs(index: Array, size: int) -> list[Array]:
    """Split positions into runs of at most `size`, and at least one."""
    size = max(size, 1)
    return [index[first : first + size] for first in range(0, len(index), size)]


def evenly_spaced(length: int, most: int) -> Array:
    """At most so many positions, spread over this length."""
    return np.unique(np.arange(most) * length // most)


@dataclass(frozen=True)
class Targets:
    """Places to predict at.

    Attributes
    ----------
    points : (target, axis)
        Positions in the network's `Space`.
    station : (target,)
        The fitted site that a target is, or -1 for a new place.
    z : (period, column, target)
        Scaled covariates, which may leave [0, 1]; then any flexible columns.
    counts : (period, target), optional
        The number of measurements that an observed band is for; NaN for a typical number.
    thresholds : (row, period, target), optional
        Each place's own, which replace those of a request for chances.
    """

    points: Array
    station: Array
    z: Array
    counts: Array | None = None
    thresholds: Array | None = None

    def take(self, index: Array) -> "Targets":
        """Select targets by position."""
        z = np.ascontiguousarray(self.z[..., index])
        counts = None if self.counts is None else self.counts[:, index]
        thresholds = None if self.thresholds is None else self.thresholds[..., index]
        return Targets(self.points[index], self.station[index], z, counts, thresholds)
