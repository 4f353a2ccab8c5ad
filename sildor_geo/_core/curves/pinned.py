"""A station that the fit set aside is still predicted as it was measured, at its own place.

It may be a real hot spot or summit. Its neighbours say nothing of it then, so its predicted curves
are moved onto its measured ones, and keep the band that a place without a station would have.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Targets


class Pinned(NamedTuple):
    """What some places measured; NaN in a cell that is left to the model.

    Attributes
    ----------
    sites : (place,)
    curves : (place, period, level)
        On the model's scale.
    percents : (place, period, side)
        The shares at the bounds that have a mass.
    """

    sites: Array
    curves: Array
    percents: Array

    def of_periods(self, periods: Array) -> "Pinned":
        """Select periods by position."""
        return Pinned(self.sites, self.curves[:, periods], self.percents[:, periods])

    def at(self, targets: Targets) -> "Pinned | None":
        """With one place per target, if any of them is among the sites."""
        matches = targets.station[:, None] == self.sites
        if not matches.any():
            return None
        index, found = matches.argmax(axis=1), matches.any(axis=1)[:, None, None]
        curves, percents = (np.where(found, own[index], np.nan) for own in self[1:])
        return Pinned(targets.station, curves, percents)

    def in_curves(self, curves: Array) -> Array:
        """See `Shift`."""
        return np.nan_to_num(self.curves - curves)[..., None]

    def in_shares(self, percents: Array, sides: Array) -> Array:
        """See `Shift`."""
        return np.nan_to_num(self.percents - percents)[..., None]
