"""A tail: a generalised Pareto distribution, which may be bent.

Measure how far out a value lies by its *rarity*, ``r = -log(fraction of the tail beyond it)``. A
generalised Pareto tail has the excess ``scale (exp(shape r) - 1) / shape`` there. One shape cannot
follow a mixture, such as ordinary days and wildfire smoke. So r is first passed through a rising
broken line, the *bend*, which is given by its values at the `KNOTS` and then has a slope of one.
"""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..compute.elementary import logarithm_of_one_plus
from ..compute.runtime import compiled

# Positions on a `side` axis.
LOWER, UPPER = 0, 1
# As a bend, these rarities leave the tail as it is.
KNOTS = np.abs(np.log([1, 0.45, 0.1, 0.03, 0.005]))
# Compiled code holds a broken line as a tuple, which stays in the processor's registers.
Knots = tuple[float, ...]
PLAIN: Knots = tuple(KNOTS.tolist())
# A rarity that stands for the end of a tail: the fraction beyond it is 1e-100.
RAREST = 230.0
# A tail on the log falls by at most this much, so that single precision still holds its values.
LARGEST_LOG_DROP = 50.0


def _growth(rate: Array | float, length: Array | float) -> Array:
    """The integral of ``exp(rate s)`` from zero to `length`."""
    rate = rate + 1e-30  # the formula has reached its limit at zero long before this
    return np.expm1(rate * length) / rate


def pareto(fraction: Array | float, shape: Array | float) -> Array:
    """The excess that this fraction of an unbent tail of unit scale exceeds."""
    return _growth(shape, -np.log(fraction))


@compiled(scalar=True)
def unit_rarity(excess: float, shape: float, bend: Knots) -> float:
    """`Tail.excess` inverted, at a scale of one. A tail whose shape is negative has an end."""
    shape = shape if abs(shape) > 1e-30 else 1e-30
    bent = logarithm_of_one_plus(max(shape * excess, -1 + 1e-16)) / shape
    rarity = max(bent - bend[4], 0.0)
    for piece in range(4):
        rise = bend[piece + 1] - bend[piece]
        rarity += (PLAIN[piece + 1] - PLAIN[piece]) / rise * min(max(bent - bend[piece], 0.0), rise)
    return rarity if shape * excess > -1 else 1e300


@compiled()
def _to_rarities(excesses: Array, shapes: Array, bend: Knots) -> None:
    for i in range(len(excesses)):
        excesses[i] = min(unit_rarity(excesses[i], shapes[i], bend), RAREST)


@dataclass(frozen=True)
class Tail:
    """How far values lie beyond the outermost quantile. The arrays broadcast together.

    Attributes
    ----------
    scale, shape
    bend : (knot,)
    """

    scale: Array
    shape: Array
    bend: Array = field(default_factory=KNOTS.copy)

    def excess(self, rarity: Array | float) -> Array:
        """The distance from the tail's start at this rarity."""
        bent = rarity + np.interp(rarity, KNOTS, self.bend - KNOTS)
        return self.scale * _growth(self.shape, bent)

    def rarity(self, excess: Array) -> Array:
        """The inverse of `excess`; `RAREST` beyond the end that a negative shape gives."""
        # A flat curve's tail has a scale of zero.
        units = np.divide(np.minimum(excess, 1e100), self.scale + 1e-200, order="C")
        _to_rarities(
            units.reshape(-1),
            np.broadcast_to(self.shape, units.shape).flatten(),
            tuple(self.bend.tolist()),
        )
        return units

    def mean_up_to(self, rarity: Array | float) -> Array:
        """The mean excess, where one beyond this rarity counts as the excess at it.

        That is the integral of ``exp(-r) d excess(r)``. On a piece where the bend has the slope c,
        and which starts at the rarity k and the bent rarity b, the integrand is
        ``scale c exp(shape b - k) exp((shape c - 1) (r - k))``.
        """
        along = (-1, *[1] * np.ndim(self.shape))  # the pieces, and then the shape's own axes
        starts = KNOTS.reshape(along)
        slopes = np.r_[np.diff(self.bend) / np.diff(KNOTS), 1].reshape(along)
        at_starts = slopes * np.exp(self.shape * self.bend.reshape(along) - starts)
        rates = self.shape * slopes - 1
        whole = at_starts * _growth(rates, np.diff(KNOTS, append=RAREST).reshape(along))
        before = np.cumsum(whole, axis=0) - whole

        piece = np.sum([rarity > knot for knot in KNOTS[1:]], axis=0, dtype=np.int8).astype(np.intp)
        # For each rarity, the position of its own piece and shape in those tables.
        own = piece * np.size(self.shape) + np.arange(np.size(self.shape)).reshape(
            np.shape(self.shape)
        )
        within = at_starts.take(own) * _growth(rates.take(own), rarity - KNOTS[piece])
        return self.scale * (before.take(own) + within)


@dataclass(frozen=True)
class LogTail:
    """A lower tail that never reaches zero: it acts on the log, with the same slope at its `start`.

    Its values are ``start exp(-excess of the plain tail / start)``.
    """

    plain: Tail
    start: Array

    def excess(self, rarity: Array | float) -> Array:
        """See `Tail`."""
        return self.start - self.value(rarity)

    def value(self, rarity: Array | float) -> Array:
        """The start less the excess, without the rounding of that difference."""
        drop = np.minimum(self.plain.excess(rarity), LARGEST_LOG_DROP * self.start)
        return self.start * np.exp(-drop / self.start)

    def rarity(self, excess: Array) -> Array:
        """See `Tail`."""
        return self.plain.rarity(
            self.start * np.log(self.start / np.maximum(self.start - excess, 1e-300))
        )

    def mean_up_to(self, rarity: Array | float) -> Array:
        """See `Tail`. The excess is bounded, so Gauss's rule in the fraction's root will do."""
        last_root = np.exp(-np.asarray(rarity) / 2)
        total = last_root**2 * self.excess(rarity)
        for node, weight in zip(*np.polynomial.legendre.leggauss(5), strict=True):
            root = last_root + (1 - last_root) * (1 + node) / 2
            total = total + weight * (1 - last_root) * root * self.excess(-2 * np.log(root))
        return total
