"""Each year's anomaly in a cell's distribution, and the regression of those on x."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import ndtri

from ..arrays import Array
from ..records.replicates import OUTERMOST, counts_below, normal_scores

# A rate is a polynomial in z with so many terms: a shift, and changes in spread, skew and tails.
TERMS = 4
# A cell needs so many years, and this part of the spread in x that its site's best cell has.
LEAST_YEARS, LEAST_SPREAD = 3, 0.25


def terms_at(p: Array, count: int) -> Array:
    """The (level, term) Hermite polynomials of z, which are about orthonormal."""
    return hermevander(normal_scores(p), count - 1) / np.sqrt([*map(math.factorial, range(count))])


def yearly_scores(
    values: Array, cells: Array, years: Array, q: Array, maxima: Array, p: Array, year_count: int
) -> Array:
    """By how much in z each year's values lie above their cell's quantiles; (cell, year, term).

    Where the share F of all values lies below a quantile and F_y of the year's, that is
    ``(F - F_y) / phi(Phi^-1(F))``. Its regression on x is one Newton step of quantile regression.
    It is zero in a year without values, and NaN in a cell without quantiles.
    """
    below, sizes = counts_below(values, cells, years, q, maxima, year_count)
    shares = below.sum(axis=1, keepdims=True) / np.maximum(sizes.sum(axis=1, keepdims=True), 1)
    densities = np.exp(-(ndtri(shares.clip(*OUTERMOST)) ** 2) / 2) / np.sqrt(2 * np.pi)
    anomalies = (shares * sizes - below) / np.maximum(sizes, 1) / densities
    to_terms = np.linalg.pinv(terms_at(p, min(TERMS, len(p)))).T
    scores = anomalies.astype(np.float32) @ to_terms.astype(np.float32)
    scores[np.isnan(q[:, 0])] = np.nan
    return scores


def cell_spreads(curves: Array, p: Array, floor: float = 0.0) -> Array:
    """The sd of normals with the span of these (..., level) curves, but at least `floor`."""
    return np.maximum((curves[..., -1] - curves[..., 0]) / np.ptp(normal_scores(p)), floor)


def moments_of(x: Array, counts: Array) -> tuple[Array, Array]:
    """The mean and variance of (year,) x under (..., year) counts."""
    weights = counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1e-300)
    means = weights @ x
    return means, (weights * (x - means[..., None]) ** 2).sum(axis=-1)


def usable_cells(scores: Array, counts: Array, x: Array) -> Array:
    """How much each (site, period) says of a slope: its years times their variance in x, or 0."""
    years = np.count_nonzero(counts, axis=-1)
    information = years * moments_of(x, counts)[1] * (years >= LEAST_YEARS)
    information *= ~np.isnan(scores[:, :, 0, 0]) & (information > 1e-12 * np.ptp(x) ** 2)
    return information * (information >= LEAST_SPREAD * information.max(axis=1, keepdims=True))


class SiteRates(NamedTuple):
    """Each site's rates times its cells' spreads, by component: a term times a harmonic.

    Only differences within a cell count, so stations of different eras cannot make a trend.

    Attributes
    ----------
    estimates : (term, harmonic, site)
    residuals : (term, harmonic, site, year)
        Zero but in the years that are `present`.
    present : (site, year)
    weights : (site, year)
        An estimate errs by the sum of its years' residuals times these.
    variances : (site,)
        That of an estimate over that of one year: the sum of the squared weights, or more.
    """

    estimates: Array
    residuals: Array
    present: Array
    weights: Array
    variances: Array

    @classmethod
    def of(cls, values: Array, counts: Array, x: Array, time_basis: Array) -> "SiteRates":
        """Regress (site, period, year, term) values on x; `counts` is zero in cells to skip."""
        used, values = counts.max(axis=-1) > 0, np.nan_to_num(values) * (counts > 0)[..., None]
        centred = x - moments_of(x, counts)[0][..., None]  # (site, period, year)
        weights = counts * centred / ((counts * centred**2).sum(axis=-1, keepdims=True) + 1e-300)
        slopes = np.einsum("ijy,ijyk->ijk", weights, values)
        residuals = (values - centred[..., None] * slopes[:, :, None]) * (counts > 0)[..., None]
        # A mean and a slope were fitted, which leaves the residuals too small.
        years = np.count_nonzero(counts, axis=-1)
        residuals *= np.sqrt(years / np.maximum(years - 2, 1))[..., None, None]

        # A period that a site lacks gets its mean slope, plus the network's seasonal pattern.
        periods, where = used.sum(axis=1), used[..., None]
        site_means = slopes.sum(axis=1, keepdims=True) / periods[:, None, None]
        precisions = used / ((weights**2).sum(axis=-1) + 1e-300 + ~used)
        pattern = np.einsum("ij,ijk->jk", precisions, slopes - site_means)
        pattern /= precisions.sum(axis=0)[:, None] + 1e-300
        slopes = np.where(where, slopes, site_means + pattern)

        # A year counts where it has half of its site's periods, scaled up as if it had all.
        filled = np.count_nonzero(counts, axis=1)  # (site, year)
        present = filled >= periods[:, None] / 2
        residuals *= (present * np.sqrt(len(time_basis) / np.maximum(filled, 1)))[:, None, :, None]
        years_x = present * (x - moments_of(x, present)[0][:, None])
        site_weights = years_x / ((years_x**2).sum(axis=1, keepdims=True) + 1e-300)
        # Gaps and missing periods make a site worse than its years alone would.
        variances = (weights**2).sum(axis=(1, 2)) / periods * len(time_basis) / periods
        return cls(
            np.einsum("jt,ijk->kti", time_basis, slopes),
            np.einsum("jt,ijyk->ktiy", time_basis, residuals, optimize=True),
            present,
            site_weights,
            np.maximum(variances, (site_weights**2).sum(axis=1)),
        )
