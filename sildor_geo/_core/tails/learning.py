"""Learn tails from the rates at which measurements exceed their own cell's fitted curve.

1. Standardise each measurement's excess over its cell's highest fitted quantile, dividing it by
   a blended spread and by the factors of its period and its place.
2. Find the thresholds that given fractions of the whole network's tail exceed.
3. Bootstrap those fractions, and match ``threshold = scale * pareto(fraction, shape)`` to each.
4. Match each period alone too, and keep what its shape has in common with its neighbours'.

Matching rates needs no independence between days, and makes up for any bias in the outermost
level. A cell's tail count is the number of its measurements that should lie beyond that level.
"""

from collections.abc import Collection
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..distribution.pareto import KNOTS, LOWER, UPPER, pareto
from ..ensemble import Ensemble
from .fallback import upper_from_levels
from .field import FIELD_FRACTION, Stations, learn_field
from .measured import LEAST_BEYOND, Measured, exceeded_by
from .parameters import BLENDS, SHAPES, Tails, both_sides, typical_spread, upper_spread

# The fractions of a tail at which it is matched, each if `LEAST_BEYOND` measurements lie beyond.
FRACTIONS = np.array([0.6, 0.4, 0.2, 0.1, 0.04, 0.02, 0.008])
# One more than the parameters that are matched to them.
LEAST_FRACTIONS = 3
# With fewer periods than this, neighbours say too little of a season, and all share one shape.
LEAST_PERIODS = 6
# The least and greatest ratio of a period's scale to the common one, before it is shrunk.
PERIOD_RATIOS = (0.3, 3)
# A tail is not learned if it lies within a mass in more than this part of the cells.
HIDDEN = 0.9
# Where a shape is changed, the scale is changed too, so that this fraction keeps its threshold.
PIVOT = 0.2
# A fitted curve follows its cell's few largest values, which then seem less far out than they are.
# With this many in a cell's tail, the curves' own bend counts as much as they do.
FEW_IN_TAIL = 2


class _Unevenness(NamedTuple):
    """How the log of a tail's scale differs between periods and between sites.

    Attributes
    ----------
    period_mean, period_sd : (period,)
        The posterior mean and standard deviation of each period's log factor.
    site_sd
        The standard deviation of the sites' log factors, beyond their field.
    """

    period_mean: Array
    period_sd: Array
    site_sd: float


class Fit(NamedTuple):
    """The fitted distributions of the measured cells.

    Attributes
    ----------
    curves : (site, period, level)
    starts, chances : (site, period, side)
        Where each tail starts, and how much it holds. A mass that reaches past the outermost level
        leaves it less.
    """

    curves: Array
    starts: Array
    chances: Array

    def mirrored(self) -> "Fit":
        """The same for minus the measurements."""
        return Fit(-self.curves[..., ::-1], -self.starts[..., ::-1], self.chances[..., ::-1])


def from_measurements(
    measured: Measured,
    fit: Fit,
    draws: int,
    stations: Stations | None = None,
    masses: Collection[int] = (),
    positive: bool = False,
) -> Tails:
    """Tails for the fit of the measured cells.

    Without `stations` the scale has no field. `masses` are the sides that have one, and
    `positive` says that the lower tail acts on the log.
    """
    rng = np.random.default_rng(0)
    mirrored = measured.mirrored(), fit.mirrored()
    lower = _upper_tail(*mirrored, stations, draws, rng, LOWER in masses, bool(masses), positive)
    upper = _upper_tail(measured, fit, stations, draws, rng, UPPER in masses, bool(masses), False)
    return both_sides(lower, upper)


