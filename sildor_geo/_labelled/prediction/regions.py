"""Area means over polygons, with bands from joint draws."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from numpy.typing import ArrayLike

from ..._core.answers.forecast import Forecast
from ..._core.answers.requests import Band, Request
from ..._core.answers.summary import joint_sums, summarise, with_joint_band
from ..._core.arrays import Targets, runs
from ..._core.compute.runtime import single_threaded
from ..._core.ensemble import DRAWS, Draws
from ..axes import grids
from ..axes.names import as_labels
from ..axes.overlap import overlap
from ..fitting.derived.forecasts import Recipe
from ..fitting.posterior import Fitted
from ..inputs.fields.counts import Mesh, counts_on
from ..messages import listing, warn
from ..provenance import carried
from ..scheduling import run, worker_memory
from ..waiting import announced
from . import questions
from .asking import Posed
from .blocks import encoder_of
from .joint import BLOCK_PLACES, joint_draws
from .targets import resolve

# The side of a square of about `BLOCK_PLACES` cells.
SQUARE = 32


@announced("Averaging regions")
def regional_mean(
    fit: xr.DataTree,
    regions: Any,
    grid: xr.Dataset,
    *,
    names: str | None = None,
    weights: xr.DataArray | str | os.PathLike[str] | None = None,
    level: float | None = 0.95,
    band: str = "latent",
    draws: int = DRAWS,
    periods: ArrayLike | None = None,
    p: ArrayLike | None = None,
    threshold: ArrayLike | None = None,
    below: bool = False,
    expectation: bool = False,
    pool: bool = False,
    year: float | None = None,
    trend: bool = False,
    seed: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Average quantiles, a chance or the mean over polygons, with a band from joint draws.

    Cells are weighted by the true area they share with the polygon, or by `weights`. The estimate
    is the weighted mean of the map, over every cell. The band is that of the same mean of the
    draws that `sample` gives; ``level=None`` skips it, and is several times quicker.

    Parameters
    ----------
    fit : xarray.DataTree
    regions : GeoDataFrame, GeoSeries or path
        Polygons such as states or watersheds. A warning names those of which over a tenth is off
        the grid, or over half is masked or lacks a covariate.
    grid : xarray.Dataset
        A regular grid with the fit's covariates.
    names : str, optional
        The column that names the regions; by default the index.
    weights : xarray.DataArray, path or str, optional
        Counts per cell, such as people, and not densities: a field, a raster file, or the name of
        a variable of the grid. Counts on another regular grid, in any CRS, are conserved. A cell
        partly in a polygon counts in proportion. Missing counts are zero, and negative ones an
        error. A region with no weight is NaN, with a warning.
    level, draws, periods, p, pool, year
        As in `predict`.
    band : {"latent", "long_run"}
        As in `predict`.
    threshold, below : optional
        Average the result of `exceedance` instead.
    expectation : bool
        Average the mean measurement instead; with a threshold, its mean excess.
    trend : bool
        Average the result of `trend` instead, with its `estimate`, `lower` and `upper`.
    seed : int, optional
    progress : bool, optional

    Returns
    -------
    xarray.Dataset
        `q`, `q_lower` and `q_upper` on (region, period, p): the area mean of each quantile.
        A chance is called `probability` and the mean `expectation`, with bands likewise.
        `beyond_levels` marks what comes from a tail over most of a region.
        `area` is the area that was averaged, in km2. With `weights`, `weight` is the total count
        that was averaged. Both leave out cells that are masked or lack a covariate.

    Examples
    --------
    >>> import geopandas, shapely, sildor_geo as sg
    >>> fit = sg.simulate(seed=0).sildor.fit(seed=0)
    >>> west = geopandas.GeoSeries([shapely.box(0, 0, 0.5, 1)], index=["west"])
    >>> mean = fit.sildor.regional_mean(west, sg.make_grid((0, 0, 1, 1), 0.1, None), seed=0)
    >>> round(mean.area.item(), 2)
    0.5
    """
    poser = partial(
        questions.chosen,
        p=p,
        threshold=threshold,
        below=below,
        expectation=expectation,
        by_place=False,
    )
    return ask_regions(
        Fitted.of(fit),
        poser,
        regions,
        grid,
        names=names,
        weights=weights,
        draws=draws,
        periods=periods,
        seed=seed,
        progress=progress,
        level=level,
        band=band,
        pool=pool,
        year=year,
        trend=trend,
    )


