"""Maps of stations, cubes and exceedance, one panel per period."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..._labelled.messages import listing
from ..._labelled.prediction.pointwise import predict
from ..._labelled.prediction.return_levels import ROW
from ..._labelled.waiting import announced
from .drawing.atlas import Atlas
from .drawing.canvas import Panels
from .drawing.labels import quantity, units_of
from .drawing.slices import (
    MOST_PANELS,
    at_value,
    pick_periods,
    read_fit,
    require,
    spaced,
    with_period,
)


@announced("Computing the maps")
def panels(
    data: xr.Dataset, names: list[str], atlas: Atlas, periods: Any
) -> tuple[np.ndarray, list[str]]:
    """Compute the variables together, on (variable, panel, *dims), with the panels' titles."""
    if not set(atlas.dims) <= set(data[names[0]].dims):
        raise ValueError(f"{names[0]} is not on the dimensions of the coordinates, {atlas.dims}.")
    data, period = with_period(data[names], names[0], atlas.dims)
    data, titles = pick_periods(data, period, periods)
    data = data.transpose(period, *atlas.dims, ...).compute()
    return np.array([data[name].values for name in names], float), titles


def _level_label(data: xr.Dataset) -> str:
    side = {-1: "lower", 1: "upper"}.get(int(data.get("beyond_levels", 0)))
    source = f", from the {side} tail" if side else ""
    return f"{float(data['p']):g} quantile of {quantity(data['q'].attrs)}{source}"


def _holds_return_levels(data: Any) -> bool:
    return isinstance(data, xr.Dataset) and ROW in data.coords and "q" not in data


def _return_panels(
    data: xr.Dataset, names: list[str], atlas: Atlas, p: float | None, periods: Any
) -> tuple[np.ndarray, list[str], str]:
    """As `panels`, with one per return period; and what the values are."""
    if p is not None:
        raise ValueError("Return levels have no p. Choose return periods with periods=.")
    rows = data[ROW].values.ravel()
    wanted = rows[spaced(len(rows), MOST_PANELS)] if periods is None else np.ravel(periods)
    if not len(wanted):
        raise ValueError("periods must name at least one return period.")
    chosen = [at_value(data, ROW, years, 0) for years in wanted]
    titles = [
        f"{float(one[ROW]):g} years"
        + "\n(far beyond the record)" * int(one.get("beyond_record", 0))
        for one in chosen
    ]
    if others := [dim for dim in chosen[0][names[0]].dims if dim not in atlas.dims]:
        raise ValueError(f"{names[0]} also varies along {listing(others)}; select with .sel.")
    stacked = xr.concat([one[names].reset_coords(drop=True) for one in chosen], ROW)
    values = stacked.to_dataarray().transpose("variable", ROW, *atlas.dims).values
    attrs = data["estimate"].attrs
    return values, titles, quantity(attrs) + (f", in {attrs['year']:g}" if "year" in attrs else "")


def stations(
    data: xr.Dataset,
    *,
    p: float | None = None,
    periods: ArrayLike | None = None,
    outline: Any = None,
    ax: Panels = None,
) -> Figure:
    """Map one quantile level at stations; a cross marks an empty cell.

    Parameters
    ----------
    data : xarray.Dataset
        From `to_quantiles`, or predictions at points.
    p : float, optional
        The level; by default the one nearest the median.
    periods : array_like, optional
        The months (or other periods); by default all, or 12 evenly spaced ones.
    outline : GeoDataFrame, GeoSeries, geometry or path, optional
        Borders to draw. A bare shapely geometry is taken to be in the data's CRS.
    ax : Axes or array of Axes, optional
        One per period.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require(data, ["q"], "sg.to_quantiles or predict")
    return cube(data, p=p, periods=periods, outline=outline, ax=ax)


def cube(
    data: xr.Dataset,
    *,
    p: float | None = None,
    periods: ArrayLike | None = None,
    stations: Any = None,
    outline: Any = None,
    ax: Panels = None,
) -> Figure:
    """Map one quantile level of a cube, computing only the chunks that hold what is drawn.

    The colour bar says if the level comes from a tail. Return levels get one panel per return
    period, whose title says if it is far beyond the record.

    Parameters
    ----------
    data : xarray.Dataset
        From `predict`, `return_level` or `open_cube`.
    p, periods, outline, ax
        As in `stations`. For return levels, `periods` are return periods, and there is no `p`.
    stations : Dataset, DataFrame or fit, optional
        Stations to mark, in any CRS.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if _holds_return_levels(data):
        require(data, ["estimate"], "return_level")
        atlas = Atlas(data, stations, outline)
        (values,), titles, label = _return_panels(data, ["estimate"], atlas, p, periods)
        return atlas.draw(values, titles, label, "viridis", ax).figure
    require(data, ["q"], "predict")
    data, atlas = at_value(data, "p", p, 0.5), Atlas(data, stations, outline)
    (values,), titles = panels(data, ["q"], atlas, periods)
    return atlas.draw(values, titles, _level_label(data), "viridis", ax).figure


