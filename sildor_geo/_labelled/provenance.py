"""The attributes that say what a result is and where it came from."""

from collections.abc import Mapping
from typing import Any

from .._version import __version__

FORMAT_VERSION = 4
LEVEL_ATTRS = {"long_name": "quantile level", "units": "1"}
_CARRIED: tuple[str, ...] = ("time_coverage_start", "time_coverage_end", "time_coverage_resolution")
_CARRIED += ("source", "comment", "history")


def carried(attrs: Mapping[Any, Any], step: str) -> dict[str, Any]:
    """The attributes a result inherits, with one more line of history."""
    kept = {key: str(attrs[key]) for key in _CARRIED if key in attrs}
    lines = [*kept.get("history", "").splitlines(), f"sildor-geo {__version__}: {step}"]
    return kept | {"history": "\n".join(lines)}


def check_format(attrs: Mapping[Any, Any], what: str) -> None:
    """Refuse what a later release wrote in a format this one does not know."""
    version = attrs.get("sildor_format_version", FORMAT_VERSION)
    if not str(version).isdigit() or int(version) > FORMAT_VERSION:
        raise ValueError(
            f"{what} has format version {version}, and sildor-geo {__version__} reads up to "
            f"{FORMAT_VERSION}. Upgrade sildor-geo."
        )
