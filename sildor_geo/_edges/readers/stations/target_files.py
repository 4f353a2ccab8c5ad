"""Read a table or GIS file of places to predict at."""

import pandas as pd

from ..reading import Reading
from ..sheets.files import FilePath
from .lookup import open_stations
from .positions import read_axes


def read_places(path: FilePath) -> pd.DataFrame:
    """Return the coordinates, ids as text, and the other columns as numbers where they are."""
    reading = Reading()
    stations = open_stations(path, reading)
    sheet = stations.sheet
    x, y, crs = read_axes(sheet, stations.axes, True)
    site, columns = sheet.role("site"), {}
    for name in sheet.columns:
        if name not in (stations.axes.x, stations.axes.y):
            numbers = None if name == site else sheet.numbers_or_none(name)
            columns[name] = sheet.labels(name).astype(str) if numbers is None else numbers
    table = pd.DataFrame(columns | ({"x": x, "y": y} if crs else {"lon": x, "lat": y}))
    table.attrs = {"crs": crs} if crs else {}
    reading.report()
    return table
