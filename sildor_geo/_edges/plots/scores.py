"""Plots of held-out predictions and their scores."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..._labelled.messages import listing
from .drawing.canvas import COLOURS, LITERAL, Canvas, Panels, banded_line, period_ticks, title
from .drawing.labels import LEVEL, model_names, quantity, units_of, with_units
from .drawing.slices import pick_periods, positions, require, spaced, with_period


def _cells(data: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The curves on (site, period, p), and the name of the period."""
    require(data, ["q", "site", "p"], "cross_validate, or predict at points")
    if "p" not in data["q"].dims:
        raise ValueError("A curve needs several levels, but the data have a single p.")
    data = data[[name for name in ("q", "q_lower", "q_upper", "q_observed") if name in data]]
    data = data if "site" in data.dims else data.expand_dims("site")
    data, period = with_period(data, "q", ("site", "p"))
    return data.transpose("site", period, "p"), period


def curves(
    data: xr.Dataset,
    *,
    sites: ArrayLike | None = None,
    periods: ArrayLike | None = None,
    other: xr.Dataset | None = None,
    labels: Sequence[str] | None = None,
    ax: Panels = None,
) -> Figure:
    """Draw predicted quantile curves with their band, against the observed ones if known.

    Parameters
    ----------
    data : xarray.Dataset
        From `cross_validate`, or from `predict` at points.
    sites : array_like, optional
        One row each; by default three, evenly spaced among those with most data.
    periods : array_like, optional
        One column each; by default four, evenly spaced.
    other : xarray.Dataset, optional
        The same result from a second model.
    labels : sequence of str, optional
        The name of each model.
    ax : Axes or array of Axes, optional
        One per site and period.

    Returns
    -------
    matplotlib.figure.Figure
    """
    first, period = _cells(data)
    first, titles = pick_periods(first, period, periods, 4)
    if sites is None:
        counts = first.get("q_observed", first["q"]).notnull().sum([period, "p"]).values
        fullest = np.flatnonzero(counts >= np.sort(counts)[-3:][0])
        rows = fullest[spaced(len(fullest), 3)]
    else:
        rows = positions("site", first["site"].values, sites)
    results = [first.isel(site=rows).compute()]
    ids = results[0]["site"].values
    if other is not None:
        second, name = _cells(other)
        if name != period:
            raise ValueError(f"other is by {name}, but the data are by {period}.")
        second = pick_periods(second, period, first[period].values)[0]
        results.append(second.isel(site=positions("site", second["site"].values, ids)).compute())
    names = model_names(labels, ["predicted", "other"][: len(results)])

    count = len(ids) * len(titles)
    columns = len(titles) if 1 < len(titles) <= 6 else 4
    canvas = Canvas(ax, count, columns, (2.5, 2.1) if count > 2 else (4, 3.2))
    entries: dict[int, tuple[Any, str]] = {}
    for axes, (row, column) in zip(canvas.axes, np.ndindex(len(ids), len(titles)), strict=True):
        if canvas.own and column:
            axes.sharey(canvas.axes[row * len(titles)])
        cells = [result.isel({"site": row, period: column}) for result in results]
        for i, cell in enumerate(cells):
            band = [cell[end] for end in ("q_lower", "q_upper") if end in cell]
            level = band[0].attrs.get("level", cell.attrs.get("level")) if band else None
            handle = banded_line(axes, cell["p"], cell["q"], band, i)
            entries[i] = handle, names[i] + (f", {100 * level:g}% band" if level else "")
        if "q_observed" in first:
            (dots,) = axes.plot(first["p"], cells[0]["q_observed"], "ko", markersize=3)
            entries[2] = dots, "observed"
        empty = cells[0].get("q_observed", cells[0]["q"]).isnull().all()
        title(axes, f"{ids[row]}, {titles[column]}".removesuffix(", ") + " (no data)" * bool(empty))
    canvas.label(LEVEL, quantity(first["q"].attrs))
    canvas.legend(list(entries.values()))
    return canvas.figure


