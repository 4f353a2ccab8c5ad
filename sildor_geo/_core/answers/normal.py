"""The mean and band of predicted quantiles from their moments, without drawing them.

On the model's scale, before the transform is undone, a predicted quantile is::

    mean + sd * S * Z,      Z standard normal,  log S normal with sd `log_scale_sd`,  E[S^2] = 1

The uncertain scale S changes only the band; the mean is that of a plain normal. In the model S
multiplies only the kriging error. That is most of the variance, so here it multiplies all.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array
from ..distribution.scale import HUGE, Scale
from ..projection.isotonic import isotonic


def _equally_likely(count: int) -> Array:
    """The medians of `count` equally likely slices of a standard normal."""
    return ndtri((np.arange(count) + 0.5) / count)


# They stand for a standard normal in a mean; rescaled, as medians fall short of unit variance.
NODES = _equally_likely(16)
NODES /= NODES.std()
# The values of `log_scale_sd` at which a band's width is tabulated; larger ones count as the last.
LOG_SCALE_SDS = np.linspace(0, 1.5, 16)
# Stands for an infinite normal deviate: the chance beyond it is 1e-19.
LARGEST_DEVIATE = 9


class Atoms(NamedTuple):
    """The chances that a quantile lies at the lower, and at the upper, bound."""

    low: Array | float
    high: Array | float

    @property
    def neither(self) -> Array:
        """The chance that it lies at neither, and follows its moments."""
        return np.maximum(1 - self.low - self.high, 0)

    def hold(self, values: Array, chance: float, limits: tuple[float, float]) -> None:
        """Put values on a bound, in place, where its atom holds the point with `chance` below it.

        The lower atom shrinks with the level and the upper one grows, so curves still rise.
        """
        np.copyto(values, limits[1], where=self.high > 1 - chance)
        np.copyto(values, limits[0], where=self.low > chance)


def chances_below(level: float | None) -> list[float]:
    """The chance below each statistic: a half for the estimate, then those of any band's ends."""
    return [0.5, (1 - level) / 2, (1 + level) / 2] if level else [0.5]


def describe_normal(
    centre: Array,
    variance: Array,
    log_scale_sd: Array,
    scale: Scale,
    level: float | None,
    atoms: Atoms | None,
) -> Array:
    """The (statistic, period, level, target) estimate and, with a `level`, the band's two ends.

    The estimate is the mean, or a bound where the quantile is more likely than not to lie on it.
    The moments are on (period, level, target), and the argument `level` is the band's probability.
    """
    summary, sd = np.empty((3 if level else 1, *centre.shape)), np.sqrt(variance)
    mean, band = summary[0], summary[1:]  # views, through which the summary is filled

    mean[:] = restored_mean(centre, sd, scale)
    if atoms is not None:
        low, high = scale.limits
        mean[:] = atoms.neither * mean + atoms.low * low + atoms.high * high
    if level:
        band[0], band[1] = _band_ends(centre, sd * half_width(level, log_scale_sd), level, atoms)

    # Each statistic of each period is a curve, which must not fall.
    isotonic(summary.reshape(-1, *centre.shape[1:]))
    # Unlike a mean, a band's end passes through a rising transform.
    scale.restore(band)
    if atoms is not None:
        for statistic, chance in zip(summary, chances_below(level), strict=True):
            atoms.hold(statistic, chance, scale.limits)
    if level:
        # A skewed distribution can leave its mean outside a band that sits on a bound.
        np.minimum(band[0], mean, out=band[0])
        np.maximum(band[1], mean, out=band[1])
    return summary.clip(*scale.limits, out=summary)


def restored_mean(mean: Array, sd: Array, scale: Scale) -> Array:
    """The mean of ``scale.restore(X)`` for a normal X.

    It is in closed form under "log" and where no node is clipped, and an average over the `NODES`
    elsewhere. A lognormal is too skewed for those.
    """
    # A bound of zero adds nothing to a transform, which implies it.
    only_transformed = not any(scale.bounds)
    if scale.transform == "log" and only_transformed:
        return scale.restore(mean + sd * sd / 2)  # a lognormal's mean
    if scale.transform == "log":
        return _clipped_lognormal_mean(mean, sd, *scale.limits)
    farthest_node = NODES[-1] * sd
    if scale.transform == "sqrt" and only_transformed:
        restored = mean * mean + sd * sd  # E[X^2]
        by_nodes = mean < farthest_node
    elif scale.transform is None:
        low, high = scale.limits
        restored = mean.copy()
        by_nodes = (mean - farthest_node < low) | (mean + farthest_node > high)
    else:
        restored = np.empty_like(mean)
        by_nodes = np.ones(mean.shape, bool)
    mean, sd = mean[by_nodes], sd[by_nodes]
    restored[by_nodes] = sum(scale.restore(mean + node * sd) for node in NODES) / len(NODES)
    return restored


def _clipped_lognormal_mean(mean: Array, sd: Array, low: float, high: float) -> Array:
    """The mean of ``exp(X)``, clipped to `low` and `high`, for a normal X.

    With a and b the logs of the bounds in standard units, it is::

        low Phi(a) + exp(mean + sd^2 / 2) (Phi(b - sd) - Phi(a - sd)) + high Phi(-b)
    """
    sd = np.maximum(sd, 1e-12)  # a quantile may be known exactly
    a = (np.log(low) - mean) / sd if low > 0 else -np.inf
    b = (np.log(high) - mean) / sd if high < HUGE else np.inf
    unclipped = Scale("log").restore(mean + sd * sd / 2)
    return low * ndtr(a) + unclipped * (ndtr(b - sd) - ndtr(a - sd)) + high * ndtr(-b)


def half_width(level: float, log_scale_sd: Array | float) -> Array:
    """That of a central band for S Z."""
    return np.asarray(np.interp(log_scale_sd, LOG_SCALE_SDS, _half_widths(level)))


@cache
def _half_widths(level: float) -> Array:
    """The half-width w of a central band for S Z, at each of the `LOG_SCALE_SDS`.

    It solves ``E[Phi(w / S)] = (1 + level) / 2``, by interpolation between candidates.
    """
    log_scale_sd = LOG_SCALE_SDS[:, None]
    # (sd, value): equally likely values of S. A log mean of -sd^2 gives E[S^2] = 1.
    scales = np.exp(log_scale_sd * _equally_likely(200) - log_scale_sd**2)
    candidates = np.geomspace(1e-4, 30, 400)
    chances = ndtr(candidates[:, None] / scales[:, None, :]).mean(axis=-1)  # (sd, candidate)
    widths = [np.interp((1 + level) / 2, row, candidates) for row in chances[1:]]
    return np.array([ndtri((1 + level) / 2), *widths])


def _band_ends(centre: Array, reach: Array, level: float, atoms: Atoms | None) -> list[Array]:
    """The lower and upper end on the model's scale, given the band that no atoms would leave.

    With atoms, the end that has the chance c below it has ``(c - atoms.low) / atoms.neither``
    of the continuous part below it. That part is taken as the normal with the given band.
    An end within an atom gets a finite stand-in, which the projection can take.
    """
    if atoms is None:
        return [centre - reach, centre + reach]
    sd = reach / ndtri((1 + level) / 2)
    continuous = np.maximum(atoms.neither, 1e-12)  # the atoms may leave nothing to divide by
    ends = []
    for chance in chances_below(level)[1:]:
        within_continuous = np.clip((chance - atoms.low) / continuous, 0, 1)
        deviate = ndtri(within_continuous).clip(-LARGEST_DEVIATE, LARGEST_DEVIATE)
        ends.append(centre + sd * deviate)
    return ends
