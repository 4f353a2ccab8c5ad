"""Bring long tables and CF station files to one form."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from ..axes import geometry
from ..axes.names import SAME_PLACE_KM, as_ids, find_name, find_variable
from ..messages import listing
from .frames import positions_by_use, tallied
from .units import split_header


def frame_positions(
    table: pd.DataFrame, crs: Any = None, x: str | None = None, y: str | None = None
) -> tuple[np.ndarray, np.ndarray, pyproj.CRS | None]:
    """The position of each row, from a geometry column or from named columns."""
    shapes = [name for name, dtype in table.dtypes.items() if dtype.name == "geometry"]
    if shapes and x is None and y is None:
        points = table[getattr(table, "active_geometry_name", None) or shapes[0]].array
        if others := set(points.geom_type) - {"Point", None}:
            raise ValueError(f"The geometry holds {listing(others)}; use points, or .centroid.")
        system = points.crs if crs is None else geometry.as_crs(crs)
        if system is None:
            raise ValueError("The geometry has no CRS. Set one with .set_crs(...).")
        return points.x, points.y, system
    wanted = {find_name(role, table.columns) for role in ("lon", "lat")}
    wanted |= {find_name("x", table.columns, x), find_name("y", table.columns, y)}
    columns = {name: ("row", numeric(table[name])) for name in wanted - {None}}
    if len(columns) < 2:
        raise ValueError(
            f"No coordinates were found among {listing(table.columns, 20)}. Name them lon and "
            "lat, or pass x=, y= and crs=."
        )
    attrs = {"crs": table.attrs["crs"]} if table.attrs.get("crs") else {}
    found = geometry.locate(xr.Dataset(columns, attrs=attrs), crs=crs, x=x, y=y)
    return found.x.values, found.y.values, found.crs


def column_attrs(table: pd.DataFrame, name: Any) -> dict[str, str]:
    """The unit that a reader recorded for a column, or that its header gives."""
    units = table.attrs.get("units")
    if not isinstance(units, Mapping):
        units = {"value": units}
    unit = units.get(name) or split_header(str(name))[1]
    return {"units": str(unit)} if unit else {}


def numeric(column: pd.Series) -> np.ndarray:
    """A column as floats, with an error for anything that is not a number."""
    if column.dtype.kind not in "iufb":
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        if (bad := numbers.isna() & column.notna()).any():
            raise ValueError(
                f"{column.name!r} holds {column[bad].iloc[0]!r}, which is not a number. Clean the "
                "column, or read the file with sg.read_table."
            )
        column = numbers
    return column.to_numpy(dtype=float, na_value=np.nan)


@dataclass(frozen=True)
class Sites:
    """Sorted station ids, and each row's position among them (-1 without an id)."""

    ids: np.ndarray
    codes: np.ndarray

    @classmethod
    def of(cls, table: pd.DataFrame, site: str | None) -> "Sites":
        """Read the station column."""
        name = find_name("site", table.columns, site)
        if name is None:
            raise ValueError(
                f"No station column is among {listing(table.columns, 20)}; pass site=."
            )
        codes, distinct = pd.factorize(table[name])
        ids, position = np.unique(as_ids(distinct), return_inverse=True)
        return cls(ids, np.append(position, -1)[codes])

    def coords(self, x: np.ndarray, y: np.ndarray, crs: pyproj.CRS | None) -> dict[str, Any]:
        """One position per station: the most frequent of its rows."""
        return station_coords(self.ids, positions_by_use(self.codes, x, y), crs)


def station_coords(ids: np.ndarray, used: pd.DataFrame, crs: pyproj.CRS | None) -> dict[str, Any]:
    """The same from what `positions_by_use` gives, for one table or for several."""
    rows = tallied(*(used[name].to_numpy() for name in ("code", "x", "y", "count")))
    codes, x, y = (rows[name].to_numpy() for name in ("code", "x", "y"))
    geometry.check_positions(x, y, crs, ids[codes])
    first = rows.drop_duplicates("code").set_index("code").reindex(range(len(ids)))
    site_x, site_y = first["x"].to_numpy(), first["y"].to_numpy()
    geometry.check_positions(site_x, site_y, crs, ids)
    points = geometry.to_points(x, y, crs)
    apart = np.linalg.norm(points - geometry.to_points(site_x, site_y, crs)[codes], axis=1)
    limit = SAME_PLACE_KM if crs is not None else 1e-3 * np.ptp(points, axis=0).max()
    if (apart > limit).any():
        raise ValueError(
            f"Station {listing(np.unique(ids[codes[apart > limit]]))} has more than one "
            f"position, up to {apart.max():.3g}{' km' * (crs is not None)} apart. Correct the "
            "coordinates, or give each position its own id."
        )
    site_x = geometry.wrapped(site_x) if geometry.is_lonlat(crs) else site_x
    return geometry.site_coords(ids, site_x, site_y, crs)


def station_ids(data: xr.Dataset, dim: Hashable, site: str | None = None) -> np.ndarray | None:
    """The ids along a station dimension, if it has any."""
    on_dim = data.drop_vars([name for name, v in data.variables.items() if v.dims != (dim,)])
    name = find_variable("site", on_dim, None if site == dim and dim not in data else site)
    name = dim if name is None and dim in data.variables else name
    return None if name is None else as_ids(data[name].values)


def flatten(
    data: xr.Dataset, dim: Hashable, ids: np.ndarray, names: list[Hashable]
) -> pd.DataFrame:
    """Turn a CF ragged or padded station file into a long table."""
    counts = [v for v in data.variables.values() if "sample_dimension" in v.attrs]
    indices = [v for v in data.variables.values() if "instance_dimension" in v.attrs]
    unused = [] if dim in names else [dim]
    data = data[names].drop_vars(unused, errors="ignore").assign(_site=(dim, ids))
    if counts:
        index = np.repeat(np.arange(len(ids)), np.nan_to_num(counts[0].values).astype(int))
        rows = counts[0].attrs["sample_dimension"]
        data = data.isel({rows: slice(len(index))}).isel({dim: xr.Variable(rows, index)})
    elif indices:
        used = np.flatnonzero(indices[0].values >= 0)
        own = indices[0][used].astype(int).to_base_variable()
        data = data.isel({own.dims[0]: used}).isel({dim: own})
    columns = xr.broadcast(*(data[name] for name in ["_site", *names]))
    dims = columns[0].dims
    return pd.DataFrame({c.name: c.transpose(*dims).values.ravel() for c in columns})
