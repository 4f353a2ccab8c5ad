"""Turn a table of points into a Dataset."""

import numpy as np
import pandas as pd
import xarray as xr

from . import geometry, periods
from .names import as_labels, find_name
from .specification import Setup
from .tables import Sites, frame_positions


def from_frame(setup: Setup, table: pd.DataFrame) -> xr.Dataset:
    """Points from a table with one row per point, or one per point and period."""
    if not len(table):
        raise ValueError("The target has no rows.")
    table = table.reset_index() if set(table.index.names) - {None, *table.columns} else table
    x, y, crs = frame_positions(table)
    site, period = find_name("site", table.columns), find_name(setup.period, table.columns)
    geometry.check_positions(x, y, crs)
    names = [c.name for c in setup.covariates if c.name in table.columns and c.name != period]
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
        as_labels(table[site])[first] if site else first, x[first], y[first], crs
    )
    if site is None:
        del coords["site"]
    labels, column = np.zeros(1), np.zeros(len(table), int)
    if period is not None:
        labels, column = np.unique(
            periods.tidy_labels(setup.period, table[period]), return_inverse=True
        )
        coords[setup.period] = xr.Variable(setup.period, labels)
    cell = pd.Index(codes * len(labels) + column)
    if cell.has_duplicates:
        raise ValueError(
            f"The target repeats a site. Give one row per site, or one per site and {setup.period}; "
            "sg.to_quantiles pools measurements."
        )
    variables = {}
    for name in set(names) - set(coords):
        values = table[name].set_axis(cell).reindex(range(len(first) * len(labels))).to_numpy()
        cells = xr.Variable(("site", setup.period), values.reshape(len(first), -1))
        variables[name] = cells if period is not None else cells[:, 0]
    return xr.Dataset(variables, coords)
