"""The nearest curve that does not fall: isotonic regression."""

import numpy as np

from ..arrays import Array
from ..compute.runtime import compiled


def isotonic(curves: Array) -> None:
    """Project (batch, level, curve) values onto non-decreasing curves, in place."""
    _, levels, count = curves.shape
    last_fall, starts = np.empty(count, np.int64), np.empty(levels, np.uint64)
    for batch in curves:
        _pool(batch, last_fall, starts)


def isotonic_draws(centres: Array, errors: Array, limits: tuple[float, float]) -> Array:
    """The (level, batch, draw) sums of (level, batch) centres and errors, projected and clipped."""
    levels, _, draws = errors.shape
    curves = np.empty(errors.shape)
    room = (np.empty((levels, draws)), np.empty(draws, np.int64), np.empty(levels, np.uint64))
    _fill_draws(
        np.ascontiguousarray(centres),
        np.ascontiguousarray(errors),
        *map(float, limits),
        *room,
        curves,
    )
    return curves


@compiled()
def _fill_draws(
    centres: Array,
    errors: Array,
    low: float,
    high: float,
    own: Array,
    last_fall: Array,
    starts: Array,
    curves: Array,
) -> None:
    # All steps are taken on one batch while it is in the fastest cache.
    levels, batches, draws = errors.shape
    for batch in range(batches):
        for level in range(levels):
            for draw in range(draws):
                own[level, draw] = centres[level, batch] + errors[level, batch, draw]
        _pool(own, last_fall, starts)
        for level in range(levels):
            for draw in range(draws):
                curves[level, batch, draw] = min(max(own[level, draw], low), high)


@compiled()
def _pool(curves: Array, last_fall: Array, starts: Array) -> None:
    """Pool the adjacent violators of (level, curve) values.

    A pool is a stretch of levels that share their mean. Its last level holds that mean, and in
    `starts` its first level. The means are compared as they will be stored, so the result is
    ordered exactly, whatever the rounding.
    """
    levels, count = curves.shape
    # Most curves rise already, and one pass in the order of memory finds the others.
    for curve in range(count):
        last_fall[curve] = 0
    for level in range(1, levels):
        for curve in range(count):
            falls = curves[level, curve] < curves[level - 1, curve]
            last_fall[curve] = level if falls else last_fall[curve]

    # Unsigned positions spare each access the check for a negative one.
    one = np.uint64(1)
    for curve in range(count):
        if not last_fall[curve]:
            continue
        stop, first_pooled, previous = np.uint64(0), np.uint64(levels), -1e300
        while stop < np.uint64(levels):
            mean = total = curves[stop, curve]
            start = stop
            if mean < previous:
                # The level starts a pool, which joins the one before for as long as it is lower.
                while start and mean < curves[start - one, curve]:
                    before = starts[start - one]
                    total += curves[start - one, curve] * np.int64(start - before)
                    start = before
                    mean = total / np.int64(stop - start + one)
                curves[stop, curve], first_pooled = mean, min(first_pooled, start)
            elif np.int64(stop) > last_fall[curve]:
                break
            starts[stop], previous = start, mean
            stop += one
        while stop > first_pooled:
            start, mean = starts[stop - one], curves[stop - one, curve]
            for pooled in range(start, stop):
                curves[pooled, curve] = mean
            stop = start
