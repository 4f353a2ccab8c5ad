"""Draws of the kriging errors that are joint across places, though each place is drawn alone.

Draw the field from its prior, measure that draw at the sites, and krige those measurements. What
kriging misses of the draw has the joint distribution of the real errors (Matheron's rule). The
smooth part of a draw is a `Paths` function. Its nugget comes from a stream of random numbers that
belongs to the site, or to the new place's position. See `Fields` for the parts of a measurement.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import ndtri

from ..arrays import Array, Targets, runs
from ..spatial.kernels import Kernels, Places
from ..spatial.paths import Paths
from .local import Neighbourhoods, Sources, local_weights
from .spectra import Spectra

# Places times draws times fields: so many values are drawn at once.
VALUES_AT_ONCE = 6_000_000
# Two places are the same if they are this part of the network's width apart.
SAME_PLACE = 1e-8
# What tells the streams of one seed apart.
PATHS, NEW_PLACE, SITE = range(3)
# Sixteen random bits pick one of these, which is several times quicker than drawing a normal.
NORMALS = ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)


class Laws(NamedTuple):
    """The fields' covariances, variances and noise, on (draw, field); see `Fields`.

    The `free` further fields are not kriged, and have a variance of one. They vary at the first
    kernel's range between new places, and are independent at the sites.
    """

    covariance: Array
    variance: Array
    noise: Array
    seed: tuple[int, ...]
    free: int = 0


@dataclass(frozen=True)
class JointErrors(ABC):
    """For fields whose covariances are numbered by kernel, and then by its (kernel, :) `shares`."""

    kernels: Kernels
    shares: Array
    laws: Laws

    @property
    def places_at_once(self) -> int:
        """How many targets `at` should be given."""
        return max(VALUES_AT_ONCE // self.laws.covariance.size, 1)

    def at(self, targets: Targets) -> Array:
        """At targets that are all sites or all new, on (target, draw, field); free fields last."""
        fields = self.laws.covariance.shape[1]
        if targets.station[0] >= 0:
            # At a site, kriging gives the measurement less its expected error.
            errors = self._at_sites(targets.station)[1]
            noise_shares = self._noise_at(targets.station) / self.laws.variance
            errors[..., :fields] -= noise_shares * self._solved(targets.station)
            return -errors
        places = self.kernels.locate(targets)
        width = np.ptp(self.kernels.space.points, axis=0).max()
        keys = np.rint(targets.points / (SAME_PLACE * width)).astype(np.int64).view(np.uint64)
        drawn = self._white(([NEW_PLACE, *key] for key in keys.tolist()), len(keys), 1)[0]
        drawn *= self._padded(np.sqrt(self._rough), 0)
        drawn += self._smooth(places)
        drawn[..., :fields] -= self._kriged(places)
        return drawn

    @abstractmethod
    def _kriged(self, places: Places) -> Array:
        """The drawn measurements y, kriged to new places."""

    @abstractmethod
    def _solved(self, sites: Array) -> Array:
        """``K^-1 y`` at these sites."""

    @cached_property
    def _kernel(self) -> Array:
        return self.laws.covariance // self.shares.shape[1]

    @cached_property
    def _share(self) -> Array:
        return self.shares.ravel()[self.laws.covariance]

    @cached_property
    def _rough(self) -> Array:
        """The variance of the nugget's signal, at the typical count."""
        return np.maximum(self.laws.variance * (1 - self._share) - self.laws.noise, 0)

    @cached_property
    def _paths(self) -> Paths:
        kernel = self._padded(self._kernel, 0).astype(int)
        return Paths(self.kernels, kernel, (*self.laws.seed, PATHS))

    def _padded(self, values: Array, of_free: float) -> Array:
        return np.pad(
            values.astype(np.float32), [(0, 0), (0, self.laws.free)], constant_values=of_free
        )

    def _smooth(self, places: Places) -> Array:
        smooth = self._paths.at(places)
        smooth *= self._padded(np.sqrt(self.laws.variance * self._share), 1)
        return smooth

    def _white(self, keys: Iterable[list[int]], places: int, sets: int) -> Array:
        """Standard normals on (set, place, draw, field), from each place's own stream."""
        normals = np.empty((places, sets, *self._paths.kernel.shape), np.float32)
        for key, own in zip(keys, normals, strict=True):
            bits = np.random.SFC64([*self.laws.seed, *key]).random_raw(own.size // 4 + 1)
            NORMALS.take(bits.view(np.uint16)[: own.size], out=own.reshape(-1), mode="wrap")
        return normals.swapaxes(0, 1)

    def _nuggets_at(self, sites: Array) -> Array:
        return self.kernels.nuggets[:, sites].T.astype(np.float32)[:, self._kernel]

    def _noise_at(self, sites: Array) -> Array:
        return self._nuggets_at(sites) * self.laws.noise.astype(np.float32)

    def _at_sites(self, sites: Array) -> tuple[Array, Array]:
        """The nugget's signal, and its noise with the free fields, on (site, draw, field)."""
        fields = self.laws.covariance.shape[1]
        rough, errors = self._white(([SITE, site] for site in sites.tolist()), len(sites), 2)
        errors[..., :fields] *= np.sqrt(self._noise_at(sites))
        rough_sd = np.sqrt(self._nuggets_at(sites) * self._rough.astype(np.float32))
        return rough[..., :fields] * rough_sd, errors

    def _measured(self, sites: Array) -> Array:
        """The drawn measurements y, on (site, draw, field)."""
        measured = np.empty((len(sites), *self.laws.covariance.shape), np.float32)
        for run in runs(np.arange(len(sites)), self.places_at_once):
            rough, errors = self._at_sites(sites[run])
            errors += self._smooth(self.kernels.sites.take(sites[run]))
            measured[run] = rough + errors[..., : rough.shape[-1]]
        return measured


@dataclass(frozen=True)
class ExactErrors(JointErrors):
    """Kriged from all sites."""

    spectra: Spectra

    @cached_property
    def _parts(self) -> dict[int, tuple[Array, Array]]:
        """By kernel: its rows among the flattened (draw, field), and their (site, row) K^-1 y."""
        sites, parts = np.arange(len(self.kernels.space.points)), {}
        measured = self._measured(sites).reshape(len(sites), -1)
        for kernel in np.unique(self._kernel).tolist():
            rows = np.flatnonzero(self._kernel == kernel)
            values = np.ascontiguousarray(measured[:, rows].T, float)
            solved = self.spectra.solve(self.laws.covariance.ravel()[rows], values)
            parts[kernel] = rows, solved.T.astype(np.float32)
        return parts

    @cached_property
    def _order(self) -> Array:
        """Where each of the flattened (draw, field) lies among the rows of all parts."""
        return np.concatenate([rows for rows, _ in self._parts.values()]).argsort()

    def _joined(self, by_kernel: list[Array]) -> Array:
        return np.hstack(by_kernel).take(self._order, axis=1).reshape(-1, *self._kernel.shape)

    def _kriged(self, places: Places) -> Array:
        correlations = self.kernels.between(places, self.kernels.sites, np.array(list(self._parts)))
        # What is too small to matter would be slow, as a subnormal number.
        pairs = zip(correlations, self._parts.values(), strict=True)
        kriged = self._joined([(c + 1e-12).astype(np.float32) @ solved for c, (_, solved) in pairs])
        kriged *= self._share.astype(np.float32)
        return kriged

    def _solved(self, sites: Array) -> Array:
        return self._joined([solved[sites] for _, solved in self._parts.values()])


@dataclass(frozen=True)
class NeighbourErrors(JointErrors):
    """Kriged from so many near sites, as in `LocalAverager`. A field keeps one covariance.

    Only the sites that are needed are drawn, so places that lie together are much quicker.
    """

    neighbours: int

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.kernels.nearness(self.kernels.sites))

    def _from_neighbours(self, places: Places, own: Array | None = None) -> tuple[Array, Array]:
        """The kriged values without each place's `own` site, and the (place, field) explained."""
        kernels, count = self.kernels, len(places.points)
        around = Neighbourhoods.around(self._tree, kernels.nearness(places), self.neighbours, own)
        covariances, row = np.unique(self.laws.covariance[0], return_inverse=True)
        sources = Sources(kernels.sites, kernels.nuggets)
        weights, explained = local_weights(
            kernels, self.shares, covariances, sources, places, around
        )
        sites, members = np.unique(around.members.T.ravel(), return_inverse=True)
        row_starts = np.arange(count + 1) * len(around.members)
        matrices = [
            sparse.csr_array((own.T.ravel().astype(np.float32), members, row_starts)).tocsc()
            for own in weights
        ]
        kriged = np.zeros((len(row), count, len(self.laws.covariance)), np.float32)
        for run in runs(np.arange(len(sites)), self.places_at_once):
            measured = np.ascontiguousarray(self._measured(sites[run]).transpose(2, 0, 1))
            from_run = [matrix[:, run] for matrix in matrices]
            for field, values in enumerate(measured):
                kriged[field] += from_run[row[field]] @ values
        return kriged.transpose(1, 2, 0), explained[row].T

    def _kriged(self, places: Places) -> Array:
        return self._from_neighbours(places)[0]

    def _solved(self, sites: Array) -> Array:
        # It is the error of leaving the site out, over that error's variance.
        kriged, explained = self._from_neighbours(self.kernels.sites.take(sites), sites)
        variances = self._share + (1 - self._share) * self._nuggets_at(sites) - explained[:, None]
        return (self._measured(sites) - kriged) / variances
