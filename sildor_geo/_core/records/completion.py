"""Complete each station's record, as if it had measured at every time that the network did.

This is the distributional form of reducing a short record to a standard period. On a scale on
which the data are about symmetric, a site's values are regressed on its reference series r::

    value = intercept[site, period] + slope[site, period] r + residual

A missing value is the fitted one plus a residual that the site has really had. Its *donor* is a
time with a similar fitted value, so that skewness, changing spread and dry days carry over. Each
imputation also errs in the intercept and the slope as far as those are uncertain, so that the
imputations differ from each other about as much as from the truth (Rubin's proper imputation).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compute.runtime import compiled
from ..spatial.space import Space, others_near
from ..spatial.tiles import CANDIDATES
from .drift import drift_variance, intercept_variance
from .neighbours import reference_series
from .overlaps import Overlaps
from .series import Power, Series, pooled_variance

# Donors are taken among this part of a site's values, but among no fewer than so many.
DONOR_SHARE, LEAST_DONORS = 0.1, 100
# A value is a mass, as zero is for rain, if this share of all equals it, and this many times as
# many as lie beyond it.
LEAST_MASS, CLIFF = 0.01, 20
# The golden ratio's multiples cover [0, 1) more evenly than random numbers, and need no seed.
GOLDEN = (np.sqrt(5) - 1) / 2


class _Donors(NamedTuple):
    """The regression, on (own site, slot).

    Attributes
    ----------
    fitted, sd, residuals
        The fitted values, the residuals' sd, and the standardised residuals.
    intercept_error, slope_error
        By how much a fitted value moves with one standard error in either.
    """

    fitted: Array
    sd: Array
    residuals: Array
    intercept_error: Array
    slope_error: Array


@dataclass(frozen=True)
class Completion:
    """A regression of every site on its neighbours, from which its gaps can be filled.

    Attributes
    ----------
    missing : (site, slot)
        The wanted slots that an own site lacks, in the periods in which it has measured at all.
    drift : (site, period)
        The sd of the error that a site's completed cells share, in units of their own spread.
    """

    series: Series
    power: Power
    donors: _Donors
    missing: Array
    drift: Array

    @classmethod
    def of(cls, series: Series, space: Space, own: int | None = None) -> "Completion":
        """Learn from all sites and slots, to complete the wanted slots of the first `own` sites."""
        measured, period, power = series.measured, series.period, Power.learn(series)
        neighbours, counts = others_near(space.points, CANDIDATES)[1], series.sums(measured)
        dof, mine = np.maximum(counts - 1, 0), slice(own)
        means = series.means(power.apply(series.values), measured)
        anomalies = np.where(measured, power.apply(series.values) - means[:, period], 0)
        sd = np.sqrt(pooled_variance(series.sums(anomalies**2), dof, neighbours))
        anomalies /= sd[:, period]
        overlaps = Overlaps.of(series, anomalies, space.points, neighbours)
        factors = overlaps.spread_factors(measured.mean(axis=1))[:, None]
        sd, correlogram = sd * factors, overlaps.correlogram(space)
        anomalies /= factors

        predictor, unknown = reference_series(
            series, anomalies, space.points, neighbours, correlogram
        )
        predictor -= series.means(predictor, measured)[:, period]
        slopes, slope_sd = _slopes(series, anomalies, np.where(measured, predictor, 0))

        # Taking out a cell's mean leaves its residuals smaller than its errors.
        residuals = anomalies  # in their place, since these arrays are large
        residuals -= slopes[:, period] * predictor
        residuals *= measured
        variance = pooled_variance(sd**2 * series.sums(residuals**2), dof, neighbours)
        residuals *= (sd * np.sqrt(counts / np.maximum(dof, 1) / variance))[:, period]

        missing = series.wanted & ~measured & (counts > 0)[:, period]
        drift = np.sqrt(drift_variance(series, residuals)[:, None] * variance) / sd
        drift *= series.sums(missing) > 0
        intercept_sd = np.sqrt(intercept_variance(series, residuals, missing) * variance)

        # A cell's residual variance is for the neighbours that it had; fewer leave more unknown.
        unknown -= series.means(unknown, measured)[:, period]
        gains, usual = (sd * slopes)[mine, period], variance[mine, period]
        donors = _Donors(
            fitted=means[mine, period] + gains * predictor[mine],
            sd=np.sqrt(np.maximum(usual + gains**2 * unknown[mine], usual / 4)),
            residuals=residuals[mine].copy(),
            intercept_error=intercept_sd[mine, period],
            slope_error=(slope_sd * sd)[mine, period] * predictor[mine],
        )
        return cls(series, power, donors, missing[mine], drift[mine])

    def expected(self) -> Array:
        """The fitted values at the `missing` slots, in the order of ``np.nonzero``."""
        return self.power.undo(self.donors.fitted[self.missing])

    def imputations(self, count: int) -> Array:
        """Plausible values there, on (imputation, missing slot)."""
        series, values = self.series, self.series.values
        # A cell's only value has no residual, so it is a donor only where there is no other.
        donates = series.measured & (series.sums(series.measured) > 1)[:, series.period]
        donates |= series.measured & ~donates.any(axis=1, keepdims=True)
        (least, greatest), masses = _ends(values[series.measured])
        sites = np.nonzero(self.missing)[0]
        fitted, sd = self.donors.fitted[self.missing], self.donors.sd[self.missing]

        filled = np.empty((count, len(sites)))
        donor_slots = _donor_slots(
            self.donors.fitted, donates[: len(self.missing)], self.missing, count
        )
        # Points on a circle: uncorrelated errors of unit variance, which cancel in the mean.
        angles = 2 * np.pi * np.arange(count) / count
        multiples = np.sqrt(2) * np.c_[np.cos(angles), np.sin(angles)] * (count > 2)
        errors = np.array(
            [own[self.missing] for own in (self.donors.intercept_error, self.donors.slope_error)]
        )  # (2, missing slot)
        for row, slots, multiple in zip(filled, donor_slots, multiples, strict=True):
            donated = values[sites, slots]
            if masses:
                # Here a period's residual sd says how often it rains, and not how hard.
                residuals = self.power.apply(donated) - self.donors.fitted[sites, slots]
            else:
                residuals = sd * self.donors.residuals[sites, slots]
            drawn = self.power.undo(fitted + multiple @ errors + residuals).clip(least, greatest)
            row[:] = np.where(np.isin(donated, masses), donated, drawn)
        return filled


def _ends(values: Array) -> tuple[list[float], list[float]]:
    """The least and the greatest value to fill in, and those of them that are a mass."""
    ends, masses = [values.min(), values.max()], []
    inner = np.quantile(values, [LEAST_MASS / 2, 1 - LEAST_MASS / 2], method="nearest")
    for side, beyond in enumerate([values < inner[0], values > inner[1]]):
        # A few strays beyond a mass do not undo it, but a tail in whole numbers has no such cliff.
        count = np.count_nonzero(values == inner[side])
        if count >= LEAST_MASS * len(values) and count >= CLIFF * np.count_nonzero(beyond):
            ends[side] = inner[side]
            masses.append(inner[side])
    return ends, masses


def _shrunk(estimates: Array, precisions: Array, prior: Array) -> tuple[Array, float]:
    """Empirical Bayes: towards `prior`, as far as their scatter is noise; and the rest's sd."""
    # The method of moments, from E[precision (estimate - prior)^2] = 1 + precision * variance.
    excess = (precisions * (estimates - prior) ** 2).sum() - np.count_nonzero(precisions)
    variance = max(excess, 0) / (precisions.sum() + 1e-300)
    weights = variance * precisions / (variance * precisions + 1)
    return prior + (estimates - prior) * weights, np.sqrt(variance)


