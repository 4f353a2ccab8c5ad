"""Screen standard data, record the verdict in them, and give the data that a fit may trust.

The measurements themselves stay as they are. In the trusted data a wild value is pulled in, and a
cell that is set aside holds a copy of its nearest sound neighbour's. That copy only keeps the least
squares that start a fit in order: the sampler treats the cell as empty.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from ..._core.curves.empirical import Extremes
from ..._core.screening.jumps import find_jumps
from ..._core.screening.stations import Departures, beyond_fences, departures
from ..._core.screening.values import believable
from ..._core.spatial.space import others_near
from ..._core.trends.yearly import cell_spreads
from ..axes import geometry
from ..inputs import extremes
from ..inputs.records import years
from .stations import cell_values

STAND_IN, LIMITS, END = "screen_stand_in", "screen_limits", "screen_end"
CAUSE, SCORE, JUMP_YEAR, JUMP = "screen_cause", "screen_score", "screen_jump_year", "screen_jump"
# Numbers that files use for a missing value, and that no covariate far from the rest is.
FILL_VALUES = (999, 999.9, 9999, 9999.9, 99999, 999999, 32767, 32768)
# A covariate in a single cell is wild beyond a fence of this width.
CELL_FENCE = 20
# Common mistakes of unit: the factor, the offset, and how a station then reads.
UNITS = (
    (1, 273.15, "in kelvin, where the others are in degC"),
    (1, -273.15, "in degC, where the others are in kelvin"),
    (1.8, 32, "in degF, where the others are in degC"),
    (1 / 1.8, -32 / 1.8, "in degC, where the others are in degF"),
    (25.4, 0, "in mm, where the others are in inches"),
    (1 / 25.4, 0, "in inches, where the others are in mm"),
    *((10.0**n, 0, f"{10**n} times too large") for n in (1, 2, 3)),
    *((10.0**-n, 0, f"{10**n} times too small") for n in (1, 2, 3)),
)
# A position is questioned if its nearest neighbour is this many times as far as most are.
REMOTE = 10


def _numeric(data: xr.Dataset, names: list[str]) -> list[str]:
    return [n for n in names if n in data.data_vars and data[n].dtype.kind == "f"]


def screened(
    data: xr.Dataset, names: list[str], points: np.ndarray, forward: Callable
) -> xr.Dataset:
    """With the verdict on each station. `forward` takes quantiles to the model's scale."""
    q, numeric = data["q"].values, _numeric(data, names)
    observed = ~np.isnan(q[..., 0])
    by_cell = np.zeros((*observed.shape, len(numeric)))
    for column, name in enumerate(numeric):
        by_cell[..., column] = np.where(observed, cell_values(data, name).mean(axis=-1), 0)
    wild_cells = np.zeros(by_cell.shape, bool)
    wild_cells[observed] = beyond_fences(by_cell[observed], CELL_FENCE) != 0
    # A skewed covariate, such as traffic, may be that far out all year; the outcome judges that.
    wild_cells &= (2 * wild_cells.sum(axis=1) < observed.sum(axis=1)[:, None])[:, None]
    sound = observed[..., None] & ~wild_cells
    by_site = np.mean(by_cell, axis=1, where=sound)  # (site, column)

    judged = _without_wild_values(data)
    columns = np.column_stack([by_site, *_indicators(data, names, observed)])
    found = departures(forward(judged), points, columns)
    plain = departures(judged, points, columns) if found.broken.any() else found

    causes = np.full(len(q), "", object)
    for site in np.flatnonzero(found.broken).tolist():
        causes[site] = _cause(plain, site)
    filled = np.isin(np.abs(by_site).round(1), FILL_VALUES) & (beyond_fences(by_site) != 0)
    filled |= found.covariate[:, None] == np.arange(len(numeric))
    for site, column in np.argwhere(filled):
        causes[site] = f"its {numeric[column]!r} of {by_site[site, column]:g} looks wrong"
    for site, cause in _misplaced(data, points).items():
        causes[site] = cause
    aside = (causes != "")[:, None] & observed

    limits = _limits(data, causes == "")
    minima, maxima = _ends(data)
    for site, period, column in np.argwhere(wild_cells & ~aside[..., None]):
        causes[site] = (
            f"its {numeric[column]!r} has a wild value, averaging {by_cell[site, period, column]:g}"
        )
        aside[site, period] = True
    for site in np.flatnonzero(causes == "").tolist():
        low, high = np.nanmin(minima[site]), np.nanmax(maxima[site])
        if low < limits[0] or high > limits[1]:
            causes[site] = f"it holds a wild value, {high if high > limits[1] else low:.6g}"
    middles = np.median(q, axis=-1)
    aside |= (middles < limits[0]) | (middles > limits[1])
    verdict = {
        STAND_IN: (data["q"].dims[:2], _stand_ins(aside, observed, points)),
        LIMITS: (END, np.array(limits)),
        CAUSE: ("site", causes.astype(str)),
        SCORE: ("site", found.score),
    }
    return data.assign(verdict | _jumps(data, points))


