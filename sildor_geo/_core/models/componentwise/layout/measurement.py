"""How a cell is measured. Every source of noise has its place here.

Noise comes in two layers::

    ordinary cell = latent curve + ordinary noise + misfit
    measured cell = ordinary cell + offset + further noise + drift * one normal per site and shape

*Ordinary noise* is what any station has. It is part of the fields' nugget, so the sampler need
not know of it; `ordinary_noise` takes it out again for the latent band. A station with fewer
measurements than most has a larger nugget throughout, by `log_count_ratio`.

A cell that is worse than its station's others has an *offset* and *further noise*: see `cells`.
A completed record may also have *drifted*, in all its periods together. The sampler imputes what
an ordinary cell would have held there. An empty cell, or a broken one, is the limit in which the
further noise is infinite. A new reason to distrust a cell belongs in `cells`; whatever the data say
of it arrives through `Network`. Observed bands and the deviance know only the ordinary noise.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ....arrays import Array
from ....network import Network
from ....protocol import Stored
from ....records.replicates import normal_slopes
from ....spatial.noise import count_factor
from .bases import Bases
from .evidence import LeftOut, PilotDraw
from .part import Part, Sizes, constant
from .sampling_noise import sampling_noise

# A cell is thin below this fraction of its site's upper-quartile count.
THIN = 0.6
# The values tried for `thin_variance`, in units of an ordinary cell's error variance. They are
# even in logs, as its prior is.
THIN_VARIANCES = np.geomspace(0.01, 30, 25)
# A priori the log of `count_share` is normal around the log of this, with a standard deviation of
# one. These are the deviations that are tried.
USUAL_SHARE, SHARE_DEVIATIONS = 0.7, np.linspace(-3, 3, 25)
# The cells of a left-out site err together, so this many count as one independent error.
CELLS_PER_ERROR = 4
# A drift of under this many of a cell's standard deviations is not worth sampling.
LEAST_DRIFT = 0.005


class CellErrors(NamedTuple):
    """How each measured cell differs from an ordinary one, on (site, period, shape).

    Attributes
    ----------
    offset
        The known part, in the unit of the scores.
    variance
        That of the further noise, in units of the cell's squared scale, like the nugget that it is
        learned beside. It is zero in an ordinary cell, and infinite in an empty one.
    drift
        The signed sd of the error that a site's cells share, in the unit of the scores.
    """

    offset: Array
    variance: Array
    drift: Array

    @property
    def noisy(self) -> Array:
        """The (site, period) cells that have further noise, or are empty."""
        return self.variance.max(axis=-1) > 0

    @property
    def imputed(self) -> Array:
        """Those whose ordinary value is not known."""
        return self.noisy | self.drift.any(axis=-1)


@dataclass(frozen=True)
class Measurement(Part):
    """The constants of both layers of noise.

    Attributes
    ----------
    misfit_sd
        The spread of what the shapes miss, in units of the period's scale.
    log_count_ratio
        The log of the typical count over the site's own.
    typical_count, count_share
        How the ordinary noise of an observed band depends on a count; see `count_factor`.
    count_deficit
        By how much a thin cell's ``typical count / count`` exceeds its site's; otherwise zero.
    thin_variance
        The further variance per unit of that deficit.
    offset, drift
        See `CellErrors`.
    completion_variance
        How far a completed cell's scores may be from those of a whole record. Filled-in values
        lack the station's own detail rather than add any, so this is no noise to filter out. It
        only widens the bands at that station.
    noise
        The variance of the ordinary noise at the typical count; zero where it was not learned.
    noise_from_years
        Whether it was measured apart from the fields, so that it can be used to judge them.
    """

    misfit_sd: Array = constant("p")
    log_count_ratio: Array = constant("site", default=0.0, stored_as="sparseness")
    typical_count: float = constant(default=0.0)
    count_share: float = constant(default=0.0)
    count_deficit: Array = constant("site", "period", default=0.0, stored_as="thinness")
    thin_variance: Array = constant("curve_shape", default=0.0)
    offset: Array = constant("site", "period", "curve_shape", default=0.0, stored_if_default=False)
    drift: Array = constant("site", "period", "curve_shape", default=0.0, stored_if_default=False)
    completion_variance: Array = constant(
        "site", "period", "curve_shape", default=0.0, stored_if_default=False
    )
    noise: Array = constant("curve_shape", default=0.0)
    noise_from_years: int = constant(default=0)

    @classmethod
    def learn(
        cls, sizes: Sizes, network: Network, bases: Bases, period_scale: Array
    ) -> "Measurement":
        """Start with every measured cell ordinary. What the counts say needs a pilot."""
        misfit = network.q - bases.centre - bases.scores(network.q) @ bases.level_basis.T
        misfit_sd = np.nanstd(misfit / period_scale[:, None], axis=(0, 1))
        learned, offset = cls.with_defaults(sizes, misfit_sd=misfit_sd), network.records.offset
        return learned if offset is None else replace(learned, offset=offset @ bases.level_basis)

    def cells(self, network: Network) -> CellErrors:
        """The offset and the further variance of every cell."""
        variance = self.count_deficit[..., None] * self.thin_variance
        variance = np.where(network.trusted[..., None], variance, np.inf)
        return CellErrors(self.offset, variance, self.drift)

    def ordinary_noise(self, stored: Stored) -> Array:
        """Its variance at the typical count, on (draw, shape, harmonic), over the squared scale."""
        return self._within(stored["variance"] * (1 - stored["spatial_share"]))

    def _within(self, nuggets: Array) -> Array:
        """The part of (..., shape, harmonic) nuggets that is noise; the rest is local signal.

        Noise that is independent between periods adds equally to the nugget of every harmonic.
        Where it was not learned, as without counts, the smallest nugget stands for it.
        """
        if not self.noise.any():
            return np.broadcast_to(nuggets.min(axis=-1, keepdims=True), nuggets.shape)
        return np.minimum(nuggets, self.noise[:, None])

    def with_noise(
        self, network: Network, draw: PilotDraw, bases: Bases, cell_scale: Array
    ) -> "Measurement":
        """Measure the ordinary noise from the years; without them, by the quietest harmonic.

        Curves without counts may not come from measurements at all, and are left as they are.
        """
        if network.counts is None:
            return self
        errors, _ = draw.leave_sites_out()
        # No harmonic can be predicted better than its noise allows, so these bound it; by
        # (shape, harmonic), and for a site with the typical count.
        squares = (errors**2 / np.exp(self.log_count_ratio).mean()).mean(axis=-1) + 1e-300
        measured = sampling_noise(network, bases.level_basis, cell_scale)
        if measured is None:
            return replace(self, noise=squares.min(axis=1))
        noise = np.minimum(measured + 1e-300, np.median(squares, axis=1))
        return replace(self, noise=noise, noise_from_years=1)

    def with_completion(self, network: Network, bases: Bases) -> "Measurement":
        """Turn the errors of completed records into scores."""
        records = network.records
        if records.drift is None or records.imputations is None:
            return self
        drift = np.nan_to_num(records.drift)
        drift[drift < LEAST_DRIFT] = 0
        # The sampler reads a site's drift off its cells that have no further noise.
        drift[~(drift * ~self.cells(network).noisy).any(axis=1)] = 0
        # A drift that grew with the cell's own spread would discount high stations more than low
        # ones, and bias the map. So its pattern is that of the period's mean curve.
        pattern = normal_slopes(bases.centre, network.p, axis=-1) @ bases.level_basis
        departures = bases.level_basis.T @ records.imputations  # (site, period, shape, imputation)
        variance = (departures**2).mean(axis=-1) * np.ptp(network.q, axis=-1)[..., None] ** 2
        return replace(
            self,
            drift=drift[..., None] * pattern,
            completion_variance=np.nan_to_num(variance),
        )

    def count_factor(self, counts: Array | float) -> Array:
        """The ordinary noise's variance at these counts, over that at the typical count."""
        return count_factor(counts, self.typical_count, self.count_share)

    def with_counts(self, network: Network, draw: PilotDraw, bases: Bases) -> "Measurement":
        """Split (site, period) counts into what a site's cells share and what thin ones lack."""
        counts = network.counts
        assert counts is not None
        typical_count = np.nanmedian(counts)
        # Sampling variance goes as one over the count, so it is these ratios that are averaged.
        ratios = typical_count / counts
        thin = counts < THIN * np.nanquantile(counts, 0.75, axis=1, keepdims=True)
        site_ratios = np.mean(ratios, axis=1, where=~thin & ~np.isnan(counts))
        deficit = np.where(thin, ratios - site_ratios[:, None], 0)
        learned = replace(
            self,
            log_count_ratio=np.log(site_ratios),
            typical_count=float(typical_count),
            count_share=USUAL_SHARE,
            count_deficit=deficit,
        )
        if not thin.any():
            return learned
        observed = network.trusted.T  # (period, site), as the errors are
        errors, variances = draw.leave_cells_out(bases.time_basis)
        cells = LeftOut(errors[:, observed], variances[:, observed])
        return replace(learned, thin_variance=thin_variance(cells, deficit.T[observed]))

    def with_count_share(
        self, network: Network, draw: PilotDraw, bases: Bases, cell_scale: Array
    ) -> "Measurement":
        """Learn `count_share` from how well whole left-out sites are covered."""
        assert network.counts is not None
        solver, observed = draw.solver, network.trusted
        errors, variances = draw.leave_sites_out()  # (shape, harmonic, site)
        nuggets = draw.variance * (1 - solver.shares.ravel()[draw.covariance])  # (component,)
        relative_nuggets = solver.kernels.nuggets[solver.kernel_of(draw.covariance)]
        # What the variances would be, had every site the typical count.
        variances = variances - (nuggets[:, None] * (relative_nuggets - 1)).reshape(errors.shape)

        # To (site, period, shape), where a thin cell errs by its own noise too; then to levels.
        errors = np.einsum("jt,sti->ijs", bases.time_basis, errors)
        variances = np.einsum("jt,sti->ijs", bases.time_basis**2, variances)
        errors += (bases.scores(network.q) - self.offset - draw.scores) / cell_scale[..., None]
        to_levels = bases.level_basis.T
        left_out = LeftOut(errors[observed] @ to_levels, variances[observed] @ to_levels**2)
        noise = self._within(nuggets.reshape(bases.grid)).mean(axis=1) @ to_levels**2
        share = count_share(left_out, noise, network.counts[observed], self.typical_count)
        return replace(self, count_share=share)


