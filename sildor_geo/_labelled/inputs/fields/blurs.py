"""Gaussian blurs of an elevation model, in kilometres on the ground, tile by tile.

A blur is normalised: with G the Gaussian and k = 1 where the height
z is known and 0 elsewhere, it is G * (k z) / G * k. Nodata, and what lies beyond the edge, thus
carry no weight. Every constant comes from the whole model's axes, and G ends at `REACH` standard
deviations, so a value does not depend on the window that was read.
"""

from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np
import pyproj
from scipy import ndimage

from ...axes import geometry
from .elevation_models import ElevationModel
from .interpolation import Lattice

# The Gaussians' standard deviations, and how many of those they reach.
NEAR_KM, WIDE_KM, REACH = 4, 16, 4
# Finer pixels are first merged into cells of up to this size, which are blurred in tiles.
CELL_KM, TILE = 1.0, 128
# The side of a block of pixels that is read at once.
READ = 1024
# With less of a Gaussian's weight than this on known heights, a blur is unknown.
LEAST_WEIGHT = 1e-3
# Towards a pole, a cell counts as at least this wide for its height, which bounds the reach.
NARROWEST = 0.02
LAYERS = ("near", "wide", "east", "north", "sea")


def _on_globe(x: np.ndarray, y: np.ndarray, crs: pyproj.CRS | None) -> np.ndarray:
    """Positions in km from the Earth's centre, along a new last axis; NaN off the globe."""
    x, y = np.broadcast_arrays(x, y)
    lon, lat = geometry.reproject(x, y, crs, geometry.WGS84)
    lon, lat = (np.where(np.isfinite(angle), angle, np.nan).ravel() for angle in (lon, lat))
    return geometry.to_points(lon, lat, geometry.WGS84).reshape(*x.shape, 3)


