"""Bring what the user wants predicted (stations, points or a grid) to one form."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from ..._core.arrays import Targets
from ..axes import geometry, grids
from ..axes.names import find_ids
from ..fitting.design import Design
from ..fitting.setup import Setup
from ..fitting.stations import counts_of
from ..inputs.datasets.positions import with_fixed_positions
from ..inputs.fields.decoding import readable
from ..inputs.frames import is_table
from ..inputs.point_tables import from_frame
from ..inputs.tables import station_ids
from ..messages import warn
from .target_covariates import match_covariate, match_periods, with_split_parts


@dataclass(frozen=True)
class Target:
    """Places with their covariates.

    Attributes
    ----------
    dims
        ``("site",)`` for points, the two spatial dimensions for a grid.
    x, y, mask, station
        On `dims`, or broadcastable to them. `station` is the core's index of a fitted site.
    counts
        The measurements that an observed band is for, on some of (period, *dims); or NaN.
    covariates
        One per covariate of the fit, on some of (period, *dims, p).
    periods
        The positions of the wanted periods among the fit's.
    coords
        Those of the result. The period is a scalar if the target's was.
    given
        The spatial dimensions as the user named them, each with its labels if it had any.
    """

    dims: tuple[Hashable, ...]
    crs: pyproj.CRS | None
    x: xr.Variable
    y: xr.Variable
    mask: xr.Variable
    station: xr.Variable
    counts: xr.Variable
    covariates: list[xr.Variable]
    periods: np.ndarray
    coords: dict[Any, xr.Variable]
    blocks: dict[Any, Any]
    given: dict[Hashable, np.ndarray | None] = field(default_factory=dict)

    @property
    def sizes(self) -> dict[Hashable, int]:
        """The length of each spatial dimension."""
        return {dim: (dict(self.x.sizes) | dict(self.y.sizes))[dim] for dim in self.dims}

    @property
    def gridded(self) -> bool:
        """Whether this is a grid rather than points."""
        return len(self.dims) == 2

    def take(self, order: np.ndarray) -> "Target":
        """Points in another order, for their arrays alone: the `coords` stay as they are."""
        x, y, mask, station, counts, *covariates = (
            v.isel(site=order, missing_dims="ignore") for v in self.variables()
        )
        return replace(
            self, x=x, y=y, mask=mask, station=station, counts=counts, covariates=covariates
        )

    def variables(self) -> list[xr.Variable]:
        """What `Encoder.encode` takes, in its order."""
        return [self.x, self.y, self.mask, self.station, self.counts, *self.covariates]

    def arrays(self, period: str) -> list[np.ndarray]:
        """The same in memory, each with the axes (period, *dims, p)."""
        dims = (period, *self.dims, "p")
        return [
            v.to_base_variable().set_dims(dims).transpose(*dims).values for v in self.variables()
        ]


@dataclass(frozen=True)
class Encoder:
    """Turns blocks of a target into the core's arrays."""

    source: pyproj.CRS | None
    crs: pyproj.CRS | None
    design: Design
    periods: int

    def encode(self, *arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray, Targets]:
        """Give the places worth predicting, their (period, place) validity, and the targets."""
        x, y, mask, station = (a[0, ..., 0] for a in np.broadcast_arrays(*arrays[:4]))
        counts, *values = (self.cells(array, mask) for array in arrays[4:])
        z = self.design.slopes(values, counts.shape[:2])
        x, y = geometry.reproject(x[mask], y[mask], self.source, self.crs)
        valid = ~np.isnan(z).any(axis=-1) & np.isfinite(x) & np.isfinite(y)
        some, places = valid.any(axis=0), mask.copy()
        places[mask] = some
        points, z = geometry.to_points(x[some], y[some], self.crs), z[:, some]
        blocks = self.design.flexible([own[:, some] for own in values], z, points)
        z, valid = (
            np.concatenate([z, *(block.columns for block in blocks)], axis=-1),
            valid[:, some],
        )
        # A distance may read a covariate's mean over periods, which a gap must not change.
        z = np.where(valid[..., None], z, z.mean(axis=0, where=valid[..., None]))
        return places, valid, Targets(points, station[places], z.mT, counts[:, some, 0])

    def cells(self, array: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """One of the arrays where `mask` is set, on (period, place, level or 1)."""
        return np.broadcast_to(array, (self.periods, *mask.shape, array.shape[-1]))[:, mask]


def resolve(setup: Setup, target: Any, wanted: Any = None, *, quiet: bool = False) -> Target:
    """Check a target against a fit. `quiet` accepts extrapolation without a word."""
    if target is None:
        target, quiet = setup.trusted, True
    elif isinstance(target, xr.Dataset):
        names = [*(covariate.name for covariate in setup.design.sources), "mask"]
        target = readable(with_fixed_positions(target), names, setup.period)
    elif is_table(target):
        target = from_frame(target, setup.period)
    else:
        raise TypeError(
            f"target must be a Dataset or a table, not a {type(target).__name__}. Make one of a "
            "raster with .to_dataset(name=...), under its name as a covariate."
        )
    place = geometry.locate(target)
    if not place.dims:
        target = _one_site(target, place)
        place = geometry.locate(target)
    if len(place.dims) > 2 or not place.x.size * place.y.size:
        raise ValueError(
            f"The target must be points or a grid; its coordinates are {dict(place.x.sizes)}."
        )
    if place.crs is not None and setup.crs is None:
        raise ValueError("The target has a CRS, but the fit's x and y have none; give it x and y.")
    crs = place.crs or setup.crs
    geometry.check_positions(place.x.values, place.y.values, crs)

    period = setup.period
    target = with_split_parts(setup, target, place)
    target, chosen, scalar = match_periods(setup, target, wanted)
    covariates = [match_covariate(setup, target, place, c, quiet) for c in setup.covariates]
    mask, station = grids.mask_of(target, place.dims), xr.Variable((), -1)
    counts = counts_of(target, {period, *place.dims})
    counts = xr.Variable((), np.nan) if counts is None else counts
    x, y, dims, blocks = place.x, place.y, place.dims, grids.block_shape(target, place.dims)
    if len(dims) == 1:
        ids = station_ids(target, dims[0])
        given = {dims[0]: ids}
        if ids is not None:
            station = xr.Variable("site", _identify(setup, ids, x.values, y.values, crs))
        labels = np.arange(x.size) if ids is None else ids
        coords = geometry.site_coords(labels, x.values, y.values, crs)
        x, y, mask, counts, *covariates = (
            xr.Variable(["site" if d == dims[0] else d for d in v.dims], v.values)
            for v in (x, y, mask, counts, *covariates)
        )
        dims, blocks = ("site",), {"site": 512}
    else:
        coords = _grid_coords(target, place, crs)
        given = {dim: target[dim].values if dim in target.coords else None for dim in dims}
    coords[period] = setup.data[period].variable[chosen[0] if scalar else chosen]
    result = Target(
        dims, crs, x, y, mask, station, counts, covariates, chosen, coords, blocks, given
    )
    if setup.model.spatial and not quiet:
        _warn_if_far(setup, result)
    return result


def _one_site(target: xr.Dataset, place: geometry.Located) -> xr.Dataset:
    """Give a single selected point its dimension back."""
    lone = {n: target[n].variable.set_dims("site") for n in (*place.names, "site") if n in target}
    return target.drop_vars(lone).assign_coords(lone)


def _identify(setup: Setup, ids: np.ndarray, x: np.ndarray, y: np.ndarray, crs: Any) -> np.ndarray:
    """A point is a fitted station when it has both its id and its position."""
    index = find_ids(ids, setup.data["site"].values)
    points = geometry.to_points(*geometry.reproject(x, y, crs, setup.crs), setup.crs)
    near = 1e-5 * np.ptp(setup.points, axis=0).max()
    same = (index >= 0) & (np.linalg.norm(points - setup.points[index], axis=1) <= near)
    return np.where(same, np.argsort(setup.orders["site"])[index], -1)


def _grid_coords(target: xr.Dataset, place: geometry.Located, crs: Any) -> dict[Any, xr.Variable]:
    coords = {d: target[d].variable for d in place.dims if d in target.coords}
    described = zip(place.names, (place.x, place.y), geometry.axis_attrs(crs), "XY", strict=True)
    for name, variable, attrs, axis in described:
        role = {"axis": axis} if place.rectilinear else {}
        coords[name] = xr.Variable(variable.dims, variable.values, attrs | role)
    return coords | geometry.crs_coords(crs)


def _warn_if_far(setup: Setup, target: Target) -> None:
    """Catch swapped axes and wrong units from a sample of the places."""
    step = (
        {d: slice(None, None, 1 + n // 100) for d, n in target.sizes.items()}
        if target.gridded
        else {}
    )
    mask = target.mask if target.mask.chunks is None else xr.Variable((), True)
    sampled = (
        xr.DataArray(v.isel(step, missing_dims="ignore")) for v in (target.x, target.y, mask)
    )
    x, y, inside = (array.values for array in xr.broadcast(*sampled))
    x, y = geometry.reproject(x[inside], y[inside], target.crs, setup.crs)
    if not (finite := np.isfinite(x + y)).any():
        return
    space = setup.network.space
    distance, (spacing, width) = (
        space.nearest(geometry.to_points(x[finite], y[finite], setup.crs)),
        space.extent(),
    )
    # The corners of a rectangle drawn around a network may well be half its width away.
    far = max(distance.max() / 2, np.median(distance)) if target.gridded else distance.max()
    if far > width / 2 or distance.min() > max(3 * spacing, width / 8):
        warn(
            f"The target lies up to {space.describe(distance.max())} from the nearest station, in "
            f"a network {space.describe(width)} wide. Check its axis order, unit and CRS; so far "
            "out, predictions rest on the covariates alone."
        )
