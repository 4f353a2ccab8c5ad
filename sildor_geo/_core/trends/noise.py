"""The weather in the sites' rates: its size, its reach in space, and its memory between years."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Array
from ..records.correlogram import RANKS, Pairs, fit_correlogram
from ..spatial.space import Space, others_near
from .yearly import SiteRates

# No more memory than this is believed, since beyond it a trend cannot be told from weather.
MOST_AUTOCORRELATION = 0.8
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
    def of(cls, residuals: Array, rates: SiteRates, space: Space) -> "Noise":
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

        length = float(np.average(years, weights=1 / rates.variances))
        memory = autocorrelation(standard, present, length)
        inflation = (1 + memory) / (1 - memory)
        return cls(matrix, variances * inflation, max(length / inflation - 2, 3))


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


def autocorrelation(residuals: Array, present: Array, length: float) -> float:
    """That between one year and the next, of (..., year) residuals from lines over `length` years.

    Taking a line out lowers it by about ``(2 + 4 r) / length``, which is put back.
    """
    both = present[..., 1:] & present[..., :-1]
    earlier, later = residuals[..., :-1] * both, residuals[..., 1:] * both
    found = (earlier * later).sum() / (((earlier**2).sum() + (later**2).sum()) / 2 + 1e-300)
    return float(np.clip(found + (2 + 4 * found) / length, 0, MOST_AUTOCORRELATION))
