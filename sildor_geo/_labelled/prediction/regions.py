"""Area means over polygons, with bands from joint draws."""

import math
from typing import Any

import dask
import numpy as np
import pyproj
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from ..._core.answers.forecast import Forecast
from ..._core.answers.requests import Request
from ..._core.answers.summaries import summarise_mean
from ..._core.arrays import Targets
from ..._core.compute.runtime import single_threaded
from ..._core.models.settings import flag, whole
from ..._core.protocol import DRAWS
from ..._core.spatial.space import EARTH_RADIUS_KM
from ..axes import geometry, grids
from ..axes.names import as_labels
from ..fitting.posterior import Fitted
from ..messages import listing, warn
from ..provenance import carried
from ..scheduling import run
from .blocks import Recipe, check_draws, encoder_of
from .joint import seed_sequence
from .questions import Question
from .targets import Target, resolve

REGION_POINTS = 500


def regional_mean(
    fit: xr.DataTree,
    regions: Any,
    grid: xr.Dataset,
    *,
    names: str | None = None,
    level: float = 0.95,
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

    Cells are weighted by the true area they share with the polygon. In a polygon of more than
    500 cells, neighbouring cells are merged down to about that many first.

    Parameters
    ----------
    fit : xarray.DataTree
    regions : GeoDataFrame, GeoSeries or path
        Polygons such as states or watersheds.
    grid : xarray.Dataset
        A regular grid with the fit's covariates.
    names : str, optional
        The column that names the regions; by default the index.
    level, draws, periods, p, pool, year
        As in `predict`.
    band : {"latent", "long_run"}
        As in `predict`.
    threshold, below : optional
        Average the result of `exceedance` instead.
    expectation : bool
        Average the mean measurement instead.
    trend : bool
        Average the result of `trend` instead, with its `estimate`, `lower` and `upper`.
    seed : int, optional
    progress : bool, optional

    Returns
    -------
    xarray.Dataset
        `q`, `q_lower` and `q_upper` on (region, period, p): the area mean of each quantile.
        A chance is called `probability` and the mean `expectation`, with bands likewise.
        `area` is the area that was averaged, in km2.

    Examples
    --------
    >>> import geopandas, shapely, sildor_geo as sg
    >>> fit = sg.simulate(seed=0).sildor.fit(seed=0)
    >>> west = geopandas.GeoSeries([shapely.box(0, 0, 0.5, 1)], index=["west"])
    >>> mean = fit.sildor.regional_mean(west, sg.make_grid((0, 0, 1, 1), 0.1, None), seed=0)
    >>> round(mean.area.item(), 2)
    0.5
    """
    fitted, shapes = Fitted.of(fit), grids.read_shapes(regions)
    setup = fitted.setup
    question = Question.chosen(setup, p, threshold, below, expectation)
    if flag("trend", trend) and year is not None:
        raise ValueError("Give trend=True or year=, not both.")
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
    question = question.banded(level, band, joint=True).pooled(pool, places.periods)
    question = question.change(fitted) if trend else question.in_year(fitted, year)
    request, count = question.request, check_draws(whole("draws", draws, 1))
    forecast = Recipe.of(fitted, places, count, request).deferred()
    tasks, areas = [], np.zeros(len(labels))
    polygons = grids.projected_shapes(shapes, places.crs)
    for r, stream in enumerate(seed_sequence(seed).spawn(len(labels))):
        weights = _overlap(places, polygons[r])
        mask = arrays[2] & (weights > 0)[..., None]
        inside, valid, targets = encoder.encode(*arrays[:2], mask, *arrays[3:])
        weight = weights[inside] * valid.all(axis=0)
        if weight.any():
            areas[r], merged = weight.sum(), _merge(targets, weight, np.argwhere(inside))
            job = dask.delayed((*merged, request, stream), traverse=False)
            tasks.append(dask.delayed(_average)(forecast, job))
    if not areas.all():
        warn(f"The regions {listing(labels[areas == 0])} overlap no usable cell, and are NaN.")
    shape = (3 if request.level else 1, 1 if pool else len(places.periods), request.rows)
    values = np.full((len(labels), *shape), np.nan)
    values[areas > 0] = np.reshape(run(tasks, "Regions", progress), (-1, *shape))
    variables = question.variables(np.moveaxis(values, 0, -1), ("region",))
    variables.pop("beyond_levels", None)
    variables["area"] = xr.Variable("region", areas, {} if places.crs is None else {"units": "km2"})
    coords = {"region": xr.Variable("region", labels), setup.period: places.coords[setup.period]}
    result = question.label(variables, coords).transpose("region", ...)
    return result.assign_attrs(
        fitted.attrs | carried(fitted.attrs, f"regional means from {draws} draws")
    )


def _overlap(grid: Target, polygon: shapely.Geometry) -> np.ndarray:
    """The area that each cell shares with a polygon."""
    x, y, areas = grid.x.values, grid.y.values, np.zeros(tuple(grid.sizes.values()))
    if polygon is None or polygon.is_empty:
        return areas
    west, south, east, north = polygon.bounds
    lonlat = geometry.is_lonlat(grid.crs)
    wide = np.abs(np.gradient(np.unwrap(x, period=360) if lonlat else x)) / 2
    tall = np.abs(np.gradient(y)) / 2
    if lonlat:
        x = (x + wide - west) % 360 + west - wide
    near = (
        ((y + tall > south) & (y - tall < north))[:, None] & (x + wide > west) & (x - wide < east)
    )
    i, j = np.nonzero(near)
    cells = shapely.box(x[j] - wide[j], y[i] - tall[i], x[j] + wide[j], y[i] + tall[i])
    shapely.prepare(polygon)
    shared = shapely.area(cells) * shapely.intersects(polygon, cells)
    edge = (shared > 0) & ~shapely.contains_properly(polygon, cells)
    shared[edge] = shapely.area(shapely.intersection(cells[edge], polygon))
    if grid.crs is not None and grid.crs.is_geographic:
        shared *= np.cos(np.radians(y[i])) * np.radians(EARTH_RADIUS_KM) ** 2
    elif grid.crs is not None and len(i):
        projection = pyproj.Proj(grid.crs)
        lon, lat = geometry.reproject(x[j], y[i], grid.crs, grid.crs.geodetic_crs)
        shared *= (grid.crs.axis_info[0].unit_conversion_factor / 1000) ** 2
        shared /= projection.get_factors(lon.tolist(), lat.tolist()).areal_scale
    areas[near] = shared
    return areas


def _merge(targets: Targets, weight: np.ndarray, cells: np.ndarray) -> tuple[Targets, np.ndarray]:
    """Replace squares of cells by their weighted mean position and covariates."""
    used = np.flatnonzero(weight)
    targets, weight = targets.take(used), weight[used]
    side = math.ceil(math.sqrt(len(used) / REGION_POINTS))
    square = np.unique(cells[used] // side, axis=0, return_inverse=True)[1].ravel()
    total = np.bincount(square, weight)

    def mean(values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(total), *values.shape[:-1][::-1]))
        np.add.at(sums, square, (values * weight).T)
        return sums.T / total

    points = mean(targets.points.T).T
    if points.shape[1] == 3:
        points *= EARTH_RADIUS_KM / np.linalg.norm(points, axis=1, keepdims=True)
    return Targets(points, np.full(len(total), -1), mean(targets.z)), total / total.sum()


def _average(
    forecast: Forecast, job: tuple[Targets, np.ndarray, Request, np.random.SeedSequence]
) -> np.ndarray:
    targets, weights, request, seed = job
    with single_threaded():
        return summarise_mean(forecast, targets, weights, request, np.random.default_rng(seed))
