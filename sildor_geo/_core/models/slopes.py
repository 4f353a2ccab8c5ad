"""A covariate's slope between places and within them, whatever the model makes of the two."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, evenly_spaced
from ..network import Network
from ..spatial.process import Process
from ..spatial.space import Space

MOST_SITES = 300
# The ratios of a field's variance to the nugget's that are tried, and the number of ranges.
RATIOS, RANGES = np.geomspace(0.03, 100, 12), 5
# Two slopes plainly differ if they are so many standard errors apart, and if that moves the
# places, or a place's periods, by this part of their spread.
LEAST_ERRORS, LEAST_PART = 4.0, 0.3


class Slopes(NamedTuple):
    """Of the mean over the levels; all on (slope,)."""

    between: Array
    within: Array
    differ: Array


def both_slopes(network: Network) -> Slopes:
    """By a regression of the sites' means, and one of what sites and periods leave (Mundlak's)."""
    seen = network.trusted
    sites = np.flatnonzero(seen.any(axis=1))
    sites = sites[evenly_spaced(len(sites), MOST_SITES)]
    seen, count = seen[sites, :, None], network.z.shape[-1]
    values = np.dstack([network.z[sites], np.nan_to_num(network.q[sites]).mean(axis=-1)])
    season = np.zeros(values.shape[1:])
    for _ in range(10):
        means = ((values - season) * seen).sum(axis=1) / seen.sum(axis=1)  # (site, column)
        season = ((values - means[:, None]) * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    left = (values - means[:, None] - season) * seen
    spreads = means.std(axis=0), left.std(axis=(0, 1))
    varies = spreads[1][:-1] > 0.01 * spreads[0][:-1] + 1e-9
    between, within, differ = np.zeros((3, count))
    if not varies.any() or len(sites) < 2 * count + 6:
        return Slopes(between, within, differ > 0)

    x, y = left[..., :-1][..., varies], left[..., -1]
    inverse = np.linalg.pinv(np.einsum("ijk,ijl->kl", x, x))
    within[varies] = inverse @ np.einsum("ijk,ij->k", x, y)
    # A site's periods are not independent, so its errors are summed first.
    influences = np.einsum("ijk,ij->ik", x, y - x @ within[varies]) @ inverse
    between, variances = _generalised_least_squares(means, Space(network.space.points[sites]))
    variances[varies] += (influences**2).sum(axis=0)

    gaps = np.abs(between - within)
    matters = np.any([gaps * own[:-1] > LEAST_PART * own[-1] for own in spreads], axis=0)
    return Slopes(between, within, varies & matters & (gaps**2 > LEAST_ERRORS**2 * variances))


def _generalised_least_squares(means: Array, space: Space) -> tuple[Array, Array]:
    """The slopes of the last column on the others, and their variances, under the best field."""
    design, fits = np.c_[np.ones(len(means)), means[:, :-1]], []
    dof, distances = len(design) - design.shape[1], space.distances(0.5)
    for range_ in np.geomspace(*space.extent(), RANGES) if distances.any() else [1.0]:
        eigenvalues, modes = Process.of(np.exp(-distances / range_))
        x, y = modes.T @ design, modes.T @ means[:, -1]
        for weights in 1 / (RATIOS[:, None] * eigenvalues + 1):
            information = (x.T * weights) @ x + 1e-12 * np.eye(x.shape[1])
            slopes = np.linalg.solve(information, (x.T * weights) @ y)
            variance = weights @ (y - x @ slopes) ** 2 / dof + 1e-300
            # Minus twice the restricted log likelihood.
            loss = (
                dof * np.log(variance) - np.log(weights).sum() + np.linalg.slogdet(information)[1]
            )
            fits.append((loss, slopes[1:], variance * np.linalg.inv(information).diagonal()[1:]))
    return min(fits, key=lambda fit: fit[0])[1:]
