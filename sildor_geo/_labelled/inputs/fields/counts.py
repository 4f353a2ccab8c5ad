"""Carry counts, such as people per pixel, onto a grid without making or losing any.

A pixel's count is spread evenly over the pixel, and a cell gets the part that it covers. In one
CRS those parts are exact. Across two, pixels are quartered until they are small beside a cell.
"""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import pyproj
import xarray as xr
from scipy import sparse

from ...axes import geometry
from ...messages import listing, warn
from ..datasets.fills import without_voids
from .decoding import readable, tiled
from .interpolation import Lattice

# Across two systems, a piece of a pixel is small enough once it spans this share of a cell.
SMALL = 0.25
MOST_SPLITS, PIECES_AT_ONCE, PROBES = 16, 50_000, 200
# Edges closer than this share of a pixel or cell are one edge, rounded in two ways.
SAME_EDGE = 1e-3
_PER_AREA = re.compile(r"(?i)m[i*^]*-2|ha[*^]*-1|(?:/|per) ?(?:k?mi?[*^]*[2²]|sq|ha\b|hectare)")


@dataclass(frozen=True)
class Mesh:
    """The edges of a regular grid's columns and rows, in their own order."""

    x: np.ndarray
    y: np.ndarray
    crs: pyproj.CRS | None

    @classmethod
    def around(cls, x: np.ndarray, y: np.ndarray, crs: pyproj.CRS | None) -> "Mesh":
        """From the centres of the cells."""
        if geometry.is_lonlat(crs):
            return cls(_edges(np.unwrap(x, period=360)), _edges(y).clip(-90, 90), crs)
        return cls(_edges(x), _edges(y), crs)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return len(self.y) - 1, len(self.x) - 1

    def part(self, rows: slice, columns: slice) -> "Mesh":
        """The edges of those cells."""
        x, y = self.x[columns.start : columns.stop + 1], self.y[rows.start : rows.stop + 1]
        return Mesh(x, y, self.crs)

    def even(self, y: np.ndarray) -> np.ndarray:
        """A coordinate in which area grows evenly: on the globe, the sine of the latitude."""
        return np.sin(np.radians(y)) if self.crs is not None and self.crs.is_geographic else y


def _edges(centres: np.ndarray) -> np.ndarray:
    steps = np.diff(centres)
    if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
        raise ValueError("Weights need grids of at least 2 x 2 cells, with coordinates in order.")
    return np.r_[centres[0] - steps[0] / 2, centres[:-1] + steps / 2, centres[-1] + steps[-1] / 2]


def counts_on(grid: xr.Dataset, cells: Mesh, weights: Any) -> np.ndarray:
    """The (row, column) counts in the grid's cells, from a field, a file or one of its names."""
    if isinstance(weights, str) and weights in grid.variables:
        dims = geometry.locate(grid).dims
        own = readable(
            grid.reset_coords(weights) if weights in grid.coords else grid, [weights], ""
        )
        return _checked(np.broadcast_to(_plane(own[weights], dims).values, cells.shape))
    if isinstance(weights, xr.DataArray):
        return _regridded(weights, cells)
    if not isinstance(weights, str | os.PathLike):
        raise TypeError(
            "weights must be a DataArray, a raster's path or the name of a variable of the grid, "
            f"not a {type(weights).__name__}."
        )
    if not Path(weights).exists():
        raise ValueError(
            f"weights={str(weights)!r} is neither a file nor one of the grid's variables, "
            f"{listing(grid.variables, 12)}."
        )
    engine = {".zarr": "zarr", ".nc": "netcdf4"}.get(Path(weights).suffix.lower(), "rasterio")
    with xr.open_dataset(weights, engine=engine, decode_coords="all") as data:
        maps = [name for name, array in data.data_vars.items() if array.ndim > 1]
        if len(maps) != 1:
            raise ValueError(f"{weights} holds {listing(maps)}; open it, and give one as weights.")
        return _regridded(data[maps[0]], cells)


