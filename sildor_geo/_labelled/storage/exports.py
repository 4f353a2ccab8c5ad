"""Export results to NetCDF, GeoTIFF, GIS layers and spreadsheets."""

import csv
import itertools
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..axes import geometry
from ..inputs.records import carried
from ..messages import listing
from ..waiting import announced
from .conventions import BOUNDS, described, with_time_axis, without_encoding
from .rasters import even_axes, placeable
from .stores import Location

if TYPE_CHECKING:
    import geopandas

TABLE_SUFFIXES = (".csv", ".xlsx", ".parquet", ".gpkg", ".geojson")
# GDAL believes these over the file whose name they extend: its CRS and statistics, overviews, and
# mask. SQLite likewise applies its logs to a GeoPackage.
_SIDECARS = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", "-wal", "-shm", "-journal")
# What XML 1.0 cannot hold.
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@contextmanager
def replacing(
    path: str | os.PathLike[str], overwrite: bool, options: Mapping[str, Any] | None = None
) -> Iterator[Path]:
    """Give a temporary name to write to, and move the file into place once it is whole.

    Sidecars written with it go along, and those of an earlier file are removed.
    """
    final = Location.of(path, options)
    if final.fs.exists(final.path) and (final.fs.isdir(final.path) or not overwrite):
        raise FileExistsError(f"{path} exists already; pass overwrite=True to replace a file.")
    parent, name = os.path.split(final.path)
    final.make_folder(parent)
    with tempfile.TemporaryDirectory(
        dir=parent if final.local else None, prefix=".sildor-"
    ) as folder:
        yield Path(folder, name)
        # GDAL looks beside a link, and not beside the file that it points to.
        linked = final.local and Path(path).is_symlink()
        for stem, suffix in itertools.product([final.path, *[os.fspath(path)] * linked], _SIDECARS):
            if (sidecar := Path(folder, name + suffix)).exists():
                final.fs.pipe_file(stem + suffix, sidecar.read_bytes())
            elif final.fs.isfile(stem + suffix):
                final.fs.rm_file(stem + suffix)
        if final.local:
            Path(folder, name).replace(final.path)
        else:
            final.fs.put_file(str(Path(folder, name)), final.path)


