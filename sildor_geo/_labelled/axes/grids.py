"""Regular grids, and their division into blocks."""

import math
import os
from typing import Any

import dask.array as da
import numpy as np
import pyproj
import shapely
import xarray as xr

from ..._core.arguments import number
from . import geometry
from .rings import folded, joined, mended

MAX_CELLS = 100_000_000
BLOCK_CELLS = 6400
# Metres. An outline that takes so long a step has left the map and come in on the far side.
_TEAR = 2e6


def read_shapes(region: Any) -> Any:
    """A GeoDataFrame or GeoSeries as it is, or read from a GIS file."""
    import geopandas

    if not isinstance(region, str | os.PathLike):
        return region
    try:
        return geopandas.GeoDataFrame(geopandas.read_file(region)).set_geometry("geometry")
    except (RuntimeError, ValueError) as error:
        raise ValueError(f"{region} is not a readable GIS file: {error}") from error


def projected_shapes(shapes: Any, crs: pyproj.CRS | None) -> np.ndarray:
    """Valid shapely geometries of a GeoDataFrame or GeoSeries in `crs`."""
    own, source = shapes.geometry.to_numpy(), shapes.geometry.crs
    if (system := source or crs) is not None and system.is_geographic:
        own = np.array([mended(shape, dense=False) for shape in own], object)
    if source is not None and crs is not None and source != crs:
        # A long straight edge, such as a parallel, bends when it is projected.
        step = np.ptp(shapes.geometry.total_bounds.reshape(2, 2), axis=0).max() / 500
        own = shapely.segmentize(own, step) if step > 0 else own
        own = np.array([_projected(shape, source, crs) for shape in own], object)
    return shapely.make_valid(own)


def _projected(
    shape: shapely.Geometry | None, source: pyproj.CRS, target: pyproj.CRS
) -> shapely.Geometry | None:
    """A shape with short edges in another CRS, mended where that tears it."""
    if shape is None or shape.is_empty:
        return shape
    moved = _moved(shape, source, target)
    if target.is_geographic:
        return mended(moved, dense=True)
    rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(moved)))
    metres = target.axis_info[0].unit_conversion_factor
    lines = [shapely.get_coordinates(ring) * metres for ring in rings]
    if not any(np.isfinite(at).all() and np.abs(np.diff(at, axis=0)).max() > _TEAR for at in lines):
        return moved
    # The edge of the map, opposite its central meridian, runs through the shape: cut it there.
    degrees = target.geodetic_crs or geometry.WGS84
    operation = ((target.is_bound and target.source_crs) or target).coordinate_operation
    settings = operation.params if operation else []
    middle = next((float(own.value) for own in settings if "Longitude" in own.name), 0.0)
    whole = shapely.make_valid(_projected(shape, source, degrees))
    within = shapely.box(middle - 180 + 1e-7, -90, middle + 180 - 1e-7, 90)
    return _moved(shapely.segmentize(folded(whole, middle - 180) & within, 0.5), degrees, target)


def _moved(shape: shapely.Geometry, source: pyproj.CRS, target: pyproj.CRS) -> shapely.Geometry:
    return shapely.transform(
        shape,
        lambda at: np.column_stack(geometry.reproject(at[:, 0], at[:, 1], source, target)),
    )


