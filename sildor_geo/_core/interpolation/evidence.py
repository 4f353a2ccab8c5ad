"""What the stations say of each time's field of scores.

A censored score says only that the field lies beyond a limit. Expectation propagation replaces it
by a *stand-in*: a normal measurement, with a noise of its own, that has the same effect. With the
mean m and variance v from the other stations, and the mean and variance (m', v') of that normal
once it is cut off at the limit::

    1 / noise = 1 / v' - 1 / v,         stand-in / noise = m' / v' - m / v

All stations are updated together, by the kriger, for a fixed number of rounds. So each slot's
result depends on that slot alone.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfcx

from ..arrays import Array
from ..records.kriging import Kriged, Sources, krige
from .climates import FARTHEST, Scores
from .dependence import Dependence

# A place is kriged from so many stations, and a station is compared with so many others.
USED, COMPARED = 24, 12
# Each round goes this part of the way to the new stand-ins.
ROUNDS, DAMPING = 8, 0.6
# A stand-in with more noise than this says nothing, and leaves its place to another station.
MOST_NOISE = 100.0
# Beyond the tabulated scores, none may pass all others of its slot by more than this.
MOST_LEAD = 1.0


class Evidence(NamedTuple):
    """On (site, slot). The last three compare each station with what the others say of it.

    Attributes
    ----------
    scores, noise
        The noise is infinite where a station says nothing.
    errors
        Its expected error, in standard deviations.
    surprise
        The expected square of that, less one.
    information
        How much of the error's variance the measurement reveals: one unless it is censored.
    """

    scores: Array
    noise: Array
    errors: Array
    surprise: Array
    information: Array

    @classmethod
    def of(cls, scores: Scores, features: Array, near: Array, dependence: Dependence) -> "Evidence":
        """For sites with these features, and with these (site, neighbour) others."""
        present, points = ~np.isnan(scores.values), features @ dependence.stretch
        values, censored = _without_strays(scores.values), present & (scores.sides != 0)
        limits, sides = values[censored].astype(float), scores.sides[censored]
        noise = np.where(present, 0, np.inf).astype(np.float32)

        def from_others() -> tuple[Array, Array]:
            found = kriged(values[..., None], noise, points, points, near, dependence, COMPARED)
            return found.means[..., 0], np.maximum(found.variances, 1e-6)

        # Many stations say the same on a dry day, so each starts with a part of its say.
        precision, weighted = 0.3 * np.array(_stand_ins(limits, sides, 0.0, 1.0))
        for round_ in range(ROUNDS + 1 if len(limits) else 1):
            values[censored], noise[censored] = weighted / precision, 1 / precision
            noise[noise > MOST_NOISE] = np.inf
            means, variances = from_others()
            if round_ < ROUNDS:
                new = _stand_ins(limits, sides, means[censored], variances[censored])
                precision += DAMPING * (new[0] - precision)
                weighted += DAMPING * (new[1] - weighted)

        sd = np.sqrt(variances)
        errors, information = present * (values - means) / sd, present.astype(np.float32)
        errors[censored], left = _cut_off((limits - means[censored]) / sd[censored], sides)
        information[censored] = 1 - left
        return cls(values, noise, errors, errors**2 - information, information)


def kriged(
    scores: Array,
    noise: Array,
    sites: Array,
    places: Array,
    near: Array,
    dependence: Dependence,
    used: int = USED,
) -> Kriged:
    """Krige (site, slot, copy) scores with their noise, between stretched features."""
    usable = np.isfinite(noise)
    noise = np.where(usable, noise, 0).astype(float)
    # Without stand-ins, the same weights serve for as long as the same stations measure.
    noise, periods = (
        (noise, np.arange(noise.shape[1]))
        if noise.any()
        else (noise[:, :1], np.zeros(noise.shape[1], int))
    )
    return krige(
        Sources(sites, scores, usable, noise, periods), places, near, dependence.between, used
    )


def _without_strays(scores: Array) -> Array:
    """A storm at one gauge stays, but a typing error is not spread over the map. Gaps get zero."""
    scores = np.nan_to_num(scores)
    ordered = np.sort(scores, axis=0)[[1, -2]] if len(scores) > 1 else np.zeros((2, 1))
    low, high = np.minimum(ordered[0], -FARTHEST), np.maximum(ordered[1], FARTHEST)
    return scores.clip(low - MOST_LEAD, high + MOST_LEAD).astype(np.float32)


def _cut_off(limits: Array, sides: Array) -> tuple[Array, Array]:
    """The mean and variance of a standard normal that is known to lie on these sides of limits."""
    distance = (sides * limits).clip(-6, 30)
    # phi(d) / (1 - Phi(d)), the inverse of Mills' ratio.
    hazard = np.sqrt(2 / np.pi) / erfcx(distance / np.sqrt(2))
    return sides * hazard, 1 - hazard * (hazard - distance)


def _stand_ins(limits: Array, sides: Array, means: Any, variances: Any) -> tuple[Array, Array]:
    """The precisions, and the stand-ins times those."""
    sd = np.sqrt(variances)
    shift, left = _cut_off((limits - means) / sd, sides)
    precision = (1 / left - 1) / variances
    return precision, precision * means + shift / (left * sd)


def expected_scores(scores: Scores) -> tuple[Array, Array]:
    """Each score's mean and `information`, from its own measurement alone."""
    values, censored = _without_strays(scores.values), scores.sides != 0
    information = (~np.isnan(scores.values)).astype(np.float32)
    values[censored], left = _cut_off(values[censored], scores.sides[censored])
    information[censored] = 1 - left
    return values, information
