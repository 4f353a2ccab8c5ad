"""How a tail's scale varies over the map, beyond what the curve's spread says.

Two places with the same 95th percentile can differ in their storms. Take the log ratio of a
station's summed excesses to the expected sum. In an exponential tail, beyond the fraction f of it,
that is ``1 - log f`` times the log ratio y of its scale. y is a Gaussian `Process`::

    y ~ N(0, noise * (signal * K + diag(1 / tail count + FLOOR)))
    K = exp(-distance / range) + weight * z z'

with the covariates z. The range, the weight and the signal-to-noise ratio maximise the likelihood.
Where the data show no pattern the ratio is zero, and so is the field.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Array, Targets, evenly_spaced
from ..spatial.process import Process

# It is learned from the excesses beyond this fraction of the tail, where annual extremes lie.
FIELD_FRACTION = 0.25
SENSITIVITY = 1 - np.log(FIELD_FRACTION)
# The field is kriged from at most so many stations, and needs at least so many.
ANCHORS, LEAST_ANCHORS = 300, 10
# What is tried: ranges as parts of the network's width, the covariates' weights, and signals.
RANGES, WEIGHTS = (0.05, 0.15, 0.5), (0, 0.5)
SIGNALS = np.r_[0, np.geomspace(3e-4, 3, 20)]
# The part of the noise that no length of record removes: a station's own departure.
FLOOR = 0.002
# A field must gain this much log likelihood, as it has three parameters more.
LEAST_GAIN = 2
# No station counts as having a tail this many times the expected one, or less than one over it.
LARGEST_RATIO = 3


class Field(NamedTuple):
    """The log factor ``level + slopes' z + dual' exp(-distance / range)``.

    One side's alone has the same fields without the last axis.

    Attributes
    ----------
    points : (anchor, axis), for both sides
    range : (side,)
    dual : (anchor, period, side)
    slopes : (column, period, side)
    level : (period, side)
    """

    points: Array
    range: Array
    dual: Array
    slopes: Array
    level: Array

    def of_periods(self, periods: Array) -> "Field":
        """Select periods by position."""
        return self._replace(
            dual=self.dual[:, periods], slopes=self.slopes[:, periods], level=self.level[periods]
        )

    def at(self, targets: Targets) -> Array:
        """The (target, period, side) log factors. Covariates are held within their range."""
        z = targets.z[:, : len(self.slopes)].clip(0, 1)
        found = self.level + np.einsum("jct,cjs->tjs", z, self.slopes)
        distance = cdist(targets.points, self.points)
        for side, range_ in enumerate(self.range):
            if self.dual[..., side].any():
                found[..., side] += np.exp(-distance / range_) @ self.dual[..., side]
        return found


class Stations(NamedTuple):
    """The (site, axis) positions, and the (site, period, column) covariates in [0, 1]."""

    points: Array
    z: Array

    @property
    def anchors(self) -> Array:
        """Sites are ordered by position, so evenly spaced numbers cover the network."""
        return evenly_spaced(len(self.points), ANCHORS)

    def flat_field(self) -> Field:
        """One side's field that is zero everywhere."""
        _, periods, columns = self.z.shape
        dual, slopes = np.zeros((len(self.anchors), periods)), np.zeros((columns, periods))
        return Field(self.points[self.anchors], np.array(1.0), dual, slopes, np.zeros(periods))


def learn_field(stations: Stations, sums: Array, counts: Array) -> tuple[Field, Array]:
    """One side's field, from (site, period) sums of excesses, and the `counts` expected in them.

    Also gives each (site, period)'s log factor as the other stations predict it. The field is
    either the same all year, or of the periods within a third of a cycle, as predicts better.
    """
    periods, sums = counts.shape[1], sums * counts.sum(axis=0) / (sums.sum(axis=0) + 1e-300)
    lags = np.subtract.outer(np.arange(periods), np.arange(periods))
    windows = [np.ones((periods, periods))]
    if periods >= 4:
        windows.append(np.maximum(0.5 + np.cos(2 * np.pi * lags / periods), 0) / 1.5)
    candidates = [(stations.flat_field(), np.zeros(counts.shape))]
    if len(stations.anchors) >= LEAST_ANCHORS and np.ptp(stations.points, axis=0).any():
        candidates += _krige(stations, sums, counts, windows)

    def deviance(candidate: tuple[Field, Array]) -> float:
        # That of exponential excesses, capped as the ratios are.
        log_factor = SENSITIVITY * candidate[1]
        capped = np.minimum(sums, LARGEST_RATIO**2 * counts)
        return float((capped * np.exp(-log_factor) + counts * log_factor).sum())

    return min(candidates, key=deviance)


def _krige(
    stations: Stations, sums: Array, counts: Array, windows: list[Array]
) -> list[tuple[Field, Array]]:
    """What `learn_field` gives, for each (period, period) window that shows a pattern."""
    anchors, period_means = stations.anchors, stations.z.mean(axis=0)
    z = (stations.z - period_means).mean(axis=1)  # (site, column)
    sizes = np.sqrt(z.shape[1] * z.var(axis=0) + 1e-12)
    z = z / sizes
    distance = cdist(stations.points, stations.points[anchors])
    noise = 1 / (counts[anchors].sum(axis=1) + 1) + FLOOR  # (anchor,)
    forms = []
    for part, weight in product(RANGES, WEIGHTS if z.size else WEIGHTS[:1]):
        range_ = part * distance.max()
        kernel = np.exp(-distance / range_) + weight * z @ z[anchors].T  # (site, anchor)
        forms.append((range_, weight, kernel, Process.of(kernel[anchors], np.diag(noise))))

    found = []
    for window in windows:
        ratios = (sums[anchors] @ window + 1) / (counts[anchors] @ window + 1)
        y = np.log(ratios.clip(1 / LARGEST_RATIO, LARGEST_RATIO)) / SENSITIVITY  # (anchor, period)
        y -= np.average(y, axis=0, weights=1 / noise)
        likelihoods = np.array([process.profile_evidence(y.T, SIGNALS) for *_, process in forms])
        best, signal = np.unravel_index(likelihoods.argmax(), likelihoods.shape)
        if likelihoods[best, signal] - likelihoods[best, 0] < LEAST_GAIN:
            continue
        range_, weight, kernel, process = forms[best]
        posterior = process.given(y.T, field=SIGNALS[signal], noise=1.0, mean=0.0)
        slopes = weight * z[anchors].T @ posterior.gains / sizes[:, None]  # (column, period)
        level = -(period_means.T * slopes).sum(axis=0)
        predicted = kernel @ posterior.gains
        predicted[anchors] = y - posterior.left_out_errors
        field = Field(stations.points[anchors], np.array(range_), posterior.gains, slopes, level)
        found.append((field, predicted))
    return found
