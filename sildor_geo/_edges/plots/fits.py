"""Plots of a fit's effects, chains and spatial correlation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._core.arguments import number
from ..._core.spatial.kernels import matern
from ..._labelled.assessment import responses
from ..._labelled.assessment.effects import effects as summarise
from ..._labelled.fitting.diagnostics import convergence
from ..._labelled.messages import listing
from .drawing.canvas import COLOURS, LITERAL, Canvas, Panels, banded_line, period_ticks, title
from .drawing.labels import LEVEL, model_names, pretty_units, quantity, units_of, with_units
from .drawing.slices import positions, read_fit

LEADING = 4


def _aligned(first: xr.Dataset, second: xr.Dataset, scales: list[dict[str, float]]) -> xr.Dataset:
    """The second fit's effects, refused if they do not mean the same as the first's."""
    if first.attrs["transform"] != second.attrs["transform"]:
        raise ValueError(
            f"The fits' transforms differ ({first.attrs['transform']} and "
            f"{second.attrs['transform']}), so their effects cannot share an axis."
        )
    if not set(first["term"].values[1:]) & set(second["term"].values) and first.sizes["term"] > 1:
        raise ValueError(f"other has none of the terms {listing(first['term'].values[1:])}.")
    # Fits to different stations scale a covariate by different ranges.
    ratios = [scales[0].get(term, 1) / scales[1].get(term, 1) for term in second["term"].values]
    return second * xr.DataArray(ratios, dims="term")


def effects(
    fit: xr.DataTree,
    *,
    level: float = 0.95,
    truth: xr.DataArray | None = None,
    other: xr.DataTree | None = None,
    labels: Sequence[str] | None = None,
    by_period: bool = False,
    ax: Panels = None,
) -> Figure:
    """Draw each term's effect against the quantile level, with its pointwise band.

    A panel's title has the first fit's `p_zero` and `p_constant`.

    Parameters
    ----------
    fit : xarray.DataTree
    level : float
        The probability of the band.
    truth : xarray.DataArray, optional
        Known effects on (term, p), such as ``sg.simulate().true_effects``, drawn as they are.
    other : xarray.DataTree, optional
        A second fit with the same transform. Its slopes are rescaled to the first fit's change
        in each covariate; its intercept stays at its own lower bounds.
    labels : sequence of str, optional
        The name of each fit; by default that of its model.
    by_period : bool
        Draw each effect against the period instead, at the lowest, middle and highest level.
    ax : Axes or array of Axes, optional
        One per term.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if by_period:
        if not (truth is None and other is None and labels is None):
            raise ValueError("by_period=True draws one fit; leave out truth, other and labels.")
        return _effects_by_period(fit, level, ax)
    fits = [fit] if other is None else [fit, other]
    setups, results = [read_fit(f).setup for f in fits], [summarise(f, level) for f in fits]
    usual = [type(setup.model).__name__ for setup in setups]
    names = model_names(labels, usual if len(set(usual)) == len(usual) else ["fit", "other"])
    first, terms = results[0], results[0]["term"].values.tolist()
    if other is not None:
        scales = [
            {c.name: c.high - c.low for c in s.covariates if not c.categories} for s in setups
        ]
        results[1] = _aligned(first, results[1], scales)
    if truth is not None:
        if not isinstance(truth, xr.DataArray) or set(truth.indexes) != {"term", "p"}:
            raise ValueError("truth must be a DataArray with the coordinates term and p.")
        if not set(terms) & set(truth["term"].values):
            raise ValueError(f"truth has none of the terms {listing(terms)}.")

    canvas = Canvas(ax, len(terms), 2 if len(terms) == 4 else 3, (3.2, 2.9))
    tested = summarise(fit, simultaneous=True)
    entries: dict[int, tuple[Any, str]] = {}
    for axes, term, change in zip(canvas.axes, terms, first["change"].values, strict=True):
        for i, result in enumerate(results):
            if term in result["term"]:
                row = result.sel(term=term)
                handle = banded_line(axes, row["p"], row["estimate"], [row.lower, row.upper], i)
                entries[i] = handle, f"{names[i]}, {100 * level:g}% band"
        if truth is not None and term in truth["term"]:
            entries[2] = axes.plot(truth["p"], truth.sel(term=term), "k:")[0], "truth"
        _name_term(axes, term, change)
        if term != "intercept":
            axes.set_title(
                f"{axes.get_title()}\n{_tests(tested.sel(term=term))}", fontsize="medium", **LITERAL
            )
    canvas.label(LEVEL, quantity(first["estimate"].attrs))
    canvas.legend(list(entries.values()))
    return canvas.figure


