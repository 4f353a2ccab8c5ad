"""A learned trend, and its rates at any place."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Array, Targets


def groups_of(terms: int, harmonics: int) -> Iterator[tuple[int, slice]]:
    """Each term with its annual mean, then with its annual cycle, and then with the rest."""
    for term in range(terms):
        for first, stop in ((0, 1), (1, 3), (3, harmonics)):
            if first < harmonics:
                yield term, slice(first, min(stop, harmonics))


class Trend(NamedTuple):
    """The posterior of the rates times the cells' spreads; see `learning.py`.

    Attributes
    ----------
    points : (anchor, axis)
    sites : (anchor,)
    time_basis : (period, harmonic)
    spread_floor, dof : ()
    range, share : (group,)
    modes : (group, anchor, mode)
    mean, mean_variance, field_variance : (term, harmonic)
        The posterior of the mean over space, and the prior variance of the field around it.
    precisions, dual : (term, harmonic, mode)
        The inverse variance of each mode of the data, and the centred data times that.
    """

    points: Array
    sites: Array
    time_basis: Array
    spread_floor: Array
    dof: Array
    range: Array
    share: Array
    modes: Array
    mean: Array
    mean_variance: Array
    field_variance: Array
    precisions: Array
    dual: Array

    def at(self, targets: Targets) -> tuple[Array, Array]:
        """The (target, harmonic, term) means and variances, by kriging with an uncertain mean.

        With f the field's variance, D the precisions, and c and 1 rotated to the modes::

            mean = m + f c' dual
            variance = f (1 - f c' D c) + (1 - f c' D 1)^2 Var m
        """
        distance, itself = (
            cdist(targets.points, self.points),
            targets.station[:, None] == self.sites,
        )
        means, variances = np.empty((2, len(distance), *self.mean.shape[::-1]))
        decays = {range_: np.exp(-distance / range_) for range_ in np.unique(self.range)}
        for group, (term, harmonics) in enumerate(groups_of(*self.mean.shape)):
            own, share, modes = (term, harmonics), self.share[group], self.modes[group]
            rotated = (share * decays[self.range[group]] + (1 - share) * itself) @ modes
            field, precisions = self.field_variance[own], self.precisions[own]
            unexplained = np.maximum(1 - field * (rotated**2 @ precisions.T), 0)
            contrast = 1 - field * (rotated @ (precisions * modes.sum(axis=0)).T)
            means[:, harmonics, term] = self.mean[own] + field * (rotated @ self.dual[own].T)
            variances[:, harmonics, term] = (
                field * unexplained + contrast**2 * self.mean_variance[own]
            )
        return means, variances
