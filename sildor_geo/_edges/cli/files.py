"""Open the commands' inputs and write their outputs, by file type."""

import inspect
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import click
import dask
import xarray as xr

import sildor_geo as sg

from ..._labelled.messages import listing

TABLES = (".csv", ".xlsx", ".parquet", ".gpkg", ".geojson")
NETCDF_OR_ZARR = (".nc", ".nc4", ".zarr")
# Tables of more bytes than this are not held in memory together.
LARGE_ARCHIVE = 2**25


def check_output(path: str, allowed: tuple[str, ...], overwrite: bool) -> None:
    """Refuse a wrong or occupied output before the work is done, rather than after."""
    from ..._labelled.storage.stores import Location

    if Path(path).suffix.lower() not in allowed:
        raise ValueError(f"The output {path} must end in {listing(allowed, 12)}.")
    location = Location.of(path)
    if not overwrite and location.occupied() and not location.unfinished():
        raise FileExistsError(f"{path} exists already; pass --overwrite to replace it.")


def write(data: Any, path: str, overwrite: bool, **options: Any) -> None:
    """Write a result in the format that the path's ending names."""
    writers: dict[str, Any] = {".zarr": sg.to_zarr, ".nc": sg.to_netcdf, ".tif": sg.to_geotiff}
    writers.get(Path(path).suffix.lower(), sg.to_table)(data, path, overwrite=overwrite, **options)
    click.echo(f"Wrote {path}")


def given_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those that the user set."""
    return {name: value for name, value in options.items() if value not in (None, ())}


def check_options(function: Any, given: dict[str, Any], kind: str) -> None:
    """Refuse an option that the function which reads this kind of file does not have."""
    if unused := set(given) - set(inspect.signature(function).parameters):
        flag = min(unused).removeprefix("file_").replace("_", "-")
        advice = "; --format table reads any table" if kind in ("castnet", "aqs", "ghcn") else ""
        raise ValueError(f"--{flag} does not apply to {kind} files{advice}.")


def read_measurements(
    paths: tuple[str, ...], file_format: str | None = None, **options: Any
) -> Any:
    """The table that the reader of the first file's format gives."""
    from ..readers.recognise import recognise

    file_format = file_format or recognise(paths[0], options.get("encoding"))
    reader, given = getattr(sg, f"read_{file_format}"), given_options(options)
    check_options(reader, given, file_format)
    return reader(list(paths), **given)


def read_archive(paths: tuple[str, ...], file_format: str | None = None, **options: Any) -> Any:
    """The same; but for many large files or a folder of Parquet, a partition a file on dask."""
    paths = tuple(
        str(p) for path in paths for p in sorted(Path(path).rglob("*.parquet")) or [Path(path)]
    )
    if len(paths) == 1 or sum(Path(path).stat().st_size for path in paths) < LARGE_ARCHIVE:
        return read_measurements(paths, file_format, **options)
    import dask.dataframe as dd

    read = partial(read_measurements, file_format=file_format, **options)
    with dask.config.set({"dataframe.convert-string": False}), warnings.catch_warnings():
        # The first file is read again, and then says what it has to say.
        warnings.simplefilter("ignore", sg.SildorWarning)
        like = read_measurements(paths[:1], file_format, **options).iloc[:0]
        return dd.from_map(read, [(path,) for path in paths], meta=like, enforce_metadata=False)


def open_dataset(path: str) -> xr.Dataset:
    """Open NetCDF, Zarr or GeoTIFF lazily, with its CRS and any calendar."""
    from ..._labelled.storage.stores import Location

    location, suffix = Location.of(path), Path(path).suffix.lower()
    if not location.occupied():
        raise FileNotFoundError(f"{path} does not exist.")
    if location.unfinished() or "sildor_format_version" in (location.attrs() or {}):
        return sg.open_cube(path)
    engine = {".zarr": "zarr", ".tif": "rasterio", ".tiff": "rasterio"}.get(suffix, "netcdf4")
    with warnings.catch_warnings():
        # Climatologies date from year 1, which xarray remarks on and reads rightly.
        warnings.simplefilter("ignore", xr.SerializationWarning)
        return xr.open_dataset(path, engine=engine, decode_coords="all", chunks={})


def open_fields(specifications: tuple[str, ...]) -> dict[str, xr.DataArray]:
    """Open each NAME=FILE[:VARIABLE]."""
    fields = {}
    for specification in specifications:
        name, _, source = specification.partition("=")
        if not name or not source:
            raise ValueError(f"--field {specification!r} must be NAME=FILE or NAME=FILE:VARIABLE.")
        path, _, variable = source.rpartition(":")
        if not path or set(variable) & set("/\\") or Path(source).exists():
            path, variable = source, ""
        data = open_dataset(path)
        maps = [
            str(n)
            for n, array in data.data_vars.items()
            if array.ndim > 1 and "bound" not in str(n)
        ]
        maps = [n for n in maps if not n.endswith("_bnds")]
        # NOAA's climatologies carry a count of years beside the field.
        candidates = (
            [n for n in maps if n == name]
            or [n for n in maps if n == "q" and "n_obs" in maps]
            or [n for n in maps if not n.endswith("_count")]
        )
        if variable not in maps and (variable or len(candidates) != 1):
            raise ValueError(
                f"{path} holds {listing(maps)}; choose one with --field {name}={path}:VARIABLE."
            )
        fields[name] = data[variable or candidates[0]]
    return fields


def period_of(fit: xr.DataTree) -> str:
    """What the fit's measurements were pooled by."""
    return str(fit["observed_data/q"].dims[1])


def with_fields(fit: xr.DataTree, places: Any, specifications: tuple[str, ...]) -> xr.Dataset:
    """The places with each NAME=FILE[:VARIABLE] as a covariate, in the fit's periods."""
    period = period_of(fit)
    places = sg.add_covariates(places, by=period)
    if period not in places.coords:
        places = places.assign_coords({period: fit["observed_data"][period].variable})
    return sg.add_covariates(places, by=period, **open_fields(specifications))


def with_terrain(places: xr.Dataset, dem: str | None, sea: Any) -> xr.Dataset:
    """The places with the covariates of --terrain, if it was given."""
    if dem is None and sea is not None:
        raise ValueError("--sea needs --terrain.")
    return places if dem is None else sg.add_terrain(places, dem, sea=sea or "low")


def terrain_names(stations: xr.Dataset) -> list[str]:
    """The covariates that --terrain gave the stations."""
    return ["elevation", *(str(name) for name in stations if str(name).startswith("terrain_"))]
