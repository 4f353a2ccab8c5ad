"""Quantiles of synthetic archives that are larger than a block: memory, and growth with size.

python -m benchmarks.archives
"""

import tempfile
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import xarray as xr

import sildor_geo as sg

from .common import in_fresh_process, peak_gb, publish, quiet, timed

DAYS = pd.date_range("1991", "2020-12-31")
OPTIONS = {"reference": "all", "trend": True}


def stations(count):
    """With shared weather, a chunk a year. Half of the stations open late, and all have gaps."""
    rng, chunks = np.random.default_rng(0), (-1, 366)
    lon, lat = rng.uniform(0, 30, count), rng.uniform(35, 60, count)
    waves = np.cos(np.c_[lon, lat] @ rng.normal(0, 0.3, (2, 16)) + rng.uniform(0, 7, 16))
    lazy, shape = da.random.default_rng(0), (count, len(DAYS))
    values = waves @ lazy.standard_normal((16, len(DAYS)), chunks=chunks)
    values += lazy.standard_normal(shape, chunks=chunks)
    opened = rng.integers(len(DAYS) * 3 // 4, size=count) * (np.arange(count) % 2)
    measured = da.arange(len(DAYS), chunks=366) >= opened[:, None]
    measured &= lazy.random(shape, chunks=chunks) < 0.98
    coords = {"site": np.arange(count), "time": DAYS, "lon": ("site", lon), "lat": ("site", lat)}
    values = da.where(measured, values, np.nan).astype("f4")
    return xr.Dataset({"value": (("site", "time"), values)}, coords)


def write_zarr(count, path):
    stations(count).to_zarr(path, consolidated=False)


def write_parquet(count, path):
    path.mkdir()
    for year, part in stations(count).groupby("time.year"):
        rows = part.to_dataframe().dropna().reset_index()
        rows.assign(site="S" + rows.site.astype(str)).to_parquet(path / f"{year}.parquet")


def measure(path):
    quiet()
    is_zarr = path.suffix == ".zarr"
    data = xr.open_zarr(path, consolidated=False) if is_zarr else dd.read_parquet(path)
    result, seconds = timed(sg.to_quantiles, data, **OPTIONS)
    return seconds, peak_gb(), result.nbytes / 1e9, int(result.n_obs.sum())


def main():
    sg.to_quantiles(stations(20).compute(), **OPTIONS)  # compiles
    rows, cases = [], [("Zarr", 2_000), ("Zarr", 5_000), ("Zarr", 20_000), ("Parquet", 4_470)]
    times = []
    for kind, count in cases:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"archive.{kind.lower()}")
            in_fresh_process(write_zarr if kind == "Zarr" else write_parquet, count, path)
            seconds, peak, size, values = in_fresh_process(measure, path)
        times.append(seconds)
        rows.append(
            {
                "Archive": kind,
                "Stations": f"{count:,}",
                "Million values": f"{values / 1e6:.0f}",
                "Seconds": f"{seconds:.0f}",
                "Relative time": f"{seconds / times[0]:.1f}",
                "Peak GB": f"{peak:.2f}",
                "Of which the result": f"{size:.2f}",
            }
        )
        print(rows[-1], flush=True)
    publish("archives", rows)


if __name__ == "__main__":
    main()
