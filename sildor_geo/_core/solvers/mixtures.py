"""Fields whose covariance is uncertain, and what kriging them gives.

Kriging is linear in the data, so the average over a field's possible covariances can be taken
once, before any place is seen. The cost of a place then does not depend on the number of draws.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ..arrays import Array, Targets


class Marginals(NamedTuple):
    """The means and variances of some fields, on (field, place)."""

    means: Array
    variances: Array

    def of_fields(self, fields: slice | int) -> "Marginals":
        """Select fields."""
        return Marginals(self.means[fields], self.variances[fields])


class Kriged(NamedTuple):
    """Fields at new places.

    Attributes
    ----------
    weights : (place, site), dense or sparse
        The kriging weights of the mixture's `leading` pair, which stand in for those of all.
    """

    marginals: Marginals
    weights: Any


class Mixture(NamedTuple):
    """Zero-mean fields, each a mixture over the covariances that it may have.

    A *pair* is one field under one covariance. Its `variance`, `noise` and `values` are
    multiplied by its `chance` already, so summing over a field's pairs takes a posterior mean.

    Attributes
    ----------
    field, covariance, chance, variance : (pair,)
    noise : (pair,)
        The part of the nugget's variance that is measurement noise, and is not predicted.
    values : (pair, site)
    group : (pair,)
        Which of the `joined` mixtures a pair came from. Only within one are variances in one unit.
    """

    field: Array
    covariance: Array
    chance: Array
    variance: Array
    noise: Array
    values: Array
    group: Array

    @classmethod
    def of_field(
        cls, covariance: Array, chance: Array, variance: Array, noise: Array, values: Array
    ) -> "Mixture":
        """A single field; the arguments are weighted by `chance` as the attributes are."""
        first = np.zeros(len(covariance), int)
        return cls(first, covariance, chance, variance, noise, values, first)

    @classmethod
    def joined(cls, groups: Sequence[Sequence["Mixture"]]) -> "Mixture":
        """Number single fields in order, so that they share one evaluation of each kernel."""
        singles = [(group, single) for group, own in enumerate(groups) for single in own]
        numbered = [
            single._replace(field=single.field + field, group=single.group + group)
            for field, (group, single) in enumerate(singles)
        ]
        return cls(*map(np.concatenate, zip(*numbered, strict=True)))

    @property
    def total(self) -> sparse.csr_array:
        """The (field, pair) matrix that sums over each field's covariances."""
        pairs = np.arange(len(self.field))
        return sparse.csr_array((np.ones(len(pairs)), (self.field, pairs)))

    @property
    def leading(self) -> int:
        """The pair that stands for all: the heaviest of the first field."""
        return int((self.variance * (self.field == 0)).argmax())

    def without_noise(
        self, values: Array, solved: Array, diagonals: Array, nuggets: Array
    ) -> Marginals:
        """The fields at fitted sites, with the measurement noise filtered out.

        A site's value is ``y = f + e``, where y has the covariance ``variance K`` and the noise e
        has the variance ``v = noise * nugget``. Given all sites::

            E f = y - (v / variance) (K^-1 y)
            Var f = v (1 - (v / variance) diag K^-1)

        The arguments are y, ``K^-1 y``, ``diag K^-1`` and the relative nuggets, on (pair, site).
        """
        noise = self.noise[:, None] * nuggets
        noise_share = noise / self.variance[:, None]
        means = values - noise_share * solved
        variances = noise * (1 - noise_share * diagonals)
        return Marginals(self.total @ means, self.total @ variances)


class Averager(Protocol):
    """Kriges a `Mixture`."""

    def at_new(self, targets: Targets) -> Kriged:
        """At new places."""

    def at_sites(self, sites: Array) -> Marginals:
        """At fitted sites."""

    def disagreement(self) -> Array:
        """Per field: the variance between its covariances' predictions, over that within them."""
