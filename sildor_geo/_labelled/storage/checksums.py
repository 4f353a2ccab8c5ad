"""A checksum of each array of a stored fit. Zarr reads a lost chunk as fill values, in silence."""

import json
import zlib

import numpy as np
import xarray as xr

CHECKSUMS = "sildor_checksums"


def _checksum(values: np.ndarray) -> int:
    if values.dtype.kind in "biuf":
        # Storage keeps the values, but not the sign of a zero or the bits of a NaN.
        numbers = values.astype("<f8") + 0.0
        return zlib.crc32(np.where(np.isnan(numbers), np.inf, numbers).tobytes())
    plain = values.astype("M8[s]") if values.dtype.kind == "M" else values
    return zlib.crc32(repr(plain.tolist()).encode())


def _all(fit: xr.DataTree) -> dict[str, int]:
    return {
        f"{node.path}/{name}".lstrip("/"): _checksum(variable.values)
        for node in fit.subtree
        for name, variable in node.to_dataset(inherit=False).variables.items()
    }


def recorded(fit: xr.DataTree) -> str:
    """The value of the attribute `CHECKSUMS`."""
    return json.dumps(_all(fit))


def mismatches(fit: xr.DataTree, record: str) -> list[str]:
    """The arrays that are missing or have changed since they were `recorded`."""
    found = _all(fit)
    return [name for name, checksum in json.loads(record).items() if found.get(name) != checksum]
