"""How the covariates are centred, and by which harmonics their slopes may change."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ....arrays import Array
from ....network import Network
from .evidence import LeastSquares
from .part import Part, Sizes, constant

# The most harmonics by which a slope may change, and the most columns that all slopes' harmonics
# may take, since a sweep costs the square of that.
MOST_SEASONS, MOST_SEASONAL_COLUMNS = 11, 88


def block_slices(blocks: Iterable[Array]) -> list[slice]:
    """Where each block lies once they are joined along their last axis."""
    edges = np.cumsum([0, *(block.shape[-1] for block in blocks)]).tolist()
    return list(map(slice, edges[:-1], edges[1:]))


@dataclass(frozen=True)
class Columns(Part):
    """The constants behind the regression's columns.

    Attributes
    ----------
    covariate_centre, flexible_centre
        The means over sites, which are removed before fitting.
    covariate_sd
        The spread of what that leaves.
    seasons
        The harmonics by which a slope may change, each times its relative prior sd.
    overlap
        The least-squares line through each flexible column. It is taken out of the column, so
        that a term's slope is the best straight line through its whole effect.
    """

    covariate_centre: Array = constant("period", "slope")
    covariate_sd: Array = constant("slope", default=1.0)
    seasons: Array = constant("period", "slope_harmonic", default=0.0)
    flexible_centre: Array = constant("period", "flexible_column", default=0.0)
    overlap: Array = constant("slope", "flexible_column", default=0.0)

    @classmethod
    def learn(
        cls, sizes: Sizes, least_squares: LeastSquares, strengths: Array, seasonal: bool
    ) -> "Columns":
        """`strengths` says how strongly each harmonic shows in the residuals."""
        network, slopes = least_squares.network, sizes["slope"]
        learned = {
            "covariate_centre": least_squares.covariate_centre,
            "covariate_sd": least_squares.covariates.std(axis=0),
        }
        if seasonal and slopes:
            learned["seasons"] = _seasons(least_squares.time_basis, strengths, slopes)
        if network.flexible:
            learned["flexible_centre"], learned["overlap"] = _flexible_constants(network)
        return cls.with_defaults(sizes, **learned)

    @property
    def centre(self) -> Array:
        """The mean over sites of each of the network's columns, on (period, column)."""
        return np.hstack([self.covariate_centre, self.flexible_centre])


def _seasons(time_basis: Array, strengths: Array, slopes: int) -> Array:
    """The (period, season) harmonics, with a prior sd that falls as one over their frequency."""
    periods = len(time_basis)
    # A cosine and its sine have one frequency, so the count is rounded to whole pairs.
    affordable = 2 * ((MOST_SEASONAL_COLUMNS // slopes + 1) // 2)
    harmonics = np.arange(1, periods)
    if len(harmonics) > MOST_SEASONS:
        # In a long series the year is not the slowest harmonic, but it shows in the residuals.
        harmonics = harmonics[np.argsort(-strengths[1:], kind="stable")]
    harmonics = harmonics[: min(MOST_SEASONS, affordable)]
    frequencies = 1 + np.arange(len(harmonics)) // 2
    # The root of the number of periods gives a unit vector a mean square of one.
    return time_basis[:, harmonics] * np.sqrt(periods) / frequencies


def _flexible_constants(network: Network) -> tuple[Array, Array]:
    """The `flexible_centre` and the `overlap`."""
    observed, slopes = network.observed, network.z.shape[-1]
    centre = network.columns.mean(axis=0, where=observed[..., None])
    covariates, flexible = np.split((network.columns - centre)[observed], [slopes], axis=1)
    overlap = np.zeros((slopes, flexible.shape[1]))
    spans = block_slices(block.columns for block in network.flexible)
    for block, span in zip(network.flexible, spans, strict=True):
        own = list(block.slopes)
        overlap[own, span] = np.linalg.lstsq(covariates[:, own], flexible[:, span], rcond=None)[0]
    return centre[:, slopes:], overlap
