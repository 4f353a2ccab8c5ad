"""Normal coefficients under normal priors: their draw, and the evidence for a prior's sd.

A shape's coefficients b have the log likelihood ``information' b - b' precision b / 2``. Both
functions concern some *members* of b, given the others. The members' own precision is A, and h is
their information less what the others explain. The matrices are small and there is one per shape,
so a call to LAPACK would cost several times its arithmetic.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....compute.runtime import compiled


class Likelihood(NamedTuple):
    """On (shape, column, column) and (shape, column)."""

    precision: Array
    information: Array

    def bordered(self, members: slice | Array, coefficients: Array) -> Array:
        """A with h as one more row, on (shape, member + 1, member).

        The members' own (shape, column) `coefficients` must be zero.
        """
        columns = self.precision[..., members]
        left = self.information[:, None, members] - coefficients[:, None] @ columns
        return np.concatenate([columns[:, members], left], axis=1)


def in_units(bordered: Array, unit: Array) -> Array:
    """The same for coefficients that are measured in a (shape, member) unit."""
    scaled = np.multiply(bordered, unit[:, None], order="C")
    scaled[:, :-1] *= unit[..., None]
    return scaled


def draw_members(bordered: Array, prior_sd: Array, rng: np.random.Generator) -> Array:
    """Draw the coefficients, on (shape, member) as their prior sds are.

    In units of those the posterior precision ``A + I = L L'`` is no worse conditioned than the data
    make it. With standard normal e, a draw is ``L'^-1 (L^-1 h + e)``.
    """
    drawn = rng.standard_normal(prior_sd.shape)
    _draw(in_units(bordered, prior_sd), drawn)
    return prior_sd * drawn


def log_evidence(bordered: Array, unit: Array, tried_sd: Array) -> Array:
    """``log p(data | sd)`` on (shape, tried sd), with the members integrated out.

    The members' prior sds are the tried one times their (shape, member) `unit`. In that unit, and
    with ``M = I + sd^2 A``, it is ``(sd^2 h' M^-1 h - log |M|) / 2``. Reflections make A
    tridiagonal and turn h towards the last axis. For any sd, a short recurrence then gives the
    pivots of M. Their product is ``|M|``, and ``h' M^-1 h`` is ``|h|^2`` over the last of them.
    """
    evidence = np.empty((len(bordered), len(tried_sd)))
    _evidence(in_units(bordered, unit), tried_sd, np.empty(bordered.shape[2]), evidence)
    return evidence


@compiled()
def _draw(bordered: Array, drawn: Array) -> None:
    """Factorising row by row leaves ``L^-1 h`` in the border. `drawn` comes in as e."""
    shapes, count = drawn.shape
    for s in range(shapes):
        for b in range(count):
            root = 1.0
            for a in range(b, count + 1):
                value = bordered[s, a, b]
                for c in range(b):
                    value -= bordered[s, a, c] * bordered[s, b, c]
                if a == b and value > 0:  # only rounding can take it below
                    root = (1 + value) ** 0.5
                bordered[s, a, b] = root if a == b else value / root
        for a in range(count - 1, -1, -1):
            drawn[s, a] = value = (drawn[s, a] + bordered[s, count, a]) / bordered[s, a, a]
            for c in range(a):
                drawn[s, c] -= bordered[s, a, c] * value


@compiled()
def _evidence(bordered: Array, tried_sd: Array, image: Array, evidence: Array) -> None:
    shapes, _, count = bordered.shape
    for s in range(shapes):
        # From the border up, Householder's reflection I - v v' / half moves all that a row has left
        # of the diagonal into one entry. The row is used for v, and then keeps that entry's square.
        for row in range(count, 0, -1):
            square = 0.0
            for a in range(row):
                square += bordered[s, row, a] * bordered[s, row, a]
            if square > 1e-200:
                last = bordered[s, row, row - 1]
                length = square**0.5 if last > 0 else -(square**0.5)
                bordered[s, row, row - 1] = last + length
                half, along = square + last * length, 0.0
                for a in range(row):
                    value = 0.0
                    for b in range(row):
                        value += bordered[s, a, b] * bordered[s, row, b]
                    image[a] = value / half
                    along += image[a] * bordered[s, row, a] / half
                for a in range(row):
                    own, moved = bordered[s, row, a], image[a] - along * bordered[s, row, a]
                    for b in range(row):
                        bordered[s, a, b] -= own * image[b] + moved * bordered[s, row, b]
            bordered[s, row, 0] = square

        for tried in range(evidence.shape[1]):
            variance = tried_sd[tried] * tried_sd[tried]
            pivot, product, log_product = 1.0, 1.0, 0.0
            for a in range(count):
                link = variance * bordered[s, a, 0] / pivot if a > 0 else 0.0
                excess = variance * (bordered[s, a, a] - link)
                pivot = 1 + excess if excess > 0 else 1.0
                product *= pivot
                if product > 1e200 or a == count - 1:
                    product, log_product = 1.0, log_product + np.log(product)
            evidence[s, tried] = (variance * bordered[s, count, 0] / pivot - log_product) / 2
