"""Where the stations are that look broken."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..._labelled.assessment.screening import verdicts
from ..._labelled.fitting.posterior import Fitted
from .drawing.atlas import Atlas
from .drawing.canvas import COLOURS, LITERAL, Panels

MOST_NAMES = 12


def screen(fit: xr.DataTree, *, outline: Any = None, ax: Panels = None) -> Figure:
    """Map how far each station is from its neighbours, and ring the suspects.

    Those with the least weight and the highest scores are named.

    Parameters
    ----------
    fit : xarray.DataTree
    outline : GeoDataFrame, GeoSeries, shapely geometry or path, optional
    ax : Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    setup = Fitted.of(fit).setup
    table, atlas = verdicts(setup), Atlas(setup.data, outline=outline)
    label = "departure from the neighbours, in robust sd"
    canvas = atlas.draw(table["score"].to_numpy()[None], [""], label, "viridis_r", ax, floor=0)
    (axes,), suspect, mended = canvas.axes, table["suspect"].to_numpy(), table["weight"] < 1
    kinds = {
        "lost weight": ("o", suspect & mended),
        "suspect, at full weight": ("s", suspect & ~mended),
    }
    ring: dict[str, Any] = {
        "s": 170,
        "facecolors": "none",
        "edgecolors": COLOURS[1],
        "linewidths": 1.5,
    }
    rings = [
        (axes.scatter(atlas.x[own], atlas.y[own], marker=marker, **ring), kind)
        for kind, (marker, own) in kinds.items()
        if own.any()
    ]
    worst_first = np.lexsort([-table["score"], table["weight"]])
    for site in worst_first[suspect[worst_first]][:MOST_NAMES]:
        place = atlas.x[site], atlas.y[site]
        axes.annotate(str(table.index[site]), place, (9, 7), textcoords="offset points", **LITERAL)
    if rings:
        canvas.legend(rings)
    return canvas.figure
