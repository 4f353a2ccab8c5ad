"""Find the few slopes that matter among many: a spike-and-slab prior (George and McCulloch, 1993).

In each shape, a candidate's slope has a prior sd that is next to nothing, or else one of a few wide
ones. The shape's share of wide ones has a Beta(1, b) prior, and is integrated out. So a covariate
can shift a distribution without changing its spread, and many that matter vouch for each other.
With a handful of candidates b is zero: all were asked for, and all keep their vague prior.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, choose
from ....network import Network
from ....screening.stepwise import HANDFUL

# The prior sds for a covariate's whole range, in residual sds. The first is the spike.
FACTORS = np.array([1e-3, 4, 8, 16])


class Selection(NamedTuple):
    """The positions of the candidates among the slopes, and the prior's b."""

    candidates: Array
    sparseness: float

    @classmethod
    def of(cls, network: Network) -> "Selection":
        """Categories are no candidates, since they would be drawn to an arbitrary reference."""
        alone = np.flatnonzero(np.bincount(network.groups, minlength=1)[network.groups] == 1)
        sparseness = max(len(alone) / HANDFUL - 1, 0)
        return cls(alone if sparseness else alone[:0], sparseness)

    def redraw(self, bordered: Array, choices: Array, rng: np.random.Generator) -> Array:
        """Draw each candidate's (shape, candidate) choice of `FACTORS` in turn.

        `bordered` is their likelihood in residual sds; see `conjugate.py`. All their slopes are
        integrated out, so that one can take the place of another that it resembles. With the
        posterior N(m, S), what the data say of slope j alone has the precision and information::

            s = 1 / S_jj - 1 / d,     q = m_j / S_jj

        under its prior variance d. The log evidence for any other d is then::

            (q^2 d / (1 + d s) - log(1 + d s)) / 2
        """
        choices, variances = choices.copy(), FACTORS**2
        precision, information, count = bordered[:, :-1], bordered[:, -1], choices.shape[1]
        # In units of the prior sds the matrix is no worse conditioned than the data make it.
        scales = FACTORS[choices][..., None] * FACTORS[choices][:, None]
        covariance = scales * np.linalg.inv(np.eye(count) + scales * precision)
        # A change of shape, in any of the many ways, starts about as likely as a shift.
        sparseness = self.sparseness * np.r_[1, np.full(len(choices) - 1, len(choices) - 1)]
        for j in range(count):
            column, old = covariance[:, j].copy(), variances[choices[:, j]]
            s = np.maximum(1 / column[:, j] - 1 / old, 0)[:, None]
            q = (np.vecdot(column, information) / column[:, j])[:, None]
            log_chances = (q**2 * variances / (1 + variances * s) - np.log1p(variances * s)) / 2
            others = np.count_nonzero(choices, axis=1) - (choices[:, j] > 0)
            odds = (1 + others) / (sparseness + count - 1 - others)
            log_chances[:, 1:] += np.log(odds / (len(FACTORS) - 1))[:, None]
            choices[:, j] = choose(log_chances, rng)
            # Only the variance of slope j has changed, and the others follow it as before.
            gains = column / column[:, j, None]
            change = 1 / (s[:, 0] + 1 / variances[choices[:, j]]) - column[:, j]
            covariance += (change[:, None] * gains)[..., None] * gains[:, None]
        return choices
