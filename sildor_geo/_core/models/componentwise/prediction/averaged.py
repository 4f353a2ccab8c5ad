"""Prediction from the componentwise model's posterior moments.

Given its laws a curve is normal. Its mean and its kriging variance are averaged over the laws.
The uncertainty of the coefficients and imputations is added through one set of kriging weights.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, Targets
from ....curves.deviates import stratified_normal
from ....network import Network
from ....protocol import Block, Curves, Moments, Posterior, Scatter, Stored
from ....solvers.averaging import Averager, ExactAverager, LocalAverager, Mixture
from ....solvers.spectra import Spectra
from ....spatial.noise import count_factor
from ..imputation import imputations
from ..layout import Layout
from ..scales import scale_mixture, scales
from .drawn import noise_draws, white_noise


class _Local(NamedTuple):
    """What some targets' loadings depend on; the last axis is the target's.

    Attributes
    ----------
    means : (period, shape, target)
    variances : (shape, harmonic, target)
        Of the fields, before they are multiplied by the scales.
    contrasts : (period, term, target)
        What kriging leaves of a constant and of each column; errors in coefficients multiply it.
    imputed : (period, shape, target)
        The variance that imputed cells add.
    scale, doubt : (target,)
    """

    means: Array
    variances: Array
    contrasts: Array
    imputed: Array
    scale: Array
    doubt: Array


def _mixture(
    network: Network, layout: Layout, stored: Stored, law: Array, scores: Array
) -> Mixture:
    """Each component's centred field, given each law that it has taken."""
    draws, noise, effects = len(law), white_noise(stored), layout.column_effects(stored)
    columns = (network.columns - layout.column_centre).reshape(len(scores), -1)
    time, data, parts = layout.time_basis / layout.period_scale[:, None], layout.rotate(scores), []
    for field, (s, h) in enumerate(np.ndindex(law.shape[1:])):
        laws = np.unique(law[:, s, h])
        chances = (law[:, s, h] == laws[:, None]) / draws
        coefficients = np.tensordot(chances, effects[..., s], 1) * time[:, h, None]
        values = (
            chances.sum(axis=1)[:, None] * data[s, h]
            - chances @ stored["field_mean"][:, s, h, None]
        )
        values -= coefficients.reshape(len(laws), -1) @ columns.T / layout.site_scale
        variance = chances @ stored["variance"][:, s, h]
        parts.append(
            (
                np.full(len(laws), field),
                laws,
                chances.sum(axis=1),
                variance,
                chances @ noise[:, s],
                values,
            )
        )
    return Mixture(*map(np.concatenate, zip(*parts, strict=True)))