def _tests(term: xr.Dataset) -> str:
    zero, constant = (float(term[name]) for name in ("p_zero", "p_constant"))
    texts = ["< 0.01" if p < 0.01 else f"= {p:.2f}" for p in (zero, constant)]
    return "zero: p {}; flat: p {}".format(*texts)


def _name_term(axes: Axes, term: str, change: str) -> None:
    if term != "intercept":
        axes.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    title(axes, f"{term}\n{change if change.startswith('against') else pretty_units(change)}")


def _three_levels(axes: Axes, x: Any, result: xr.Dataset, level: float) -> list[tuple[Any, str]]:
    """Draw the lowest, middle and highest level; give the legend's entries."""
    entries = []
    for i, s in enumerate(np.unique([0, result.sizes["p"] // 2, result.sizes["p"] - 1])):
        row = result.isel(p=s)
        handle = banded_line(axes, x, row["estimate"], [row.lower, row.upper], i)
        entries.append((handle, f"p = {float(row['p']):g}, {100 * level:g}% band"))
    return entries


def _effects_by_period(fit: xr.DataTree, level: float, ax: Panels) -> Figure:
    period = read_fit(fit).setup.period
    result = summarise(fit, level, by_period=True)
    terms, steps = result["term"].values.tolist(), np.arange(result.sizes[period])
    canvas = Canvas(ax, len(terms), 2 if len(terms) == 4 else 3, (3.6, 2.9))
    for axes, term, change in zip(canvas.axes, terms, result["change"].values, strict=True):
        entries = _three_levels(axes, steps, result.sel(term=term), level)
        period_ticks(axes, period, result[period].values, 6)
        _name_term(axes, term, change)
    canvas.label(period, quantity(result["estimate"].attrs))
    canvas.legend(entries)
    return canvas.figure


def response(
    fit: xr.DataTree, name: str | None = None, *, level: float = 0.95, ax: Panels = None
) -> Figure:
    """Draw `sildor_geo.response` at the lowest, middle and highest level.

    Parameters
    ----------
    fit : xarray.DataTree
    name : str, optional
        A numeric covariate; by default each of them.
    level : float
        The probability of the band.
    ax : Axes or array of Axes, optional
        One per covariate.

    Returns
    -------
    matplotlib.figure.Figure
    """
    numeric = [c.name for c in read_fit(fit).setup.covariates if not c.categories]
    if not (names := numeric if name is None else [name]):
        raise ValueError("The fit has no numeric covariate, so there is no response to draw.")
    results = {name: responses.response(fit, name, level=level) for name in names}
    canvas = Canvas(ax, len(names), 2 if len(names) == 4 else 3, (3.8, 3))
    canvas.label("", quantity(results[names[0]]["estimate"].attrs))
    for axes, (name, result) in zip(canvas.axes, results.items(), strict=True):
        entries = _three_levels(axes, result[name], result, level)
        axes.axhline(0, color="0.6", linewidth=0.8, zorder=0)
        axes.set_xlabel(with_units(name, units_of(result[name].attrs)), **LITERAL)
    canvas.legend(entries)
    return canvas.figure


def traces(
    fit: xr.DataTree, *, parameters: str | Sequence[str] | None = None, ax: Panels = None
) -> Figure:
    """Draw each chain's kept draws, to see whether the chains agree.

    Parameters
    ----------
    fit : xarray.DataTree
    parameters : sequence of str, optional
        Rows of `sildor_geo.summary`. By default each effect at the level nearest the median,
        and the range and spatial share of the leading component.
    ax : Axes or array of Axes, optional
        One per parameter.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fitted = read_fit(fit)
    setup = fitted.setup
    names, values = convergence.monitored(fitted, 1 if parameters is None else None)
    levels = setup.network.p
    betas = len(setup.terms) * len(levels)
    if parameters is None:
        rows = np.r_[np.abs(levels - 0.5).argmin() : betas : len(levels), betas : len(names)]
    else:
        rows = positions("parameter", np.array(names), parameters)
    units = pretty_units(setup.data["q"].attrs.get("units", ""))
    units = f"{setup.transform}({units})" if setup.transform and units else units
    canvas = Canvas(ax, len(rows), 2, (4.6, 1.8))
    canvas.label("draw", "")
    for axes, row, rhat in zip(
        canvas.axes, rows, convergence.diagnose(values[rows], "rhat"), strict=True
    ):
        lines = [
            axes.plot(chain, color=COLOURS[i % len(COLOURS)], linewidth=0.6, alpha=0.7)[0]
            for i, chain in enumerate(values[row])
        ]
        if row < betas:
            axes.set_ylabel(units, **LITERAL)
        elif names[row].startswith("range"):
            axes.set(yscale="log", ylabel="" if setup.crs is None else "km")
        title(axes, names[row] + (f"   R-hat {rhat:.2f}" if np.isfinite(rhat) else ""))
    canvas.legend([(line, f"chain {i}") for i, line in enumerate(lines)])
    return canvas.figure


def correlation(fit: xr.DataTree, *, level: float = 0.95, ax: Panels = None) -> Figure:
    """Draw the fitted correlation between two places against their distance.

    A curve is the posterior mean of the spatial share times the Matern correlation, so it
    starts below 1 by the part that no neighbour can predict. The default model shows the four
    components with the most variance. With a learned distance it holds for places alike in
    their covariates, in an average direction, and only roughly.

    Parameters
    ----------
    fit : xarray.DataTree
        Of a spatial model.
    level : float
        The probability of the band.
    ax : Axes or array of Axes, optional
        Each takes one component, largest first.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fitted, tail = read_fit(fit), (1 - number("level", level, 0, 1)) / 2
    setup = fitted.setup
    parts = setup.model.structure(setup.network, fitted.stored())
    if not parts:
        raise ValueError(
            f"{type(setup.model).__name__} has no spatial correlation to draw. Fit with "
            "model='componentwise', 'separable' or 'paper'."
        )
    smoothness = vars(setup.model)["smoothness"]
    # Points crowd towards zero, where a short range does all its falling.
    distance = setup.network.space.extent()[1] * np.linspace(0, 1, 101) ** 2
    variance = np.median(parts["variance"], axis=0)
    leading = np.argsort(-variance)[: LEADING if ax is None else max(np.size(np.array(ax)), 1)]
    canvas = Canvas(ax, len(leading), 2, (5.5, 3.4) if len(leading) == 1 else (3.8, 2.4))
    for axes, k in zip(canvas.axes, leading, strict=True):
        scaled = distance / parts["range"][:, k, None]
        draws = parts["spatial_share"][:, k, None] * matern(scaled, 1, smoothness)
        band = list(np.quantile(draws, [tail, 1 - tail], axis=0))
        handle = banded_line(axes, distance, draws.mean(axis=0), band)
        axes.set(xlim=(0, distance[-1]), ylim=(0, 1))
        share = f" ({variance[k] / variance.sum():.1%} of variance)" if len(variance) > 1 else ""
        title(axes, f"{parts['label'][k]}{share}")
    canvas.label("distance" if setup.crs is None else "distance (km)", "correlation")
    canvas.legend([(handle, f"posterior mean, {100 * level:g}% band")])
    return canvas.figure
