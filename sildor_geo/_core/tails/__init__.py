"""Generalised Pareto tails beyond the outermost levels.

`parameters` says what a tail is. `learning` learns one from the measurements, which `measured`
stands in for, and `fallback` continues the levels where there are too few. `field` maps its scale,
and `calibration` bends it by the map that it gives. Each side is treated as an upper tail; the
lower one is mirrored first.

It may import `curves`, `distribution`, `ensemble`, `spatial` and what those may.
"""

from .calibration import RARE_FRACTIONS, matching_bend, tally
from .fallback import from_levels
from .field import Field, Stations
from .learning import Fit, from_measurements
from .measured import LEAST_BEYOND, Measured, rare_values
from .parameters import Tails

__all__ = [
    "LEAST_BEYOND",
    "RARE_FRACTIONS",
    "Field",
    "Fit",
    "Measured",
    "Stations",
    "Tails",
    "from_levels",
    "from_measurements",
    "matching_bend",
    "rare_values",
    "tally",
]
