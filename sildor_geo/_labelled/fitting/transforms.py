"""Which transform predicts left-out stations best."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.answers.normal import restored_mean
from ..._core.arrays import Array, evenly_spaced
from ..._core.compute.runtime import single_threaded
from ..._core.distribution import Scale
from ..._core.models.componentwise.calibration import left_out_curves
from ..._core.network import Network, Records
from ..._core.spatial.space import Space
from ..waiting import stage

TRANSFORMS: dict[str | None, Any] = {None: np.asarray, "sqrt": np.sqrt, "log": np.log}
# The choice is made on about so many stations.
MOST_SITES = 300
# A transform must cut the error by this part, and by a standard error; or else by half. It changes
# what effects mean, and a gain that a pilot finds in few stations may not last.
LEAST_GAIN, PLAIN_GAIN = 0.1, 0.5


def possible(q: Array) -> list[str | None]:
    """The transforms that these quantiles allow, mildest first."""
    least = np.nanmin(q)
    return [None, "sqrt", "log"][: 1 + int(least >= 0) + int(least > 0)]


@stage("trying the transforms")
def left_out_errors(
    network: Network, q: Array, transforms: list[str | None], bounds: Any
) -> dict[str | None, Array]:
    """Each site's sum of squared errors under each transform, on the scale of the measurements.

    `q` are the network's quantiles on that scale.
    """
    usable = np.flatnonzero(network.trusted.any(axis=1))
    # No period may be left without a station.
    sites = np.union1d(
        usable[evenly_spaced(len(usable), MOST_SITES)], network.trusted.argmax(axis=0)
    )
    q = np.where(network.trusted[..., None], q, np.nan)[sites]
    space = Space(network.space.points[sites], in_km=network.space.in_km)
    some = replace(network, q=q, z=network.z[sites], space=space, counts=None, flexible=())
    some, errors = replace(some, given_in_empty=None, records=Records()), {}
    for transform in transforms:
        with single_threaded():
            mean, variance = left_out_curves(replace(some, q=TRANSFORMS[transform](q)))
        predicted = restored_mean(mean, np.sqrt(variance), Scale(transform, bounds))
        errors[transform] = np.nansum((predicted - q) ** 2, axis=(1, 2))
    return errors


def best(errors: dict[str | None, Array], usual: str | None = None) -> str | None:
    """The transform with the least error, of those that are clearly better than the `usual`."""

    def is_better(own: Array) -> bool:
        gains = errors[usual] - own
        gain = gains.sum() / (errors[usual].sum() + 1e-300)
        beyond_chance = gains.mean() > gains.std() / np.sqrt(len(gains))
        return gain > PLAIN_GAIN or (gain > LEAST_GAIN and beyond_chance)

    better = [transform for transform, own in errors.items() if is_better(own)]
    return min(better, key=lambda transform: errors[transform].sum(), default=usual)
