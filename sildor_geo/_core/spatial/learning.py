"""Learn a geometry from fields that share it, by penalised restricted likelihood."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import expit

from ..arrays import Array, evenly_spaced
from .kernels import Geometry, Kernels, matern
from .metrics import Metric
from .space import Space

# Larger networks are cut into compact blocks, which are taken as independent.
WHOLE, BLOCK, MOST_BLOCKS = 700, 400, 8
# Fields of one network are not independent evidence; together they count as at most this many.
MOST_FIELDS = 6
# The prior variance of a field's mean and linear trends, in units of the field's variance.
TREND_VARIANCE = 10.0
MOST_SHARE = 0.995

# Positions among the parameters; log weights follow. Each has a normal prior (mean, sd), with
# ranges and weights relative to a distance midway, in logs, between spacing and width.
RANGE, SHARE, POWER, PLAIN_SHARE, PLAIN_RANGE, STRETCH, SHEAR, WEIGHTS = range(8)
PRIORS = [(0, 1.5), (1, 2), (0, 0.5), (-1, 1.5), (0, 1.5), (0, 0.4), (0, 0.4)]
WEIGHT_PRIOR = (-1.5, 1.2)


class _Block(NamedTuple):
    plain: Array
    features: Array
    log_count_ratio: Array
    trends: Array
    fields: Array


def _compact_blocks(points: Array, index: Array) -> list[Array]:
    """Halve along the widest axis until the parts are small."""
    if len(index) <= BLOCK:
        return [index]
    order = index[np.argsort(points[index, np.ptp(points[index], axis=0).argmax()], kind="stable")]
    return [block for half in np.array_split(order, 2) for block in _compact_blocks(points, half)]


def _with_slope(distance: Array, range_: float, smoothness: float) -> tuple[Array, Array]:
    """The Matern correlation, and its derivative in the log of the range."""
    correlation = matern(distance, range_, smoothness)
    if smoothness == 0.5:
        return correlation, correlation * distance * (1 / range_)
    return correlation, (matern(distance, range_ * (1 + 1e-6), smoothness) - correlation) * 1e6


@dataclass(frozen=True)
class Objective:
    """Minus the log likelihood of a geometry, with each field's variance profiled out."""

    blocks: list[_Block]
    smoothness: float
    axes: int
    unit: float
    learn_distance: bool

    @classmethod
    def of(cls, kernels: Kernels, fields: Array, learn_distance: bool) -> "Objective":
        """Prepare for (field, site) values at the sites of `kernels`."""
        points, features = kernels.sites
        everything, values = np.arange(len(points)), kernels.embedding.values
        parts = [everything] if len(points) <= WHOLE else _compact_blocks(points, everything)
        parts = [parts[i] for i in evenly_spaced(len(parts), MOST_BLOCKS)]
        trends = np.c_[np.ones(len(points)), (values - values.mean(axis=0)) / values.std(axis=0)]
        fields = fields / (np.sqrt((fields**2).mean(axis=1, keepdims=True)) + 1e-300)
        blocks = [
            _Block(
                Space(points[part]).distances(kernels.smoothness),
                features[part],
                kernels.log_count_ratio[part],
                TREND_VARIANCE * trends[part] @ trends[part].T,
                fields[:, part].T,
            )
            for part in parts
        ]
        unit = 1.5 * np.sqrt(np.prod(kernels.space.extent()))
        return cls(blocks, kernels.smoothness, points.shape[1], unit, learn_distance)

    def geometry(self, x: Array) -> Geometry:
        """The geometry at these parameters."""
        weights = self.unit * np.exp(x[WEIGHTS:]).reshape(-1, 2)
        if not self.learn_distance:
            return Geometry(Metric(weights=0 * weights), count_power=x[POWER])
        metric = Metric(x[[STRETCH, SHEAR]], weights)
        return Geometry(metric, expit(x[PLAIN_SHARE]), np.exp(x[PLAIN_RANGE] - x[RANGE]), x[POWER])

    def __call__(self, x: Array) -> tuple[float, Array]:
        values, gradients = zip(*(self._block(block, x) for block in self.blocks), strict=True)
        weight = min(1, MOST_FIELDS / self.blocks[0].fields.shape[1])
        return weight * sum(values), weight * np.sum(gradients, axis=0)

    def _block(self, block: _Block, x: Array) -> tuple[float, Array]:
        geometry, share = self.geometry(x), MOST_SHARE * expit(x[SHARE])
        range_, u = self.unit * np.exp(x[RANGE]), geometry.plain_share
        stretched = block.features @ geometry.metric.stretch(self.axes)
        distance = cdist(stretched, stretched)
        learned, learned_slope = _with_slope(distance, range_, self.smoothness)
        plain, plain_slope = _with_slope(
            block.plain, geometry.plain_ratio * range_, self.smoothness
        )
        nugget = np.exp(x[POWER] * block.log_count_ratio)
        covariance = share * (1 - u) * learned + share * u * plain + block.trends
        covariance[np.diag_indices(len(nugget))] += (1 - share) * nugget

        root = lapack.dpotrf(covariance.T, lower=1, overwrite_a=1)[0]
        log_determinant = 2 * np.log(root.diagonal()).sum()
        inverse = lapack.dpotri(root, lower=1, overwrite_c=1)[0]
        inverse = inverse + inverse.T - np.diag(inverse.diagonal())
        solved = inverse @ block.fields
        squares = (solved * block.fields).sum(axis=0) + 1e-300
        free = max(len(nugget) - 1 - len(geometry.metric.weights), 1)
        value = (len(squares) * log_determinant + free * np.log(squares).sum()) / 2

        # The derivative of the value in each entry of the covariance.
        on_matrix = len(squares) / 2 * inverse - (solved * (free / 2 / squares)) @ solved.T
        on_learned, on_plain = np.vdot(on_matrix, learned), np.vdot(on_matrix, plain)
        on_nugget, gradient = on_matrix.diagonal() * nugget, np.zeros_like(x)
        on_share = (1 - u) * on_learned + u * on_plain - on_nugget.sum()
        gradient[SHARE] = on_share * share * expit(-x[SHARE])
        gradient[POWER] = (1 - share) * on_nugget @ block.log_count_ratio
        on_plain_range = share * u * np.vdot(on_matrix, plain_slope)
        if not self.learn_distance:
            gradient[RANGE] = on_plain_range
            return value, gradient
        gradient[PLAIN_RANGE] = on_plain_range
        gradient[PLAIN_SHARE] = share * u * (1 - u) * (on_plain - on_learned)
        on_matrix *= learned_slope
        gradient[RANGE] = share * (1 - u) * on_matrix.sum()
        # Squared distances are a quadratic form in the features' differences.
        on_matrix /= distance**2 + (1e-9 * range_) ** 2
        scatter = block.features.T @ (on_matrix.sum(axis=1)[:, None] * block.features)
        scatter -= block.features.T @ on_matrix @ block.features
        on_form = -share * (1 - u) * scatter
        gradient[WEIGHTS:] = (
            2 * geometry.metric.weights.ravel() ** 2 * on_form.diagonal()[self.axes :]
        )
        for i, step in zip((STRETCH, SHEAR), 1e-5 * np.eye(2), strict=True):
            up, down = (Metric(x[[STRETCH, SHEAR]] + s).stretch(2) for s in (step, -step))
            gradient[i] = np.vdot(on_form[:2, :2], up @ up - down @ down) / 2e-5
        return value, gradient


def learn_geometry(kernels: Kernels, fields: Array, learn_distance: bool) -> tuple[Geometry, float]:
    """The most probable geometry of (field, site) values, and its range within the kernels'.

    Without `learn_distance` only the nugget's dependence on the count is learned.
    """
    objective = Objective.of(kernels, fields, learn_distance)
    mean, sd = np.array(PRIORS + [WEIGHT_PRIOR] * 2 * len(kernels.embedding.columns), float).T
    low, high = mean - 5 * sd, mean + 5 * sd
    ends = np.log(np.array([kernels.ranges.min(), kernels.ranges.max()]) / objective.unit)
    low[RANGE], high[RANGE] = ends

    def penalised(standard: Array) -> tuple[float, Array]:
        value, gradient = objective(mean + sd * standard)
        return value + standard @ standard / 2, gradient * sd + standard

    limits = (np.array([low, high]) - mean) / sd
    options = {"maxiter": 15, "maxfun": 25, "ftol": 1e-5}
    start = np.zeros(len(mean)).clip(*limits)
    found = minimize(penalised, start, jac=True, bounds=limits.T, options=options)
    best = mean + sd * found.x
    return objective.geometry(best), objective.unit * np.exp(best[RANGE])
