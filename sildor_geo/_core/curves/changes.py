"""How the predicted curves differ between two sets of covariates at the same places."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, Targets
from ..protocol import Predictor, Scatter
from .draws import KRIGED, expand, parts, runs
from .monotone import Scale


def expected(predictor: Predictor, targets: Targets, scale: Scale) -> Iterator[tuple[Array, Array]]:
    """Yield positions with their (target, period, level, draw) curves given each draw.

    The fields stand at their kriged means: their own scatter says nothing about a covariate.
    """
    curves = predictor.curves
    for run in runs(np.arange(len(targets.points)), KRIGED // len(curves.weights)):
        block = predictor.marginal(targets.take(run), Scatter.NONE)
        # The next block may reuse this one's memory.
        drawn = [
            expand(curves, targets.take(run[part]), block.take(part), scale).copy()
            for part in parts(block)
        ]
        yield run, np.concatenate(drawn)


def differences(
    predictor: Predictor, before: Targets, after: Targets, scale: Scale
) -> Iterator[tuple[Array, Array]]:
    """The same for the change from `before` to `after`."""
    pairs = zip(expected(predictor, before, scale), expected(predictor, after, scale), strict=True)
    for (run, old), (_, new) in pairs:
        yield run, new - old


def averaged(predictor: Predictor, targets: Targets, weights: Array, scale: Scale) -> Array:
    """The (level, draw) mean of the expected curves, under (target, period) weights."""
    drawn = expected(predictor, targets, scale)
    total = sum(np.tensordot(weights[run], curves, 2) for run, curves in drawn)
    return total / weights.sum()
