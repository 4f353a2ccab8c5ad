"""Generalised Pareto tails beyond the outermost levels.

`parameters` says what a tail is. `learning` learns one from the measurements, which `measured`
stands in for, and `fallback` continues the levels where there are too few. Each side is treated
as an upper tail; the lower one is mirrored first.

It may import `deviates`, `distribution` and `empirical` of the curves.
"""

from .fallback import from_levels
from .learning import from_measurements
from .measured import Measured, rare_values
from .parameters import Tails

__all__ = ["Measured", "Tails", "from_levels", "from_measurements", "rare_values"]
