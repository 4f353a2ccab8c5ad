"""Judge each station and cell, and record the verdict in the data."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ...._core.screening.jumps import find_jumps
from ...._core.screening.stations import beyond_fences, departures
from ...._core.trends.yearly import cell_spreads
from ...inputs.records import years
from ..stations import cell_values
from .causes import misplaced, unit_mistake
from .wild_values import believable_limits, measured_ends, with_shared_extremes, without_wild_values

STAND_IN, LIMITS, END = "screen_stand_in", "screen_limits", "screen_end"
CAUSE, SCORE, JUMP_YEAR, JUMP = "screen_cause", "screen_score", "screen_jump_year", "screen_jump"
# Numbers that files use for a missing value, and that no covariate far from the rest is.
FILL_VALUES = (999, 999.9, 9999, 9999.9, 99999, 999999, 32767, 32768)
# A covariate in a single cell is wild beyond a fence of this width.
CELL_FENCE = 20


def numeric_covariates(data: xr.Dataset, names: list[str]) -> list[str]:
    """Those of the named covariates that are numbers, and not categories."""
    return [n for n in names if n in data.data_vars and data[n].dtype.kind == "f"]


def screened(
    data: xr.Dataset, names: list[str], points: np.ndarray, forward: Callable
) -> xr.Dataset:
    """With the verdict on each station. `forward` takes quantiles to the model's scale."""
    q, numeric = data["q"].values, numeric_covariates(data, names)
    observed = ~np.isnan(q[..., 0])  # (site, period)
    by_cell, wild_cells = _covariates_by_cell(data, numeric, observed)
    by_site = np.mean(by_cell, axis=1, where=observed[..., None] & ~wild_cells)  # (site, column)

    # Whole stations first, so that the limits on single values come from the sound ones.
    causes, scores = _judge_stations(data, names, by_site, points, forward)
    aside = (causes != "")[:, None] & observed
    usual_limits = believable_limits(data, causes == "")
    limits = with_shared_extremes(data, usual_limits, causes == "", points)

    for site, period, column in np.argwhere(wild_cells & ~aside[..., None]):
        average = by_cell[site, period, column]
        causes[site] = f"its {numeric[column]!r} has a wild value, averaging {average:g}"
        aside[site, period] = True

    minima, maxima = measured_ends(data)
    for site in np.flatnonzero(causes == "").tolist():
        low, high = np.nanmin(minima[site]), np.nanmax(maxima[site])
        if low < limits[0] or high > limits[1]:
            causes[site] = f"it holds a wild value, {high if high > limits[1] else low:.6g}"
    middles = np.median(q, axis=-1)
    wild_periods = (middles < usual_limits[0]) | (middles > usual_limits[1])
    for site, period in np.argwhere(wild_periods & (causes == "")[:, None]):
        causes[site] = f"it holds a wild value, {middles[site, period]:.6g}"
    aside |= wild_periods

    verdict = {
        STAND_IN: (data["q"].dims[:2], _stand_ins(aside, observed, points)),
        LIMITS: (END, np.array(limits)),
        CAUSE: ("site", causes.astype(str)),
        SCORE: ("site", scores),
    }
    return data.assign(verdict | _jumps(data, points))


def _covariates_by_cell(
    data: xr.Dataset, numeric: list[str], observed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The covariates' means on (site, period, column), and which of those are wild."""
    by_cell = np.zeros((*observed.shape, len(numeric)))
    for column, name in enumerate(numeric):
        by_cell[..., column] = np.where(observed, cell_values(data, name).mean(axis=-1), 0)
    wild = np.zeros(by_cell.shape, bool)
    wild[observed] = beyond_fences(by_cell[observed], CELL_FENCE) != 0
    # A skewed covariate, such as traffic, may be that far out all year; the outcome judges that.
    wild &= (2 * wild.sum(axis=1) < observed.sum(axis=1)[:, None])[:, None]
    return by_cell, wild


def _judge_stations(
    data: xr.Dataset, names: list[str], by_site: np.ndarray, points: np.ndarray, forward: Callable
) -> tuple[np.ndarray, np.ndarray]:
    """Why each station is set aside as a whole, if it is; and its departure from its neighbours.

    `by_site` holds the numeric covariates, on (site, column). A later cause replaces an earlier.
    """
    observed, numeric = data["q"].notnull().values[..., 0], numeric_covariates(data, names)
    curves = without_wild_values(data)
    columns = np.column_stack([by_site, *_indicators(data, names, observed)])
    found = departures(forward(curves), points, columns)
    # A mistake of unit shows on the scale of the measurements.
    plain = departures(curves, points, columns) if found.broken.any() else found

    causes = np.full(len(points), "", object)
    for site in np.flatnonzero(found.broken).tolist():
        causes[site] = unit_mistake(plain, site)
    filled = np.isin(np.abs(by_site).round(1), FILL_VALUES) & (beyond_fences(by_site) != 0)
    filled |= found.covariate[:, None] == np.arange(len(numeric))
    for site, column in np.argwhere(filled):
        causes[site] = f"its {numeric[column]!r} of {by_site[site, column]:g} looks wrong"
    for site, cause in misplaced(data, points).items():
        causes[site] = cause
    return causes, found.score


def _indicators(data: xr.Dataset, names: list[str], observed: np.ndarray) -> list[np.ndarray]:
    """Each site's share of cells in each category but the first, of every categorical covariate."""
    texts = (cell_values(data, name)[..., 0] for name in names if data[name].dtype.kind == "U")
    return [
        np.mean(text == category, axis=1, where=observed)
        for text in texts
        for category in np.unique(text[observed])[1:30]
    ]


def _stand_ins(aside: np.ndarray, observed: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each (site, period) that is set aside, the nearest sound site; otherwise -1."""
    stand_ins = np.full(aside.shape, -1, np.int32)
    for period in np.flatnonzero(aside.any(axis=0)):
        sound, own = np.flatnonzero(observed[:, period] & ~aside[:, period]), aside[:, period]
        # A period that only such stations measured has nothing else to go by.
        if len(sound):
            stand_ins[own, period] = sound[KDTree(points[sound]).query(points[own])[1]]
    return stand_ins


def _jumps(data: xr.Dataset, points: np.ndarray) -> dict[str, tuple]:
    if years.MEANS not in data:
        return {}
    network, means = years.Anomalies.of(data), np.nan_to_num(data[years.MEANS].values)
    counts, spreads = network.counts, cell_spreads(data["q"].values, data["p"].values)
    as_made = years.spreads_as_made(data)
    own_means = (counts * means).sum(axis=-1) / counts.sum(axis=-1).clip(1)
    # A station's mean is of its own years; this refers it to the network's.
    anomalies = (means - own_means[..., None]) / np.where(as_made > 0, as_made, np.inf)[..., None]
    jumps = find_jumps(anomalies + np.nan_to_num(network.era_shifts)[..., None], counts, points)
    return {
        JUMP_YEAR: ("site", np.where(jumps.year < 0, np.nan, data[years.YEAR].values[jumps.year])),
        JUMP: (
            "site",
            jumps.size * np.nanmean(np.nan_to_num(spreads) + 0 * data["q"].values[..., 0], axis=1),
        ),
    }
