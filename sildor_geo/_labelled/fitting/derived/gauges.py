"""What a fit learns of how its measurements were recorded, and of the shape between the levels."""

from typing import NamedTuple

import numpy as np

from ...._core.arrays import Array, evenly_spaced
from ...._core.curves.order_statistics import Recording, SmallCells
from ...._core.curves.sag import slope_powers
from ...._core.distribution import LOWER
from ...._core.distribution.steps import Steps, learn_steps
from ...inputs import extremes
from ...inputs.records.reference import COMPLETED
from ..companions import GAUGES, Samples
from ..posterior import Fitted

# The most cells whose measurements are searched for steps.
MOST_CELLS = 12_000
# This part of the mean span is added to both spans of a ratio, as a dry month has none.
LEAST_SPAN = 0.05


class Gauges(NamedTuple):
    """The defaults are for curves that are not known to come from measurements.

    Attributes
    ----------
    values, boundaries
        Those of the `Steps`.
    gaps : (side,)
        See `Mass`.
    powers : (side,)
        See `curves.sag`.
    cell_sizes : (2,)
        The least and the typical number of values in a cell whose bias is predicted; zeros if the
        fit does not allow for it.
    shapes, spans
        Those of the `SmallCells`.
    at_low : ()
        The mean of the values that a mass at the lower bound stands for; NaN if it is unknown.
    """

    values: Array = Steps().values
    boundaries: Array = Steps().boundaries
    gaps: Array = np.zeros(2)
    powers: Array = np.zeros(2)
    cell_sizes: Array = np.zeros(2)
    shapes: Array = np.empty((0, 0))
    spans: Array = np.empty(0)
    at_low: Array = np.array(np.nan)

    @classmethod
    def of(cls, fitted: Fitted) -> "Gauges":
        """Those of a fit."""
        found = cls(**fitted.parts[GAUGES].constants) if GAUGES in fitted.parts else cls()
        return found._replace(gaps=np.maximum(found.gaps, fitted.setup.least_gap))

    @property
    def steps(self) -> Steps:
        return Steps(self.values, self.boundaries)

    def recording(self, periods: Array) -> Recording | None:
        """For these periods; None if the fit does not allow for small cells."""
        if not self.cell_sizes.any():
            return None
        cells = SmallCells(self.shapes[periods], self.spans[periods])
        least, typical = self.cell_sizes
        return Recording(cells, least, typical, LEAST_SPAN * self.spans.mean() + 1e-300)


def with_gauges(fitted: Fitted) -> Fitted:
    """Learn them, from data that came from measurements."""
    setup, network = fitted.setup, fitted.setup.network
    gauges, limits = Gauges(), setup.scale.limits
    if (sample := extremes.measured(setup.data, extremes.SAMPLE)) is not None:
        sample = setup.in_order(sample)[network.trusted]
        sample = sample[evenly_spaced(len(sample), MOST_CELLS)]
        if len(sample := sample[~np.isnan(sample)]):
            steps, gaps = learn_steps(sample, {side: limits[side] for side in setup.shares})
            gauges = Gauges(*steps, gaps)
        if LOWER in setup.shares and len(low := sample[sample <= limits[LOWER]]):
            gauges = gauges._replace(at_low=np.array(low.mean()))
    on_bound = (setup.quantiles <= limits[0]) | (setup.quantiles >= limits[1])
    curves = np.where(on_bound, setup.quantiles, setup.scale.restore(network.q - setup.bias))
    gauges = gauges._replace(powers=slope_powers(curves[network.trusted], network.p, limits))
    if setup.allows_for_bias and network.sample_sizes is not None:
        # Completed cells hold more values than their stations measured.
        typical, referred = np.nanmedian(network.sample_sizes), COMPLETED in setup.data
        gauges = gauges._replace(
            cell_sizes=np.array([typical if referred else 1, typical]),
            **setup.small_cells[0]._asdict(),
        )
    learned = {name: own for name, own in gauges._asdict().items() if own.size}
    return fitted.with_part(GAUGES, Samples(learned, {}))