def _plane(field: xr.DataArray, dims: tuple[Any, ...]) -> xr.Variable:
    if field.dtype.kind not in "biuf":
        raise ValueError(f"weights must be numbers, not {field.dtype}.")
    if _PER_AREA.search(unit := str(field.attrs.get("units", ""))):
        raise ValueError(
            f"weights must be counts, but their unit {unit!r} is that of a density. Multiply them "
            "by each pixel's area, and remove attrs['units']."
        )
    if others := [dim for dim in field.dims if dim not in dims]:
        raise ValueError(f"weights must be one map; select along {listing(others)} first.")
    variable = field.variable.to_base_variable()
    return variable.transpose(*dims) if field.ndim == 2 else variable.set_dims(dims)


def _checked(counts: np.ndarray) -> np.ndarray:
    counts = without_voids(counts, "the weights", warn)
    counts = np.where(np.isnan(counts), 0.0, counts).astype(float)
    if (wrong := (counts < 0) | np.isinf(counts)).any():
        raise ValueError(
            f"weights must be finite and not negative, but hold {counts[wrong][0]:g}. If that "
            "marks missing data, mask it, as with weights.where(weights >= 0)."
        )
    return counts


def _regridded(field: xr.DataArray, cells: Mesh) -> np.ndarray:
    field = readable(field.to_dataset(name="_counts"), ["_counts"], "")["_counts"]
    place = geometry.locate(field)
    if not place.rectilinear:
        raise ValueError("weights must lie on a grid with one coordinate per axis.")
    if place.crs is None and "grid_mapping" in field.attrs:
        raise ValueError("The weights' CRS was left behind; open them with decode_coords='all'.")
    if place.crs is not None and cells.crs is None:
        raise ValueError("The weights have a CRS, and the grid has none.")
    x, y, crs = place.x.values, place.y.values, place.crs or cells.crs
    geometry.check_positions(x, y, crs)
    pixels = Mesh.around(x, y, crs)
    window = _window(Lattice(x, y, crs), cells)
    source = da.asarray(tiled(_plane(field, place.dims)[window]).data)
    blocks = zip(source.to_delayed().flat, da.core.slices_from_chunks(source.chunks), strict=True)
    pixels = pixels.part(*window)
    tasks = [
        dask.delayed(_moved)(block, dask.delayed((pixels.part(*at), cells), traverse=False))
        for block, at in blocks
    ]
    return sum(dask.compute(*tasks), sparse.csr_array(cells.shape)).toarray()


def _window(pixels: Lattice, cells: Mesh) -> tuple[slice, ...]:
    """The rows and columns of pixels near the cells, so that a global file is not read whole."""
    x, y = np.meshgrid(*(np.linspace(edges[0], edges[-1], PROBES) for edges in (cells.x, cells.y)))
    with np.errstate(invalid="ignore"):
        index = pixels.index(x.ravel(), y.ravel(), cells.crs, clamp=True)
    window = []
    for along, size in zip(index, (len(pixels.y), len(pixels.x)), strict=True):
        if not np.isfinite(along).all() or along.max() > size - 1:  # across a global field's seam
            along = np.array([0, size])
        margin = 2 + 4 * np.ptp(along) / PROBES
        window.append(
            slice(max(int(along.min() - margin), 0), min(int(along.max() + margin), size))
        )
    return tuple(window)


def _moved(counts: np.ndarray, meshes: tuple[Mesh, Mesh]) -> sparse.csr_array:
    """What one block of pixels gives to each cell."""
    counts, (pixels, cells) = _checked(counts), meshes
    if pixels.crs != cells.crs:
        return _reprojected(counts, pixels, cells)
    rows = _shares(cells.even(pixels.y), cells.even(cells.y))
    turns = (-360, 0, 360) if geometry.is_lonlat(cells.crs) else (0,)
    first, *others = (_shares(pixels.x + turn, cells.x) for turn in turns)
    return rows @ sparse.csr_array(counts) @ sum(others, first).T