def make_grid(region: Any, resolution: float, crs: Any = "EPSG:4326") -> xr.Dataset:
    """Make a regular, north-up grid over a region.

    Parameters
    ----------
    region : tuple, geometry, GeoDataFrame, GeoSeries or path
        Bounds ``(xmin, ymin, xmax, ymax)`` or a shapely geometry, in `crs`; or shapes with a
        CRS of their own. Shapes also mask: cells whose centre is outside are not predicted.
        For a shape across or split at 180 degrees, the longitudes run on past it.
    resolution : float
        The side of a cell, in the unit of `crs`.
    crs : optional
        Anything pyproj reads, or None for abstract coordinates.

    Returns
    -------
    xarray.Dataset
        Cell centres `x` and `y` (`lon` and `lat` if geographic), `spatial_ref` and `mask`.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> dict(sg.make_grid((-110, 35, -100, 40), 0.5, "EPSG:4326").sizes)
    {'lat': 10, 'lon': 20}
    """
    step, system = number("resolution", resolution), None if crs is None else geometry.as_crs(crs)
    globe = system is not None and system.is_geographic
    if isinstance(region, str | os.PathLike):
        region = read_shapes(region)
    if hasattr(region, "total_bounds"):
        region = shapely.union_all(projected_shapes(region, system))
    elif isinstance(region, shapely.Geometry) and globe:
        region = mended(region, dense=False)
    outline = region if isinstance(region, shapely.Geometry) else None
    if outline is not None and globe:
        outline = joined(outline)
    bounds = np.asarray(region if outline is None else outline.bounds)
    if bounds.shape != (4,) or bounds.dtype.kind not in "iuf" or not np.isfinite(bounds).all():
        raise ValueError(f"region must be (xmin, ymin, xmax, ymax) or shapes, not {region!r}.")
    west, south, east, north = bounds.astype(float)
    geometry.check_positions(np.array([west, east]), np.array([south, north]), system)
    if geometry.is_lonlat(system) and east < 0 < west:
        east += 360  # across the date line
    if not (west < east and south < north):
        raise ValueError(f"region {bounds.tolist()} is empty; give (xmin, ymin, xmax, ymax).")
    columns, rows = (math.ceil(round(side / step, 6)) for side in (east - west, north - south))
    unit = "" if system is None else f" {system.axis_info[0].unit_name}"
    if columns * rows > MAX_CELLS:
        raise ValueError(
            f"resolution={step:g}{unit} gives {columns * rows:,} cells, above the limit of "
            f"{MAX_CELLS:,}; a monthly cube would need {columns * rows * 2736 / 1e9:,.0f} GB of "
            "memory or storage. The resolution is in the unit of the CRS."
        )
    if step > max(east - west, north - south):
        raise ValueError(
            f"resolution={step:g}{unit} is larger than the region, which is {east - west:g} wide. "
            "Both are in the unit of the CRS; pass shapes as a GeoDataFrame to have them projected."
        )
    if globe and north - step * (rows - 0.5) < -90:
        # No centre may lie beyond the pole, so the rows are counted from there.
        rows -= step * (rows - 0.5) > 180
        north = step * rows - 90
    x, y = west + step * (np.arange(columns) + 0.5), north - step * (np.arange(rows) + 0.5)
    mask = np.ones((rows, columns), bool)
    if outline is not None:
        shapely.prepare(outline)
        mask = shapely.intersects_xy(outline, x, y[:, None])
        if not mask.any():
            raise ValueError("No cell centre is inside the region; use polygons, or finer cells.")
    x_name, y_name = geometry.axis_names(system)
    x_attrs, y_attrs = geometry.axis_attrs(system)
    coords = {
        y_name: (y_name, y, y_attrs | {"axis": "Y"}),
        x_name: (x_name, x, x_attrs | {"axis": "X"}),
        "mask": ((y_name, x_name), mask, {"long_name": "cell is inside the region"}),
    }
    return xr.Dataset(coords=coords | geometry.crs_coords(system))


def block_shape(data: xr.Dataset, dims: tuple[Any, ...]) -> dict[Any, Any]:
    """The data's own chunks along `dims`, or even blocks of about `BLOCK_CELLS` cells."""
    for variable in data.variables.values():
        if variable.chunks and set(dims) <= set(variable.dims):
            own = {dim: variable.chunksizes[dim] for dim in dims}
            if math.prod(max(sizes) for sizes in own.values()) <= 10 * BLOCK_CELLS:
                return own
    blocks, room = {}, float(BLOCK_CELLS)
    for left, dim in zip(
        range(len(dims), 0, -1), sorted(dims, key=data.sizes.__getitem__), strict=True
    ):
        size = data.sizes[dim]
        blocks[dim] = math.ceil(size / math.ceil(size / room ** (1 / left)))
        room /= blocks[dim]
    return blocks


def lazy(variable: xr.Variable, dims: tuple[Any, ...], blocks: dict[Any, Any]) -> da.Array:
    """A variable as a dask array on `dims`, of length one along those it does not have."""
    variable = variable.to_base_variable()
    chunks = {dim: blocks.get(dim, -1) for dim in variable.dims}
    if variable.chunks:
        variable = variable.chunk(chunks)
    # Values in memory are arranged before they are cut, which saves two tasks per block.
    return variable.set_dims(dims).transpose(*dims).chunk(chunks).data


def mask_of(data: xr.Dataset, dims: tuple[Any, ...]) -> xr.Variable:
    """Which places to work on: those where a `mask` on these dimensions is set, or all."""
    if "mask" in data.variables and set(data["mask"].dims) <= set(dims):
        mask = data["mask"].variable
        return mask if mask.dtype == bool else mask.fillna(0) != 0
    return xr.Variable((), True)
