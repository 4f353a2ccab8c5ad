"""From a model's loadings to draws of valid quantile curves."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, Targets, runs
from ..compute.scratch import scratch
from ..protocol import Block, Curves
from ..spatial.noise import count_factor
from .monotone import Scale, isotonic

# Places times draws: how many are kriged at once, and how many become curves, which fits a cache.
KRIGED, EXPANDED = 12_800, 800


def tiles(targets: Targets, size: int) -> list[Array]:
    """Runs of targets that are all fitted sites, or all new places."""
    kinds = targets.station >= 0, targets.station < 0
    return [run for kind in kinds for run in runs(np.flatnonzero(kind), size)]


def parts(block: Block) -> Iterator[slice]:
    """Slices of a block's targets that are small enough to expand."""
    count, draws = block.spread.shape
    size = max(EXPANDED // draws, 1)
    return (slice(first, first + size) for first in range(0, count, size))


def mean_curves(curves: Curves, targets: Targets, block: Block) -> Array:
    """The mean over draws before projection, on (target, period, level)."""
    periods, draws, levels = curves.intercept.shape
    effects = curves.effects.reshape(periods, -1, levels, draws) @ curves.weights
    fixed = effects[:, :1] + targets.z.mT @ effects[:, 1:]  # (period, target, level)
    return fixed.swapaxes(0, 1) + block.loadings @ curves.weights @ curves.basis.T


def expand(
    curves: Curves,
    targets: Targets,
    block: Block,
    scale: Scale,
    *,
    observed: bool = False,
    shift: Array | None = None,
) -> Array:
    """The projected curves on (target, period, level, draw), valid until the next call.

    `shift` is added before they are projected.
    """
    periods, draws, levels = curves.intercept.shape
    values, part = scratch("curves", 2, len(targets.points), periods, levels, draws)
    np.matmul(curves.basis, block.loadings, out=values)
    design = np.concatenate([np.ones((periods, 1, len(values))), targets.z], axis=1)
    np.matmul(design.mT, curves.effects, out=part.reshape(len(part), periods, -1).swapaxes(0, 1))
    values += part
    if observed:
        counts = np.nan if targets.counts is None else targets.counts.T[..., None]
        size = np.sqrt(count_factor(counts, curves.typical_count, curves.count_share))
        values += np.multiply(curves.noise.mT, (size * block.spread[:, None])[:, :, None], out=part)
    if shift is not None:
        values += shift
    isotonic(values.reshape(-1, levels, draws))
    return scale.restore(values)
