"""The draws behind an answer: how many there are, and the normal deviates of each source of error.

An answer is a smooth function of some hundreds of normal errors, of which a few dozen matter. So a
few well-chosen draws can stand in for many random ones:

- They come in mirrored pairs, with every error's sign changed. The odd terms of an answer then
  cancel in its mean, and negating the data mirrors its band.
- Over the pairs, errors follow orthogonal *contrasts*. They then have exactly their variances and
  no covariance, so the spread of the linear terms and the mean of the quadratic ones are right.

Each source of error is a named *stream* with contrasts of its own. All places use the same
deviates, which keeps maps smooth and makes them independent of chunks.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, ndtri, stdtrit

from .arrays import Array

# Each stream's number of contrasts. Every answer has the first kind of error, and only some bands
# have the second.
LATENT_STREAMS = {"curves": 22, "shares": 8, "tails": 6}
FURTHER_STREAMS = {"curves noise": 7, "shares noise": 2, "weather": 10, "trend": 10, "spells": 5}
STREAMS = LATENT_STREAMS | FURTHER_STREAMS
# The least numbers of draws in which the latent streams, and all, are orthogonal.
BALANCED_DRAWS, FURTHER_DRAWS = (2 * sum(own.values()) for own in (LATENT_STREAMS, STREAMS))
# The usual number of a posterior's own draws.
DRAWS = 200
# A larger ensemble has up to this many times the contrasts.
MOST_MULTIPLE = 4
# Contrasts are turned to suit so many random combinations, in so many rounds; many pairs
# are close to normal as they are.
COMBINATIONS, ROUNDS, MOST_TURNED = 300, 30, 200
# A band wants so many draws outside it, from at most so many in all.
DRAWS_OUTSIDE, MOST_DRAWS = 3, 4000
# A sample's covariance is kept in at most so many principal components.
MOST_COMPONENTS = 60


class Draws(NamedTuple):
    """What a caller wants of an ensemble.

    Attributes
    ----------
    number : optional
        By default the model's usual number, and more for a wide band.
    moments
        Whether the posterior's moments may stand in for its own draws.
    for_band
        The least number that the band needs, where `number` is not given.
    seed : optional
        Gives random draws in place of balanced ones.
    distinct
        How many draws the posterior has.
    """

    number: int | None = None
    moments: bool = True
    for_band: int = 0
    seed: int | None = None
    distinct: float = np.inf

    def ensemble(self, usual: int) -> "Ensemble":
        """For a model with this `usual` number. The estimate does not depend on the band."""
        leading = self.number or usual
        needs_more = self.number is None and self.for_band > leading
        return Ensemble(leading + needs_more * self.for_band, leading, self.seed, self.distinct)


def draws_for_band(level: float | None, further: bool) -> int:
    """How many draws a band of this probability wants, if it has `further` streams or not."""
    least = FURTHER_DRAWS if further else 0
    return max(min(round(DRAWS_OUTSIDE / (1 - level)), MOST_DRAWS), least) if level else 0


@dataclass(frozen=True)
class Ensemble:
    """So many draws. The `leading` ones make the estimate, and any others a wide band.

    With a `seed` the deviates are random instead, as joint draws need them. If all of its errors
    are balanced, the answers' spread and skew are nearly exact, and a band's ends can be `smooth`.
    """

    size: int
    leading: int
    seed: int | None = None
    distinct: float = np.inf
    smooth: bool = False

    @property
    def weights(self) -> Array:
        """The weight of each draw in the estimate."""
        return (np.arange(self.size) < self.leading) / self.leading

    def of_band(self, wanted: int) -> slice:
        """The draws for a band that wants so many."""
        further = self.leading < wanted and self.leading < self.size
        return slice(self.leading, None) if further else slice(self.leading)

    @property
    def _blocks(self) -> list[int]:
        return [size for size in (self.leading, self.size - self.leading) if size]

    def picks(self, available: int) -> Array:
        """Which of a posterior's draws each draw takes: evenly spaced, repeated if they are few."""
        return np.concatenate([np.arange(size) * available // size for size in self._blocks])

    def normal(self, stream: str, variances: Array) -> Array:
        """Standard deviates for independent errors, on (*variances.shape, draw).

        The `variances` say how much each error matters. A stream serves one call.
        """
        if self.seed is not None:
            rng = np.random.default_rng(self.key(stream))
            return rng.standard_normal((*variances.shape, self.size))
        blocks = [_shared_out(variances.ravel(), _contrasts(size)[stream]) for size in self._blocks]
        return np.hstack(blocks).reshape(*variances.shape, self.size)

    def key(self, stream: str) -> tuple[int, ...]:
        """What seeds the random numbers of a stream, in an ensemble with a seed."""
        assert self.seed is not None
        return self.seed, *stream.encode()

    def student(self, stream: str, variances: Array, dof: float, level: float | None) -> Array:
        """The same for a multivariate t. Balanced draws are normal, with its band at `level`."""
        if self.seed is None:
            return student_factor(dof, level) * self.normal(stream, variances)
        deviates = self.normal(stream, np.r_[1, variances.ravel()])
        factors = np.sqrt(dof / chdtri(dof, ndtr(deviates[0])))
        return factors * deviates[1:].reshape(*variances.shape, self.size)

    def like(self, stream: str, sample: Array) -> Array:
        """Normal (draw, variable) draws with the mean and the covariance of such a sample."""
        loadings = principal_errors(sample)
        return sample.mean(axis=0) + self.normal(stream, (loadings**2).sum(axis=1)).T @ loadings


def student_factor(dof: float, level: float | None) -> float:
    """How much wider Student's band is than the normal's; without a `level`, the 95% band."""
    upper = (1 + (level or 0.95)) / 2
    return float(stdtrit(dof, upper) / ndtri(upper))


def principal_errors(sample: Array) -> Array:
    """(error, variable) loadings of independent errors, with a (draw, variable) sample's spread."""
    centred = (sample - sample.mean(axis=0)) / np.sqrt(len(sample))
    # Both give the same (draw, component) scores; each is quicker for its shape.
    if sample.shape[1] < len(sample):
        scores = np.linalg.svd(centred, full_matrices=False).U[:, :MOST_COMPONENTS]
    else:
        scores = np.linalg.eigh(centred @ centred.T).eigenvectors[:, ::-1][:, :MOST_COMPONENTS]
    # A sign is arbitrary, and must not depend on rounding.
    scores = scores * np.sign(np.sqrt(np.arange(len(sample))) @ scores**3)
    return scores.T @ centred


@lru_cache(maxsize=16)
def _contrasts(draws: int) -> dict[str, Array]:
    """Each stream's (contrast, draw) deviates. An odd draw out has no errors."""
    pairs = draws // 2
    multiple = min(max(draws / FURTHER_DRAWS, 1), MOST_MULTIPLE)
    counts = [int(multiple * count) for count in STREAMS.values()]
    rng, rows = np.random.default_rng(0), np.zeros((sum(counts), pairs))
    # Too few pairs cannot keep all contrasts apart, so each latent stream's first ones go first.
    ranks = [
        (name in FURTHER_STREAMS) + np.arange(count) / count
        for name, count in zip(STREAMS, counts, strict=True)
    ]
    by_priority = np.concatenate(ranks).argsort(kind="stable")
    for first in range(0, len(rows), pairs) if pairs else ():
        together = by_priority[first : first + pairs]
        rows[together] = _orthogonal_normals(len(together), pairs, rng)
    mirrored = np.hstack([rows, -rows, np.zeros((len(rows), draws % 2))])
    mirrored *= np.sqrt(draws / max(2 * pairs, 1))
    return dict(zip(STREAMS, np.split(mirrored, np.cumsum(counts[:-1])), strict=True))


def _orthogonal_normals(count: int, pairs: int, rng: np.random.Generator) -> Array:
    """Orthogonal rows with a mean square of one, turned until their combinations look normal."""
    sizes = ndtri(0.5 + (np.arange(pairs) + 0.5) / (2 * pairs))  # of |Z|, in equally likely slices
    # As in an answer, the earlier rows have the larger weights.
    weights = rng.standard_normal((COMBINATIONS, count)) / np.arange(1, count + 1) ** 1.2
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    rows = rng.standard_normal((count, pairs))
    for _ in range(ROUNDS if pairs < MOST_TURNED else 1):
        combined = weights @ rows  # (combination, pair)
        wanted = np.sign(combined) * sizes[np.abs(combined).argsort().argsort()]
        # The orthogonal matrix whose combinations are nearest to those (Procrustes' problem).
        left, _, right = np.linalg.svd(weights.T @ wanted, full_matrices=False)
        rows = np.sqrt(pairs) * left @ right
    return rows


def _shared_out(variances: Array, contrasts: Array) -> Array:
    """(error, draw) deviates, from a stream's (contrast, draw) ones.

    The largest errors get a contrast each. If there are too few to go round, the others share half
    of them, in directions that are spread as evenly as their variances allow.
    """
    errors, count = len(variances), len(contrasts)
    order = np.argsort(-variances, kind="stable")
    alone = errors if errors <= count else count // 2
    mixing = np.zeros((errors, count))
    mixing[order[:alone], np.arange(alone)] = 1
    if len(others := order[alone:]):
        weights = variances[others] / (variances[others].max() + 1e-300) + 1e-6
        directions = np.random.default_rng(0).standard_normal((len(others), count - alone))
        for _ in range(20):
            # Whiten the weighted directions, and give each a length of one again.
            eigenvalues, eigenvectors = np.linalg.eigh((directions.T * weights) @ directions)
            directions = directions @ (eigenvectors / np.sqrt(eigenvalues)) @ eigenvectors.T
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        mixing[others, alone:] = directions
    return mixing @ contrasts