def band_width(
    data: xr.Dataset,
    *,
    p: float | None = None,
    periods: ArrayLike | None = None,
    stations: Any = None,
    outline: Any = None,
    ax: Panels = None,
) -> Figure:
    """Map ``q_upper - q_lower``, which shows where the prediction is least sure.

    Parameters
    ----------
    data : xarray.Dataset
        A cube, point predictions or return levels, with their band.
    p, periods, stations, outline, ax
        As in `cube`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if _holds_return_levels(data):
        ends = ["lower", "upper"]
        require(data, ["estimate", *ends], "return_level with a level")
        atlas = Atlas(data, stations, outline)
        (lower, upper), titles, subject = _return_panels(data, ends, atlas, p, periods)
    else:
        ends = ["q_lower", "q_upper"]
        require(data, ["q", *ends], "predict with a level")
        data, atlas = at_value(data, "p", p, 0.5), Atlas(data, stations, outline)
        (lower, upper), titles = panels(data, ends, atlas, periods)
        subject = _level_label(data)
    level = data[ends[0]].attrs.get("level", data.attrs.get("level"))
    band = f"{100 * level:g}% band" if level else "band"
    label = f"width of the {band} for the {subject}"
    return atlas.draw(upper - lower, titles, label, "cividis", ax).figure


def _one_threshold(
    data: xr.Dataset, name: str, wanted: float | None
) -> tuple[xr.Dataset, str, bool]:
    """The answers for one threshold, its name in a label, and whether they are of lower values."""
    rows, about = data.coords.get("threshold"), data[name].attrs.get("long_name", "")
    # Thresholds that differ by place or period have no coordinate to say which side is meant.
    own_limits = about.endswith(" the threshold") and (rows is None or "side" not in rows.attrs)
    if own_limits:
        if wanted is not None:
            raise ValueError(
                "These thresholds differ by place or period, so threshold= cannot choose one. "
                "Select among several with .sel."
            )
        return data, "the threshold", about.endswith(" below the threshold")
    require(data, ["threshold"], "fit.sildor.exceedance")
    data = at_value(data, "threshold", wanted, data["threshold"].values.flat[0])
    attrs = data["threshold"].attrs
    limit = f"{float(data['threshold']):g} {units_of(attrs)}".strip()
    return data, limit, attrs.get("side") == "below"


def exceedance(
    data: xr.Dataset,
    *,
    threshold: float | None = None,
    periods: ArrayLike | None = None,
    stations: Any = None,
    outline: Any = None,
    ax: Panels = None,
) -> Figure:
    """Map the chance of exceeding a threshold, or of falling below it; the tails are marked.

    Parameters
    ----------
    data : xarray.Dataset
        From `sildor_geo.exceedance`, on a grid or at points. If it has a `total`, that is mapped.
    threshold : float, optional
        Which of the result's thresholds; by default the first. Not for thresholds that differ by
        place or period.
    periods, stations, outline, ax
        As in `cube`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require(data, ["probability", "beyond_levels"], "fit.sildor.exceedance")
    data, limit, below = _one_threshold(data, "probability", threshold)
    atlas = Atlas(data, stations, outline)
    name = "total" if "total" in data else "probability"
    (chance, beyond), titles = panels(data, [name, "beyond_levels"], atlas, periods)
    label = f"chance of {'a value below' if below else 'exceeding'} {limit}"
    if name == "total":
        steps = str(data[name].attrs.get("long_name", "times")).split()[0]
        label = f"{steps} {'below' if below else 'above'} {limit}"
    canvas = atlas.draw(chance, titles, label, "PuBu" if below else "YlOrBr", ax, floor=0)
    bounds = (
        (1, "////", "v", "from the tail: threshold above the highest level"),
        (-1, "....", "^", "from the tail: threshold below the lowest level"),
    )
    entries = [
        (atlas.mark(canvas, beyond == flag, hatch, marker), meaning)
        for flag, hatch, marker, meaning in bounds
        if (beyond == flag).any()
    ]
    if entries:
        canvas.legend(entries)
    return canvas.figure


