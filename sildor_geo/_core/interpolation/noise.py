"""Fields of scores as the prior has them, at any places and times, each by itself.

A field is a constant, a sum of waves as in `spatial.paths`, and a nugget. A member keeps its waves,
and their amplitudes change from step to step. Every such series comes from a hash of the seed, of
whose it is, and of the step's number. So nothing depends on what else is drawn.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..compute.elementary import cosines_and_sines, scrambled
from ..compute.runtime import compiled
from ..solvers.joint import NORMALS
from ..spatial.paths import wave_shares
from .dependence import Dependence

# The waves of one member. Their sizes run from well beyond the range to far within it.
WAVES, SIZES = 128, (-3.0, 9.0)
# A series starts afresh before each page of steps, so early that this part of its start remains.
PAGE, FORGOTTEN = 128, 1e-3
# What tells the streams of one seed apart.
CONSTANT, AMPLITUDE, NUGGET, STAND_IN = range(4)


@dataclass(frozen=True)
class Fields:
    """So many members, with the `Weather`'s persistence, for places with so many features."""

    seed: int
    members: int
    features: int
    persistence: tuple[float, float]

    @cached_property
    def _waves(self) -> tuple[Array, Array]:
        """The sizes on (member, wave), and the frequencies on (member, wave, feature)."""
        streams = [np.random.default_rng([self.seed, member]) for member in range(self.members)]
        slices = np.array([np.arange(WAVES) + rng.random() for rng in streams]) / WAVES
        sizes = SIZES[0] + slices * np.ptp(SIZES)
        directions = np.array([rng.standard_normal((WAVES, self.features)) for rng in streams])
        return sizes, np.exp(sizes)[..., None] * directions

    def series(self, stream: int, keys: Array, numbers: Array) -> Array:
        """Standard normals on (key, slot, member), for slots with these numbers."""
        seed = np.random.SeedSequence([self.seed, stream]).generate_state(1, np.uint64)
        persistence = self.persistence[stream != CONSTANT]
        warm_up = int(np.ceil(np.log(FORGOTTEN) / np.log(max(persistence, 1e-9))))
        found = np.empty((len(keys), len(numbers), self.members), np.float32)
        _autoregress(keys.astype(np.uint64) ^ seed, numbers, persistence, warm_up, NORMALS, found)
        return found

    def at(self, features: Array, keys: Array, numbers: Array, dependence: Dependence) -> Array:
        """On (place, slot, member), at places with these keys of their nuggets."""
        field = np.float32(np.sqrt(dependence.nugget)) * self.series(NUGGET, keys, numbers)
        field += np.sqrt(dependence.constant) * self.series(CONSTANT, np.zeros(1), numbers)
        amplitudes = self.series(AMPLITUDE, np.arange(2 * WAVES), numbers)
        sizes, frequencies = self._waves
        variances = wave_shares(sizes, 1.0, dependence.smoothness)
        variances *= 1 - dependence.nugget - dependence.constant
        amplitudes *= np.sqrt(np.tile(variances, 2)).T[:, None]
        turns = (features @ dependence.stretch).T / (2 * np.pi)
        waves = np.empty((2 * WAVES, len(features)), np.float32)
        for member, own in enumerate(frequencies):
            cosines_and_sines((own @ turns).ravel(), *waves.reshape(2, -1))
            field[..., member] += waves.T @ np.ascontiguousarray(amplitudes[..., member])
        return field


@compiled()
def _autoregress(
    keys: Array, numbers: Array, persistence: float, warm_up: int, normals: Array, found: Array
) -> None:
    """``x[t] = persistence x[t - 1] + sqrt(1 - persistence^2) e[t]``, for each key and member."""
    state, fresh = np.zeros(found.shape[2]), np.sqrt(1 - persistence**2)
    for row, key in enumerate(keys):
        stream, reached = scrambled(key), 0
        for slot, number in enumerate(numbers):
            if not slot or number < reached or number // PAGE != reached // PAGE:
                state[:], reached = 0, number // PAGE * PAGE - warm_up - 1
            for step in range(reached + 1, number + 1):
                bits = scrambled(stream ^ np.uint64(step + 2**40))
                for member in range(len(state)):
                    pick = scrambled(bits + np.uint64(member)) >> np.uint64(48)
                    state[member] = persistence * state[member] + fresh * normals[pick]
            reached = number
            for member in range(len(state)):
                found[row, slot, member] = state[member]