def calibration(data: xr.Dataset, *, ax: Panels = None) -> Figure:
    """Draw how often the held-out band held the observed quantile, by level and by period.

    Parameters
    ----------
    data : xarray.Dataset
        From `cross_validate`, or a selection of its stations or periods.
    ax : array of two Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    require(data, ["q_observed", "q_lower", "q_upper"], "cross_validate")
    cells, period = _cells(data)
    observed, lower, upper = cells["q_observed"], cells["q_lower"], cells["q_upper"]
    inside = ((lower <= observed) & (observed <= upper)).where((observed + lower).notnull())
    canvas = Canvas(ax, 2, 2, (4.3, 3))
    by_level, by_period = canvas.axes
    steps = np.arange(cells.sizes[period])
    shares = [100 * inside.mean(["site", dim]).values for dim in (period, "p")]
    nominal = 100 * data.attrs.get("level", np.nan)
    lowest = np.nanmin([*shares[0], *shares[1], nominal, 100])
    for axes, x, share in zip(canvas.axes, (cells["p"].values, steps), shares, strict=True):
        (line,) = axes.plot(x, share, "o-", color=COLOURS[0], markersize=4)
        target = axes.axhline(nominal, color="k", linestyle="--", linewidth=1)
        axes.set(ylim=(lowest - 8, 100.8), ylabel="coverage (%)")
        axes.spines[["top", "right"]].set_visible(False)
    period_ticks(by_period, period, cells[period].values, 12)
    by_period.set_xlabel(period, **LITERAL)
    by_level.set_xlabel(LEVEL)
    entries = [(line, "held-out coverage"), (target, f"nominal {nominal:g}%")]
    canvas.legend(entries[: 1 + int(np.isfinite(nominal))])
    return canvas.figure


def reliability(data: xr.Dataset, *, ax: Panels = None) -> Figure:
    """Draw how often a threshold was passed against the held-out chance given for it.

    Cells are sorted by their chance into ten groups that each expect as many events.

    Parameters
    ----------
    data : xarray.Dataset
        From `cross_validate` with `measurements`.
    ax : Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    require(data, ["probability", "frequency", "n_measured"], "cross_validate(measurements=...)")
    data = data if "threshold" in data.dims else data.expand_dims("threshold")
    canvas, entries, about = Canvas(ax, 1, 1, (4, 4)), [], data["threshold"].attrs
    (axes,) = canvas.axes
    for i, threshold in enumerate(data["threshold"].values):
        own = data.isel(threshold=i)
        cells = np.array(
            [own[name].values.ravel() for name in ("probability", "frequency", "n_measured")]
        )
        cells = cells[:, ~np.isnan(cells).any(axis=0)]
        chance, frequency, count = cells[:, np.argsort(cells[0])]
        group = (9.999 * np.cumsum(chance * count) / (chance @ count + 1e-300)).astype(int)
        sizes, *events = (np.bincount(group, count * rate) for rate in (1, chance, frequency))
        rates = np.array(events)[:, sizes > 0] / sizes[sizes > 0]
        (line,) = axes.plot(*rates, "o-", color=COLOURS[i % len(COLOURS)], markersize=4)
        entries.append(
            (line, f"{about.get('side', 'above')} {threshold:g} {units_of(about)}".strip())
        )
    axes.axline((0.1, 0.1), (0.2, 0.2), color="k", linestyle="--", linewidth=1)
    axes.set_xscale("log")
    axes.set_yscale("log", nonpositive="mask")
    axes.spines[["top", "right"]].set_visible(False)
    canvas.label("held-out chance", "observed frequency")
    canvas.legend(entries)
    return canvas.figure


def errors(results: Mapping[str, xr.Dataset], *, ax: Panels = None) -> Figure:
    """Draw a box of the held-out squared Wasserstein errors of each model.

    Each site and period is one value. The axis is logarithmic unless an error is zero, and a
    diamond marks the mean, which is the result's `mspe`.

    Parameters
    ----------
    results : mapping
        A result of `cross_validate` for each model's name.
    ax : Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(results, Mapping) or isinstance(results, xr.Dataset) or not results:
        raise ValueError("Pass results of cross_validate by name, as in errors({'dor': cv}).")
    samples = []
    for name, result in results.items():
        require(result, ["wasserstein", "q"], "cross_validate")
        values = result["wasserstein"].values
        if not np.isfinite(values).any():
            raise ValueError(f"There is nothing to draw: every error of {name!r} is NaN.")
        samples.append(values[np.isfinite(values)])
    units = {units_of(result["q"].attrs) for result in results.values()}
    if len(units) > 1:
        raise ValueError(f"The results are in different units: {listing(sorted(units))}.")
    unit = units.pop()
    canvas = Canvas(ax, 1, 1, (max(4, 1.2 * len(samples)), 3.6))
    (axes,) = canvas.axes
    parts = axes.boxplot(
        samples,
        widths=0.5,
        whis=(5, 95),
        showmeans=True,
        patch_artist=True,
        boxprops={"facecolor": COLOURS[5]},
        medianprops={"color": "k"},
        flierprops={"marker": ".", "markersize": 3, "markeredgecolor": "0.5"},
        meanprops={"marker": "D", "markerfacecolor": COLOURS[1], "markeredgecolor": "k"},
    )
    names = [textwrap.fill(str(name), 16) for name in results]
    axes.set_xticks(range(1, len(names) + 1), names, **LITERAL)
    axes.set_yscale("log" if min(sample.min() for sample in samples) > 0 else "linear")
    axes.spines[["top", "right"]].set_visible(False)
    canvas.label("", with_units("squared Wasserstein error", unit and f"({unit})²"))
    canvas.legend([(parts["means"][0], "mean"), (parts["whiskers"][0], "5% to 95%")])
    return canvas.figure