class AveragedPredictor:
    """Gives moments, and `draws` draws that have those moments."""

    def __init__(
        self, network: Network, smoothness: float, posterior: Posterior, periods: Array, draws: int
    ) -> None:
        stored = posterior.stored()
        self.layout = layout = Layout.of(stored)
        kernels, law = layout.drawn_laws(network, smoothness, stored)
        scores, variances = imputations(network, layout, stored)
        mixture = _mixture(network, layout, stored, law, scores)
        self.averager: Averager
        self.disagreement = np.zeros((1, 1))
        if layout.neighbours:
            mixture = mixture.joined(scale_mixture(layout))
            self.averager = LocalAverager(kernels, layout.share_grid, mixture, layout.near_places)
        else:
            spectra = Spectra.of(kernels, layout.share_grid)
            self.averager = ExactAverager(spectra, mixture.joined(scale_mixture(layout, spectra)))
            self.disagreement = self.averager.disagreement()[:-1, None]
        self.time = layout.period_scale[periods, None] * layout.time_basis[periods]
        self.field_mean, self.empty = (
            stored["field_mean"].mean(axis=0),
            ~network.observed[:, periods],
        )
        self.centre, basis = layout.column_centre[periods], layout.level_basis
        per_site = (network.columns[:, periods] - self.centre).reshape(len(scores), -1)
        self.columns = np.c_[np.ones(len(scores)), per_site / layout.site_scale[:, None]]
        variances = variances[:, periods].reshape(len(scores), -1) / layout.site_scale[:, None] ** 2
        self.imputed = variances if variances.any() else None

        # The fields' means act as one more coefficient.
        effects = layout.column_effects(stored)[:, periods]
        errors = np.concatenate(
            [(stored["field_mean"] @ self.time.T).mT[:, :, None], effects], axis=2
        )
        errors -= errors.mean(axis=0)
        by_shape = errors.transpose(1, 3, 2, 0)
        self.covariance = by_shape @ by_shape.mT / len(errors)
        errors = errors[np.arange(draws) * len(errors) // draws]
        self.errors = np.moveaxis(errors - errors.mean(axis=0), 0, -1).reshape(
            *errors.shape[1:3], -1
        )

        self.slopes = effects.mean(axis=0) @ basis.T
        self.intercept = layout.centre[periods] - (self.centre[:, None] @ self.slopes)[:, 0]
        self.noise = white_noise(stored).mean(axis=0)
        shapes, size = len(self.noise), layout.period_scale[periods]
        self.noise_variance = size[:, None] ** 2 * (basis**2 @ self.noise + layout.misfit_sd**2)
        deviates = stratified_normal(draws, 1 + 3 * shapes + len(basis))
        self.deviates = np.split(deviates[:, : 1 + 2 * shapes].T.copy(), [1, 1 + shapes])
        self.coherent = stratified_normal(draws, self.field_mean.size).T.reshape(shapes, -1, draws)
        self.curves = Curves(
            intercept=np.repeat(self.intercept[:, None], draws, axis=1),
            slopes=np.repeat(self.slopes[:, None], draws, axis=1),
            basis=basis,
            noise=size[:, None, None]
            * noise_draws(layout, self.noise, deviates[:, 1 + 2 * shapes :]),
            weights=np.full(draws, 1 / draws),
            typical_count=float(layout.typical_count),
            count_share=float(layout.count_share),
        )

    def _local(self, targets: Targets) -> _Local:
        count, grid = len(targets.points), self.field_mean.shape
        contrasts = np.zeros((len(self.time), 1 + self.centre.shape[1], count))
        imputed = np.zeros((len(self.time), grid[0], count))
        if fitted := targets.station[0] >= 0:
            means, variances = self.averager.at_sites(targets.station)
            scale, doubt = self.layout.site_scale[targets.station], np.zeros(count)
        else:
            means, variances, weights = self.averager.at_new(targets)
            scale, doubt = scales(self.layout, means[-1], variances[-1])
            noise = np.repeat(self.noise, grid[1])[:, None]
            variances[:-1] += self.disagreement * (variances[:-1] + noise)
            kriged = (weights @ self.columns).T * scale
            contrasts[:, 0] = scale - kriged[0]
            contrasts[:, 1:] = (
                targets.z - self.centre[..., None] - kriged[1:].reshape(targets.z.shape)
            )
        means, variances = (values[:-1].reshape(*grid, count) for values in (means, variances))
        if self.imputed is not None and fitted:
            imputed = self._imputed_at_sites(targets.station, variances)
        elif self.imputed is not None:
            imputed = (weights**2 @ self.imputed).T.reshape(imputed.shape)
        means = (self.time @ (means + self.field_mean[..., None])).swapaxes(0, 1) * scale
        return _Local(means, variances, contrasts, imputed * scale**2, scale, doubt)

    def _imputed_at_sites(self, sites: Array, variances: Array) -> Array:
        """An imputed value is the latent one plus noise; a thin cell's passes on only in part."""
        assert self.imputed is not None
        known = (self.time**2 @ variances).swapaxes(0, 1)
        noise = (self.time**2).sum(axis=1)[:, None, None] * self.noise[:, None]
        own = self.imputed[sites].T.reshape(known.shape)
        passed = own * np.minimum(known / noise, 1) ** 2
        return np.where(
            self.empty[sites].T[:, None], np.maximum(own - noise - known, passed), passed
        )

    def moments(self, targets: Targets) -> Moments:
        local, basis = self._local(targets), self.layout.level_basis
        mean = basis @ local.means + self.slopes.mT @ targets.z + self.intercept[..., None]
        spread = local.scale**2 * np.exp(2 * local.doubt**2)
        variances = (self.time**2 @ local.variances).swapaxes(0, 1) * spread + local.imputed
        variances += np.einsum(
            "jsct,jct->jst", self.covariance @ local.contrasts[:, None], local.contrasts
        )
        counts = np.nan if targets.counts is None else targets.counts[:, None]
        size = spread * count_factor(counts, self.curves.typical_count, self.curves.count_share)
        return Moments(mean, basis, variances, self.noise_variance[..., None] * size, local.doubt)

    def _block(self, local: _Local, errors: Array | None, scatter: Scatter) -> Block:
        """`errors` are the fields' on (target, shape, harmonic, draw), if already drawn."""
        doubts, own, imputed = self.deviates
        spread = local.scale[:, None] * np.exp(local.doubt[:, None] * doubts)
        loadings = (local.contrasts.mT @ self.errors).swapaxes(0, 1)
        loadings = loadings.reshape(len(spread), len(self.time), *own.shape)
        loadings += np.moveaxis(local.means, -1, 0)[..., None]
        if scatter is Scatter.POINTWISE:
            sd = np.sqrt(self.time**2 @ local.variances).T[..., None]
            loadings += sd * (own * spread[:, None])[:, None]
        elif errors is not None:
            loadings += (self.time @ errors).swapaxes(1, 2) * spread[:, None, None]
        if scatter is not Scatter.NONE and self.imputed is not None:
            loadings += np.sqrt(np.moveaxis(local.imputed, -1, 0))[..., None] * imputed
        return Block(loadings, spread)

    def marginal(self, targets: Targets, scatter: Scatter) -> Block:
        local, errors = self._local(targets), None
        if scatter is Scatter.COHERENT:
            errors = np.sqrt(np.moveaxis(local.variances, -1, 0))[..., None] * self.coherent
        return self._block(local, errors, scatter)

    def joint(self, targets: Targets, rng: np.random.Generator) -> Block:
        # An exact fit is simulated from its own draws.
        assert isinstance(self.averager, LocalAverager)
        count, draws = len(targets.points), len(self.curves.weights)
        block = Block(
            np.empty((count, len(self.time), len(self.noise), draws)), np.empty((count, draws))
        )
        for new in np.unique(targets.station < 0):
            run = np.flatnonzero((targets.station < 0) == new)
            local, shape = self._local(targets.take(run)), (len(run), *self.coherent.shape)
            if new:
                errors = self.averager.deviations(targets.take(run), draws, rng)[:, :-1].reshape(
                    shape
                )
            else:
                errors = np.sqrt(np.moveaxis(local.variances, -1, 0))[
                    ..., None
                ] * rng.standard_normal(shape)
            block.loadings[run], block.spread[run] = self._block(local, errors, Scatter.COHERENT)
        return block