def ask_regions(
    fitted: Fitted,
    poser: questions.Poser,
    regions: Any,
    grid: xr.Dataset,
    *,
    names: str | None = None,
    weights: xr.DataArray | str | os.PathLike[str] | None = None,
    draws: int = DRAWS,
    periods: ArrayLike | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Average the answer to any question, as `regional_mean` does; see `Posed.of` for options."""
    setup, shapes = fitted.setup, grids.read_shapes(regions)
    if not hasattr(shapes, "total_bounds"):
        raise TypeError(
            f"regions must be a GeoDataFrame, GeoSeries or path, not {type(regions).__name__}."
        )
    if names is not None and names not in getattr(shapes, "columns", ()):
        raise ValueError(f"names={names!r} is not a column of the regions.")
    labels = as_labels(shapes.index if names is None else shapes[names])
    places = resolve(setup, grid, periods)
    if not places.gridded or places.x.ndim != 1 or min(places.sizes.values()) < 2:
        raise ValueError("grid must have one coordinate per axis, as sg.make_grid gives.")
    encoder, arrays = encoder_of(fitted, places), places.arrays(setup.period)
    posed = Posed.of(fitted, poser(fitted, places), places, joint=True, **options)
    request, jointly = posed.request, joint_draws(draws, seed)
    forecast = Recipe.of(fitted, places.periods, jointly, request).deferred()
    mapped = Recipe.of(fitted, places.periods, Draws(), replace(request, level=None)).deferred()
    cells = None if weights is None else Mesh.around(places.x.values, places.y.values, places.crs)
    counts = None if cells is None else counts_on(grid, cells, weights)
    tasks, (areas, totals, covered, usable) = [], np.zeros((4, len(labels)))
    polygons = grids.projected_shapes(shapes, places.crs)
    for r, polygon in enumerate(polygons):
        shared, fractions, covered[r] = overlap(
            places.x.values, places.y.values, places.crs, polygon
        )
        mask = arrays[2] & (shared > 0)[..., None]
        inside, valid, targets = encoder.encode(*arrays[:2], mask, *arrays[3:])
        area = shared[inside] * valid.all(axis=0)
        weight = area if counts is None else counts[inside] * fractions[inside] * (area > 0)
        areas[r], totals[r] = area.sum(), weight.sum()
        usable[r] = area.sum() / (shared.sum() or 1)
        if weight.any():
            used = np.flatnonzero(weight)
            targets, shares = targets.take(used), weight[used] / weight.sum()
            task = _estimate(mapped, targets, shares, request)
            if request.level:
                sums = _joint_sums(forecast, targets, shares, request, np.argwhere(inside)[used])
                task = dask.delayed(with_joint_band)(
                    task, sums, forecast, dask.delayed(request, traverse=False)
                )
            tasks.append(task)
    if not areas.all():
        warn(f"The regions {listing(labels[areas == 0])} overlap no usable cell, and are NaN.")
    _warn_of_parts(labels, covered, usable)
    if (empty := (areas > 0) & (totals == 0)).any():
        warn(f"The regions {listing(labels[empty])} have no weight, and are NaN.")
    shape = (
        len(request.statistics),
        request.quantity.rows,
        len(places.periods) if request.pool is None else 1,
    )
    values = np.full((len(labels), *shape), np.nan)
    values[totals > 0] = np.reshape(run(tasks, "Regions", progress), (-1, *shape))
    variables = posed.variables(values.transpose(1, 3, 2, 0), ("region",))
    variables["area"] = xr.Variable("region", areas, {} if places.crs is None else {"units": "km2"})
    if counts is not None:
        variables["weight"] = xr.Variable("region", totals, {"long_name": "total weight"})
    coords = {"region": xr.Variable("region", labels), setup.period: places.coords[setup.period]}
    result = posed.label(variables, coords).transpose("region", ...)
    return result.assign_attrs(
        fitted.attrs | carried(fitted.attrs, f"regional means from {draws} draws")
    )


def _warn_of_parts(labels: np.ndarray, covered: np.ndarray, usable: np.ndarray) -> None:
    """Name the regions whose mean leaves out much of them, given the shares that it holds."""
    # The second limit is looser, as a mask always takes some cells along a region's own border.
    for kept, limit, why, fix in (
        (covered, 0.9, "off the grid", "Use a grid that covers them"),
        (
            usable,
            0.5,
            "on cells that are masked or lack a covariate",
            "Check the grid's mask and covariates",
        ),
    ):
        if len(short := np.flatnonzero((kept < limit) & (usable > 0))):
            worst = short[kept[short].argmin()]
            warn(
                f"Much of the regions {listing(labels[short])} lies {why} (about "
                f"{1 - kept[worst]:.0%} of {listing(labels[[worst]])}), and their means are of "
                f"the rest. {fix}, or clip the regions."
            )


def _estimate(forecast: Delayed, targets: Targets, shares: np.ndarray, request: Request) -> Delayed:
    """The map's weighted mean, block by block: the estimate and any mark, on (:, row, period)."""
    request = replace(request, level=None, band=Band.LATENT)
    jobs = [
        dask.delayed((targets.take(run), shares[run], request), traverse=False)
        for run in runs(np.arange(len(shares)), grids.BLOCK_CELLS)
    ]
    return dask.delayed(_total)([dask.delayed(_block_sum)(forecast, job) for job in jobs])


def _block_sum(forecast: Forecast, job: tuple[Targets, np.ndarray, Request]) -> np.ndarray:
    """The weighted sum, the least and the greatest of some cells' summaries."""
    targets, shares, request = job
    with single_threaded():
        found = list(summarise(forecast, targets, request))
    order, values = (np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True))
    # Unlike a matrix product this adds every level in the same order, which keeps curves rising.
    total = (shares[order] * values).sum(axis=-1)
    return np.array([total, values.min(axis=-1), values.max(axis=-1)])


def _total(blocks: list[np.ndarray]) -> np.ndarray:
    sums, least, greatest = np.stack(blocks, axis=1)
    # The clip undoes rounding, where every cell is on a bound.
    return sums.sum(axis=0).clip(least.min(axis=0), greatest.max(axis=0))


def _joint_sums(
    forecast: Delayed, targets: Targets, shares: np.ndarray, request: Request, cells: np.ndarray
) -> Delayed:
    """The weighted sums of joint draws over all of a region's (row, column) cells."""
    # Square by square, so that a block's cells share their nearest stations.
    order = np.lexsort((cells // SQUARE).T)
    jobs = [
        dask.delayed((targets.take(run), shares[run], request), traverse=False)
        for run in runs(order, BLOCK_PLACES)
    ]
    return dask.delayed(sum)([dask.delayed(_block_draws)(forecast, job) for job in jobs])


def _block_draws(forecast: Forecast, job: tuple[Targets, np.ndarray, Request]) -> np.ndarray:
    with single_threaded(), worker_memory():
        return joint_sums(forecast, *job)
