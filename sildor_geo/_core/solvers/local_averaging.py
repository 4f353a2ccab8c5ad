"""Krige a mixture from each place's nearest sites, at a cost that does not grow with the network.

Neighbours alone would forget what distant sites know. So the largest fields are first kriged from
a few *anchors* spread over the network (the far field), and neighbours krige what that leaves.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..arrays import Array, Targets, evenly_spaced
from ..compute.runtime import compiled
from ..spatial.kernels import Kernels, Places
from .local import Neighbourhoods, Sources, local_weights
from .mixtures import Kriged, Marginals, Mixture

# The far field costs anchors times kernels at each place, so both are capped.
ANCHORS, FAR_KERNELS = 500, 5
# Its correlations are computed for about this many places at once, which fits a cache.
FAR_RUN = 100


class _FarField:
    """Exact kriging from the anchors, for the fields that have the largest kernels."""

    def __init__(self, kernels: Kernels, shares: Array, mixture: Mixture) -> None:
        sites = mixture.values.shape[1]
        # Sites are ordered by position, so evenly spaced numbers cover the network.
        self.anchors = evenly_spaced(sites, ANCHORS)
        self.kernels, self.places = kernels, kernels.sites.take(self.anchors)
        self.pair_count = len(mixture.covariance)
        kernel_of_pair, share_index = np.divmod(mixture.covariance, shares.shape[1])
        self.used_kernels = _largest_kernels(kernel_of_pair, mixture)

        # For each kernel: its pairs, and their r K^-1 y on (pair, anchor).
        self.parts: list[tuple[Array, Array]] = []
        correlations = kernels.between(self.places, self.places, self.used_kernels)
        for kernel, correlation in zip(self.used_kernels, correlations, strict=True):
            pairs = np.flatnonzero(kernel_of_pair == kernel)
            values = mixture.values[pairs][:, self.anchors]
            nugget = np.diag(kernels.nuggets[kernel, self.anchors])
            dual = np.empty_like(values)
            for index in np.unique(share_index[pairs]):
                share, rows = shares[kernel, index], share_index[pairs] == index
                matrix = share * correlation + (1 - share) * nugget
                dual[rows] = share * np.linalg.solve(matrix, values[rows].T).T
            self.parts.append((pairs, dual))

    def at(self, places: Places) -> Array:
        """The means on (pair, place); zero for a pair whose kernel is not used."""
        count = len(places.points)
        means = np.zeros((self.pair_count, count))
        for run in np.array_split(np.arange(count), 1 + count // FAR_RUN):
            correlations = self.kernels.between(self.places, places.take(run), self.used_kernels)
            for (pairs, dual), cross in zip(self.parts, correlations, strict=True):
                means[np.ix_(pairs, run)] = dual @ cross
        return means

    def residuals(self, values: Array) -> Array:
        """What it leaves of the (pair, site) values: nothing at an anchor, which it knows."""
        residuals = values - self.at(self.kernels.sites)
        for pairs, _ in self.parts:
            residuals[np.ix_(pairs, self.anchors)] = 0
        return residuals


def _largest_kernels(kernel_of_pair: Array, mixture: Mixture) -> Array:
    """In each group of fields, the few kernels that carry the most variance."""
    largest = []
    for group in np.unique(mixture.group):
        pairs = mixture.group == group
        variances = np.bincount(kernel_of_pair[pairs], mixture.variance[pairs])
        count = min(FAR_KERNELS, np.count_nonzero(variances))
        largest.append(np.argsort(-variances)[:count])
    return np.unique(np.concatenate(largest))


class _FromNeighbours(NamedTuple):
    """Each (pair, place)'s mean and explained share of variance, and `Kriged.weights`."""

    means: Array
    explained: Array
    weights: sparse.csr_array


class LocalAverager:
    """See `Averager`. Every field has one covariance here, so its pair is the field itself."""

    def __init__(self, kernels: Kernels, shares: Array, mixture: Mixture, neighbours: int) -> None:
        self.kernels, self.mixture, self.neighbours = kernels, mixture, neighbours
        self.shares = np.broadcast_to(shares, (len(kernels), shares.shape[-1]))
        self.sources = Sources(kernels.sites, kernels.nuggets)
        self.tree = KDTree(kernels.nearness(kernels.sites))
        # Weights are found once per distinct covariance; `row` says which a pair has.
        self.covariances, self.row = np.unique(mixture.covariance, return_inverse=True)
        self.far, self.total = _FarField(kernels, self.shares, mixture), mixture.total
        # Both on (site, pair), so that a neighbour's values lie together.
        self.values = mixture.values.T.copy()
        self.residuals = self.far.residuals(mixture.values).T.copy()

    def _krige(self, values: Array, places: Places, own: Array | None = None) -> _FromNeighbours:
        """Krige (site, pair) values, leaving out each place's `own` site."""
        nearness = self.kernels.nearness(places)
        around = Neighbourhoods.around(self.tree, nearness, self.neighbours, own)
        weights, explained = local_weights(
            self.kernels, self.shares, self.covariances, self.sources, places, around
        )
        members = around.members.T.copy()  # (place, neighbour)
        weights = weights.T.copy()  # (place, neighbour, covariance)
        means = np.zeros((len(members), len(self.row)))
        _add_weighted(values, members, weights, self.row, means)

        leading = weights[..., self.row[self.mixture.leading]]
        row_starts = np.arange(len(members) + 1) * members.shape[1]
        shape = (len(members), self.tree.n)
        matrix = sparse.csr_array((leading.ravel(), members.ravel(), row_starts), shape)
        return _FromNeighbours(means.T, explained[self.row], matrix)

    def disagreement(self) -> Array:
        return np.zeros(self.total.shape[0])

    def at_new(self, targets: Targets) -> Kriged:
        places, mixture = self.kernels.locate(targets), self.mixture
        near = self._krige(self.residuals, places)
        means = near.means + self.far.at(places)
        variances = mixture.variance[:, None] * (1 - near.explained) - mixture.noise[:, None]
        marginals = Marginals(self.total @ means, np.maximum(self.total @ variances, 0))
        return Kriged(marginals, near.weights)

    def at_sites(self, sites: Array) -> Marginals:
        # Leaving a site out gives its row of the inverse: diag K^-1 is one over the variance of
        # its error, and K^-1 y is that error times diag K^-1.
        left_out = self._krige(self.values, self.sources.places.take(sites), own=sites)
        kernel, share_index = np.divmod(self.mixture.covariance, self.shares.shape[1])
        share = self.shares[kernel, share_index, None]
        nuggets = self.sources.nuggets[:, sites][kernel]  # (pair, site)
        diagonals = 1 / (share + (1 - share) * nuggets - left_out.explained)
        values = self.values[sites].T
        solved = (values - left_out.means) * diagonals
        return self.mixture.without_noise(values, solved, diagonals, nuggets)


@compiled(reorder=True)
def _add_weighted(values: Array, members: Array, weights: Array, row: Array, sums: Array) -> None:
    """Add (site, pair) values under (place, neighbour, covariance) weights to (place, pair)."""
    for place, neighbour in np.ndindex(members.shape):
        site = members[place, neighbour]
        for pair in range(len(row)):
            sums[place, pair] += weights[place, neighbour, row[pair]] * values[site, pair]
