"""How noise depends on the number of measurements behind a cell."""

from typing import Any

import numpy as np

from ..arrays import Array


def count_factor(counts: Any, typical: Any, share: Any) -> Array:
    """A cell's noise variance over a typical cell's: ``1 + share (typical / count - 1)``.

    Sampling noise goes as one over the count, and is that `share` of a typical cell's noise.
    A count that is NaN is taken as typical. The floor keeps a share above one from removing all.
    """
    ratio = np.nan_to_num(typical / np.asarray(counts, float), nan=1)
    return np.maximum(1 + share * (ratio - 1), 0.1)
