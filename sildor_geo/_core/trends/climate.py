"""A fit's trend as it acts on predicted distributions: their climate in one year."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Targets
from ..distribution.shifts import Outline, Shift, outline_scores
from ..ensemble import Ensemble, student_factor
from .fields import Trend
from .yearly import cell_spreads, terms_at

# A rate acts through the slope of a predicted curve, which is itself off by about this part. Over a
# long record that matters as much as the weather does.
SLOPE_ERROR = 0.1
# However strong a trend, it explains no more than this part of the pooled variance.
MOST_EXPLAINED = 0.75


def offsets(scores: Array, rates: Array, step: Array | float, variance: Array | float) -> Array:
    """What a move does to normal scores, by the package's formula; see `distribution.shifts`.

    The mean of x rises by `step`, and its variance falls by `variance`.
    """
    explained = np.minimum(variance * rates**2, MOST_EXPLAINED)
    return rates * step + scores * (np.sqrt(1 - explained) - 1)


@dataclass(frozen=True)
class Climate:
    """A trend for some periods and levels; `variance` is that of x over the fitted years."""

    trend: Trend
    variance: float
    periods: Array
    p: Array

    @property
    def ends(self) -> tuple[float, float]:
        """The steps between which a change is measured.

        Over evenly spread years, the slope between them is the least-squares slope of any cubic.
        """
        return -np.sqrt(1.8 * self.variance), np.sqrt(1.8 * self.variance)

    @property
    def _terms(self) -> Array:
        """On (knot, term). In a tail the shift and the spread go on, and the others are held."""
        terms = np.pad(terms_at(self.p, len(self.trend.mean)), [(1, 1), (0, 0)], "edge")
        terms[[0, -1], 1] = outline_scores(self.p)[[0, -1]]
        return terms

    def rates(
        self, targets: Targets, curves: Array, level: float | None, ensemble: Ensemble | None
    ) -> tuple[Array, Array]:
        """Those of the outline at targets with these mean curves, and their errors.

        The curves are on (level, period, target). Both results are on (knot, period, target, :),
        with one rate, and with an `ensemble`'s draws of the error or else its standard deviation.
        The draws are the same at all places, as most of the error is. See `Ensemble.student`.
        """
        means, variances = self.trend.at(targets)  # (target, harmonic, term)
        variances = variances + (SLOPE_ERROR * means) ** 2
        time, terms, dof = self.trend.time_basis[self.periods], self._terms, float(self.trend.dof)
        if ensemble is None:
            errors = (
                student_factor(dof, level) * np.sqrt(time**2 @ variances @ terms.T**2).T[..., None]
            )
        else:
            # An error matters by what it adds to a period's variance, and to that of their mean.
            basis = self.trend.time_basis
            reach = (basis**2).mean(axis=0) + basis.mean(axis=0) ** 2
            usual = reach[:, None] * (self.trend.mean_variance + self.trend.field_variance).T
            drawn = np.sqrt(variances)[..., None] * ensemble.student("trend", usual, dof, level)
            errors = np.einsum("jh,thcd,kc->kjtd", time, drawn, terms, optimize=True)
        spreads = cell_spreads(np.moveaxis(curves, 0, -1), self.p, float(self.trend.spread_floor))
        return ((time @ means @ terms.T).T / spreads)[..., None], errors / spreads[..., None]

    def shift(self, outline: Outline, rates: Array, step: float) -> Shift:
        """To the single year whose x is `step` above the mean of the fitted years.

        The measurements say nothing of how a distribution goes on where a long move would read it.
        So beyond the record, each quantile goes on along the straight line of its change.
        """

        def to(own_step: float) -> Shift:
            return outline.shift(offsets(outline.scores, rates, own_step, self.variance))

        reach = np.sqrt(3 * self.variance)  # that of evenly spread years
        within = float(np.clip(step, -reach, reach))
        if within == step:
            return to(step)
        before, after = self.ends
        further = (step - within) / (after - before)
        return to(within) + further * to(after) + (-further) * to(before)