def _shares(pixels: np.ndarray, cells: np.ndarray) -> sparse.csr_array:
    """The (cell, pixel) share of each pixel in each cell, from their edges along one axis."""
    tolerance = SAME_EDGE * min(np.abs(np.diff(edges)).min() for edges in (pixels, cells))
    nearest = cells[_position(cells, pixels).round().clip(0, len(cells) - 1).astype(int)]
    pixels = np.where(np.abs(nearest - pixels) < tolerance, nearest, pixels)
    # Each stretch between two cuts lies within one pixel and one cell.
    cuts = np.union1d(pixels, cells)
    middles = (cuts[:-1] + cuts[1:]) / 2
    cell, pixel = (np.floor(_position(edges, middles)).astype(int) for edges in (cells, pixels))
    shape = len(cells) - 1, len(pixels) - 1
    both = (cell >= 0) & (cell < shape[0]) & (pixel >= 0) & (pixel < shape[1])
    shares = np.diff(cuts)[both] / np.abs(np.diff(pixels))[pixel[both]]
    return sparse.csr_array((shares, (cell[both], pixel[both])), shape)


def _position(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """In cells from the first edge, continued evenly beyond both ends."""
    order = np.argsort(edges)
    beyond = values - values.clip(edges.min(), edges.max())
    return np.interp(values, edges[order], order) + beyond / np.diff(edges).mean()


def _reprojected(counts: np.ndarray, pixels: Mesh, cells: Mesh) -> sparse.csr_array:
    i, j = np.nonzero(counts)
    # A piece is a column of: its two edges in x, its two edges in y, and its count.
    whole = np.array([pixels.x[j], pixels.x[j + 1], pixels.y[i], pixels.y[i + 1], counts[i, j]])
    total, waiting = sparse.csr_array(cells.shape), [(whole, 0)]
    while waiting:
        pieces, splits = waiting.pop()
        if pieces.shape[1] > PIECES_AT_ONCE:
            waiting += [(half, splits) for half in np.array_split(pieces, 2, axis=1)]
            continue
        centre, span = _footprints(pieces, pixels.crs, cells)
        near = ((centre + span > 0) & (centre - span < np.c_[list(cells.shape)])).all(axis=0)
        small = (span.max(axis=0) <= SMALL) | (splits == MOST_SPLITS)
        done = near & small
        total += _spread(pieces[-1, done], centre[:, done], span[:, done], cells.shape)
        if (large := near & ~small).any():
            waiting.append((_quartered(pieces[:, large], pixels), splits + 1))
    return total


def _footprints(
    pieces: np.ndarray, crs: pyproj.CRS | None, cells: Mesh
) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the span of each piece, in rows and columns of cells; NaN off the map."""
    x, y = geometry.reproject(pieces[[0, 1, 0, 1]], pieces[[2, 2, 3, 3]], crs, cells.crs)
    x, y = (np.where(np.isfinite(corners), corners, np.nan) for corners in (x, y))
    if geometry.is_lonlat(cells.crs):
        x[0] -= 360 * np.round((x[0] - cells.x.mean()) / 360)
        x -= 360 * np.round((x - x[0]) / 360)
    corners = np.array([_position(cells.y, y), _position(cells.x, x)])  # (axis, corner, piece)
    # For a parallelogram, this is the width of an upright box with the same variance.
    return corners.mean(axis=1), 2 * corners.std(axis=1)


def _quartered(pieces: np.ndarray, pixels: Mesh) -> np.ndarray:
    x0, x1, y0, y1, count = pieces
    x, y = (x0 + x1) / 2, (y0 + y1) / 2
    first = (pixels.even(y) - pixels.even(y0)) / (pixels.even(y1) - pixels.even(y0))
    return np.hstack(
        [
            [*across, *along, count * share / 2]
            for across in ((x0, x), (x, x1))
            for along, share in (((y0, y), first), ((y, y1), 1 - first))
        ]
    )


def _spread(
    counts: np.ndarray, centre: np.ndarray, span: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    """Share each small box among the cells that it meets, which are at most two by two."""
    start = centre - span / 2
    first = np.floor(start).astype(int)
    in_first = np.minimum((first + 1 - start) / np.maximum(span, 1e-12), 1)
    total = sparse.csr_array(shape)
    for row, down in ((first[0], in_first[0]), (first[0] + 1, 1 - in_first[0])):
        for column, across in ((first[1], in_first[1]), (first[1] + 1, 1 - in_first[1])):
            on = (row >= 0) & (row < shape[0]) & (column >= 0) & (column < shape[1])
            total += sparse.csr_array(((counts * down * across)[on], (row[on], column[on])), shape)
    return total
