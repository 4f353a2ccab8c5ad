"""Trends: over space, and against the level."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .drawing.atlas import Atlas
from .drawing.canvas import Canvas, Panels, banded_line, title
from .drawing.labels import LEVEL, quantity
from .drawing.slices import at_value, pick_periods, positions, require, spaced, with_period
from .maps import panels

NAMES = ["estimate", "lower", "upper"]


def trend(
    data: xr.Dataset,
    *,
    p: float | None = None,
    threshold: float | None = None,
    periods: ArrayLike | None = None,
    stations: Any = None,
    outline: Any = None,
    ax: Panels = None,
) -> Figure:
    """Map a trend on a diverging scale, marking where its band excludes zero.

    Parameters
    ----------
    data : xarray.Dataset
        From `sildor_geo.trend`, on a grid or at points.
    threshold : float, optional
        For the trend in a chance; by default the lowest.
    p, periods, stations, outline, ax
        As in `cube`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require(data, NAMES, "fit.sildor.trend")
    label = quantity(data["estimate"].attrs)
    if "p" in data.coords or p is not None:
        data = at_value(data, "p", p, 0.5)
        label += f", at p = {float(data['p']):g}"
    if "threshold" in data.coords or threshold is not None:
        data = at_value(data, "threshold", threshold, float(np.min(data.get("threshold", 0))))
        label += f", for a threshold of {float(data['threshold']):g}"
    atlas = Atlas(data, stations, outline)
    (estimate, lower, upper), titles = panels(data, NAMES, atlas, periods)
    canvas = atlas.draw(estimate, titles, label, "RdBu_r", ax, centred=True)
    if (sure := (lower > 0) | (upper < 0)).any():
        canvas.legend([(atlas.mark(canvas, sure, "....", "."), "the band excludes zero")])
    return canvas.figure


def trend_by_level(
    data: xr.Dataset,
    *,
    sites: ArrayLike | None = None,
    periods: ArrayLike | None = None,
    ax: Panels = None,
) -> Figure:
    """Draw the trend against the level, which shows whether the extremes change faster.

    Parameters
    ----------
    data : xarray.Dataset
        From `sildor_geo.trend` at points, or from ``regional_mean(trend=True)``.
    sites : array_like, optional
        Stations or regions, one row each; by default three, evenly spaced.
    periods : array_like, optional
        One column each; by default four, evenly spaced.
    ax : Axes or array of Axes, optional
        One per site and period.

    Returns
    -------
    matplotlib.figure.Figure
    """
    place = "region" if "region" in getattr(data, "coords", ()) else "site"
    require(data, [*NAMES, place, "p"], "fit.sildor.trend of quantiles at points")
    if "p" not in data.dims:
        raise ValueError("A curve needs several levels, but the data have a single p.")
    data = data[NAMES] if place in data.dims else data[NAMES].expand_dims(place)
    data, period = with_period(data, "estimate", (place, "p"))
    data, titles = pick_periods(data, period, periods, 4)
    labels = data[place].values
    rows = spaced(len(labels), 3) if sites is None else positions(place, labels, sites)
    values = (
        data.isel({place: rows}).to_dataarray().transpose(place, period, "variable", "p").values
    )

    canvas = Canvas(ax, len(rows) * len(titles), len(titles), (2.8, 2.3))
    for axes, (row, column) in zip(canvas.axes, np.ndindex(values.shape[:2]), strict=True):
        axes.axhline(0, color="0.5", linewidth=0.8)
        estimate, *band = values[row, column]
        banded_line(axes, data["p"].values, estimate, band)
        title(axes, ", ".join(filter(None, [str(labels[rows[row]]), titles[column]])))
        if canvas.own and axes is not canvas.axes[0]:
            axes.sharey(canvas.axes[0])
    canvas.label(LEVEL, quantity(data["estimate"].attrs))
    return canvas.figure
