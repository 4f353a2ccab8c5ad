"""An adaptive proposal for the log range and the logit spatial share."""

import numpy as np

from ...arrays import Array

TAILS = 4.0


class Proposal:
    """Random-walk and independence proposals, fitted to the later half of the warm-up.

    The independence proposal crosses the posterior in one step where that is nearly normal.
    The walk's heavy tails cover the plateaus that vague priors leave.
    """

    def __init__(self) -> None:
        self.history: list[Array] = []
        self.centre: Array | None = None
        self.root: Array = 0.3 * np.eye(2)
        self.inverse: Array = np.linalg.inv(self.root)

    def adapt(self, value: Array) -> None:
        """Learn from one more warm-up value."""
        self.history.append(value)
        if len(self.history) % 25 == 0:
            recent = np.array(self.history[len(self.history) // 2 :])
            self.root = np.linalg.cholesky(np.cov(recent.T) + 1e-2 / len(recent) * np.eye(2))
            self.inverse = np.linalg.inv(self.root)
            self.centre = recent.mean(axis=0) if len(self.history) >= 50 else None

    def draw(self, value: Array, rng: np.random.Generator, *, local: bool) -> tuple[Array, float]:
        """Return an offer and the log of its Hastings correction."""
        white = rng.standard_normal(2) * np.sqrt(TAILS / rng.chisquare(TAILS))
        if local or self.centre is None:
            return value + 1.3 * self.root @ white, 0.0
        back = self.inverse @ (value - self.centre)
        ratio = (TAILS + white @ white) / (TAILS + back @ back)
        return self.centre + self.root @ white, (TAILS + 2) / 2 * np.log(ratio)
