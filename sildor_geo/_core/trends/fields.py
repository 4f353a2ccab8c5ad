"""A learned trend, and its rates at any place."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Array, Targets
from ..spatial.process import Posterior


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
    precisions, dual : (term, harmonic, mode)
        With the modes, each group's `Posterior`.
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
        """The (target, harmonic, term) means and variances."""
        distance = cdist(targets.points, self.points)
        itself = targets.station[:, None] == self.sites
        means, variances = np.empty((2, len(distance), *self.mean.shape[::-1]))
        decays = {range_: np.exp(-distance / range_) for range_ in np.unique(self.range)}
        for group, (term, harmonics) in enumerate(groups_of(*self.mean.shape)):
            own = (getattr(self, name)[term, harmonics] for name in Posterior._fields[1:])
            correlations = (
                self.share[group] * decays[self.range[group]] + (1 - self.share[group]) * itself
            )
            found = Posterior(self.modes[group], *own).at(correlations)
            means[:, harmonics, term], variances[:, harmonics, term] = found
        return means, variances
