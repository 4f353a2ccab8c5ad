"""Sample a gridded field at arbitrary positions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
from scipy.spatial import KDTree

from ...axes import geometry


def _along(axis: np.ndarray, values: np.ndarray, clamp: bool) -> np.ndarray:
    """Fractional positions on a monotonic axis; NaN over half a cell beyond it, unless `clamp`."""
    order = np.argsort(axis)
    ordered = axis[order]
    first, last = (np.diff(ordered)[[0, -1]] / 2) if len(axis) > 1 else (0, 0)
    inside = (values >= ordered[0] - first) & (values <= ordered[-1] + last)
    return np.where(inside | clamp, np.interp(values, ordered, order), np.nan)


def _corners(row: np.ndarray, column: np.ndarray, shape: tuple[int, ...]) -> list[tuple]:
    """The four (row, column, weight) of bilinear interpolation; columns wrap around."""
    top = np.clip(np.floor(row), 0, max(shape[0] - 2, 0)).astype(int)
    left = np.clip(np.floor(column), 0, shape[1] - 1).astype(int)
    left -= (left == shape[1] - 1) & (column <= left) & (left > 0)
    down, right = row - top, column - left
    return [
        (np.minimum(top + i, shape[0] - 1), (left + j) % shape[1], a * b)
        for i, a in enumerate((1 - down, down))
        for j, b in enumerate((1 - right, right))
    ]


@dataclass(frozen=True)
class Lattice:
    """The nodes of a source grid: `x` and `y` are both axes, or both (row, column) arrays."""

    x: np.ndarray
    y: np.ndarray
    crs: pyproj.CRS | None

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(geometry.to_points(self.x.ravel(), self.y.ravel(), self.crs))

    def index(
        self, x: np.ndarray, y: np.ndarray, crs: pyproj.CRS | None, *, clamp: bool = False
    ) -> np.ndarray:
        """The fractional (row, column) of each position; outside, NaN or the nearest edge."""
        x, y = geometry.reproject(x, y, crs, self.crs)
        if self.x.ndim == 2:
            return self._curvilinear(geometry.to_points(x, y, self.crs), clamp)
        axis = self.x
        if self.crs is not None and self.crs.is_geographic and len(axis) > 1:
            axis = np.unwrap(axis, period=360)
            step = axis[1] - axis[0]
            if abs(abs(axis[-1] + step - axis[0]) - 360) < abs(step) / 10:
                axis, step = np.append(axis, axis[0] + np.copysign(360, step)), 0
            start = axis.min() - abs(step) / 2
            # What lies outside a regional field falls on its nearer side.
            start -= max(360 - np.ptp(axis) - abs(step), 0) / 2
            x = (x - start) % 360 + start
        return np.array([_along(self.y, y, clamp), _along(axis, x, clamp)])

    def _curvilinear(self, points: np.ndarray, clamp: bool) -> np.ndarray:
        """Invert the bilinear map by Gauss-Newton steps from the nearest node."""
        nodes = self._tree.data.reshape(*self.x.shape, -1)
        last = np.array(self.x.shape)[:, None] - 1
        index = np.array(np.unravel_index(self._tree.query(points)[1], self.x.shape), float)
        for _ in range(4):
            cell = np.clip(np.floor(index), 0, last - 1).astype(int)
            (a, b), (c, d) = ([nodes[cell[0] + i, cell[1] + j] for j in (0, 1)] for i in (0, 1))
            down, right = (index - cell)[..., None]
            twist = a - b - c + d
            here = a + down * (c - a) + right * (b - a) + down * right * twist
            slopes = np.stack([c - a + right * twist, b - a + down * twist], axis=-1)
            index += (np.linalg.pinv(slopes) @ (points - here)[..., None])[..., 0].T
            index = np.clip(index, -1, last + 1)
        size = np.linalg.norm(d - a, axis=-1)
        inside = ((index >= -0.5) & (index <= last + 0.5)).all(axis=0)
        inside &= np.linalg.norm(points - here, axis=-1) < size
        return np.where(inside | clamp, np.clip(index, 0, last), np.nan)


def _nodes(values: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """``values[..., rows, columns]``; of a dask array, only the chunks that hold them."""
    if isinstance(values, np.ndarray):
        return values[..., rows, columns]
    lead = (slice(None),) * (values.ndim - 2)
    nodes = values.vindex[*lead, rows.ravel(), columns.ravel()].compute()
    return np.moveaxis(nodes, 0, -1).reshape(values.shape[:-2] + rows.shape)


def sample(values: Any, index: np.ndarray, nearest: bool) -> np.ndarray:
    """Interpolate (..., row, column) values at fractional indices, passing over missing nodes."""
    inside = ~np.isnan(index).any(axis=0)
    row, column = np.where(inside, index, 0)
    if nearest:
        found = _nodes(
            values, row.round().astype(int), column.round().astype(int) % values.shape[-1]
        )
        return np.where(inside, found, "" if values.dtype.kind == "U" else np.nan)
    rows, columns, weights = map(
        np.array, zip(*_corners(row, column, values.shape[-2:]), strict=True)
    )
    nodes = _nodes(values, rows, columns)
    known = ~np.isnan(nodes)
    total, weights = (
        np.einsum("...ci,ci->...i", a, weights) for a in (np.where(known, nodes, 0), known)
    )
    return np.divide(total, weights, out=np.full_like(total, np.nan), where=inside & (weights > 0))