def _mean_log_likelihood(errors: Array, variances: Array) -> float:
    """Per error, under Laplace distributions, which a few wild cells cannot sway.

    The density is ``exp(-|e| / (c sd)) / (2 c sd)``. The common factor c is set to its best value,
    ``mean(|e| / sd)``, so that only the pattern of the variances is judged. Constants are dropped.
    """
    best_factor = np.mean(np.abs(errors) / np.sqrt(variances)) + 1e-300
    return -np.log(best_factor) - np.log(variances).mean() / 2


def thin_variance(left_out: LeftOut, deficit: Array) -> Array:
    """For each shape, the v for which a cell's error has ``its variance + v * deficit``.

    `left_out` is on (shape, cell). The estimate is the posterior mean of ``log v``.
    """
    estimates = []
    for errors, variances in zip(*left_out, strict=True):
        tried = THIN_VARIANCES * np.median(variances)
        log_likelihoods = [
            len(errors) * _mean_log_likelihood(errors, variances + v * deficit) for v in tried
        ]
        estimates.append(np.exp(softmax(log_likelihoods) @ np.log(tried)))
    return np.array(estimates)


def count_share(left_out: LeftOut, noise: Array, counts: Array, typical_count: float) -> float:
    """The share in `count_factor` that best explains (cell, level) errors at these counts.

    The variances are those at the typical count, of which `noise` is the part that a count can
    change. The estimate is the posterior mean of the share's log.
    """
    errors, variances = left_out
    latent = np.maximum(variances - noise, 0)
    log_posterior = -(SHARE_DEVIATIONS**2) / 2
    for i, share in enumerate(USUAL_SHARE * np.exp(SHARE_DEVIATIONS)):
        at_counts = latent + noise * count_factor(counts[:, None], typical_count, share)
        log_posterior[i] += len(errors) / CELLS_PER_ERROR * _mean_log_likelihood(errors, at_counts)
    return USUAL_SHARE * np.exp(softmax(log_posterior) @ SHARE_DEVIATIONS)
