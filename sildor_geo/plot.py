"""Plots of fits, stations, cubes and cross-validation results, on matplotlib.

Every function returns its Figure. Pass `ax`, one Axes per panel, to draw into your own.
"""

from ._edges.plots.days import day, series
from ._edges.plots.fits import correlation, effects, response, traces
from ._edges.plots.maps import (
    band_width,
    cube,
    effect_map,
    exceedance,
    expectation,
    observed_predicted,
    stations,
)
from ._edges.plots.records import records
from ._edges.plots.return_levels import return_level
from ._edges.plots.scores import calibration, curves, errors, reliability
from ._edges.plots.screening import screen
from ._edges.plots.trends import trend, trend_by_level

__all__ = [
    "band_width",
    "calibration",
    "correlation",
    "cube",
    "curves",
    "day",
    "effect_map",
    "effects",
    "errors",
    "exceedance",
    "expectation",
    "observed_predicted",
    "records",
    "reliability",
    "response",
    "return_level",
    "screen",
    "series",
    "stations",
    "traces",
    "trend",
    "trend_by_level",
]
