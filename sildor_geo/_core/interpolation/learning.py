"""Learn from a sample of the measurements how scores hang together, in space and in time."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..arrays import Array, evenly_spaced
from ..records.completion import GOLDEN
from ..spatial.space import others_near
from ..spatial.tiles import regions
from .climates import Calendar, Scores
from .dependence import Dependence, Group, groups_of, most_likely
from .evidence import USED, Evidence, expected_scores

# The sample has at most so many slots, and so many sites in compact regions of this size.
MOST_SLOTS, MOST_REGIONS, REGION_SITES = 1536, 4, 64
# A likelihood factors at most about so many matrices.
MOST_GROUPS = 200
# Stand-ins and parameters are learned in turn so many times.
ROUNDS = 3
# A period's parameters lie within about this part of the prior's sd of the whole year's.
SEASONAL_SD = 0.3
# There are at most so many seasons, each of one period or of several consecutive ones.
MOST_SEASONS = 12
# The choices of how many stations show the size of a place's errors, and of the prior's weight.
WITNESSES, PRIOR_WEIGHTS = (12, 24, 48), (1, 2, 4, 8, 16, 32, 1e6)
# The largest correlation from one step to the next, and the least variance of errors over usual.
MOST_PERSISTENCE, LEAST_SCALE = 0.95, 0.1
# A correlation in time counts so many pairs that have none.
PRIOR_PAIRS = 10


@dataclass(frozen=True)
class Weather:
    """How scores hang together.

    Attributes
    ----------
    annual, seasonal
        The first says who is whose neighbour, and the second is by period.
    candidates
        Among so many neighbours, enough have usually measured.
    witnesses, prior_weight
        See `scales`.
    persistence
        The correlation from one step to the next: of what all places share, and of the rest.
    """

    annual: Dependence
    seasonal: list[Dependence]
    candidates: int
    witnesses: int = 0
    prior_weight: float = 1.0
    persistence: tuple[float, float] = (0.0, 0.0)

    def others(self, features: Array) -> Array:
        """Each site's (site, neighbour) nearest other sites."""
        return others_near(features @ self.annual.stretch, self.candidates)[1]

    def nearest(self, sites: Array, places: Array) -> tuple[Array, Array]:
        """The distances and positions of each place's nearest sites, from their features."""
        ranks = np.arange(1, min(self.candidates, len(sites)) + 1)
        return KDTree(sites @ self.annual.stretch).query(places @ self.annual.stretch, ranks)

    def evidence(self, scores: Scores, features: Array, calendar: Calendar) -> Evidence:
        """That of these slots."""
        found = Evidence(*np.zeros((len(Evidence._fields), *scores.values.shape), np.float32))
        found.noise[:], near = np.inf, self.others(features)
        for period, slots in calendar.by_period():
            own = Evidence.of(_columns(scores, slots), features, near, self.seasonal[period])
            for whole, part in zip(found, own, strict=True):
                whole[:, slots] = part
        return found

    def scales(self, distances: Array, near: Array, evidence: Evidence) -> Array:
        """The (place, slot) variance of errors over the usual, as the nearest stations' show it.

        Without censoring it is the mean of their squared errors and of a prior's one. A witness's
        weight fades with its distance, so that maps have no seams.
        """
        distances, near = distances[:, : self.witnesses + 1], near[:, : self.witnesses + 1]
        reach = distances[:, -1:] + 1e-100 if near.shape[1] > self.witnesses else np.inf
        weights = (1 - (distances / reach) ** 4).astype(np.float32)
        starts, shape = np.arange(len(near) + 1) * near.shape[1], (len(near), len(evidence.scores))
        matrix = sparse.csr_array((weights.ravel(), near.ravel(), starts), shape)
        surprise, information = matrix @ evidence.surprise, matrix @ evidence.information
        return np.maximum(1 + surprise / (self.prior_weight + information), LEAST_SCALE)


