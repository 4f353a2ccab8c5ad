"""The distribution of several periods together, such as the year's."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .scale import Scale
from .whole import Distribution

# Secant steps are quick where the distribution function is continuous but stall at a jump, so the
# later steps bisect. They are taken on the log-odds, which are nearly straight in a tail.
SECANT_STEPS, MOST_STEPS = 8, 60
# A search ends when the log-odds are this close, and one more secant step is taken on trust. At a
# jump it ends when the bracket has shrunk to this fraction of its first width.
TOLERANCE, BRACKET_TOLERANCE = 1e-3, 1e-5
# That is far below the error of a mean of so many draws. Fewer are solved this much more closely.
MANY_DRAWS, CLOSER = 32, 1e-4


@dataclass(frozen=True)
class Mixture:
    """Of `parts` on (period, target, draw), under (period,) weights.

    It has the methods of a `Distribution`, whose results have one period.
    """

    parts: Distribution
    weights: Array

    @property
    def scale(self) -> Scale:
        """That of its parts."""
        return self.parts.scale

    def cdf(self, x: Array | float, *, strict: bool = False) -> Array:
        return self._mixed(self.parts.cdf(x, strict=strict)).clip(0, 1)

    def mean(self) -> Array:
        return self._mixed(self.parts.mean())

    def mean_excess(self, threshold: Array | float, *, below: bool = False) -> Array:
        return self._mixed(self.parts.mean_excess(threshold, below=below))

    def quantile(self, level: Array | float) -> Array:
        """The least x at which `cdf` reaches the level, which may differ by target and draw."""
        of_parts = self.parts.quantile(level)
        # It lies among the periods' own quantiles, and their mean is a first guess.
        low, high, guess = of_parts.min(axis=0), of_parts.max(axis=0), self._mixed(of_parts)[0]
        level = np.broadcast_to(level, (1, *guess.shape))[0]
        # Within a mass it is the bound, which a search would never quite reach.
        least, most = self.scale.limits
        if (low == least).any():
            high = np.where(self.cdf(least)[0] >= level, low, high)
        if (high == most).any():
            low = np.where(self.cdf(most, strict=True)[0] < level, high, low)

        # The first draw goes alone, and gives the others their start and their first step.
        first = np.s_[..., :1]
        alone = Mixture(self.parts.take(first), self.weights)
        care = 1 if guess.shape[-1] >= MANY_DRAWS else CLOSER
        root, slope = alone._search(level[first], low[first], high[first], guess[first], 0.0, care)
        return self._search(level, low, high, guess + root - guess[first], slope, care)[0][None]

    def _mixed(self, values: Array) -> Array:
        # Unlike a matrix product this adds every case in the same order, whatever its position.
        return np.einsum("j,j...->...", self.weights, values)[None]

    def _search(
        self, level: Array, low: Array, high: Array, start: Array, slope: Array | float, care: float
    ) -> tuple[Array, Array]:
        """The roots within a bracket, and the change in x per unit of log-odds near them.

        All are on (target, draw). Each takes its own steps, so no root depends on the others.
        """
        roots, slopes = high.copy(), slope + np.zeros(start.shape)
        positions = np.arange(start.size).reshape(start.shape)
        least_width = care * BRACKET_TOLERANCE * (high - low)
        goal, x = _log_odds(level), start.clip(low, high)
        search = _Search(positions, goal, least_width, low, high, x, slopes, start, 0 * start)
        parts, unsolved = self.parts, high > low
        for step in range(MOST_STEPS):
            if not unsolved.any():
                break
            if unsolved.mean() < 0.25:  # now it pays to drop the others
                search = _Search(*(values[unsolved] for values in search))
                parts, unsolved = parts.take(np.s_[..., unsolved]), unsolved[unsolved]
            search, best, solved = search.stepped(
                self._mixed(parts.cdf(search.x))[0], step, care * TOLERANCE
            )
            own = search.position[unsolved]
            roots.flat[own], slopes.flat[own] = best[unsolved], search.slope[unsolved]
            unsolved = unsolved & ~solved
        return roots, slopes


class _Search(NamedTuple):
    """For each root that is sought: its bracket, the x to try, and what the last try gave."""

    position: Array
    goal: Array
    least_width: Array
    low: Array
    high: Array
    x: Array
    slope: Array
    last_x: Array
    last_miss: Array

    def stepped(self, chance: Array, step: int, tolerance: float) -> tuple["_Search", Array, Array]:
        """Given the chance up to x: the next state, the best root so far, and if it will do."""
        x, miss, slope = self.x, _log_odds(chance) - self.goal, self.slope
        low, high = np.where(miss < 0, x, self.low), np.where(miss < 0, self.high, x)
        if step:
            change = miss - self.last_miss
            slope = np.divide(x - self.last_x, change, out=np.zeros(x.shape), where=change != 0)
        secant = x - miss * slope
        inside, close = (low < secant) & (secant < high), np.abs(miss) < tolerance
        # At a jump, the root is the least value that is known to reach the level.
        best = np.where(close, np.where(inside, secant, x), high)
        next_x = np.where(inside & (step < SECANT_STEPS), secant, (low + high) / 2)
        after = self._replace(low=low, high=high, x=next_x, slope=slope, last_x=x, last_miss=miss)
        return after, best, close | (high - low <= self.least_width)


def _log_odds(chance: Array) -> Array:
    """Kept finite at the ends."""
    return np.log((chance + 1e-17) / (np.maximum(1 - chance, 0) + 1e-17))
