"""The map of one time step, and the series of one place, from `interpolate`."""

from typing import Any

import xarray as xr
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from ..._labelled.axes import geometry
from ..._labelled.messages import listing
from .drawing.atlas import Atlas
from .drawing.canvas import COLOURS, Canvas, Panels, banded_line, title
from .drawing.labels import quantity
from .drawing.slices import MOST_PANELS, positions, require


def day(
    data: xr.Dataset,
    time: Any = None,
    *,
    member: int | None = None,
    stations: Any = None,
    outline: Any = None,
    ax: Panels = None,
) -> Figure:
    """Map one day or other time step, or a few on one scale, computing only what is drawn.

    Parameters
    ----------
    data : xarray.Dataset
        From `interpolate`.
    time : optional
        A date, a slice or a list, as in ``.sel``; by default all, if they are at most 12.
    member : int, optional
        Draw this member in place of the estimate.
    stations, outline, ax
        As in `cube`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    name = "estimate" if member is None else "ensemble"
    require(data, [name, "time"], "interpolate" + " with members" * (member is not None))
    try:
        values = data[name] if time is None else data[name].sel(time=time)
        values = values if member is None else values.sel(realization=member)
    except KeyError as error:
        raise ValueError(f"The data lack time={time!r}, or member={member!r}.") from error
    values = values if "time" in values.dims else values.expand_dims("time")
    if not 0 < values.sizes["time"] <= MOST_PANELS:
        raise ValueError(
            f"There are {values.sizes['time']:,} times; choose 1 to {MOST_PANELS} with time=."
        )
    atlas = Atlas(data, stations, outline)
    titles = [
        own.removesuffix(" 00:00") for own in values["time"].dt.strftime("%Y-%m-%d %H:%M").values
    ]
    label = quantity(values.attrs) + ("" if member is None else f", member {member}")
    return atlas.draw(
        values.transpose("time", *atlas.dims).values, titles, label, "viridis", ax
    ).figure


def series(data: xr.Dataset, site: Any = None, *, members: int = 0, ax: Panels = None) -> Figure:
    """Draw one place's estimate against time, with its band.

    Parameters
    ----------
    data : xarray.Dataset
        From `interpolate`. Select a grid's cell, and any stretch of time, with ``.sel``.
    site : optional
        Which of several points.
    members : int
        Also draw the first so many.
    ax : Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    require(data, ["estimate", "time", *["ensemble"] * bool(members)], "interpolate")
    if site is not None and "site" in data.dims:
        data = data.isel(site=positions("site", data["site"].values, site))
    data = data.squeeze([d for d in data["estimate"].dims if d != "time" and data.sizes[d] == 1])
    if data["estimate"].dims != ("time",):
        raise ValueError(
            f"The estimate lies on {listing(data['estimate'].dims)}, and a series on time alone. "
            "Choose a point with site=, or a grid's cell with .sel."
        )
    data = (
        data.isel(realization=slice(members))
        if members
        else data.drop_dims("realization", errors="ignore")
    )
    data, canvas = data.compute(), Canvas(ax, 1, 1, (8, 2.8))
    (axes,), times = canvas.axes, data["time"].values
    if times.dtype.kind != "M":
        # Matplotlib knows only the standard calendar.
        times = data["time"].dt.decimal_year.values
    band = [data[end].values for end in ("lower", "upper") if end in data]
    name = (
        f"estimate, with its {100 * data['lower'].attrs.get('level', 0.95):g}% band"
        if band
        else "estimate"
    )
    entries = [(banded_line(axes, times, data["estimate"].values, band), name)]
    if members:
        drawn = data["ensemble"].transpose("time", ...).values
        lines = axes.plot(times, drawn, color=COLOURS[1], linewidth=0.6, alpha=0.7, zorder=1.5)
        entries.append((lines[0], "members"))
    if times.dtype.kind == "M":
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    place = [f"{name} {float(data[name]):g}" for name in geometry.locate(data).names]
    named = [f"site {data['site'].item()}"] if "site" in data.coords else []
    title(axes, ", ".join(named + place))
    canvas.label("" if times.dtype.kind == "M" else "year", quantity(data["estimate"].attrs))
    canvas.legend(entries)
    return canvas.figure
