"""A fit's draws of the fields' means and of the coefficients, without a copy for every period.

A coefficient changes over the periods by a few *patterns* only: a constant, then the seasons::

    b[draw, period] = sum over patterns of patterns[period, pattern] * amounts[draw, pattern]
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....protocol import Stored
from ..layout import Layout


class Coefficients(NamedTuple):
    """Those of the network's columns, as (period, pattern) and (draw, pattern, column, shape)."""

    patterns: Array
    amounts: Array

    @classmethod
    def of(cls, layout: Layout, stored: Stored) -> "Coefficients":
        """From a fit's draws."""
        seasons, slopes = layout.columns.seasons, stored["coefficients"][:, 1:]
        patterns = np.column_stack([np.ones(len(seasons)), seasons])
        draws, count, shapes = slopes.shape
        amounts = np.zeros((draws, patterns.shape[1], layout.columns.centre.shape[1], shapes))
        amounts[:, 0, :count] = slopes
        if "seasonal" in stored:
            amounts[:, 1:, :count] = stored["seasonal"].swapaxes(1, 2)
        if "flexible" in stored:
            amounts[:, 0, :count] -= layout.columns.overlap @ stored["flexible"]
            amounts[:, 0, count:] = stored["flexible"]
        return cls(patterns, amounts)

    def of_periods(self, periods: Array) -> "Coefficients":
        """Select periods by position."""
        return self._replace(patterns=self.patterns[periods])

    def by_period(self) -> Array:
        """The factors multiplied out, on (draw, period, column, shape)."""
        return np.tensordot(self.patterns, self.amounts, (1, 1)).swapaxes(0, 1)

    @property
    def mean(self) -> Array:
        """The posterior mean, on (period, column, shape)."""
        return np.tensordot(self.patterns, self.amounts.mean(axis=0), 1)


class CoefficientErrors:
    """Each draw less the posterior mean: of the fields' means, then of the coefficients.

    Index it by draws to get those on (draw, period, term, shape); all at once can take gigabytes.
    `to_periods` is on (period, harmonic), and `field_means` on (draw, shape, harmonic).
    """

    def __init__(self, coefficients: Coefficients, to_periods: Array, field_means: Array) -> None:
        self.patterns, self.to_periods = coefficients.patterns, to_periods
        self.amounts = coefficients.amounts - coefficients.amounts.mean(axis=0)
        self.field_means, self.centre = field_means, field_means.mean(axis=0)

    def __len__(self) -> int:
        return len(self.amounts)

    def __getitem__(self, draws: Array | slice) -> Array:
        of_means = np.tensordot(self.field_means[draws] - self.centre, self.to_periods.T, 1).mT
        of_columns = np.tensordot(self.patterns, self.amounts[draws], (1, 1)).swapaxes(0, 1)
        return np.concatenate([of_means[:, :, None], of_columns], axis=2)

    def covariance(self) -> Array:
        """Over all draws, on (period, shape, term, term)."""
        (draws, count, columns, shapes), patterns = self.amounts.shape, self.patterns
        sums = np.empty((len(patterns), shapes, 1 + columns, 1 + columns))
        for shape, own in enumerate(sums.swapaxes(0, 1)):
            means = self.to_periods @ (self.field_means[:, shape] - self.centre[shape]).T
            amounts = self.amounts[..., shape].reshape(draws, count * columns)
            mixed = (means @ amounts).reshape(len(patterns), count, columns)
            squares = (amounts.T @ amounts).reshape(count, columns, count, columns)
            own[:, 0, 0] = np.einsum("jd,jd->j", means, means)
            own[:, 0, 1:] = own[:, 1:, 0] = np.einsum("jr,jrc->jc", patterns, mixed)
            own[:, 1:, 1:] = np.einsum("jr,jcre->jce", patterns, np.tensordot(patterns, squares, 1))
        return sums / draws
