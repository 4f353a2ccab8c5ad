"""Kriging of fields whose law is uncertain, averaged over the laws before any place is seen.

The cost of a place then does not depend on the number of draws; nor, through neighbours, on the
number of sites.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..arrays import Array, Targets
from ..compute.runtime import compiled
from ..compute.scratch import scratch
from ..spatial.kernels import Kernels, Places
from .local import Neighbourhoods, Sources, local_weights
from .spectra import Spectra

ANCHORS, FAR_KERNELS = 500, 5


class Mixture(NamedTuple):
    """Fields as mixtures over laws. Each pair of field and law is weighted by its probability.

    Attributes
    ----------
    field, law, chance, variance : (pair,)
    values : (pair, site)
    noise : (pair,)
        The part of the nugget's variance that is measurement noise, and is not predicted.
    """

    field: Array
    law: Array
    chance: Array
    variance: Array
    noise: Array
    values: Array

    def joined(self, other: "Mixture") -> "Mixture":
        """With the other's fields after its own."""
        other = other._replace(field=other.field + self.field.max() + 1)
        return Mixture(*map(np.concatenate, zip(self, other, strict=True)))

    @property
    def total(self) -> sparse.csr_array:
        """The (field, pair) matrix that sums over each field's laws."""
        return sparse.csr_array(
            (np.ones(len(self.field)), (self.field, np.arange(len(self.field))))
        )

    def at_sites(
        self, values: Array, solved: Array, diagonals: Array, nuggets: Array
    ) -> tuple[Array, Array]:
        """Means and variances at fitted sites, from each pair's ``K^-1 y`` and diagonal there."""
        noise = self.noise[:, None] * nuggets
        shrinkage = noise / self.variance[:, None]
        return self.total @ (values - shrinkage * solved), self.total @ (
            noise * (1 - shrinkage * diagonals)
        )


class Kriged(NamedTuple):
    """Means and variances on (field, place), and (place, site) weights that stand for all laws'."""

    means: Array
    variances: Array
    weights: Any


class Averager(Protocol):
    """Kriges a `Mixture`."""

    def at_new(self, targets: Targets) -> Kriged:
        """At new places."""

    def at_sites(self, sites: Array) -> tuple[Array, Array]:
        """Means and variances at fitted sites."""


def _leading(mixture: Mixture) -> int:
    """The pair that stands for all: the heaviest of the first field."""
    return int((mixture.variance * (mixture.field == 0)).argmax())


class _KernelPart(NamedTuple):
    """What one kernel gives the fields that took it.

    Attributes
    ----------
    dual : (field, site)
        Turns correlations to the sites into means.
    rotation : (direction, site)
        Turns them to the kernel's eigenvectors.
    gains : (law, direction)
        Turns the squares of those into the share of variance that each of its laws explains.
    """

    fields: Array
    dual: Array
    rotation: Array
    gains: Array


class ExactAverager:
    """From all sites."""

    def __init__(self, spectra: Spectra, mixture: Mixture) -> None:
        self.spectra, self.mixture = spectra, mixture
        kernel, share = np.divmod(mixture.law, spectra.shares.shape[1])
        self.solved = spectra.solve(mixture.law, mixture.values)
        self.wanted, position = np.unique(kernel, return_inverse=True)
        shares = spectra.shares[kernel, share, None]
        self.sill, self.noise = mixture.total @ mixture.variance, mixture.total @ mixture.noise
        laws, row = np.unique(mixture.law, return_inverse=True)
        self.variances = np.zeros((len(self.sill), len(laws)))
        np.add.at(self.variances, (mixture.field, row), mixture.variance)
        self.parts, total = [], mixture.total
        for k in self.wanted:
            fields, own = np.unique(mixture.field[kernel == k]), np.unique(share[kernel == k])
            dual = total[fields][:, kernel == k] @ (shares * self.solved)[kernel == k]
            gains = spectra.shares[k, own, None] ** 2 * spectra.precisions[k, own]
            # Single precision halves the cost of a variance, and is far finer than any band.
            rotation = spectra.vectors[k].T.astype(np.float32, order="C")
            self.parts.append(_KernelPart(fields, dual, rotation, gains.astype(np.float32)))
        pair = _leading(mixture)
        vectors, precisions = (
            spectra.vectors[kernel[pair]],
            spectra.precisions[kernel[pair], share[pair]],
        )
        self.leading, self.inverse = (
            position[pair],
            shares[pair] * (vectors * precisions) @ vectors.T,
        )

    def disagreement(self) -> Array:
        """The variance between the laws' predictions over that within, at left-out sites."""
        mixture, diagonals = self.mixture, self.spectra.diagonals(self.mixture.law)
        errors, chance = self.solved / diagonals, mixture.chance[:, None] + 1e-300
        between = mixture.total @ (errors**2 / chance) - (mixture.total @ errors) ** 2
        within = mixture.total @ (mixture.variance[:, None] / diagonals)
        return np.maximum(between.sum(axis=1), 0) / within.sum(axis=1)

    def at_new(self, targets: Targets) -> Kriged:
        kernels = self.spectra.kernels
        means, explained = np.zeros((len(self.sill), len(targets.points))), []
        work = scratch("rotated", 2, len(self.inverse), len(targets.points), dtype=np.float32)
        crosses = kernels.between(kernels.sites, kernels.locate(targets), self.wanted)
        for k, (part, cross) in enumerate(zip(self.parts, crosses, strict=True)):
            explained.append(_krige_part(part, cross, means, work))
            if k == self.leading:
                weights = cross.T @ self.inverse
        variances = (self.sill - self.noise)[:, None] - self.variances @ np.concatenate(explained)
        return Kriged(means, np.maximum(variances, 0), weights)

    def at_sites(self, sites: Array) -> tuple[Array, Array]:
        spectra, laws = self.spectra, self.mixture.law
        diagonals = (spectra.precisions @ spectra.vectors[:, sites].mT ** 2).reshape(-1, len(sites))
        nuggets = spectra.kernels.nuggets[:, sites][spectra.kernel_of(laws)]
        own = self.mixture.values[:, sites], self.solved[:, sites], diagonals[laws], nuggets
        return self.mixture.at_sites(*own)


