"""A small Gaussian process, for the maps that go with a fit: its weather, trend and tails.

Each of some *variables* is measured at a few hundred *anchors* as::

    y = mean + field + noise,   mean ~ N(0, m),   field ~ N(0, f S),   noise ~ N(0, v N)

The variables share the matrices S and N, and each has its own sizes m, f and v. In the basis where
N is the identity and S is diagonal, every formula is a sum over *modes*, whatever the sizes.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..arrays import Array


class Posterior(NamedTuple):
    """A process, given the values of its variables.

    Attributes
    ----------
    modes : (anchor, mode)
    mean, mean_variance, field_variance : (variable,)
        The posterior of the mean, and the prior variance f of the field around it.
    precisions, dual : (variable, mode)
        The inverse variance of each mode of the values, and the centred values times that.
    """

    modes: Array
    mean: Array
    mean_variance: Array
    field_variance: Array
    precisions: Array
    dual: Array

    @property
    def gains(self) -> Array:
        """On (anchor, variable): a place's mean is ``mean + its correlations @ gains``."""
        return self.modes @ self.dual.T * self.field_variance

    def at(self, correlations: Array) -> tuple[Array, Array]:
        """The (place, variable) means and variances, from (place, anchor) correlations under S.

        With the precisions D, and with c and 1 rotated to the modes::

            mean = m + f c' dual
            variance = f (1 - f c' D c) + (1 - f c' D 1)^2 Var m
        """
        rotated, field = correlations @ self.modes, self.field_variance
        unexplained = np.maximum(1 - field * (rotated**2 @ self.precisions.T), 0)
        contrast = 1 - field * (rotated @ (self.precisions * self.modes.sum(axis=0)).T)
        means = self.mean + field * (rotated @ self.dual.T)
        return means, field * unexplained + contrast**2 * self.mean_variance

    @property
    def left_out_errors(self) -> Array:
        """The (anchor, variable) values less what the others predict, were the mean known.

        With the precision matrix P of the values, that is ``P (y - mean) / diag P``.
        """
        return (self.modes @ self.dual.T) / (self.modes**2 @ self.precisions.T)


class Process(NamedTuple):
    """The (mode,) eigenvalues of S, and the (anchor, mode) matrix that rotates values to them."""

    eigenvalues: Array
    modes: Array

    @classmethod
    def of(cls, signal: Array, noise: Array | None = None) -> "Process":
        """From S and N, which is by default the identity."""
        eigenvalues, modes = linalg.eigh(signal, noise)
        return cls(np.maximum(eigenvalues, 0), modes)

    def _precisions(self, field_variance: Array, noise_variance: Array) -> Array:
        return 1 / (field_variance[..., None] * self.eigenvalues + noise_variance[..., None])

    def given(
        self, values: Array, field: Array | float, noise: Array | float, mean: Array | float
    ) -> Posterior:
        """For (variable, anchor) values, and the sizes f, v and m; m may be zero or infinite."""
        field, noise, mean, _ = np.broadcast_arrays(field, noise, mean, values[:, 0])
        ones = self.modes.sum(axis=0)
        rotated = values @ self.modes
        precisions = self._precisions(field, noise)
        mean_variance = 1 / (precisions @ ones**2 + 1 / (mean + 1e-300))
        centre = (precisions * rotated) @ ones * mean_variance
        dual = precisions * (rotated - centre[:, None] * ones)
        return Posterior(self.modes, centre, mean_variance, field, precisions, dual)

    def log_evidence(self, values: Array, fields: Array, noise: Array, means: Array) -> Array:
        """The log likelihood on (f tried, m tried), but for a constant that depends on N.

        The sizes `fields` and `means` are on (tried, variable), and `noise` on (variable,).
        """
        ones = self.modes.sum(axis=0)
        rotated = values @ self.modes
        precisions = self._precisions(fields, noise)
        without_mean = (np.log(precisions) - precisions * rotated**2).sum(axis=(1, 2)) / 2
        information = ((precisions * rotated) @ ones)[:, None]  # (f tried, 1, variable)
        gain = 1 + (precisions @ ones**2)[:, None] * means
        return (
            without_mean[:, None] + (information**2 * means / gain - np.log(gain)).sum(axis=-1) / 2
        )

    def profile_evidence(self, values: Array, ratios: Array) -> Array:
        """The same per variable for each ratio f / v, with no mean and with v at its best."""
        precisions = self._precisions(ratios, np.ones(()))  # (ratio, mode)
        noise = (precisions * ((values @ self.modes) ** 2).mean(axis=0)).mean(axis=1) + 1e-300
        return (np.log(precisions).sum(axis=1) - len(self.modes) * np.log(noise)) / 2
