"""From harmonics to periods, without the square of their number where there are many."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ....arrays import Array
from ....bases import harmonics
from ..layout import Layout

# With fewer harmonics than this, a matrix product is quicker than a fast transform.
LEAST_FAST = 100


class Synthesis(NamedTuple):
    """Applies some `periods` of `Layout.to_periods`, in single precision.

    `cyclic` says which `harmonics` a fast transform takes; it is None where none is used.
    """

    matrix: Array
    periods: Array
    scale: Array
    cyclic: bool | None

    @classmethod
    def of(cls, layout: Layout, periods: Array) -> "Synthesis":
        """Uneven periods have a basis of their own, which no transform knows."""
        basis, cyclic = layout.bases.time_basis, None
        for kind in (False, True) if len(periods) >= LEAST_FAST else ():
            if np.allclose(basis, harmonics(len(basis), kind)):
                cyclic = kind
                break
        scale = layout.scales.period_scale[periods, None].astype(np.float32)
        return cls(layout.to_periods[periods].astype(np.float32), periods, scale, cyclic)

    def summed(self, sd: Array, deviates: Array) -> Array:
        """The (shape, period, target, draw) sum over harmonics.

        Each has its (shape, target, harmonic) `sd` times its (shape, harmonic, draw) `deviates`.
        """
        shapes, targets, count = sd.shape
        if self.cyclic is None:
            weights = (self.matrix[:, None] * sd[:, None]).reshape(shapes, -1, count)
            return (weights @ deviates).reshape(shapes, len(self.matrix), targets, -1)
        errors = np.empty((shapes, len(self.periods), targets, deviates.shape[-1]), np.float32)
        for shape, own in enumerate(errors):
            values = sd[shape, ..., None] * deviates[shape]  # (target, harmonic, draw)
            whole = _from_fourier(values) if self.cyclic else fft.idct(values, axis=1, norm="ortho")
            np.multiply(whole[:, self.periods], self.scale, out=own.swapaxes(0, 1))
        return errors


def _from_fourier(values: Array) -> Array:
    """Along the second axis: a constant, and then a cosine and a sine for each frequency."""
    count = values.shape[1]
    spectrum = np.zeros((len(values), count // 2 + 1, values.shape[2]), np.complex64)
    spectrum.real[:, 0], spectrum.real[:, 1:] = values[:, 0], values[:, 1::2]
    spectrum.imag[:, 1 : (count + 1) // 2] = -values[:, 2::2]
    spectrum[:, 1 : (count + 1) // 2] *= 0.5**0.5  # a frequency with both terms counts twice
    return fft.irfft(spectrum, count, axis=1, norm="ortho")