def _slopes(series: Series, anomalies: Array, predictor: Array) -> tuple[Array, float]:
    """Each cell's slope, shrunk towards its site's, and that towards the network's.

    The sd between a site's cells follows. It is taken as their error, being mostly their years'.
    """
    squares, products = series.sums(predictor**2), series.sums(predictor * anomalies)
    squares = np.where(squares > 1e-9, squares, 0)
    network = products.sum() / (squares.sum() + 1e-9)
    residual_squares = ((anomalies - network * predictor) ** 2).sum(axis=1)
    dof = np.maximum(series.sums(series.measured) - 1, 0).sum(axis=1)
    noise = ((residual_squares + 1) / (dof + 1))[:, None]
    site_squares = squares.sum(axis=1, keepdims=True)
    by_site = products.sum(axis=1, keepdims=True) / (site_squares + 1e-9)
    by_site, _ = _shrunk(by_site, site_squares / noise, network)
    return _shrunk(products / (squares + 1e-9), squares / noise, by_site)


@compiled()
def _donor_slots(fitted: Array, donates: Array, missing: Array, count: int) -> Array:
    """For each (imputation, missing slot), a slot of the same site with a similar fitted value."""
    found, done = np.empty((count, missing.sum()), np.int32), 0
    for site in range(len(fitted)):
        slots = np.flatnonzero(donates[site])
        slots = slots[np.argsort(fitted[site][slots])]
        ordered = fitted[site][slots]
        width = min(max(int(DONOR_SHARE * len(slots)), LEAST_DONORS), len(slots))
        for slot in np.flatnonzero(missing[site]):
            middle = np.searchsorted(ordered, fitted[site, slot])
            first = min(max(middle - width // 2, 0), len(slots) - width)
            for imputation in range(count):
                fraction = (slot * GOLDEN + imputation / count) % 1
                found[imputation, done] = slots[first + int(fraction * width)]
            done += 1
    return found