def _without_wild_values(data: xr.Dataset) -> np.ndarray:
    """The curves by which stations are judged: one wild value or period must not condemn one."""
    q, limits = data["q"].values, _limits(data, np.ones(data.sizes["site"], bool))
    middles = np.median(q, axis=-1, keepdims=True)
    wild = (middles < limits[0]) | (middles > limits[1])  # (site, period, 1)
    few = 2 * wild.sum(axis=1, keepdims=True) < (~np.isnan(middles)).sum(axis=1, keepdims=True)
    # A period keeps its wild cells if it has no others.
    few = few & (~wild & ~np.isnan(middles)).any(axis=0)
    return np.where(wild, np.where(few, np.nan, q), _pulled_in(data, limits)["q"].values)


def _indicators(data: xr.Dataset, names: list[str], observed: np.ndarray) -> list[np.ndarray]:
    """Each site's share of cells in each category but the first, of every categorical covariate."""
    texts = (cell_values(data, name)[..., 0] for name in names if data[name].dtype.kind == "U")
    return [
        np.mean(text == category, axis=1, where=observed)
        for text in texts
        for category in np.unique(text[observed])[1:30]
    ]


def _ends(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Each (site, period)'s least and greatest measurement, as far as they are known."""
    q, known = data["q"].values, extremes.rescaled(data)
    if known is None:
        return q[..., 0], q[..., -1]
    return q[..., 0] - np.nan_to_num(known.excess_min), q[..., -1] + np.nan_to_num(known.excess_max)


def _limits(data: xr.Dataset, sound: np.ndarray) -> tuple[float, float]:
    minima, maxima = (own[sound] for own in _ends(data))
    q = data["q"].values[sound]
    middle, span = np.nanmedian(q), np.median(np.nanmean(q[..., -1] - q[..., 0], axis=1))
    return believable(np.nanmin(minima, axis=1), np.nanmax(maxima, axis=1), middle, span)


def _cause(found: Departures, site: int) -> str:
    """A mistake of unit that would give both the station's level and its spread; or the facts."""
    shift, stretch, level = found.shift[site], found.stretch[site], found.level[site]
    for factor, offset, reading in UNITS:
        expected = (factor - 1) * level + offset
        slack = 0.3 * abs(expected) + (offset == 0) * 0.5 * abs(factor * level)
        if abs(np.log(stretch / factor)) < np.log(1.7) and abs(shift - expected) <= slack:
            return f"it seems to be {reading}"
    return (
        f"it lies {abs(shift):.3g} {'above' if shift > 0 else 'below'} its neighbours, with "
        f"{stretch:.2g} times their spread: a wrong unit, position or covariate, or a real hot spot"
    )


def _misplaced(data: xr.Dataset, points: np.ndarray) -> dict[int, str]:
    """Remote stations that a slip in writing their position would put among the others."""
    if "lon" not in data.coords or len(points) < REMOTE:
        return {}
    gaps = others_near(points, 1)[0][:, 0]
    usual, tree, found = np.quantile(gaps, 0.8), KDTree(points), {}
    for site in np.flatnonzero(gaps > REMOTE * usual).tolist():
        lon, lat = data["lon"].values[site], data["lat"].values[site]
        slips = {
            "its longitude seems to have the wrong sign": (-lon, lat),
            "its latitude seems to have the wrong sign": (lon, -lat),
            "its longitude and latitude seem to be swapped": (lat, np.clip(lon, -90, 90)),
        }
        for cause, (x, y) in slips.items():
            meant = geometry.to_points(np.array([x]), np.array([y]), geometry.WGS84)
            distance, nearest = tree.query(meant[0])
            if distance < 3 * usual and nearest != site:
                found[site] = cause
        if lon == lat == 0:
            found[site] = "its position of 0, 0 seems to stand for a missing one"
    return found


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
    own_means = (counts * means).sum(axis=-1) / counts.sum(axis=-1).clip(1)
    # A station's mean is of its own years; this refers it to the network's.
    anomalies = (means - own_means[..., None]) / np.where(spreads > 0, spreads, np.inf)[..., None]
    jumps = find_jumps(anomalies + np.nan_to_num(network.era_shifts)[..., None], counts, points)
    return {
        JUMP_YEAR: ("site", np.where(jumps.year < 0, np.nan, data[years.YEAR].values[jumps.year])),
        JUMP: (
            "site",
            jumps.size * np.nanmean(np.nan_to_num(spreads) + 0 * data["q"].values[..., 0], axis=1),
        ),
    }


def _pulled_in(data: xr.Dataset, limits: tuple[float, float]) -> xr.Dataset:
    """With each wild value lowered to the next that its cell is known to hold, or raised to it."""
    (low, high), (minima, maxima), q = limits, _ends(data), data["q"].values
    if not ((minima < low) | (maxima > high)).any():
        return data
    known = extremes.rescaled(data)

    def ceiling(q: np.ndarray, known: Extremes | None, limit: float) -> np.ndarray:
        beyond = () if known is None else (known.excess_max, known.excess_max2, known.excess_max4)
        values = np.concatenate([q, *(q[..., -1:] + own[..., None] for own in beyond)], axis=-1)
        if known is not None:
            # A quantile above the second largest value is partly the largest.
            second = (q[..., -1] + known.excess_max2)[..., None]
            spoiled = ((q[..., -1] + known.excess_max)[..., None] > limit) & (values > second)
            values = np.where(spoiled, np.inf, values)
        return np.max(values, axis=-1, where=values <= limit, initial=-np.inf)

    top = ceiling(q, known, high)
    bottom = -ceiling(-q[..., ::-1], known and known.mirrored(), -low)
    top, bottom = (
        np.where(maxima > high, top.clip(low), np.inf),
        np.where(minima < low, bottom.clip(None, high), -np.inf),
    )
    pulled = q.clip(bottom[..., None], np.maximum(top, bottom)[..., None])
    changed = {"q": data["q"].copy(data=pulled)}
    if known is not None:
        for name, excess in known._asdict().items():
            if name.startswith("excess") and name in data:
                sign, end = (1, -1) if "max" in name or "high" in name else (-1, 0)
                value = (q[..., end] + sign * excess).clip(bottom, np.maximum(top, bottom))
                changed[name] = data[name].copy(data=sign * (value - pulled[..., end]))
        changed[extremes.SPAN] = data[extremes.SPAN].copy(data=np.ptp(pulled, axis=-1))
    return data.assign(changed)


def trusted(data: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Screened data as the fit takes them; any others as they are."""
    if STAND_IN not in data:
        return data
    stand_ins, pulled = data[STAND_IN].values, _pulled_in(data, tuple(data[LIMITS].values))
    if (stand_ins < 0).all():
        return pulled
    sites = np.where(stand_ins < 0, np.arange(len(stand_ins))[:, None], stand_ins)
    cells = sites, np.arange(stand_ins.shape[1])
    copied = [name for name in ("q", *extremes.NAMES, *_numeric(data, names)) if name in data]
    return pulled.assign({n: pulled[n].copy(data=pulled[n].values[cells]) for n in copied})


def set_aside(data: xr.Dataset) -> np.ndarray:
    """The (site, period) cells that have no say in the fit."""
    return data[STAND_IN].values >= 0 if STAND_IN in data else np.zeros(data["q"].shape[:2], bool)


def weights(data: xr.Dataset) -> np.ndarray:
    """The part of each station's cells that have a say."""
    return 1 - set_aside(data).sum(axis=1) / data["q"].notnull().values[..., 0].sum(axis=1)


def described(causes: pd.Series, most: int = 5) -> str:
    """The stations of the index that have a cause, each with it."""
    causes = causes[causes != ""]
    named = [f"{str(site)!r} ({cause})" for site, cause in causes.head(most).items()]
    return "; ".join(named) + f"; and {len(causes) - most} more" * (len(causes) > most)
