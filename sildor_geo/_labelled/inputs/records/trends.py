"""What a Dataset keeps so that a fit can learn a trend."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ...._core.curves.empirical import quantiles_and_maxima
from ...._core.trends.yearly import yearly_scores
from ...messages import listing
from ..gate.blocks import Block
from ..pooling import Pooling
from .years import DATED, YEAR, Groups

SCORES, TERM = "q_trend_scores", "trend_term"
SERIES, SERIES_YEAR = "trend_series", "trend_year"
NAMES = (SCORES, SERIES)
# A trend in the year itself is per so many years.
DECADE = 10
# With fewer years than this, a line leaves too little to say how large the weather is.
LEAST_YEARS = 5

Trend: TypeAlias = bool | pd.Series
"""False for none, True for one in the year, or a series of floats on increasing whole years."""


def check_trend(trend: Any, by: str) -> Trend:
    """Bring the `trend` argument to one form."""
    if trend is None or (isinstance(trend, bool | np.bool_) and not trend):
        return False
    if by in DATED:
        raise ValueError(
            f"trend= compares the years within each period, and by={by!r} has one. Use by='month' "
            "or 'season'."
        )
    if isinstance(trend, bool | np.bool_):
        return True
    if isinstance(trend, xr.DataArray) and trend.ndim == 1:
        attrs, trend = trend.attrs, trend.to_series()
        trend.attrs = dict(attrs)
    if not isinstance(trend, pd.Series) or trend.dtype.kind not in "iuf":
        raise ValueError(
            "trend must be True, or a pandas Series of numbers indexed by year, not a "
            f"{type(trend).__name__}."
        )
    years = pd.to_numeric(np.asarray(getattr(trend.index, "year", trend.index)), errors="coerce")
    if (bad := (years % 1 != 0) | pd.Index(years).duplicated()).any():
        raise ValueError(
            f"The trend series needs one value per year, but its index holds "
            f"{listing(trend.index[bad], 3)}. Take yearly means, indexed by the year."
        )
    series = trend.astype(float).set_axis(years.astype(np.int64)).sort_index()
    return series[np.isfinite(series)]


def series_for(trend: Trend, years: np.ndarray) -> dict[str, xr.Variable]:
    """What the quantiles are regressed on, if these measured years allow it."""
    if len(years) < LEAST_YEARS:
        raise ValueError(
            f"A trend needs at least {LEAST_YEARS} years, and the measurements have "
            f"{len(years)}: {listing(years)}. Leave out trend=."
        )
    if isinstance(trend, pd.Series):
        if len(lacking := np.setdiff1d(years, trend.index)):
            raise ValueError(
                f"The trend series has no value for {listing(lacking)}, in which stations "
                "measured. Extend it, or leave those measurements out."
            )
        if not np.ptp(trend[years].to_numpy()):
            raise ValueError("The trend series is constant over the measured years.")
        name = str(trend.name or "the series")
        about = {"long_name": name, "per": f"unit of {name}"}
        about |= {"units": str(trend.attrs["units"])} if "units" in trend.attrs else {}
        years, values = trend.index.to_numpy(), trend.to_numpy()
    else:
        about = {"long_name": "year, in decades", "per": "decade", "units": f"{DECADE} year"}
        values = years / DECADE
    return {
        SERIES: xr.Variable(SERIES_YEAR, values, about),
        SERIES_YEAR: xr.Variable(SERIES_YEAR, years, {"long_name": "year of the trend series"}),
    }


def scores_of(block: Block, groups: Groups, found: np.ndarray, pooling: Pooling) -> xr.Variable:
    """For dated values, whose cells have the quantiles and extremes `found`."""
    q, maxima = quantiles_and_maxima(found.reshape(-1, found.shape[-1]))
    years, count = groups.positions(block), len(groups.years)
    scores = yearly_scores(block.values[0], block.cells, years, q, maxima, pooling.levels, count)
    about = {"long_name": "the year's anomaly in shift, spread, skew and tails, as normal scores"}
    dims, shape = ("site", pooling.by, YEAR, TERM), (*block.shape, *scores.shape[1:])
    return xr.Variable(dims, scores.reshape(shape), about)
