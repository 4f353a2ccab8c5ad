"""A vectorised ``exp(-x)``.

Kernels spend their time on it, and numpy's is a scalar loop on processors without AVX-512.
"""

import math

import numpy as np

from .runtime import compiled

# Adding this rounds to a whole number, and leaves its exponent field in the low bits.
ROUNDER = 1.5 * 2.0**52 + 1023
TAYLOR = tuple(1 / math.factorial(k) for k in range(13))
# Beyond this the result is held at 1e-150, whose square is still a normal number, and so fast.
FARTHEST = 345.0


@compiled(inline=True)
def decay(x: float) -> float:
    """``exp(-x)`` for ``x >= 0``, as a power of two times a short series."""
    x = min(x, FARTHEST)
    rounded = ROUNDER - x * (1 / math.log(2))
    r = (ROUNDER - rounded) * math.log(2) - x
    c, r2 = TAYLOR, r * r
    r4 = r2 * r2
    low = c[0] + c[1] * r + r2 * (c[2] + c[3] * r)
    middle = c[4] + c[5] * r + r2 * (c[6] + c[7] * r)
    high = c[8] + c[9] * r + r2 * (c[10] + c[11] * r) + r4 * c[12]
    power = np.int64(np.float64(rounded).view(np.int64) << 52).view(np.float64)
    return (low + r4 * (middle + r4 * high)) * power