def sampled_slots(measured: Array) -> Array:
    """Pairs of consecutive ones, spread over the slots in which any station `measured`."""
    slots = np.flatnonzero(measured)
    if len(slots) <= MOST_SLOTS:
        return slots
    # Unlike even steps, the golden ratio's favour no hour and no weekday.
    first = ((np.arange(MOST_SLOTS // 2) * GOLDEN % 1) * (len(slots) - 1)).astype(int)
    return slots[np.union1d(first, first + 1)]


def sampled_regions(points: Array) -> list[Array]:
    """The sites of each."""
    found = regions(points, -(-len(points) // REGION_SITES))
    return [found[number] for number in evenly_spaced(len(found), MOST_REGIONS)]


def learn_weather(
    scores: Scores,
    features: Array,
    sizes: list[int],
    calendar: Calendar,
    prior: tuple[Dependence, Array],
) -> Weather:
    """From a sample whose sites are those of regions of these sizes, one after the other."""
    by_region = np.split(np.arange(len(features)), np.cumsum(sizes)[:-1])
    own_features, periods = [features[sites] for sites in by_region], len(calendar.following)
    present = ~np.isnan(scores.values)
    candidates = int(np.clip(1.5 * USED / max(present.mean(), 1e-3), 2 * USED + 1, 256))
    weather = Weather(prior[0], [prior[0]] * periods, candidates)

    def groups(slots: Array, dependence: Dependence) -> list[Group]:
        if scores.sides.any():
            slots = slots[evenly_spaced(len(slots), MOST_GROUPS // len(sizes))]
        own = Evidence.of(_columns(scores, slots), features, weather.others(features), dependence)
        found = groups_of(by_region, own.scores, own.noise)
        if len(found) > MOST_GROUPS:
            fewer = evenly_spaced(len(slots), max(len(slots) * MOST_GROUPS // len(found), 1))
            found = groups_of(by_region, own.scores[:, fewer], own.noise[:, fewer])
        return found

    every_slot = np.arange(len(calendar.periods))
    for _ in range(ROUNDS if scores.sides.any() else 1):
        sample = groups(every_slot, weather.annual)
        annual = most_likely(weather.annual, prior, own_features, sample, 30)
        weather = replace(weather, annual=annual, seasonal=[annual] * periods)

    seasons = np.array_split(np.arange(periods), min(periods, MOST_SEASONS))
    by_season = [np.flatnonzero(np.isin(calendar.periods, season)) for season in seasons]
    for season, slots in zip(seasons, by_season, strict=True):
        if 0 < len(slots) < len(every_slot):
            around = annual, SEASONAL_SD * prior[1]
            own = most_likely(annual, around, own_features, groups(slots, annual), 8)
            weather.seasonal[season[0] : season[-1] + 1] = [own] * len(season)

    evidence = weather.evidence(scores, features, calendar)
    weather = _with_scales(weather, features, evidence)
    return replace(weather, persistence=_persistence(weather, scores, evidence, calendar))


def _columns(scores: Scores, slots: Array) -> Scores:
    return Scores(scores.values[:, slots], scores.sides[:, slots])


def _with_scales(weather: Weather, features: Array, evidence: Evidence) -> Weather:
    """With the witnesses and the prior that best foretell the size of each station's errors."""
    distances, near = others_near(features @ weather.annual.stretch, max(WITNESSES) + 1)
    squares = evidence.surprise + evidence.information

    def loss(option: Weather) -> float:
        scales = option.scales(distances, near, evidence)
        return float((evidence.information * np.log(scales) + squares / scales).sum(dtype=float))

    options = [
        replace(weather, witnesses=w, prior_weight=p) for w in WITNESSES for p in PRIOR_WEIGHTS
    ]
    return min(options, key=loss) if near.size else options[-1]


def _persistence(
    weather: Weather, scores: Scores, evidence: Evidence, calendar: Calendar
) -> tuple[float, float]:
    """That of the constant, and of the rest, which is that of the stations' errors.

    A censored error shows only the part `information` of its variance, and of its covariance with
    the next. An error that lasts for ever belongs to the place's distribution, and is taken out.
    """
    (first,) = np.nonzero(np.diff(calendar.numbers) == 1)

    def lagged(values: Array, information: Array) -> float:
        products = (values[:, first] * values[:, first + 1]).sum(dtype=float)
        pairs = (information[:, first] * information[:, first + 1]).sum(dtype=float)
        variance = (values**2).sum(dtype=float) / (information.sum(dtype=float) + 1e-9)
        return float(
            np.clip(products / (pairs + PRIOR_PAIRS) / (variance + 1e-9), 0, MOST_PERSISTENCE)
        )

    errors, information = evidence.errors, evidence.information
    lasting = errors.sum(axis=1, keepdims=True) / (information.sum(axis=1, keepdims=True) + 100)
    of_errors = lagged(errors - lasting * information, information)
    of_scores = lagged(*expected_scores(scores))
    constant = np.mean([own.constant for own in weather.seasonal])
    of_constant = of_errors + (of_scores - of_errors) / constant
    return float(np.clip(of_constant, 0, MOST_PERSISTENCE)), of_errors
