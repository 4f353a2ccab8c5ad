"""Turn a table of points into a Dataset."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..axes import geometry, periods
from ..axes.names import as_ids, find_name
from ..messages import warn
from .frames import as_pandas, repaired
from .tables import Sites, column_attrs, frame_positions, numeric


def from_frame(table: Any, by: str) -> xr.Dataset:
    """Points from a table with one row per point, or one per point and period."""
    if not len(table := as_pandas(table)):
        raise ValueError("The target has no rows.")
    x, y, crs = frame_positions(table)
    site, period = find_name("site", table.columns), find_name(by, table.columns)
    geometry.check_positions(x, y, crs)
    used = {site, period, *(find_name(role, table.columns) for role in ("lon", "lat", "x", "y"))}
    names = [n for n, kind in table.dtypes.items() if n not in used and kind.name != "geometry"]
    table = repaired(table, names, warn)
    if site is not None:
        sites = Sites.of(table, str(site))
        if (sites.codes < 0).any():
            raise ValueError(f"The target's {site!r} is missing in {(sites.codes < 0).sum()} rows.")
        sites.coords(x, y, crs)  # refuses one id at two positions
        codes = pd.factorize(sites.codes)[0]
    elif period is not None:
        codes = pd.MultiIndex.from_arrays([x, y]).factorize()[0]
    else:
        codes = np.arange(len(table))
    first = np.unique(codes, return_index=True)[1]
    coords = geometry.site_coords(
        as_ids(table[site])[first] if site else first, x[first], y[first], crs
    )
    if site is None:
        del coords["site"]
    labels, column = np.zeros(1), np.zeros(len(table), int)
    if period is not None:
        labels, column = np.unique(periods.tidy_labels(by, table[period]), return_inverse=True)
        coords[by] = xr.Variable(by, labels)
    cell = pd.Index(codes * len(labels) + column)
    if cell.has_duplicates:
        raise ValueError(
            f"The target repeats a site. Give one row per site, or one per site and {by}; "
            "sg.to_quantiles pools measurements."
        )
    variables = {}
    for name in names:
        full = table[name].set_axis(cell).reindex(range(len(first) * len(labels)))
        values = numeric(full) if full.dtype.kind in "iuf" else full.to_numpy(object, na_value=None)
        cells = xr.Variable(("site", by), values.reshape(len(first), -1), column_attrs(table, name))
        variables[name] = cells if period is not None else cells[:, 0]
    return xr.Dataset({n: v for n, v in variables.items() if n not in coords}, coords)
