"""The weather in the sites' rates: its size, its reach in space, and its memory between years."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Array
from ..records.correlogram import RANKS, Pairs, fit_correlogram
from ..spatial.space import Space, others_near
from .memory import Memory
from .yearly import SiteRates

# A site's own variance leans on the network's with the weight of so many residuals.
PRIOR_RESIDUALS = 20


class Noise(NamedTuple):
    """The errors of some components' estimates have the covariance ``variances[c] * matrix``.

    Attributes
    ----------
    matrix : (site, site)
    variances : (component,)
    dof
        The degrees of freedom of a variance, were the weather the same at every site.
    """

    matrix: Array
    variances: Array
    dof: float

    @classmethod
    def of(cls, residuals: Array, rates: SiteRates, x: Array, space: Space) -> "Noise":
        """From some of the rates' residuals, on (component, site, year)."""
        present, weights = rates.present, rates.weights
        years = present.sum(axis=1)
        variances = (residuals**2).sum(axis=(1, 2)) / max(years.sum(), 1) + 1e-300
        standard = residuals / np.sqrt(variances)[:, None, None]
        own = ((standard**2).sum(axis=(0, 2)) + PRIOR_RESIDUALS) / (
            len(residuals) * years + PRIOR_RESIDUALS
        )
        # Two sites' errors are alike as far as their weather is, and their weights on the years.
        matrix = (weights @ weights.T) * _correlation(standard, present, space)
        # What sets a site apart goes on the diagonal alone. In the shared part, least squares would
        # use such differences to cancel the weather, far more than they deserve.
        np.fill_diagonal(matrix, rates.variances * np.maximum(own, 1))

        # What all share is the network's mean, with each site counting by its precision.
        shares = present / rates.variances[:, None]  # (site, year)
        (seen,) = np.nonzero(shares.any(axis=0))
        shared = (standard * shares).sum(axis=1)[:, seen] / shares.sum(axis=0)[seen]
        memory = Memory.of(shared, seen, x[seen])
        length = float(np.average(years, weights=1 / rates.variances))
        return cls(matrix, variances * memory.inflation, max(min(memory.dof, length - 2), 3))


def _correlation(residuals: Array, present: Array, space: Space) -> Array:
    """The correlation between the sites' yearly residuals, by a fitted correlogram."""
    first, second, distance = Pairs.among(space.points, others_near(space.points, RANKS[-1] + 1)[1])
    both = present[first] & present[second]  # (pair, year)
    squares = (residuals**2).sum(axis=0)
    products = np.einsum("cpy,cpy->p", residuals[:, first], residuals[:, second])
    sizes = np.sqrt((squares[first] * both).sum(axis=1) * (squares[second] * both).sum(axis=1))
    # Records of different years lost different lines, which hides how alike their weather is.
    alike = both.sum(axis=1) / np.maximum((present[first] | present[second]).sum(axis=1), 1)
    counts = both.sum(axis=1) * alike**2
    correlogram = fit_correlogram(space, distance, products / (sizes + 1e-300), counts)
    correlation = correlogram.at(cdist(space.points, space.points))
    np.fill_diagonal(correlation, 1)
    return correlation
