"""The estimate, the band and the members of some time steps, at any places.

A place's score is normal, with the kriged mean and variance. The estimate is the mean of its value.
A member is a field from the prior, moved by kriging to agree with the stations (Matheron's rule),
and read through its own joint draw of the distributions.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..answers.forecast import Forecast
from ..arrays import Array, Targets
from ..compute.runtime import compiled
from ..protocol import Scatter
from ..spatial.metrics import Embedding
from .climates import KNOTS, Calendar, Climates, values_at
from .evidence import Evidence, kriged
from .learning import Weather
from .noise import STAND_IN, Fields

# A mean over a normal score is a weighted sum over these.
NODES = np.linspace(-4, 4, 21)
NODE_WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
# Two places share their nugget if they are this part of the network's width apart.
SAME_PLACE = 1e-8


def features_of(embedding: Embedding, targets: Targets) -> Array:
    """On (place, feature)."""
    return embedding.features(targets.points, targets.z[:, embedding.columns].mean(axis=0).T)


class _Kriged(NamedTuple):
    """The scores in one period, on (place, slot); the members' add an axis."""

    mean: Array
    sd: Array
    members: Array | None


@dataclass(frozen=True)
class Maps:
    """The stations' features, with their evidence in some slots."""

    embedding: Embedding
    weather: Weather
    sites: Array
    evidence: Evidence
    calendar: Calendar

    def at(
        self,
        forecast: Forecast,
        targets: Targets,
        level: float | None,
        members: tuple[Forecast, Fields] | None,
        found: Array,
    ) -> None:
        """Fill in (statistic, place, slot): the estimate, any band's ends, then any members."""
        calendar, (low, high) = self.calendar, forecast.scale.limits
        reach, first_member = ndtri((1 + level) / 2) if level else 0.0, 3 if level else 1
        features = features_of(self.embedding, targets)
        neighbours = self.weather.nearest(self.sites, features)
        scores = {
            period: self._kriged(features, *neighbours, period, slots, members and members[1])
            for period, slots in calendar.by_period()
        }
        slopes = np.empty((2, len(calendar.following), len(features)))
        for local in forecast.marginal(targets, Scatter.POINTWISE):
            climates, run = Climates.of(local, calendar.following, level), local.run
            for period, slots in calendar.by_period():
                shift, stretch = climates.moves(period, calendar.take(slots))
                mean, sd, drawn = scores[period]
                slopes[:, period, run] = outer = climates.outer_slopes(period)
                tables = np.ascontiguousarray(climates.tables[:, period])
                moments = shift + stretch * mean[run], stretch * sd[run]
                _summarise(tables, outer, *moments, reach, low, high, run, slots, found)
                if drawn is not None:
                    drawn[run] = shift[..., None] + stretch[..., None] * drawn[run]

        for local in members[0].marginal(targets, Scatter.JOINT) if members else ():
            for batch in local.centred().batches():
                distributions = batch.drawn()
                for period, slots in calendar.by_period():
                    drawn = scores[period].members
                    assert drawn is not None
                    values = values_at(
                        distributions.take(np.s_[..., period, :, :]),
                        drawn[batch.run].swapaxes(0, 1).astype(float, order="C"),
                        slopes[:, period, batch.run, None],
                    )  # (slot, place, member)
                    found[first_member:, batch.run[:, None], slots] = values.T

    def _kriged(
        self,
        features: Array,
        distances: Array,
        near: Array,
        period: int,
        slots: Array,
        fields: Fields | None,
    ) -> _Kriged:
        needed, local_near = np.unique(near, return_inverse=True)
        near, sites = local_near.reshape(near.shape), self.sites[needed]
        evidence = Evidence(*(own[np.ix_(needed, slots)] for own in self.evidence))
        dependence, numbers = self.weather.seasonal[period], self.calendar.numbers[slots]
        copies = evidence.scores[..., None]
        if fields is not None:
            # Twin stations have nuggets of their own, so a station's key is its number.
            measured = fields.at(sites, needed, numbers, dependence)
            if (noise_sd := np.sqrt(np.nan_to_num(evidence.noise, posinf=0))).any():
                measured += noise_sd[..., None] * fields.series(STAND_IN, needed, numbers)
            copies = np.concatenate([copies, measured], axis=-1)
        stretched = sites @ dependence.stretch, features @ dependence.stretch
        means, variances, _ = kriged(copies, evidence.noise, *stretched, near, dependence)
        scales = np.sqrt(self.weather.scales(distances, near, evidence))
        mean, sd = means[..., 0].copy(), scales * np.sqrt(np.maximum(variances, 0))
        if fields is None:
            return _Kriged(mean, sd, None)
        errors = fields.at(features, self._keys(features), numbers, dependence) - means[..., 1:]
        return _Kriged(mean, sd, mean[..., None] + scales[..., None] * errors)

    def _keys(self, features: Array) -> Array:
        """One number for each position."""
        points = features[:, : self.weather.annual.axes]
        width = np.ptp(self.embedding.points, axis=0).max() or 1.0
        cells = np.rint(points / (SAME_PLACE * width)).astype(np.int64).view(np.uint64)
        primes = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], np.uint64)
        return (cells * primes[: cells.shape[1]]).sum(axis=1) | np.uint64(2**63)


@compiled(scalar=True)
def _read(table: Array, below: float, above: float, score: float, low: float, high: float) -> float:
    """The value at a score, which goes on with these slopes below and above the knots."""
    within = min(max(score, KNOTS[0]), KNOTS[-1] - 1e-9)
    position = (within - KNOTS[0]) * (1 / (KNOTS[1] - KNOTS[0]))
    knot = np.uint64(position)
    value = table[knot] + (position - knot) * (table[knot + np.uint64(1)] - table[knot])
    value += below * min(score - KNOTS[0], 0) + above * max(score - KNOTS[-1], 0)
    return min(max(value, low), high)


@compiled()
def _summarise(
    tables: Array,
    slopes: Array,
    means: Array,
    sds: Array,
    reach: float,
    low: float,
    high: float,
    places: Array,
    slots: Array,
    found: Array,
) -> None:
    """From (statistic, place, knot) tables, and the (place, slot) moments of the scores.

    An end of the band adds the errors of the score and of the distribution as independent ones.
    """
    for row, place in enumerate(places):
        table, below, above = tables[0, row], slopes[0, row], slopes[1, row]
        for column, slot in enumerate(slots):
            mean, sd, estimate = means[row, column], sds[row, column], 0.0
            for node in range(len(NODES)):
                estimate += NODE_WEIGHTS[node] * _read(
                    table, below, above, mean + sd * NODES[node], low, high
                )
            found[0, place, slot] = estimate = min(max(estimate, low), high)
            median = _read(table, below, above, mean, low, high)
            for end in range(1, len(tables)):
                sign = 2 * end - 3
                value = _read(table, below, above, mean + sign * reach * sd, low, high)
                # The distribution's error is taken on the way there, where both errors share it.
                way = mean + sign * reach * sd / 2
                error = _read(tables[end, row], below, above, way, low, high)
                error -= _read(table, below, above, way, low, high)
                value = min(max(median + sign * np.hypot(value - median, error), low), high)
                found[end, place, slot] = min(value, estimate) if sign < 0 else max(value, estimate)
