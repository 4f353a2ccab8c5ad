"""Exponentials, logarithms, sines and hashes that a compiled loop can take several at a time.

Kernels and tails spend their time on them, and those of the C library are scalar calls.
"""

import math

import numpy as np

from ..arrays import Array
from .runtime import compiled

# Adding this rounds to a whole number, and leaves its exponent field in the low bits.
ROUNDER = 1.5 * 2.0**52 + 1023
TAYLOR = tuple(1 / math.factorial(k) for k in range(13))
# Beyond this the result is held at 1e-150, whose square is still a normal number, and so fast.
FARTHEST = 345.0
ATANH = tuple(2 / (2 * k + 1) for k in range(10))
# The bit patterns of three numbers. The last has whole numbers as its lowest bits.
ONE_BITS, ROOT_HALF_BITS, WHOLE_BITS = np.array([1, 0.5**0.5, 2.0**52]).view(np.int64).tolist()


@compiled(scalar=True)
def decay(x: float) -> float:
    """``exp(-x)`` for ``x > -700``, as a power of two times a short series."""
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


@compiled(scalar=True)
def logarithm(x: float) -> float:
    """``log(x)`` for a positive normal number.

    With ``x = 2^k m`` and m within a factor of root two of one, ``log m = 2 atanh(s)`` for
    ``s = (m - 1) / (m + 1)``.
    """
    bits = np.float64(x).view(np.int64)
    exponent = np.int64(np.uint64(bits - ROOT_HALF_BITS + ONE_BITS) >> np.uint64(52))  # k + 1023
    m = np.int64(bits - (exponent << 52) + ONE_BITS).view(np.float64)
    k = np.int64(exponent + WHOLE_BITS).view(np.float64) - (2.0**52 + 1023)
    s = (m - 1) / (m + 1)
    c, s2 = ATANH, s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = c[0] + c[1] * s2 + s4 * (c[2] + c[3] * s2)
    high = c[4] + c[5] * s2 + s4 * (c[6] + c[7] * s2) + s8 * (c[8] + c[9] * s2)
    return k * math.log(2) + s * (low + s8 * high)


@compiled(scalar=True)
def logarithm_of_one_plus(x: float) -> float:
    """``log(1 + x)`` for ``x > -1``, with what the sum rounds away put back."""
    total = 1 + x
    return logarithm(total) + (x - (total - 1) if abs(x) < 0.25 else 0.0)


@compiled()
def cosines_and_sines(turns: Array, cosines: Array, sines: Array) -> None:
    """Fill in those of ``2 pi turns``, to single precision, from the series of half the angle."""
    c = TAYLOR
    for i in range(len(turns)):
        half = math.pi * (turns[i] - np.rint(turns[i]))
        x = -half * half
        sine = half * (c[1] + x * (c[3] + x * (c[5] + x * (c[7] + x * (c[9] + x * c[11])))))
        cosine = c[0] + x * (c[2] + x * (c[4] + x * (c[6] + x * (c[8] + x * (c[10] + x * c[12])))))
        cosines[i], sines[i] = 1 - 2 * sine * sine, 2 * sine * cosine


@compiled(scalar=True)
def scrambled(number: np.uint64) -> np.uint64:
    """Bits without pattern: that number's of the SplitMix64 generator."""
    bits = (number + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
