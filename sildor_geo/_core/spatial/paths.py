"""Draws of a field's prior that are functions, so that each place can be evaluated by itself.

A Matern correlation of smoothness nu is a mixture of Gaussian ones. So it is the mean of
``cos(w'h)`` over the frequencies::

    w = z / (range sqrt(2 G)),      z standard normal,  G from a Gamma(nu) distribution

A *path* is a sum of such waves with normal amplitudes (random Fourier features). The size of a
wave is ``t = -log(range sqrt(2 G))``. It is spread evenly, from the longest range to a thousandth
of the shortest, and weighted by its density. So one set of waves serves every range, and holds the
fine detail of a rough field. Each draw has waves of its own, which makes the covariance over draws
right however few they are.

On the globe a path follows the chord, which is 1% short of the arc at 3,000 km.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compute.elementary import cosines_and_sines
from .kernels import Kernels, Places

# The waves of one draw, for plain distance and for each learned one.
WAVES = 64
# The factors by which waves reach beyond the longest range, and within the shortest.
LONGEST, FINEST = 4, 1000
# The amplitudes of so many paths are kept, at about a kilobyte each.
MOST_KEPT = 200_000


def wave_shares(sizes: Array, ranges: Array | float, smoothness: float) -> Array:
    """Each wave's part of the variance, for evenly spread sizes along the last axis."""
    # G, and then the density of t.
    gamma = np.exp(-2 * sizes) / (2 * ranges**2)
    log_density = smoothness * np.log(gamma) - gamma
    # What is too small to matter would be slow, as a subnormal number.
    density = np.exp(np.maximum(log_density - log_density.max(axis=-1, keepdims=True), -40))
    return density / density.sum(axis=-1, keepdims=True)


class _Family(NamedTuple):
    """The waves in one distance.

    Attributes
    ----------
    stretch : (feature, axis)
        Takes a place's features to where that distance is the Euclidean one.
    shares, ranges : (kernel,)
        The part of each kernel that is in this distance, and that part's range.
    sizes : (wave + 1,)
        The edges of the slices of t, of which each has one wave.
    """

    stretch: Array
    shares: Array
    ranges: Array
    sizes: Array


class _Sum(NamedTuple):
    """One draw's waves in one distance, for the `fields` that have a part in it.

    Attributes
    ----------
    frequencies : (wave, axis)
    amplitudes : (field, 2 * wave)
        Of the cosines, and then of the sines.
    """

    fields: Array
    frequencies: Array
    amplitudes: Array


@dataclass(frozen=True)
class Paths:
    """Independent fields of unit variance, with these (draw, field) numbers of kernels."""

    kernels: Kernels
    kernel: Array
    seed: tuple[int, ...]

    @cached_property
    def _families(self) -> list[_Family]:
        kernels, axes = self.kernels, self.kernels.space.points.shape[1]
        used = np.isin(np.arange(len(kernels)), self.kernel)
        geometries = [kernels.geometries[number] for number in kernels.geometry]
        plain_shares, ratios = np.array([(g.plain_share, g.plain_ratio) for g in geometries]).T
        positions = np.eye(kernels.sites.features.shape[1], axes)
        parts = [(positions, plain_shares, ratios * kernels.ranges)]
        for number, stretch in kernels.stretches.items():
            parts.append(
                (stretch, (1 - plain_shares) * (kernels.geometry == number), kernels.ranges)
            )

        families = []
        for stretch, shares, ranges in parts:
            if len(own := ranges[used & (shares > 0)]):
                sizes = np.linspace(
                    -np.log(LONGEST * own.max()), np.log(FINEST / own.min()), WAVES + 1
                )
                families.append(_Family(stretch, shares, ranges, sizes))
        return families

    def at(self, places: Places) -> Array:
        """On (place, draw, field), in single precision."""
        values = np.zeros((*self.kernel.shape, len(places.points)), np.float32)
        # In turns, and not in radians.
        positions = [(places.features @ own.stretch).T / (2 * np.pi) for own in self._families]
        waves = np.empty((2 * WAVES, len(places.points)), np.float32)
        for draw, own_values in enumerate(values):
            sums = self._kept[draw] if draw < len(self._kept) else self._sums(draw)
            for (fields, frequencies, amplitudes), position in zip(sums, positions, strict=True):
                if len(fields):
                    cosines_and_sines((frequencies @ position).ravel(), *waves.reshape(2, -1))
                    own_values[fields] += amplitudes @ waves
        return values.transpose(2, 0, 1)

    @cached_property
    def _kept(self) -> list[list[_Sum]]:
        """Those of the first draws. Any others are made again each time, from the same stream."""
        draws, fields = self.kernel.shape
        return [self._sums(draw) for draw in range(min(draws, MOST_KEPT // fields))]

    def _sums(self, draw: int) -> list[_Sum]:
        """One draw's, for each family."""
        rng, kernel, sums = np.random.default_rng([*self.seed, draw]), self.kernel[draw], []
        for family in self._families:
            fields = np.flatnonzero(family.shares[kernel])
            sizes = family.sizes[:-1] + rng.random() * np.diff(family.sizes)
            directions = rng.standard_normal((WAVES, family.stretch.shape[1]))
            shares = wave_shares(
                sizes, family.ranges[kernel[fields], None], self.kernels.smoothness
            )
            shares *= family.shares[kernel[fields], None]
            amplitudes = np.tile(np.sqrt(shares), 2).astype(np.float32)
            amplitudes *= rng.standard_normal(amplitudes.shape, np.float32)
            sums.append(_Sum(fields, np.exp(sizes)[:, None] * directions, amplitudes))
        return sums