@announced("Writing")
def to_netcdf(
    data: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    time_axis: bool = False,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write a cube or other result as compressed CF NetCDF, block by block.

    Parameters
    ----------
    data : xarray.Dataset
    path : str or path
    time_axis : bool
        Write the periods as a CF time axis with bounds, which CDO needs. Months and seasons
        become climatological times.
    overwrite : bool
        Replace an existing file, once the new one is whole.
    storage_options : mapping, optional
        For a URL; passed to the fsspec file system.
    """
    data = placeable(described(without_encoding(data)))
    data = with_time_axis(data) if time_axis else data
    encoding: dict[Any, Any] = {
        n: {"_FillValue": None}
        for n, v in data.variables.items()
        if v.dtype.kind == "f" and (n in data.coords or n == BOUNDS)
    }
    for name, variable in data.data_vars.items():
        if variable.ndim and variable.dtype.kind == "f" and name not in encoding:
            encoding[name] = {"zlib": True, "complevel": 1}
            if variable.chunks:
                encoding[name]["chunksizes"] = [max(sizes) for sizes in variable.chunks]
    with replacing(path, overwrite, storage_options) as temporary:
        data.to_netcdf(
            temporary,
            engine="netcdf4",
            encoding=encoding,
            unlimited_dims=["time"] if time_axis and "time" in data.dims else None,
        )


@announced("Writing")
def to_geotiff(
    data: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write a slice of a cube as a GeoTIFF.

    A CRS that the format cannot hold, such as a rotated pole, goes into ``PATH.aux.xml``, which
    must stay with the file.

    Parameters
    ----------
    data : xarray.Dataset
        A regular grid, usually after ``.sel(month=7, p=0.95)``. Each variable, at each entry of
        any dimension that is left, becomes a named band.
    path : str or path
    overwrite : bool
        Replace an existing file, once the new one is whole.
    storage_options : mapping, optional
        For a URL; passed to the fsspec file system.
    """
    import rasterio
    import rioxarray  # noqa: F401  (registers .rio)

    place = geometry.locate(data)
    x, y = even_axes(place)
    if x is None or y is None:
        raise ValueError("GeoTIFF needs an evenly spaced grid of at least 2 x 2 cells.")
    bands, names = [], []
    for name, array in data.compute().data_vars.items():
        if set(place.dims) <= set(array.dims):
            array = array.transpose(..., *place.dims)
            for index in np.ndindex(array.shape[:-2]):
                band = array[index]
                where = [
                    f"{n}={c.values}"
                    for n, c in band.coords.items()
                    if not c.ndim and "crs_wkt" not in c.attrs
                ]
                bands.append(band.values.astype("f4"))
                names.append(" ".join([str(name), *where]))
    if not bands:
        raise ValueError("The data have no variable on the grid.")
    raster = xr.DataArray(bands, {"y": y, "x": x}, ("band", "y", "x"))
    raster = raster.sortby("x").sortby("y", ascending=False).rio.write_nodata(np.nan)
    raster.attrs["long_name"] = tuple(names)
    units = next(iter(data.data_vars.values())).attrs.get("units")
    with (
        replacing(path, overwrite, storage_options) as temporary,
        rasterio.Env(GDAL_PAM_ENABLED=True),
    ):
        raster = raster if place.crs is None else raster.rio.write_crs(place.crs)
        raster.rio.to_raster(
            temporary, driver="GTiff", compress="deflate", tags={"units": units or ""}
        )


def _long_table(data: xr.Dataset) -> pd.DataFrame:
    # The summaries by year would multiply the rows of quantile functions a thousandfold.
    data = data.drop_dims(carried.OWN_DIMS, errors="ignore")
    data = data.drop_vars("spatial_ref", errors="ignore")
    dims = dict.fromkeys(d for v in (*data.data_vars.values(), data) for d in v.dims)
    table = data.to_dataframe(list(dims)).reset_index()
    return table.assign(**{name: text for name, text in _labels(data).items() if name not in table})


def _labels(data: xr.Dataset) -> dict[str, str]:
    """A table has no attributes, so an answer's units and years become columns."""
    if "sildor_settings" not in data.attrs or not len(data):
        return {}
    labels = {
        f"{name}_units": str(variable.attrs["units"])
        for name, variable in data.items()
        if variable.attrs.get("units", "1") != "1" and "level" not in variable.attrs
    }
    first, last = (str(data.attrs.get(f"time_coverage_{end}", ""))[:4] for end in ("start", "end"))
    if (year := next(iter(data.values())).attrs.get("year")) is not None:
        labels["years"] = f"{year:g}"
    elif first:
        labels["years"] = first if first == last else f"{first}-{last}"
    return labels


@announced("Exporting")
def to_geodataframe(data: xr.Dataset) -> "geopandas.GeoDataFrame":
    """Turn point predictions into a long GeoDataFrame.

    Parameters
    ----------
    data : xarray.Dataset
        A result on `site`.

    Returns
    -------
    geopandas.GeoDataFrame
        One row per site, period and level, with point geometry in the data's CRS.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> fit = sg.simulate(seed=0).sildor.fit(model="dor", seed=0)
    >>> len(fit.sildor.predict(p=0.5).sildor.to_geodataframe())
    300
    """
    import geopandas

    place = geometry.locate(data)
    table = _long_table(data.assign_coords(dict(zip(place.names, (place.x, place.y), strict=True))))
    points = geopandas.points_from_xy(*(table[name] for name in place.names), crs=place.crs)
    return geopandas.GeoDataFrame(table, geometry=points)


@announced("Exporting")
def to_table(
    data: xr.Dataset | pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write a result as a long table, in which text stays text.

    An answer gets the columns NAME_units and `years`, where the fit knows them.
    In xlsx no cell is a formula. In CSV, text that a spreadsheet would run as one (it starts
    with ``=``, ``+``, ``-`` or ``@``) gets a leading apostrophe.

    Parameters
    ----------
    data : xarray.Dataset or pandas.DataFrame
    path : str or path
        Ending in ``.csv``, ``.xlsx``, ``.parquet``, ``.gpkg`` or ``.geojson``.
    overwrite : bool
        Replace an existing file, once the new one is whole.
    storage_options : mapping, optional
        For a URL; passed to the fsspec file system.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in TABLE_SUFFIXES:
        raise ValueError(f"{path} must end in one of {listing(TABLE_SUFFIXES)}.")
    if isinstance(data, pd.DataFrame):
        table = data.reset_index() if any(data.index.names) else data
    else:
        table = to_geodataframe(data) if suffix in (".gpkg", ".geojson") else _long_table(data)
    with replacing(path, overwrite, storage_options) as temporary:
        if suffix == ".csv":
            text = {
                name: table[name].map(_inert) for name in table if table[name].dtype.kind == "O"
            }
            inert = table.assign(**text).rename(columns=_inert)
            inert.to_csv(temporary, index=False, quoting=csv.QUOTE_NONNUMERIC)
        elif suffix == ".xlsx":
            _check_xlsx(table)
            with pd.ExcelWriter(temporary, engine="openpyxl") as writer:
                table.to_excel(writer, index=False)
                for cell in itertools.chain.from_iterable(writer.book.active.iter_rows()):
                    if cell.data_type in "fe":
                        cell.data_type = "s"
        elif suffix == ".parquet":
            table.to_parquet(temporary, index=False)
        elif hasattr(table, "to_file"):
            (_for_geojson(table) if suffix == ".geojson" else table).to_file(temporary)
        else:
            raise ValueError(f"A {suffix} file needs places, and this table has no geometry.")


def _for_geojson(table: "geopandas.GeoDataFrame") -> "geopandas.GeoDataFrame":
    """GDAL names a CRS in GeoJSON only by its EPSG code; without one, the file means degrees."""
    if table.crs is None:
        return table
    code = table.crs.to_epsg(100)
    table = table.set_crs(code, allow_override=True) if code else table.to_crs(4326)
    if table.crs.is_geographic:
        west = table.bounds["minx"].to_numpy()
        for turn in (-360, 360):
            if (beyond := west * np.sign(turn) < -180).any():
                table.loc[beyond, table.geometry.name] = table.geometry[beyond].translate(turn)
    return table


def _check_xlsx(table: pd.DataFrame) -> None:
    for name, column in table.items():
        for value in (name, *(column if column.dtype.kind == "O" else ())):
            if isinstance(value, str) and (found := _NOT_XML.search(value)):
                raise ValueError(
                    f"{value!r} in the column {name!r} has the character {found[0]!r}, which xlsx "
                    "cannot hold. Rename it, or write .csv or .parquet."
                )


def _inert(value: Any) -> Any:
    return (
        f"'{value}"
        if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@"))
        else value
    )