def expectation(
    data: xr.Dataset,
    *,
    threshold: float | None = None,
    periods: ArrayLike | None = None,
    stations: Any = None,
    outline: Any = None,
    ax: Panels = None,
) -> Figure:
    """Map the mean measurement, or the mean amount beyond a threshold.

    Parameters
    ----------
    data : xarray.Dataset
        From `sildor_geo.expectation`, on a grid or at points. If it has a `total`, that is mapped.
    threshold : float, optional
        As in `exceedance`.
    periods, stations, outline, ax
        As in `cube`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require(data, ["expectation"], "fit.sildor.expectation")
    name = "total" if "total" in data else "expectation"
    label = quantity(data[name].attrs)
    if threshold is not None or " the threshold" in label:
        data, limit, _ = _one_threshold(data, name, threshold)
        label = label.replace("the threshold", limit)
    atlas = Atlas(data, stations, outline)
    (values,), titles = panels(data, [name], atlas, periods)
    return atlas.draw(values, titles, label, "viridis", ax).figure


def effect_map(
    data: xr.Dataset,
    *,
    p: float | None = None,
    periods: ArrayLike | None = None,
    stations: Any = None,
    outline: Any = None,
    ax: Panels = None,
) -> Figure:
    """Map a covariate's local slope at one level, marking where its band holds zero.

    Parameters
    ----------
    data : xarray.Dataset
        From `sildor_geo.effect_map`, on a grid or at points.
    p, periods, stations, outline, ax
        As in `cube`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    names = ["estimate", "lower", "upper"]
    require(data, names, "fit.sildor.effect_map")
    data, atlas = at_value(data, "p", p, 0.5), Atlas(data, stations, outline)
    (estimate, lower, upper), titles = panels(data, names, atlas, periods)
    label = f"{quantity(data['estimate'].attrs)}, at p = {float(data['p']):g}"
    canvas = atlas.draw(estimate, titles, label, "RdBu_r", ax, centred=True)
    if (unsure := (lower <= 0) & (upper >= 0)).any():
        canvas.legend([(atlas.mark(canvas, unsure, "....", "."), "the band holds zero")])
    return canvas.figure


def observed_predicted(
    fit: xr.DataTree,
    *,
    p: float | None = None,
    periods: ArrayLike | None = None,
    outline: Any = None,
    ax: Panels = None,
) -> Figure:
    """Map one level at the fitted stations, observed beside predicted.

    The fit has seen these stations, so this shows its flexibility and not its skill.

    Parameters
    ----------
    fit : xarray.DataTree
    p, periods, outline
        As in `stations`.
    ax : array of Axes, optional
        Two per period.

    Returns
    -------
    matplotlib.figure.Figure
    """
    setup = read_fit(fit).setup
    data, titles = pick_periods(at_value(setup.data, "p", p, 0.5), setup.period, periods)
    atlas = Atlas(data, outline=outline)
    predicted = predict(fit, level=None, p=float(data["p"]), periods=data[setup.period].values)
    pairs = np.stack([d["q"].transpose(setup.period, "site") for d in (data, predicted)], axis=1)
    titles = [f"{t} {kind}".strip() for t in titles for kind in ("observed", "predicted")]
    values, columns = pairs.reshape(len(titles), -1), 2 if len(titles) <= 6 else 4
    return atlas.draw(values, titles, _level_label(data), "viridis", ax, columns=columns).figure
