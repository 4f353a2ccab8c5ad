"""How the predictions differ between two sets of covariates at the same places.

The fields stand at their kriged means here: their own scatter says nothing about a covariate.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, Targets
from ..curves.draws import KRIGED, tiles
from ..protocol import Scatter
from .forecast import Forecast
from .requests import Request


def expected(
    forecast: Forecast, targets: Targets, request: Request
) -> Iterator[tuple[Array, Array]]:
    """Yield positions with their (target, period, row, draw) values given each draw."""
    for batch in forecast.marginal(targets, Scatter.NONE):
        yield batch.run, request.answer(forecast.distributions(batch)).copy()


def differences(
    forecast: Forecast, before: Targets, after: Targets, request: Request
) -> Iterator[tuple[Array, Array]]:
    """The same for the change from `before` to `after`."""
    for run in tiles(before, KRIGED // len(forecast.weights)):
        old, new = (
            np.concatenate([values for _, values in expected(forecast, side.take(run), request)])
            for side in (before, after)
        )
        yield run, new - old


def averaged(forecast: Forecast, targets: Targets, weights: Array, request: Request) -> Array:
    """The (row, draw) mean of the expected values, under (target, period) weights."""
    drawn = expected(forecast, targets, request)
    return sum(np.tensordot(weights[run], values, 2) for run, values in drawn) / weights.sum()
