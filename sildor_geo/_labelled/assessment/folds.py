"""Divide stations into folds."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.cluster.vq import kmeans2

from ..._core.arguments import whole
from ..axes import geometry
from ..axes.names import as_labels
from ..inputs.tables import station_ids
from ..messages import listing

Folds = int | str | xr.DataArray


def spatial_blocks(data: xr.Dataset, count: int = 5) -> xr.DataArray:
    """Group stations into compact blocks, to test prediction far from any station.

    Parameters
    ----------
    data : xarray.Dataset
        Stations.
    count : int
        The number of blocks, found by k-means on the positions.

    Returns
    -------
    xarray.DataArray
        The block of each station, to pass as `folds`.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> sorted(set(sg.spatial_blocks(sg.simulate(seed=0), 4).values.tolist()))
    [0, 1, 2, 3]
    """
    place = geometry.locate(data)
    if len(place.dims) != 1:
        raise ValueError(f"Stations lie on one dimension, not on {place.dims}.")
    geometry.check_positions(place.x.values, place.y.values, place.crs)
    points = geometry.to_points(place.x.values, place.y.values, place.crs)
    distinct, index = np.unique(points, axis=0, return_inverse=True)
    count = whole("count", count, 2, len(distinct))
    blocks = kmeans2(distinct, count, iter=50, minit="++", rng=np.random.default_rng(0))[1]
    coords = {dim: data[dim] for dim in place.dims if dim in data.coords}
    return xr.DataArray(blocks[index.ravel()], coords, place.dims, "fold")


def assign(original: xr.Dataset, data: xr.Dataset, folds: Folds, seed: int) -> np.ndarray:
    """The fold of each station of the standard `data`."""
    if isinstance(folds, str) and folds in original.variables:
        folds = original[folds]
    elif isinstance(folds, str):
        if folds != "blocks":
            raise ValueError(f"folds={folds!r} is neither 'blocks' nor a variable of the data.")
        return spatial_blocks(data).values
    (dim,) = geometry.locate(original).dims
    if not isinstance(folds, xr.DataArray) and np.ndim(folds) == 1:
        folds = xr.DataArray(np.asarray(folds), dims=[dim])
    if not isinstance(folds, xr.DataArray):
        count = whole("folds", folds, 2, data.sizes["site"])
        dealt = np.random.default_rng(seed).permutation(data.sizes["site"]) % count
        return dealt[np.argsort(np.argsort(data["site"].values.astype(str)))]
    if dim in folds.indexes and dim in original.indexes:
        folds = folds.reindex({dim: original[dim]})
    if folds.sizes.get(dim) != original.sizes[dim]:
        raise ValueError(f"folds must give each station a fold, but lies on {dict(folds.sizes)}.")
    ids = station_ids(original, dim)
    ids = np.arange(original.sizes[dim]) if ids is None else ids
    rows = pd.DataFrame(folds.transpose(dim, ...).values.reshape(len(ids), -1), ids.astype(str))
    rows = rows.reindex(data["site"].values.astype(str))
    if (unclear := rows.nunique(axis=1) != 1).any():
        raise ValueError(
            "folds must give each station one fold, and does not for "
            f"{listing(rows.index[unclear])}."
        )
    assigned = as_labels(rows.stack().dropna().groupby(level=0, sort=False).first())
    if len(set(assigned)) < 2:
        raise ValueError("folds must hold at least two different values.")
    return assigned
