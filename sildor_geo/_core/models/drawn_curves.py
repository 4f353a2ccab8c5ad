"""Curves at some targets from the posterior's own draws, which every model can give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Targets
from ..ensemble import Ensemble
from ..spatial.noise import count_factor

# Places times periods times draws: how many are kriged at once, where each draw is kriged.
KRIGED = 153_600


def noise_draws(ensemble: Ensemble, name: str, loadings: Array) -> Array:
    """The (level, draw) noise of an observed curve, from independent (error, level) loadings."""
    noise = loadings.T @ ensemble.normal(f"{name} noise", (loadings**2).sum(axis=1))
    if ensemble.seed is not None:
        return noise
    # Small errors share their contrasts, which leaves a level's variance slightly off.
    ratios = (loadings**2).sum(axis=0) / ((noise**2).mean(axis=1) + 1e-300)
    return noise * np.sqrt(ratios)[:, None]


@dataclass(frozen=True)
class Shared:
    """The parts of the drawn curves that are the same at every target.

    A curve is ``intercept + z slopes + basis loadings``, plus noise if it is observed.

    Attributes
    ----------
    effects : (period, term, level, draw)
        The intercept, then the slopes; with one period if they are the same in all.
    basis : (level, function)
    noise : (level, period, draw)
        Likewise.
    typical_count, count_share
        How the noise depends on a target's count; see `count_factor`.
    """

    effects: Array
    basis: Array
    noise: Array
    ensemble: Ensemble
    typical_count: float = 0.0
    count_share: float = 0.0

    def places_at_once(self, periods: int) -> int:
        """See `Predictor`."""
        return max(KRIGED // (periods * self.ensemble.size), 1)


@dataclass(frozen=True)
class DrawnCurves:
    """A `Prediction` without moments.

    Attributes
    ----------
    loadings : (target, period, function, draw)
    noise_scale, log_scale_sd : (target,)
    """

    shared: Shared
    targets: Targets
    loadings: Array
    noise_scale: Array
    log_scale_sd: Array
    moments: None = None

    @classmethod
    def unscaled(cls, shared: Shared, targets: Targets, loadings: Array) -> "DrawnCurves":
        """For a model whose errors have one size at all places."""
        return cls(shared, targets, loadings, np.ones(len(loadings)), np.zeros(len(loadings)))

    @cached_property
    def _design(self) -> Array:
        """On (period, target, term)."""
        z = self.targets.z.mT
        return np.concatenate([np.ones((*z.shape[:2], 1)), z], axis=-1)

    @cached_property
    def mean(self) -> Array:
        shared, weights = self.shared, self.shared.ensemble.weights
        fixed = self._design @ (shared.effects @ weights)  # (period, target, level)
        return np.moveaxis(fixed, -1, 0) + (self.loadings @ weights @ shared.basis.T).T

    def errors(self, part: slice, observed: bool) -> Array:
        shared, (periods, terms, levels, draws) = self.shared, self.shared.effects.shape
        fixed = self._design[:, part] @ shared.effects.reshape(periods, terms, -1)
        errors = fixed.reshape(*fixed.shape[:2], levels, draws)  # (period, target, level, draw)
        errors += (shared.basis @ self.loadings[part]).swapaxes(0, 1)
        errors = np.moveaxis(errors, 2, 0) - self.mean[:, :, part, None]
        if observed:
            counts = np.nan if self.targets.counts is None else self.targets.counts[:, part]
            factors = count_factor(counts, shared.typical_count, shared.count_share)
            errors += (
                shared.noise[:, :, None] * (np.sqrt(factors) * self.noise_scale[part])[..., None]
            )
        return errors