class _FarField:
    """Kriging from a few sites spread over the network, for the largest fields.

    Neighbours then krige only what this leaves, so a coast still informs a distant coast.
    """

    def __init__(self, kernels: Kernels, shares: Array, mixture: Mixture) -> None:
        sites = mixture.values.shape[1]
        self.kernels, self.pairs = kernels, len(mixture.law)
        self.anchors = np.unique(np.arange(ANCHORS) * sites // ANCHORS)
        kernel, share = np.divmod(mixture.law, shares.shape[1])
        # The last field is the scale, whose variance is in another unit.
        sizes = np.bincount(kernel[:-1], mixture.variance[:-1])
        largest = np.argsort(-sizes)[: min(FAR_KERNELS, np.count_nonzero(sizes))]
        self.wanted = np.union1d(largest, kernel[-1:])
        self.places, self.parts = kernels.sites.take(self.anchors), []
        for k, among in zip(
            self.wanted, kernels.between(self.places, self.places, self.wanted), strict=True
        ):
            pairs, nugget = np.flatnonzero(kernel == k), np.diag(kernels.nuggets[k, self.anchors])
            dual = np.empty((len(pairs), len(self.anchors)))
            for r in np.unique(share[pairs]):
                own, values = share[pairs] == r, mixture.values[pairs][:, self.anchors]
                matrix = shares[k, r] * among + (1 - shares[k, r]) * nugget
                dual[own] = shares[k, r] * np.linalg.solve(matrix, values[own].T).T
            self.parts.append((pairs, dual))

    def at(self, places: Places) -> Array:
        """The means on (pair, place)."""
        means = np.zeros((self.pairs, len(places.points)))
        for run in np.array_split(np.arange(len(places.points)), 1 + len(places.points) // 100):
            crosses = self.kernels.between(self.places, places.take(run), self.wanted)
            for (pairs, dual), cross in zip(self.parts, crosses, strict=True):
                means[np.ix_(pairs, run)] = dual @ cross
        return means

    def left(self, values: Array) -> Array:
        """What it leaves of the (pair, site) values: nothing at its own sites."""
        left = values - self.at(self.kernels.sites)
        for pairs, _ in self.parts:
            left[np.ix_(pairs, self.anchors)] = 0
        return left


class LocalAverager:
    """From each place's nearest sites, and a far field."""

    def __init__(self, kernels: Kernels, shares: Array, mixture: Mixture, neighbours: int) -> None:
        self.kernels, self.mixture, self.count = kernels, mixture, neighbours
        self.shares = np.broadcast_to(shares, (len(kernels), shares.shape[-1]))
        self.sources = Sources(kernels.sites, kernels.nuggets)
        self.tree = KDTree(kernels.nearness(self.sources.places))
        self.laws, self.row = np.unique(mixture.law, return_inverse=True)
        self.far, self.total = _FarField(kernels, self.shares, mixture), mixture.total
        self.by_site, self.left = mixture.values.T.copy(), self.far.left(mixture.values).T.copy()

    def _krige(
        self, places: Places, own: Array | None = None
    ) -> tuple[Array, Array, sparse.csr_array]:
        """Each pair's mean and explained share, and the leading weights."""
        around = Neighbourhoods.around(self.tree, self.kernels.nearness(places), self.count, own)
        weights, explained = local_weights(
            self.kernels, self.shares, self.laws, self.sources, places, around
        )
        means, members = np.zeros((len(places.points), len(self.row))), around.members.T.copy()
        _weighted_sums(
            self.left if own is None else self.by_site, members, weights.T.copy(), self.row, means
        )
        starts, leading = (
            np.arange(len(members) + 1) * members.shape[1],
            weights[self.row[_leading(self.mixture)]],
        )
        matrix = sparse.csr_array(
            (leading.T.ravel(), members.ravel(), starts), (len(members), self.tree.n)
        )
        return means.T, explained[self.row], matrix

    def at_new(self, targets: Targets) -> Kriged:
        places = self.kernels.locate(targets)
        means, explained, weights = self._krige(places)
        means = means + self.far.at(places)
        variances = self.mixture.variance[:, None] * (1 - explained) - self.mixture.noise[:, None]
        return Kriged(self.total @ means, np.maximum(self.total @ variances, 0), weights)

    def at_sites(self, sites: Array) -> tuple[Array, Array]:
        # A site's error when it is left out gives its row of the inverse.
        means, explained, _ = self._krige(self.sources.places.take(sites), sites)
        kernel, share = np.divmod(self.mixture.law, self.shares.shape[1])
        share, nuggets = self.shares[kernel, share, None], self.sources.nuggets[:, sites][kernel]
        diagonals, values = 1 / (share + (1 - share) * nuggets - explained), self.by_site[sites].T
        return self.mixture.at_sites(values, (values - means) * diagonals, diagonals, nuggets)

    def deviations(self, targets: Targets, draws: int, rng: np.random.Generator) -> Array:
        """Joint kriging errors at new places, on (place, pair, draw).

        Places are visited in random order, each given the nearest sites and earlier places.
        """
        sites, order = self.tree.n, rng.permutation(len(targets.points))
        places, mixture = self.kernels.locate(targets.take(order)), self.mixture
        everywhere = Places(*map(np.concatenate, zip(self.sources.places, places, strict=True)))
        # Only the smooth part is passed on; a trace of nugget lets places coincide.
        sources = Sources(
            everywhere,
            np.pad(self.sources.nuggets, [(0, 0), (0, len(order))], constant_values=1e-6),
        )
        around = Neighbourhoods.earlier(self.kernels.nearness(everywhere), sites, self.count)
        weights, explained = local_weights(
            self.kernels, self.shares, self.laws, sources, places, around
        )
        share = self.shares.ravel()[mixture.law]
        errors = rng.standard_normal((len(order), len(share), draws))
        errors *= np.sqrt(mixture.variance * np.maximum(share - explained[self.row].T, 0))[
            ..., None
        ]
        _pass_on(errors, around.members - sites, weights * (around.damping == 0), self.row)
        rough = np.sqrt(np.maximum(mixture.variance * (1 - share) - mixture.noise, 0))[:, None]
        for own in errors:
            own += rough * rng.standard_normal(own.shape)
        return errors[np.argsort(order)]


@compiled()
def _krige_part(part: _KernelPart, cross: Array, means: Array, work: Array) -> Array:
    """Add one kernel's part to the means, and return the shares that its laws explain."""
    product, single, rotated = np.dot(part.dual, cross), work[0], work[1]
    for row, field in enumerate(part.fields):
        for t in range(cross.shape[1]):
            means[field, t] += product[row, t]
    for site in range(len(cross)):
        for t in range(cross.shape[1]):
            # What is too small to matter would be slow, as a subnormal number.
            single[site, t] = cross[site, t] + 1e-12
    np.dot(part.rotation, single, rotated)
    for direction in rotated:
        for t in range(len(direction)):
            direction[t] *= direction[t]
    return np.dot(part.gains, rotated)


@compiled(reorder=True)
def _weighted_sums(values: Array, members: Array, weights: Array, law: Array, sums: Array) -> None:
    """Add (site, pair) values under (place, neighbour, law) weights to (place, pair) sums."""
    for t, a in np.ndindex(members.shape):
        for pair in range(len(law)):
            sums[t, pair] += weights[t, a, law[pair]] * values[members[t, a], pair]


@compiled()
def _pass_on(errors: Array, members: Array, weights: Array, law: Array) -> None:
    """Add to each place the weighted errors of its earlier places; sites have negative numbers."""
    for t in range(len(errors)):
        for a in np.flatnonzero(members[:, t] >= 0):
            for pair in range(len(law)):
                own, earlier = errors[t, pair], errors[members[a, t], pair]
                weight = weights[law[pair], a, t]
                for d in range(len(own)):
                    own[d] += weight * earlier[d]
