"""Recognise which column or variable holds the station, the time and the position."""

import re
from collections.abc import Hashable, Iterable

from .messages import listing

# In order of preference, as `plain` spells them.
ALIASES: dict[str, tuple[str, ...]] = {
    "site": (
        *("site", "siteid", "station", "stationid", "sitecode", "stationcode", "statid"),
        *("stid", "stn", "stnid", "siteno", "id", "stationname", "sitename", "location"),
    ),
    "time": ("time", "datetime", "timestamp", "date", "datelocal", "validtime"),
    "lon": ("lon", "longitude", "long", "lng", "sitelongitude", "navlon", "xlong"),
    "lat": ("lat", "latitude", "sitelatitude", "navlat", "xlat"),
    "x": ("x", "easting"),
    "y": ("y", "northing"),
}


def plain(name: Hashable) -> str:
    """Reduce a name to lower-case letters and digits, so that `Site ID` matches `site_id`."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def find_name(role: str, names: Iterable[Hashable], given: str | None = None) -> Hashable | None:
    """Return the name that plays `role`, or None. A `given` name must exist."""
    names = list(names)
    if given is not None and given in names:
        return given
    for alias in ALIASES.get(role, (role,)) if given is None else (plain(given),):
        matches = [name for name in names if plain(name) == alias]
        if alias in matches:
            return alias
        if len(matches) > 1:
            raise ValueError(f"Each of {listing(matches)} could be the {role}; name one.")
        if matches:
            return matches[0]
    if given is not None:
        raise ValueError(f"{role}={given!r} is not in the data, which hold {listing(names, 20)}.")
    return None
