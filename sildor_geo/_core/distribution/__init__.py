"""The distribution that every answer is read from.

`whole.py` joins a body of quantiles, the two tails of `pareto.py` and any masses at the bounds.
`mixture.py` pools the periods of one, and `shifts.py` moves one, as a trend or the weather does.
`scale.py` has the transform and the bounds, and `steps.py` the values that can be recorded.

It may import `projection` and what that may.
"""

from .mixture import Mixture
from .pareto import LOWER, UPPER, Tail
from .scale import Scale
from .shifts import Shift
from .whole import Distribution, Mass

__all__ = ["LOWER", "UPPER", "Distribution", "Mass", "Mixture", "Scale", "Shift", "Tail"]
