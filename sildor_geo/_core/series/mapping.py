"""Quantile delta mapping (Cannon, Sobie and Murdock, 2015), with a fit as the reference.

A model's value x has the rank u among its own place and period, in a window of years around its
own. With the fit's quantile function Q, and the model's H in the historical years::

    adjusted = Q(u) + (x - H(u))            or            adjusted = Q(u) * x / H(u)

In the historical years the window is those years, so x = H(u), and the result is just Q(u).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..answers.forecast import Forecast
from ..answers.summary import estimated_distributions
from ..arrays import Array, Targets
from ..arrays import runs as runs_of
from ..compute.elementary import scrambled
from ..compute.runtime import compiled
from ..distribution import LOWER, UPPER, Distribution
from .ranks import Runs

# So many quantiles are read at once.
VALUES_AT_ONCE = 100_000
# A ratio of values under this part of the model's mean says little; it gives way to that of means.
TRACE = 0.02
# A ratio above this may add no more than the model's own value.
LARGEST_RATIO = 2.0


class Windows(NamedTuple):
    """Which years each year is ranked among. Window 0 is the historical years.

    Attributes
    ----------
    own : (year,)
        Each year's window.
    members : (year, window)
        1 where a window holds the year.
    """

    own: Array
    members: Array

    @classmethod
    def of(cls, years: Array, first: int, last: int) -> "Windows":
        """For a series that has these increasing years.

        A window is as long as the historical one. It is centred on its year, unless moving it
        holds more years, as it does at the end of a series or beside a gap.
        """
        length, starts = last - first + 1, []
        for year in years.tolist():
            options = np.arange(year - length + 1, year + 1)
            held = np.searchsorted(years, options + length) - np.searchsorted(years, options)
            off_centre = np.abs(options + (length - 1) / 2 - year) / length  # below 1
            starts.append(first if first <= year <= last else options[(held - off_centre).argmax()])
        distinct = np.array(list(dict.fromkeys([first, *starts])))
        members = (distinct <= years[:, None]) & (years[:, None] < distinct + length)
        return cls((distinct == np.array(starts)[:, None]).argmax(axis=1), members.astype(np.int32))


@dataclass(frozen=True)
class Mapping:
    """How to adjust: by a ratio or by a difference, and to which year's climate if any."""

    windows: Windows
    multiplicative: bool
    step: float | None = None

    def __call__(self, forecast: Forecast, targets: Targets, runs: Runs) -> Array:
        """One adjusted value per value; NaN where it is missing, or its run has no history."""
        found = np.full(len(runs.values), np.nan)
        for run, reference in estimated_distributions(forecast, targets, self.step):
            longest = (runs.stops[run] - runs.starts[run]).max(initial=1)
            for part in runs_of(np.arange(len(run)), VALUES_AT_ONCE // (longest * len(targets.z))):
                own = reference.take(np.s_[..., part, 0])
                self._adjust(own, runs.take(run[part]), found)
        return found.clip(*forecast.scale.limits, out=found)

    def _adjust(self, reference: Distribution, runs: Runs, found: Array) -> None:
        """The reference is on (period, target)."""
        edges = np.zeros((*runs.starts.shape, 2)) + [0, 1]  # noqa: RUF005
        for side, mass in reference.masses.items():
            edges[..., side] = mass.edge.T
        ranked = _ranked(runs, self.windows, edges, self.multiplicative, bool(reference.masses))
        mapped = reference.quantile(ranked.ranks.T).T
        _add_changes(
            ranked,
            np.ascontiguousarray(mapped),
            runs.years,
            self.windows,
            self.multiplicative,
            found,
        )


class _Ranked(NamedTuple):
    """The first `counts` entries of each (target, period) run are its values, in rising order.

    The others are on (target, period, entry); `positions` are those among all values.
    """

    counts: Array
    positions: Array
    values: Array
    ranks: Array


@compiled()
def _window_ranks(values: Array, years: Array, windows: Windows, shares: Array) -> Array:
    """The rank ``(i - 1/2) / n`` of each sorted value within its year's window.

    Equal values share their middle rank. But where the end of a mass falls among them, as when a
    model has too many dry days, they are ranked in the order given, so that only some become wet.
    """
    sizes, seen = np.zeros((2, windows.members.shape[1]), np.int32)
    for year in years:
        sizes += windows.members[year]
    ranks, before, start = np.empty(len(values)), seen.copy(), 0
    while start < len(values):
        stop = start + 1
        while stop < len(values) and values[stop] == values[start]:
            stop += 1
        before[:] = seen
        for i in range(start, stop):
            window = windows.own[years[i]]
            ranks[i] = (seen[window] + 0.5) / sizes[window]
            for other in range(len(seen)):
                seen[other] += windows.members[years[i], other]
        for i in range(start, stop if stop - start > 1 else start):
            window = windows.own[years[i]]
            first, last = before[window] / sizes[window], seen[window] / sizes[window]
            if not (first < shares[LOWER] < last or first < shares[UPPER] < last):
                ranks[i] = (first + last) / 2
        start = stop
    return ranks


@compiled()
def _scaled(mapped: Array, values: Array, past: Array, past_mean: float, mean: float) -> Array:
    """``mapped * values / past``, made safe for zeros and for tiny values."""
    if past_mean == 0:
        return mapped
    # Adding a trace to both, in the ratio of the means, leaves a change in proportion exact.
    ratios = (values + TRACE * mean) / (past + TRACE * past_mean)
    # A rank that the model had wet and now has dry becomes dry.
    ratios[(values == 0) & (past > 0)] = 0
    return np.minimum(mapped * ratios, np.maximum(mapped * LARGEST_RATIO, mapped + values))


@compiled()
def _ranked(
    runs: Runs, windows: Windows, edges: Array, multiplicative: bool, scramble: bool
) -> _Ranked:
    """`edges` are the levels at which the masses end, on (target, period, side)."""
    shape = (*runs.starts.shape, max((runs.stops - runs.starts).max(), 1))
    counts, positions = np.zeros(shape[:2], np.int64), np.zeros(shape, np.int64)
    values, ranks = np.zeros(shape), np.full(shape, 0.5)
    for target, period in np.ndindex(runs.starts.shape):
        start, stop = runs.starts[target, period], runs.stops[target, period]
        own = runs.values[start:stop]
        # Models write tiny negative amounts for none.
        own = np.where(own < 0, 0, own) if multiplicative else own
        order = np.flatnonzero(runs.present[start:stop])
        if scramble:
            # The sort is stable, so this fixes the order of equal values.
            order = order[np.argsort(np.array([scrambled(np.uint64(i)) for i in order]))]
        order = order[np.argsort(own[order], kind="mergesort")]
        own_ranks = _window_ranks(
            own[order], runs.years[start + order], windows, edges[target, period]
        )
        counts[target, period] = len(order)
        for entry, position in enumerate(order):
            positions[target, period, entry] = start + position
            values[target, period, entry] = own[position]
            ranks[target, period, entry] = own_ranks[entry]
    return _Ranked(counts, positions, values, ranks)


@compiled()
def _add_changes(
    ranked: _Ranked,
    mapped: Array,
    all_years: Array,
    windows: Windows,
    multiplicative: bool,
    found: Array,
) -> None:
    """To the `mapped` values Q(u), add the model's own change since the historical years."""
    for target, period in np.ndindex(ranked.counts.shape):
        count = ranked.counts[target, period]
        positions = ranked.positions[target, period, :count]
        values = ranked.values[target, period, :count]
        ranks, adjusted = ranked.ranks[target, period, :count], mapped[target, period, :count]
        years = all_years[positions]
        history, own_windows = values[windows.members[years, 0] > 0], windows.own[years]
        if not len(history):
            continue
        history_ranks = (np.arange(len(history)) + 0.5) / len(history)
        for window in range(1, windows.members.shape[1]):
            here = np.flatnonzero(own_windows == window)
            if not len(here):
                continue
            past = np.interp(ranks[here], history_ranks, history)
            if multiplicative:
                mean = values[windows.members[years, window] > 0].mean()
                moved = _scaled(adjusted[here], values[here], past, history.mean(), mean)
            else:
                moved = adjusted[here] + values[here] - past
            # H is jagged, and can swap neighbours. Sorting gives the days their order back.
            adjusted[here] = np.sort(moved)
        found[positions] = adjusted
