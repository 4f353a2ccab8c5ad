"""How the predictions differ between two sets of covariates at the same places.

The fields stand at their kriged means here: their own scatter says nothing about a covariate.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, Targets
from ..protocol import Scatter
from .forecast import Forecast
from .requests import Request
from .summary import answers


def expected(
    forecast: Forecast, targets: Targets, request: Request
) -> Iterator[tuple[Array, Array]]:
    """Yield positions with their (row, period, target, draw) values given each draw."""
    for local in forecast.marginal(targets, Scatter.NONE):
        for batch in local.batches():
            yield batch.run, np.array(list(answers(batch, request)))


def averaged(forecast: Forecast, targets: Targets, weights: Array, request: Request) -> Array:
    """The (row, draw) mean of the expected values, under (target, period) weights."""
    drawn = expected(forecast, targets, request)
    return (
        sum(np.einsum("tj,rjtd->rd", weights[run], values) for run, values in drawn) / weights.sum()
    )
