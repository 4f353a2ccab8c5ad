"""Which station measured when."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..._labelled.inputs.records.reference import COMPLETED
from ..._labelled.inputs.records.years import COUNTS, YEAR, span_of
from .drawing.canvas import COLOURS, LITERAL, Canvas, Panels
from .drawing.slices import require, spaced

MOST_NAMES = 40


def records(data: xr.Dataset, *, ax: Panels = None) -> Figure:
    """Show how many measurements each station has in each year.

    Stations are sorted by their first year, and then their last. Lines mark the reference years.

    Parameters
    ----------
    data : xarray.Dataset
        From `to_quantiles`, of dated measurements by month or season.
    ax : Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    require(data, [COUNTS, "site", YEAR], "to_quantiles, of dated measurements by month or season")
    counts = data[COUNTS] if "site" in data[COUNTS].dims else data[COUNTS].expand_dims("site")
    counts = counts.sum(set(counts.dims) - {"site", YEAR}).transpose("site", YEAR)
    years = np.arange(counts[YEAR].values.min(), counts[YEAR].values.max() + 1)
    table = counts.reindex({YEAR: years}, fill_value=0).values
    first, after_last = (table > 0).argmax(axis=1), -(table[:, ::-1] > 0).argmax(axis=1)
    order = np.lexsort([after_last, first])

    canvas = Canvas(ax, 1, 1, (6.5, 1.5 + 0.12 * min(len(order), MOST_NAMES)))
    (axes,) = canvas.axes
    image = axes.imshow(
        np.ma.masked_equal(table[order], 0),
        cmap="viridis_r",
        vmin=0,
        aspect="auto",
        interpolation="nearest",
        extent=(years[0] - 0.5, years[-1] + 0.5, len(order) - 0.5, -0.5),
    )
    canvas.figure.colorbar(image, ax=axes, label="measurements in the year")
    named = spaced(len(order), MOST_NAMES)
    axes.set_yticks(named, counts["site"].values[order[named]], fontsize="x-small", **LITERAL)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    canvas.label("year", "station" if len(named) == len(order) else f"{len(order):,} stations")
    if COMPLETED in data and (span := data[COMPLETED].attrs.get("reference")):
        start, end = span_of(span)
        lines = [axes.axvline(x, color=COLOURS[1], linewidth=2) for x in (start - 0.5, end + 0.5)]
        canvas.legend([(lines[0], f"reference years, {span}")])
    return canvas.figure
