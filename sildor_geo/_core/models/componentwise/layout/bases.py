"""The bases in which curves over the year become independent spatial fields."""

from dataclasses import dataclass

import numpy as np

from ....arrays import Array
from .evidence import LeastSquares
from .part import Part, Sizes, constant


@dataclass(frozen=True)
class Bases(Part):
    """A cell's curve is ``centre[period] + level_basis @ scores``.

    Attributes
    ----------
    centre
        The mean curve over sites.
    level_basis
        The *shapes*: orthonormal principal components of the residual curves.
    time_basis
        The *harmonics*: a complete orthonormal basis of the periods.
    """

    centre: Array = constant("period", "p")
    level_basis: Array = constant("p", "curve_shape")
    time_basis: Array = constant("period", "harmonic")

    @classmethod
    def learn(cls, sizes: Sizes, least_squares: LeastSquares, period_scale: Array) -> "Bases":
        """Take the shapes of the residuals."""
        shapes, _ = least_squares.components(period_scale)
        # Signs are arbitrary. Fixing them by any asymmetric curve makes a change of unit give the
        # same draws.
        shapes *= np.where(np.exp(least_squares.network.p) @ shapes < 0, -1, 1)
        return cls.with_defaults(
            sizes,
            centre=least_squares.centre,
            level_basis=shapes,
            time_basis=least_squares.time_basis,
        )

    @property
    def grid(self) -> tuple[int, int]:
        """The numbers of shapes and harmonics; a *component* is one of each."""
        return self.level_basis.shape[1], self.time_basis.shape[1]

    def scores(self, q: Array) -> Array:
        """The (site, period, shape) coordinates of (site, period, level) curves."""
        return (q - self.centre) @ self.level_basis
