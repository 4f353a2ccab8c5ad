"""A station's return levels, with its own annual extremes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

from ..._labelled.fitting.derived.maxima import AnnualExtremes
from ..._labelled.fitting.setup import Setup
from ..._labelled.prediction import return_levels
from ..._labelled.prediction.targets import resolve
from .drawing.canvas import COLOURS, Canvas, Panels, banded_line, title
from .drawing.labels import period_label, quantity
from .drawing.slices import positions, read_fit

# A year that covers less of the season than this is drawn hollow.
NEARLY_WHOLE = 0.9


def return_level(
    fit: xr.DataTree,
    site: str | int | None = None,
    *,
    below: bool = False,
    level: float | None = 0.95,
    periods: ArrayLike | None = None,
    year: float | None = None,
    ax: Panels = None,
) -> Figure:
    """Draw a station's return level against the return period, with its own annual extremes.

    Of n extremes, the one of rank r lies at the return period ``(n + 1) / r``. They are drawn as
    measured, whatever the `year`. Return periods that are `beyond_record` are shaded.

    Parameters
    ----------
    fit : xarray.DataTree
        To map a result of `sildor_geo.return_level`, use `cube` instead.
    site : str or int, optional
        The id of a fitted station; by default the one with the most usable years.
    below, level, periods, year
        As in `sildor_geo.return_level`.
    ax : Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if isinstance(fit, xr.Dataset) and return_levels.ROW in fit.coords:
        raise ValueError("This plot takes a fit. Map return levels with .sildor.plot.cube().")
    setup = read_fit(fit).setup
    chosen = resolve(setup, None, periods).periods
    own = AnnualExtremes.of(setup, chosen, below)
    rows = np.argsort(setup.orders["site"])  # of `own`, for each site of the data
    usable = own.usable(setup)[rows]
    index = _station(setup, site, usable)
    cells = rows[index], usable[index]

    record = int(usable.any(axis=0).sum())
    reach = return_levels.FAR_BEYOND * record
    years = 1 + np.geomspace(min(0.05, 1 / record), max(200, 3 * reach) - 1, 60)
    station = setup.data.isel(site=[index])
    curve = return_levels.return_level(
        fit, years, station, below=below, level=level, periods=periods, year=year
    ).isel(site=0)

    canvas = Canvas(ax, 1, 1, (5.8, 3.8))
    (axes,) = canvas.axes
    band = [curve["lower"].values, curve["upper"].values] if level else []
    line = banded_line(axes, years, curve["estimate"].values, band)
    name = "return level" if year is None else f"return level in {year:g}"
    entries = [(line, f"{name}, {100 * level:g}% band" if level else name)]
    entries += _draw_extremes(axes, own.values[cells], own.exposure[cells], below)
    shade = axes.axvspan(reach, years[-1], color="0.92", linewidth=0, zorder=0)
    entries.append((shade, f"far beyond the fit's {record}-year record"))

    axes.set(xscale="log", xlim=(1, years[-1]))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    season = [] if periods is None else setup.data[setup.period].values[chosen]
    words = [str(curve["site"].values), *(period_label(setup.period, label) for label in season)]
    title(axes, ", ".join(words) + ("" if usable[index].any() else " (no usable year)"))
    extreme = "minimum" if below else "maximum"
    canvas.label("return period (years)", f"annual {extreme} of {quantity(station['q'].attrs)}")
    canvas.legend(entries)
    return canvas.figure


def _station(setup: Setup, site: Any, usable: np.ndarray) -> int:
    """Its position in the data."""
    if site is None:
        return int(usable.sum(axis=1).argmax())
    if np.ndim(site):
        raise ValueError(f"site must be the id of one station, not {site!r}.")
    return int(positions("site", setup.data["site"].values, site)[0])


def _draw_extremes(
    axes: Axes, values: np.ndarray, exposure: np.ndarray, below: bool
) -> list[tuple[Any, str]]:
    """Draw them at Weibull's plotting positions, and give the legend's entries."""
    rarest_first = np.argsort(values if below else -values, kind="stable")
    values, whole = values[rarest_first], exposure[rarest_first] >= NEARLY_WHOLE
    years = (len(values) + 1) / np.arange(1, len(values) + 1)
    name = f"measured {'minimum' if below else 'maximum'}"
    kinds = ((whole, COLOURS[1], name), (~whole, "none", f"{name}, year with gaps"))
    style: dict[str, Any] = {"edgecolors": COLOURS[1], "zorder": 3}
    return [
        (axes.scatter(years[which], values[which], 16, facecolors=fill, **style), meaning)
        for which, fill, meaning in kinds
        if which.any()
    ]