def _cell_sizes(lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """The height and the width in km of each row's cells, measured in the middle column."""
    x, y = lattice.x, lattice.y
    step = np.diff(x).mean()
    points = _on_globe(x.mean() + np.array([[-step], [step]]) / 2, y, lattice.crs)
    height = np.linalg.norm(np.gradient(points.mean(axis=0), axis=0), axis=-1)
    width = np.linalg.norm(points[1] - points[0], axis=-1)
    known = np.isfinite(height)
    if not known.any():
        raise ValueError("The elevation model is not on the globe. Check its CRS.")
    height, width = (np.interp(y, y[known], size[known]) for size in (height, width))
    return height, np.maximum(width, NARROWEST * height)


def _merged_axis(axis: np.ndarray, factor: int) -> np.ndarray:
    """The centres of runs of `factor` pixels; the last run may pass the end."""
    beyond = axis[-1] + np.diff(axis).mean() * np.arange(1, -len(axis) % factor + 1)
    return np.append(axis, beyond).reshape(-1, factor).mean(axis=1)


def _merged(values: da.Array, factors: tuple[int, int]) -> da.Array:
    """The sums over cells of `factors` pixels. Chunks must start at the corners of cells."""

    def sums(block: np.ndarray) -> np.ndarray:
        for axis, factor in enumerate(factors):
            block = np.add.reduceat(block, np.arange(0, block.shape[axis], factor), axis, float)
        return block

    chunks = [
        tuple(-(-size // factor) for size in sizes)
        for sizes, factor in zip(values.chunks, factors, strict=True)
    ]
    return values.map_blocks(sums, chunks=tuple(chunks), meta=np.empty((0, 0))) / np.prod(factors)


def _blur(fields: np.ndarray, height: np.ndarray, width: np.ndarray, sd: float) -> np.ndarray:
    """G * fields, for (field, row, column) cells of each row's `height` and `width` in km."""
    across = np.empty_like(fields)
    for row, km in enumerate(width):
        across[:, row] = ndimage.gaussian_filter1d(
            fields[:, row], sd / km, mode="constant", truncate=REACH
        )
    # Rows need not be equally far apart, as in Mercator's projection, so these weights are dense.
    northing = np.cumsum(height) - height / 2
    distance = np.abs(northing[:, None] - northing).round(6) / sd
    weights = np.exp(-(distance**2) / 2) * (distance <= REACH) * height / (sd * np.sqrt(2 * np.pi))
    return weights @ across


def _normalised(blurred: np.ndarray) -> np.ndarray:
    """Divide by the first field, which is the weight of the known heights."""
    return blurred[1:] / np.where(blurred[0] > LEAST_WEIGHT, blurred[0], np.nan)


def _slopes(surface: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rise per km towards true east and north, of a surface at `points` on the globe.

    A step of one row, and one of one column, each go some km east and north, and rise by
    east * slope_east + north * slope_north. These two equations are solved by Cramer's rule.
    """
    lon = np.arctan2(points[..., 1], points[..., 0])
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
    north = np.cross(points / np.linalg.norm(points, axis=-1, keepdims=True), east)
    steps = np.array(np.gradient(points, axis=(0, 1)))
    row_east, column_east = (steps * east).sum(axis=-1)
    row_north, column_north = (steps * north).sum(axis=-1)
    row_rise, column_rise = np.gradient(surface)
    determinant = row_east * column_north - row_north * column_east
    determinant[np.abs(determinant) < 1e-12] = np.nan  # at a pole
    return (
        (row_rise * column_north - column_rise * row_north) / determinant,
        (column_rise * row_east - row_rise * column_east) / determinant,
    )


def _tile(wkt: str, stack: np.ndarray) -> np.ndarray:
    """The `LAYERS` of one tile, from the fields that `Cells.blurred` stacks."""
    sums, (x, y, height, width) = stack[:3], stack[3:]
    (near,) = _normalised(_blur(sums[:2], height[:, 0], width[:, 0], NEAR_KM))
    wide, sea = _normalised(_blur(sums, height[:, 0], width[:, 0], WIDE_KM))
    east, north = _slopes(wide, _on_globe(x, y, pyproj.CRS(wkt)))
    # dask expects as many layers back as it gave.
    return np.concatenate([[near, wide, east, north, sea], stack[len(LAYERS) :]])


@dataclass(frozen=True)
class Cells:
    """The cells on which a model is blurred, each of `factors` rows and columns of pixels.

    `height` and `width` are the sides in km of each row's cells. A model that `wraps` goes round
    the globe.
    """

    model: ElevationModel
    factors: tuple[int, int]
    lattice: Lattice
    height: np.ndarray
    width: np.ndarray
    wraps: bool

    @classmethod
    def of(cls, model: ElevationModel) -> "Cells":
        """Merge pixels from the model's south-west corner on."""
        x, y, crs = model.lattice.x, model.lattice.y, model.lattice.crs
        step = np.diff(x).mean()
        wraps = crs is not None and crs.is_geographic and abs(len(x) * step - 360) < step / 10
        down, across = (
            int(np.clip(1.001 * CELL_KM / km.max(), 1, len(axis) // 2))
            for km, axis in zip(_cell_sizes(model.lattice), (y, x), strict=True)
        )
        while wraps and len(x) % across:
            across -= 1
        lattice = Lattice(_merged_axis(x, across), _merged_axis(y, down), crs)
        return cls(model, (down, across), lattice, *_cell_sizes(lattice), bool(wraps))

    def window(self, index: np.ndarray, margin: np.ndarray) -> tuple[slice, slice]:
        """The cells that the blurs need, within `margin` of the (row, column) `index`."""
        first, last = index.min(axis=1) - margin, index.max(axis=1) + margin
        reach = _reach(self.height)
        rows = slice(max(int(first[0]) - reach, 0), int(last[0]) + reach + 2)
        reach = _reach(self.width[rows])
        left, right = int(first[1]) - reach, int(last[1]) + reach + 2
        if self.wraps and (left < 0 or right > len(self.lattice.x)):
            return rows, slice(0, len(self.lattice.x))
        return rows, slice(max(left, 0), right)

    def surface(self, rows: slice, columns: slice) -> tuple[da.Array, da.Array, Lattice]:
        """The model's own pixels in a window of cells: their heights, the sea, their lattice."""
        rows, columns = (
            slice(cells.start * factor, cells.stop * factor)
            for cells, factor in zip((rows, columns), self.factors, strict=True)
        )
        chunks = [factor * min(max(READ // factor, 1), TILE) for factor in self.factors]
        heights, sea = self.model.read(rows, columns, chunks)
        return heights, sea, _part(self.model.lattice, rows, columns)

    def blurred(self, rows: slice, columns: slice) -> tuple[da.Array, Lattice]:
        """The lazy `LAYERS` on (layer, row, column) in a window, and their lattice."""
        heights, sea, _ = self.surface(rows, columns)
        lattice, known = _part(self.lattice, rows, columns), da.isfinite(heights)
        height, width = self.height[rows], self.width[rows]
        fields = [
            _merged(values, self.factors).rechunk(TILE)
            for values in (known, da.where(known, heights, 0), sea)
        ]
        shape, chunks = fields[0].shape, fields[0].chunks
        for values in (lattice.x[None], lattice.y[:, None], height[:, None], width[:, None]):
            fields.append(da.broadcast_to(da.from_array(values, TILE), shape, chunks))
        wraps = self.wraps and len(lattice.x) == len(self.lattice.x)
        layers = da.map_overlap(
            partial(_tile, geometry.as_crs(lattice.crs).to_wkt()),
            da.stack(fields).rechunk({0: -1}),
            depth=(0, min(_reach(height), shape[0]), min(_reach(width), shape[1])),
            boundary=("none", "none", "periodic" if wraps else "none"),
            meta=np.empty((0, 0, 0)),
        )
        return layers[: len(LAYERS)], lattice


def _reach(sizes: np.ndarray) -> int:
    """How many cells of these sizes the wide Gaussian reaches, and one more for its slope."""
    return int(np.ceil(REACH * WIDE_KM / sizes.min())) + 1


def _part(lattice: Lattice, rows: slice, columns: slice) -> Lattice:
    return Lattice(lattice.x[columns], lattice.y[rows], lattice.crs)