def _upper_tail(
    measured: Measured,
    fit: Fit,
    stations: Stations | None,
    draws: int,
    rng: np.random.Generator,
    mass_above: bool,
    any_mass: bool,
    on_log: bool,
) -> Tails:
    q, p, counts, extremes = measured
    tail_probability = 1 - p[-1]
    empty = np.isnan(q[..., 0]) | np.isnan(extremes.excess_max)
    fitted, start = fit.curves, fit.starts[..., [UPPER]]
    chances = np.minimum(fit.chances[..., UPPER], tail_probability)
    tail_counts = np.where(empty, 0, chances * counts)  # (site, period)
    support = tail_counts.sum()
    fractions = FRACTIONS[FRACTIONS * support >= LEAST_BEYOND]
    # Beyond a level under the median lies the body of the distribution, not a tail.
    # Nor is there a tail to learn where nearly every cell's is within a mass.
    hidden = mass_above and np.mean(extremes.share_max[~empty] > tail_probability) > HIDDEN
    if len(fractions) < LEAST_FRACTIONS or p[-1] < 0.5 or hidden:
        return upper_from_levels(q, p, draws)._replace(field=stations and stations.flat_field())
    counts_beyond = fractions * support

    values, sizes = measured.groups()
    excess = values - start  # (site, period, group)
    if on_log:
        excess = start * np.log1p(np.maximum(excess / start, 1e-12 - 1))
    spread = upper_spread(fitted, p)[..., None]
    typical = typical_spread(fitted, p)

    def blended_spread(blend: float) -> Array:
        return (1 - blend) * spread + blend * typical

    def summed(standardised: Array) -> Array:
        # On (site, period). The largest few would drown the differences between periods and
        # sites, so excesses are capped at the last threshold but one.
        cap = max(float(exceeded_by(counts_beyond[-2], standardised, sizes)), 1e-6)
        return (sizes * standardised.clip(0, cap)).sum(axis=-1)

    @cache
    def by_period(blend: float) -> tuple[Array, Array]:
        # The (period, 1) factors, and the sds of their logs. It takes two passes, since a cap
        # hides much of a period that is far off, as a dry one is.
        standardised = excess / blended_spread(blend)
        first = _unevenness(summed(standardised), tail_counts)
        factors = np.exp(first.period_mean)[:, None]
        second = _unevenness(summed(standardised / factors), tail_counts)
        return factors * np.exp(second.period_mean)[:, None], first.period_sd

    def score(blend: float) -> float:
        # With the periods' factors, or the spread would be chosen just for following the seasons.
        scales = blended_spread(blend) * by_period(blend)[0]
        return _quantile_score(excess, sizes, scales, counts_beyond, fractions * tail_probability)

    blend = min(BLENDS, key=score)
    factors, period_sd = by_period(blend)
    standardised, field = excess / blended_spread(blend) / factors, None
    if stations is not None:
        start, cap = exceeded_by(
            np.array([FIELD_FRACTION * support, counts_beyond[-1]]), standardised, sizes
        )
        far_sums = (sizes * (standardised.clip(start, cap) - start)).sum(axis=-1)
        field, log_factors = learn_field(stations, far_sums, FIELD_FRACTION * tail_counts)
        standardised /= np.exp(log_factors)[..., None]
    site_sd = _unevenness(summed(standardised), tail_counts).site_sd

    thresholds = exceeded_by(counts_beyond, standardised, sizes)
    reaching = np.stack([(sizes * (standardised >= t)).sum(axis=-1) for t in thresholds], axis=-1)
    drawn_fractions = _bootstrap(fractions, reaching, tail_counts, draws, rng)
    if not any_mass:  # which would bend the levels
        continued = upper_from_levels(fitted, p, 1)
        trust = 1 / (1 + (FEW_IN_TAIL * (~empty).sum() / support) ** 2)
        from_levels = continued.scale[0, 0] * pareto(fractions, continued.shape[0])
        thresholds = trust * thresholds + (1 - trust) * from_levels
    scale, shape = _match(thresholds, drawn_fractions, fractions)
    offsets = _shape_offsets(standardised, sizes, tail_counts.sum(axis=0), shape.mean())
    scale = scale[:, None] * factors.T * _same_pivot(shape[:, None], offsets)

    # A target's own factor is unknown and holds in all its periods, so it takes one column.
    deviates = Ensemble(draws, draws).normal("curves", np.r_[np.inf, period_sd**2]).T
    site_deviate, period_deviates = deviates[:, :1], deviates[:, 1:]
    log_period_factor = period_sd * period_deviates  # (draw, period)
    log_site_factor = site_sd * site_deviate
    return Tails(
        scale=scale * np.exp(log_period_factor + log_site_factor),
        shape=shape,
        shape_offset=offsets,
        bend=KNOTS,
        site_bend=KNOTS,
        own=np.array(1 - blend),
        common=np.array(blend * typical),
        support=support,
        field=field,
    )


def _same_pivot(shape: Array, change: Array | float) -> Array:
    """The factor on a scale that goes with this change in its shape."""
    return pareto(np.array(PIVOT), shape) / pareto(np.array(PIVOT), shape + change)


def _shape_offsets(standardised: Array, sizes: Array, tail_counts: Array, common: float) -> Array:
    """How far each period's shape lies from the `common` one; `tail_counts` is on (period,).

    A period's own shape is a seasonal signal plus its own weather. Neighbouring periods share the
    signal alone, so the lag-one autocorrelation r estimates the signal's part of the variance. A
    running mean with weights 1/4, 1/2, 1/4 leaves 3/8 of the noise, and is shrunk accordingly.
    """
    own = np.full(len(tail_counts), np.nan)
    for period, count in enumerate(tail_counts):
        fractions = FRACTIONS[FRACTIONS * count >= LEAST_BEYOND]
        if len(fractions) >= LEAST_FRACTIONS:
            thresholds = exceeded_by(fractions * count, standardised[:, period], sizes[:, period])
            own[period] = _match(thresholds, fractions[None], fractions)[1][0]
    if (~np.isnan(own)).sum() < LEAST_PERIODS:
        return np.zeros(len(own))
    departures = np.nan_to_num(own - np.nanmean(own))
    neighbours = (np.roll(departures, 1) + np.roll(departures, -1)) / 2
    r = max(departures @ neighbours, 0) / (departures @ departures + 1e-12)
    # A mixture of shapes looks heavier than their mean, so that is moved too.
    smoothed = np.nanmean(own) + (departures + neighbours) / 2
    offsets = r / (r + 3 / 8 * (1 - r)) * (smoothed - common)
    return (common + offsets).clip(SHAPES[0], SHAPES[-1]) - common


