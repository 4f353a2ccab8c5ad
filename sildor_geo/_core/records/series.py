"""A network's measurements on common times, and as anomalies."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array

# Anomalies with more skewness than this are taken after a square root. Stronger roots fill in
# wild values when they are undone.
SKEWED = 0.3
# That is judged on at most about this many values.
MOST_VALUES = 200_000
# A cell's spread is pooled over so many of the nearest sites, its own included.
POOLED_SITES = 10
# The degrees of freedom with which a site's spread leans on theirs, and theirs on the network's.
PRIOR_DOF = 10
# No period's variance counts as less than this part of the network's, however dry it is.
LEAST_VARIANCE = 0.01


class Series(NamedTuple):
    """Measurements by *slot*: a stretch of time, such as a day, in which weather is shared.

    Attributes
    ----------
    values : (site, slot)
        NaN where a site did not measure.
    period, year : (slot,)
        Slots are sorted by period, which is numbered from zero without gaps.
    wanted : (slot,)
        Whether a slot lies in the years that the records should refer to.
    """

    values: Array
    period: Array
    year: Array
    wanted: Array

    @property
    def measured(self) -> Array:
        """Which (site, slot) hold a value."""
        return ~np.isnan(self.values)

    def sums(self, values: Array) -> Array:
        """Sum (..., slot) values by period."""
        starts = np.flatnonzero(np.diff(self.period, prepend=-1))
        return np.add.reduceat(values, starts, axis=-1, dtype=float)

    def means(self, values: Array, where: Array) -> Array:
        """The (site, period) means over the slots `where`; zero without any."""
        return self.sums(np.where(where, values, 0)) / np.maximum(self.sums(where), 1)

    def centred(self, values: Array, where: Array) -> Array:
        """Less those means; zero elsewhere."""
        return np.where(where, values - self.means(values, where)[:, self.period], 0)


class Power(NamedTuple):
    """The transform ``(value - origin)^exponent``, mirrored below the origin."""

    origin: float
    exponent: float

    def apply(self, values: Array) -> Array:
        """To the scale on which anomalies add."""
        excess = values - self.origin
        return (
            excess if self.exponent == 1 else np.copysign(np.abs(excess) ** self.exponent, excess)
        )

    def undo(self, values: Array) -> Array:
        """Back to that of the measurements."""
        return self.origin + Power(0, 1 / self.exponent).apply(values)

    @classmethod
    def learn(cls, series: Series) -> "Power":
        """The square root if the anomalies lean to the right, and otherwise none."""
        values = series.values[:: 1 + series.values.size // MOST_VALUES]
        if np.isnan(values).all():
            values = series.values
        # An origin among the data makes the choice independent of their unit.
        origin, measured = float(np.nanquantile(values, 0.001)), ~np.isnan(values)
        anomalies = series.centred(values, measured)[measured]
        skewed = np.mean(anomalies**3) > SKEWED * np.mean(anomalies**2) ** 1.5
        return cls(origin, 0.5 if skewed else 1.0)


def pooled_variance(squares: Array, dof: Array, neighbours: Array) -> Array:
    """Each cell's variance, as its neighbourhood's seasonal pattern times its site's own factor.

    `squares` and `dof` are on (site, period). A cell's own variance would not do: in a short
    record it is mostly the luck of its years.
    """
    # Constant data have no spread, and any unit will do.
    overall = (squares.sum() or 1.0) / max(dof.sum(), 1)
    network = (squares.sum(axis=0) + overall) / (dof.sum(axis=0) + 1)
    near = np.c_[np.arange(len(squares)), neighbours[:, : POOLED_SITES - 1]]
    pattern = (squares[near].sum(axis=1) + PRIOR_DOF * network) / (
        dof[near].sum(axis=1) + PRIOR_DOF
    )
    pattern = np.maximum(pattern, LEAST_VARIANCE * overall)
    factor = ((squares / pattern).sum(axis=1) + PRIOR_DOF) / (dof.sum(axis=1) + PRIOR_DOF)
    return pattern * factor[:, None]
