"""Say why a station looks broken: a mistake of unit, or a slip in its position."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from ...._core.screening.stations import Departures
from ...._core.spatial.space import others_near
from ...axes import geometry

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


def unit_mistake(found: Departures, site: int) -> str:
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


def misplaced(data: xr.Dataset, points: np.ndarray) -> dict[int, str]:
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


def described(causes: pd.Series, most: int = 5) -> str:
    """The stations of the index that have a cause, each with it."""
    causes = causes[causes != ""]
    named = [f"{str(site)!r} ({cause})" for site, cause in causes.head(most).items()]
    return "; ".join(named) + f"; and {len(causes) - most} more" * (len(causes) > most)
