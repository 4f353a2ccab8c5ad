"""The training data as the core sees them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .arrays import Array, Targets
from .spatial.space import Space


class Flexible(NamedTuple):
    """A block of columns that refines some slopes, with coefficients that are shrunk together.

    Attributes
    ----------
    columns : (site, period, column)
    slopes
        The positions of those slopes.
    levels : (level, column), optional
        For a distributional predictor, the functions of p whose scores the columns are.
    """

    columns: Array
    slopes: tuple[int, ...]
    levels: Array | None = None


class Records(NamedTuple):
    """What is known of the years behind the cells; each is NaN in an empty one.

    Attributes
    ----------
    replicates : (site, period, level, group), optional
        See `records.replicates`.
    completed_counts : (site, period), optional
        Where the records were completed, the number of values behind each cell since.
    drift : (site, period), optional
        See `Completion.drift`.
    imputations : (site, period, level, imputation), optional
        Each completion's quantiles less their mean, in units of the cell's span.
    offset : (site, period, level), optional
        What a cell owes to its few values, and under a trend to its own years; never NaN.
    set_aside : (site, period), optional
        The cells that look broken. They hold a stand-in, and should count as empty.
    """

    replicates: Array | None = None
    completed_counts: Array | None = None
    drift: Array | None = None
    imputations: Array | None = None
    offset: Array | None = None
    set_aside: Array | None = None


@dataclass(frozen=True)
class Network:
    """Training data, checked and ordered, on the scale of the model.

    Attributes
    ----------
    q : (site, period, level)
        Quantiles; NaN throughout an empty cell. No site or period is wholly empty.
    z : (site, period, slope)
        Covariates scaled to [0, 1]. The value in an empty cell is finite and arbitrary.
    groups : (slope,)
        The covariate behind each slope; the indicators of one categorical share a number.
    p : (level,)
        Increasing probabilities.
    time : (period,)
        Increasing positions of the periods.
    cyclic : bool
        Whether the periods are evenly spaced and the first follows the last.
    space : Space
        Where the sites are.
    counts : (site, period), optional
        The number of measurements behind each cell; NaN in an empty one.
    flexible
        The further columns of terms that are more than a slope.
    given_in_empty : (empty cell, column), optional
        What the data hold in place of the arbitrary `columns` of empty cells; NaN if nothing.
    records
    """

    q: Array
    z: Array
    groups: Array
    p: Array
    time: Array
    cyclic: bool
    space: Space
    counts: Array | None = None
    flexible: tuple[Flexible, ...] = ()
    given_in_empty: Array | None = None
    records: Records = field(default_factory=Records)

    @property
    def sample_sizes(self) -> Array | None:
        """The number of values, measured or filled in, that each cell's quantiles are of."""
        completed = self.records.completed_counts
        return self.counts if completed is None else completed

    @property
    def observed(self) -> Array:
        """Which (site, period) cells hold data."""
        return ~np.isnan(self.q[..., 0])

    @property
    def trusted(self) -> Array:
        """Those of them that have not been set aside."""
        aside = self.records.set_aside
        return self.observed if aside is None else self.observed & ~aside

    @property
    def design(self) -> Array:
        """The covariates with a leading column of ones, (site, period, term)."""
        return np.concatenate([np.ones((*self.z.shape[:2], 1)), self.z], axis=-1)

    @property
    def columns(self) -> Array:
        """The covariates, then the flexible columns, on (site, period, column)."""
        return np.concatenate([self.z, *(block.columns for block in self.flexible)], axis=-1)

    @property
    def given_columns(self) -> Array:
        """The same, with the data's own values in the empty cells that have any."""
        columns, empty = self.columns, ~self.observed
        if (given := self.given_in_empty) is not None:
            columns[empty] = np.where(np.isnan(given), columns[empty], given)
        return columns

    @property
    def gram(self) -> Array:
        """The cross-product of the design over observed cells, (term, term)."""
        design = self.design[self.observed]
        return design.T @ design

    @property
    def site_means(self) -> Array:
        """Each covariate's mean over a site's observed cells, (site, slope)."""
        return np.mean(self.z, axis=1, where=self.observed[..., None])

    @property
    def fixed(self) -> Array:
        """Which slopes' covariates do not change over time, but for rounding or a small move."""
        means = self.site_means
        within = (self.z - means[:, None])[self.observed].std(axis=0)
        return within < 0.01 * means.std(axis=0)

    def as_targets(self) -> Targets:
        """The fitted sites as places to predict at."""
        return Targets(self.space.points, np.arange(len(self.q)), self.columns.transpose(1, 2, 0))