def _quantile_score(
    excess: Array, sizes: Array, spread: Array, counts_beyond: Array, chances: Array
) -> float:
    """How badly multiples of `spread` serve as the quantiles exceeded with these `chances`.

    The pinball loss of a miss m at the level 1 - a is ``max(m, 0) - a m``. It is divided by a,
    so that the rarer levels count as much as the others.
    """
    multiples = exceeded_by(counts_beyond, excess / spread, sizes)
    score = 0.0
    for multiple, chance in zip(multiples, chances, strict=True):
        miss = excess - multiple * spread
        score += float(np.vdot(sizes, np.maximum(miss, 0)) / chance - np.vdot(sizes, miss))
    return score


def _unevenness(summed_excess: Array, tail_counts: Array) -> _Unevenness:
    """Estimate it by moments, from (site, period) sums of standardised excesses.

    A period's log ratio to the common scale is taken as a normal signal plus normal noise, and
    is shrunk by the factor ``signal variance / (signal variance + noise variance)``.
    """
    # In units of the network's mean excess, a cell's sum should equal its tail count.
    # Here and below, a tiny term guards the division where there is nothing to count.
    sums = summed_excess * tail_counts.sum() / (summed_excess.sum() + 1e-300)
    period_counts = tail_counts.sum(axis=0) + 1e-9
    ratio = (sums.sum(axis=0) / period_counts).clip(*PERIOD_RATIOS)  # (period,)
    expected = ratio * tail_counts
    residuals = sums - expected

    # The variance of a log ratio: that seen between sites, plus that of a mean of so many
    # exponential excesses, which remains even if all sites agree.
    between_sites = (residuals**2).sum(axis=0) / (period_counts * ratio) ** 2
    noise_variance = between_sites + 1 / period_counts
    signal_variance = max(np.mean(np.log(ratio) ** 2) - np.median(noise_variance), 0)
    shrinkage = signal_variance / (signal_variance + noise_variance)
    return _Unevenness(
        period_mean=shrinkage * np.log(ratio),
        period_sd=np.sqrt(shrinkage * noise_variance),
        site_sd=_site_sd(residuals, expected),
    )


def _site_sd(residuals: Array, expected: Array) -> float:
    """The sd of the sites' log factors, from (site, period) sums: expected, and the residuals.

    What a site's odd and even periods share is its own, and not sampling noise. With factors of
    variance v, the product of its two residuals averages v times that of its two expected sums.
    A lognormal factor with mean 1 and variance v has a log with variance ``log(1 + v)``.
    """

    def product_of_halves(cells: Array) -> float:
        return cells[:, 0::2].sum(axis=1) @ cells[:, 1::2].sum(axis=1)

    variance = max(product_of_halves(residuals), 0) / (product_of_halves(expected) + 1e-9)
    return float(np.sqrt(np.log1p(variance)))


def _bootstrap(
    fractions: Array, reaching: Array, tail_counts: Array, draws: int, rng: np.random.Generator
) -> Array:
    """(draw, threshold) fractions, from the (site, period, threshold) counts that reach each.

    Stations share their weather, so this Bayesian bootstrap reweights both sites and periods.
    """
    sites, periods = tail_counts.shape
    site_weights = rng.exponential(size=(draws, sites))
    period_weights = rng.exponential(size=(draws, periods))

    def reweighted_total(cells: Array) -> Array:
        by_period = np.tensordot(site_weights, cells, axes=1)  # (draw, period, column)
        return np.einsum("dj,djc->dc", period_weights, by_period)

    drawn_rates = reweighted_total(reaching) / reweighted_total(tail_counts[..., None])
    rates = reaching.sum(axis=(0, 1)) / tail_counts.sum()
    # Ties make a rate exceed its fraction, and that is no evidence about the tail. So only the
    # relative change is kept, and the result stays inside (0, 1), where `pareto` is positive.
    return (fractions * (drawn_rates / rates)).clip(1e-6, 0.95)


def _match(thresholds: Array, drawn_fractions: Array, fractions: Array) -> tuple[Array, Array]:
    """Each draw's scale and shape, by least squares on about the log of its fractions.

    Since ``d pareto / d log f = -f^-shape``, a miss in ``threshold / scale`` times ``f^shape`` is
    about a miss in log f. Its square has the weight sqrt(f): rarer fractions are noisier, though
    weighting by their precision, f, would leave the far tail almost no say.
    """
    shapes = SHAPES[:, None, None]
    unit = pareto(drawn_fractions, shapes)  # (shape, draw, threshold)
    weights = (np.sqrt(fractions) * fractions ** (2 * shapes)).mT  # (shape, threshold, 1)
    # (shape, draw): the slope of the thresholds on the unit quantiles, kept positive.
    slopes = (unit @ (weights * thresholds[:, None]) / (unit**2 @ weights))[..., 0]
    scales = np.maximum(slopes, 1e-6)
    misfit = ((thresholds / scales[..., None] - unit) ** 2 @ weights)[..., 0]
    best = misfit.argmin(axis=0)  # (draw,)
    return scales[best, np.arange(len(best))], SHAPES[best]
