"""Draw a set of maps, of points or of a grid, on one colour scale."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...._labelled.axes import geometry
from ...._labelled.axes.grids import projected_shapes, read_shapes
from ...._labelled.inputs.tables import frame_positions
from .canvas import LITERAL, Canvas, Panels, title

_COLUMNS = {4: 2, 5: 3, 6: 3, 9: 3}


class Atlas:
    """The places of a Dataset, and the stations and outline to draw over them."""

    def __init__(self, data: xr.Dataset, stations: Any = None, outline: Any = None) -> None:
        place = geometry.locate(data)
        self.crs, self.dims, self.gridded = place.crs, place.dims, len(place.dims) == 2
        if len(self.dims) not in (1, 2):
            raise ValueError(f"A map needs points or a grid; the coordinates are on {self.dims}.")
        sizes = {dim: data.sizes[dim] for dim in self.dims}
        if self.gridded and min(sizes.values()) < 2:
            raise ValueError(f"A map needs at least two cells each way, not {sizes}.")
        x, self.y = (v.set_dims(sizes).values for v in (place.x, place.y))
        if not np.isfinite(x + self.y).any():
            raise ValueError("No place has coordinates; give the readers sites=.")
        self.lonlat = geometry.is_lonlat(self.crs)
        if self.lonlat and self.gridded:
            x = np.unwrap(x, period=360)
        elif self.lonlat and np.nanvar(x % 360) < np.nanvar(x) - 1e-6:
            x = x % 360  # keeps a network across the date line in one piece
        elif self.lonlat and np.nanvar(geometry.wrapped(x)) < np.nanvar(x) - 1e-6:
            x = geometry.wrapped(x)
        self.x, self.middle = x, (np.nanmin(x) + np.nanmax(x)) / 2
        self.stations = None if stations is None else self._points(stations)
        self.lines = [] if outline is None else self._lines(outline)

    def _turns(self, x: Any) -> Any:
        """What to add to longitudes to bring them to this map's convention."""
        return 360 * np.round((self.middle - x) / 360) if self.lonlat else 0

    def _points(self, stations: Any) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(stations, xr.DataTree) and "observed_data" in stations:
            stations = stations["observed_data"].to_dataset()
        if isinstance(stations, pd.DataFrame):
            x, y, crs = frame_positions(stations)
        elif isinstance(stations, xr.Dataset) and len(geometry.locate(stations).dims) < 2:
            place = geometry.locate(stations)
            x, y, crs = place.x.values, place.y.values, place.crs
        else:
            raise ValueError("stations must be a Dataset of stations, a table of them, or a fit.")
        x, y = np.unique(np.column_stack([x, y]), axis=0).T
        x, y = geometry.reproject(x, y, crs, self.crs)
        return x + self._turns(x), y

    def _lines(self, outline: Any) -> list[np.ndarray]:
        shapes = read_shapes(outline)
        if hasattr(shapes, "total_bounds"):
            shapes = projected_shapes(shapes, self.crs)
        elif not isinstance(shapes, shapely.Geometry):
            raise ValueError(
                "outline must be a GeoDataFrame, a GeoSeries, a shapely geometry or a path, not "
                f"a {type(outline).__name__}."
            )
        lines = []
        for part in shapely.get_parts(shapely.get_parts(shapes)):
            for ring in shapely.get_rings(part) if part.geom_type == "Polygon" else [part]:
                if len(line := shapely.get_coordinates(ring)):
                    lines.append(line + np.array([self._turns(line[:, 0].mean()), 0]))
        return lines

    def _frame(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The lower and upper corner of the view, and how much to stretch y."""
        points = np.column_stack([self.x.ravel(), self.y.ravel()])
        points = points if self.gridded else np.vstack([points, *self.lines])
        low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
        margin = np.full(2, 0.04 * (high - low).max() or 1.0)
        if self.gridded:
            margin = margin / 4 + (high - low) / (np.array(self.x.shape[::-1]) - 1) / 2
        latitude = math.radians(min(abs(low[1] + high[1]) / 2, 80)) if self.lonlat else 0
        return low - margin, high + margin, 1 / math.cos(latitude)

    def draw(
        self,
        values: np.ndarray,
        titles: Sequence[str],
        label: str,
        cmap: str,
        ax: Panels,
        *,
        floor: float | None = None,
        centred: bool = False,
        columns: int | None = None,
    ) -> Canvas:
        """One map per entry of `values`, which are on (panel, *dims)."""
        norm, extend = _scale(np.array([values, -values]) if centred else values, floor)
        low, high, stretch = self._frame()
        shape = float(np.clip(stretch * (high - low)[1] / (high - low)[0], 0.35, 1.4))
        columns = min(columns or _COLUMNS.get(len(values), 4), len(values))
        width = min(10.4 / columns, 6, 4.5 / shape, 7 / shape / math.ceil(len(values) / 4) + 0.6)
        canvas = Canvas(ax, len(values), columns, (width, width * shape + 0.25))
        size = float(np.clip(420 * width**2 * shape / self.x.size, 5, 60 if width > 3 else 30))
        for axes, panel, text in zip(canvas.axes, values, titles, strict=True):
            drawn = self._paint(axes, panel, size, cmap=cmap, norm=norm)
            if self.lines:
                axes.add_collection(LineCollection(self.lines, colors="0.35", linewidths=0.6))
            if self.stations is not None:
                axes.scatter(*self.stations, s=2 * width, c="w", edgecolors="k", linewidths=0.4)
            axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=stretch)
            self._ticks(axes, single=len(values) == 1)
            title(axes, text)
        boxes = [axes.get_position(original=True) for axes in canvas.axes]
        share = max(box.y1 for box in boxes) - min(box.y0 for box in boxes)
        height = canvas.figure.get_figheight() * share
        bar = canvas.figure.colorbar(
            drawn, ax=canvas.axes, extend=extend, shrink=0.85, pad=0.02, aspect=max(20, 5 * height)
        )
        bar.set_label(textwrap.fill(label, max(16, int(12 * height))), **LITERAL)
        if not self.gridded and np.isnan(values).any():
            canvas.legend([(Line2D([], [], color="0.6", marker="x", linestyle=""), "no data")])
        return canvas

    def _paint(self, axes: Axes, values: np.ndarray, size: float, **colours: Any) -> Any:
        if self.gridded:
            return axes.pcolormesh(
                self.x, self.y, values, shading="nearest", rasterized=True, **colours
            )
        # High values go on top, where a dense network cannot hide them.
        empty = np.isnan(values)
        order = np.argsort(values)[: (~empty).sum()]
        x, y = self.x[order], self.y[order]
        drawn = axes.scatter(
            x, y, size, values[order], edgecolors="0.2", linewidths=0.3, zorder=3, **colours
        )
        if empty.any():
            axes.scatter(self.x[empty], self.y[empty], size / 2, "0.6", marker="x", linewidths=0.7)
        return drawn

    def _ticks(self, axes: Axes, single: bool) -> None:
        """Coordinates help on one map, and crowd a page of them."""
        if not single:
            axes.set(xticks=[], yticks=[])
            axes.spines[:].set_color("0.8")
        elif self.lonlat:
            axes.set(xlabel="longitude (°E)", ylabel="latitude (°N)")
        else:
            unit = "" if self.crs is None else f" ({self.crs.axis_info[0].unit_name})"
            if unit == " (metre)":
                unit = " (km)"
                for axis in (axes.xaxis, axes.yaxis):
                    axis.set_major_formatter(lambda metres, _: f"{metres / 1000:.10g}")
            axes.set_xlabel(f"x{unit}", **LITERAL)
            axes.set_ylabel(f"y{unit}", **LITERAL)

    def mark(self, canvas: Canvas, where: np.ndarray, hatch: str, marker: str) -> Any:
        """Hatch cells, or put a marker on points, on (panel, *dims); give the legend's handle."""
        for axes, panel in zip(canvas.axes, where, strict=True):
            if not panel.any():
                continue
            if self.gridded:
                cells = axes.contourf(
                    self.x, self.y, panel * 1.0, [0.5, 1.5], colors="none", hatches=[hatch]
                )
                cells.set(edgecolor="0.55", linewidth=0)
            else:
                x, y = self.x[panel], self.y[panel]
                axes.scatter(x, y, 9, "k", marker=marker, linewidths=0, zorder=4)
        if self.gridded:
            return Patch(facecolor="none", edgecolor="0.55", hatch=hatch)
        return Line2D([], [], color="k", marker=marker, linestyle="")


def _scale(values: np.ndarray, floor: float | None) -> tuple[Normalize, str]:
    """The colour range, which leaves out a few extremes if they would flatten the rest."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        raise ValueError("There is nothing to draw: every selected value is NaN.")
    least, low, high, most = np.quantile(finite, [0, 0.02, 0.98, 1])
    above = most - high > high - low > 0
    below = floor is None and low - least > high - low > 0
    low, high = low if below else least, high if above else most
    low = low if floor is None else floor
    extend = ("neither", "max", "min", "both")[int(above) + 2 * int(below)]
    return Normalize(low, high if high > low else low + 1), extend
