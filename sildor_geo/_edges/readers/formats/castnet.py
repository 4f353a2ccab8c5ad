"""Read the weekly, DRYCHEM and hourly meteorology tables of the US EPA's CASTNET."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ...._labelled.axes.names import plain
from ...._labelled.messages import listing
from ...._labelled.waiting import announced
from ..reading import Reading
from ..result import complete, finish, place, stack_valid, without_repeats
from ..sheets.files import Paths
from ..sheets.sheet import Sheet
from ..sheets.sources import open_sheets
from ..stations.lookup import Sites, open_stations

_PAPER_STATIONS = Path(__file__).parents[3] / "_data" / "stations.csv"


@dataclass(frozen=True)
class _Table:
    """A CASTNET table: its columns with long name and unit, the default one first."""

    columns: dict[str, tuple[str, str]]
    invalid_flags: str


def _concentrations(**names: str) -> dict[str, tuple[str, str]]:
    return {column: (f"{name} concentration", "ug m-3") for column, name in names.items()}


_IONS = {"CA": "calcium", "MG": "magnesium", "NA": "sodium", "K": "potassium", "CL": "chloride"}
_WEEKLY = _Table(
    _concentrations(
        TNO3_CONC="total nitrate",
        NO3_CONC="particulate nitrate",
        HNO3_CONC="nitric acid",
        SO2_CONC="sulfur dioxide",
        SO4_CONC="particulate sulfate",
        NH4_CONC="particulate ammonium",
        **{f"{symbol}_CONC": f"particulate {name}" for symbol, name in _IONS.items()},
    ),
    "IMN",
)
_DRYCHEM = _Table(
    _concentrations(
        TOTAL_NO3="total nitrate",
        TNO3="particulate nitrate",
        NHNO3="nylon-filter nitric acid",
        WNO3="Whatman-filter nitrate",
        TOTAL_SO2="sulfur dioxide",
        WSO2="Whatman-filter sulfur dioxide",
        TSO4="particulate sulfate",
        NSO4="nylon-filter sulfate",
        TNH4="particulate ammonium",
        **{symbol: f"particulate {name}" for symbol, name in _IONS.items()},
    ),
    "IMN",
)
_HOURLY = _Table(
    {
        "TEMPERATURE": ("air temperature", "degC"),
        "PRECIPITATION": ("precipitation", "mm h-1"),
        "TEMPERATURE_DELTA": ("temperature difference between 9 m and 2 m", "K"),
        "RELATIVE_HUMIDITY": ("relative humidity", "percent"),
        "SOLAR_RADIATION": ("solar radiation", "W m-2"),
        "OZONE": ("ozone concentration", "ppb"),
        "WINDSPEED": ("vector wind speed", "m s-1"),
        "WINDSPEED_SCALAR": ("scalar wind speed", "m s-1"),
        "WIND_DIRECTION": ("wind direction", "degree"),
        "SIGMA_THETA": ("standard deviation of wind direction", "degree"),
        "FLOW_RATE": ("flow rate", "L min-1"),
        "WETNESS": ("wetness", "1"),
        "SHELTER_TEMPERATURE": ("shelter temperature", "degC"),
    },
    "BCDFHIJMPT",
)
# The totals have no flag of their own, and are as good as their parts.
_PARTS = {"TOTAL_NO3": ("TNO3", "NHNO3"), "TOTAL_SO2": ("WSO2", "NSO4")}
_WEATHER = {"temperature": "TEMPERATURE", "precipitation": "PRECIPITATION"}


@announced("Reading")
def read_castnet(
    path: Paths,
    *,
    value: str | None = None,
    sites: Sites | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    r"""Read CASTNET weekly concentrations, DRYCHEM or hourly meteorology.

    The table is recognised by its columns. A filter sample is dated at the middle of its
    exposure. Invalid and repeated rows are left out, and counted in one warning.

    Parameters
    ----------
    path : path or list of paths
        Downloads, which may overlap or be compressed.
    value : str, optional
        The column to read, such as ``"SO4_CONC"``. The default is total nitrate, or
        temperature for hourly meteorology.
    sites : DataFrame, GeoDataFrame or path, optional
        Station ids and coordinates. The default is a built-in list of 92 stations.
    encoding : str, optional
        The text encoding, where the detected one is wrong.
    decimal : {".", ","}, optional
        The decimal mark, where the file leaves it in doubt.
    dayfirst : bool, optional
        Whether 01/02/2020 is 1 February, where the file leaves it in doubt.

    Returns
    -------
    pandas.DataFrame
        ``site``, ``time``, ``lon``, ``lat`` and ``value``, sorted by site and time, with
        ``attrs["units"]`` and ``attrs["long_name"]``. Hourly meteorology also has
        ``temperature`` and ``precipitation``; each of its measurements is NaN where invalid.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "synthetic.csv")
    ...     _ = file.write_text(
    ...         "SITE_ID,DATEON,DATEOFF,TNO3_CONC\n"
    ...         "ABT147,01/30/2001 09:00:00,02/06/2001 09:00:00,2.5\n"
    ...     )
    ...     read_castnet(file)
         site                time      lon      lat  value
    0  ABT147 2001-02-02 21:00:00 -72.0104  41.8405    2.5
    """
    reading = Reading(encoding, decimal, dayfirst)
    parts, quantities = [], {}
    for sheet in open_sheets(path, reading):
        table = _recognise(sheet)
        column = _choose(sheet, table, value)
        quantities[table.columns[column]] = sheet.name
        parts.append((_hours if table is _HOURLY else _samples)(sheet, table, column))
    if len(quantities) > 1:
        held = " and ".join(f"{file} holds {name}" for (name, _), file in quantities.items())
        raise ValueError(f"{held}; read them in separate calls.")
    ((long_name, unit),) = quantities
    rows = stack_valid(parts, "flagged invalid", reading)
    weather = [name for name in _WEATHER if name in rows]
    rows = without_repeats(complete(rows, reading, ["value", *weather]), reading)
    stations = open_stations(_PAPER_STATIONS if sites is None else sites, reading)
    rows, _ = place(rows, stations, reading)
    units = {"value": unit} | {name: _HOURLY.columns[_WEATHER[name]][1] for name in weather}
    return finish(rows, reading, units, long_name)


def _recognise(sheet: Sheet) -> _Table:
    tables = (_WEEKLY, _DRYCHEM) if sheet.find("DATEON") else (_HOURLY,)
    for table in tables:
        if sheet.find("DATEON", "DATE_TIME") and sheet.find(*table.columns):
            return table
    raise ValueError(
        f"CASTNET measurements have SITE_ID, DATEON or DATE_TIME, and a column such as TNO3_CONC "
        f"or TEMPERATURE, unlike {sheet.describe()}. For other tables use read_table."
    )


def _choose(sheet: Sheet, table: _Table, value: str | None) -> str:
    present = [column for column in table.columns if sheet.find(column)]
    wanted = value or next(iter(table.columns))
    for column in present:
        if plain(wanted) in (plain(column), plain(column.removesuffix("_CONC"))):
            return column
    raise ValueError(
        f"{sheet.name} has no measurement {wanted!r}; pass value= as one of {listing(present, 20)}."
    )


def _invalid(sheet: Sheet, table: _Table, column: str) -> np.ndarray:
    """Mark the rows in which `column` is flagged invalid or failed the manual screening."""
    # Calibration points spoil the hour for ozone only.
    flags = list(table.invalid_flags + "Y" * (column == "OZONE"))
    invalid = sheet.text(sheet.find("QA_CODE")).isin(["1X", "1x"])
    for name in (column, *_PARTS.get(column, ())):
        flag = sheet.text(sheet.find(f"{name}_F"))
        invalid |= flag.isin(flags + [letter.lower() for letter in flags])
    return invalid.to_numpy()


def _samples(sheet: Sheet, table: _Table, column: str) -> pd.DataFrame:
    start, end = sheet.dates(sheet.need("DATEON"), sheet.need("DATEOFF"), american=True)
    if (backwards := end < start).any():
        raise ValueError(
            f"Column 'DATEOFF' of {sheet.name} holds {pd.Timestamp(end[backwards][0])}, which is "
            "before its DATEON; correct the row, or pass dayfirst= if day and month are swapped."
        )
    rows = pd.DataFrame(
        {
            "site": sheet.text(sheet.need("SITE_ID")),
            "time": start + (end - start) // 2,
            "value": sheet.numbers(sheet.need(column)),
        }
    )
    return rows.assign(invalid=_invalid(sheet, table, column))


def _hours(sheet: Sheet, table: _Table, column: str) -> pd.DataFrame:
    (time,) = sheet.dates(sheet.need("DATE_TIME"), american=True)
    rows = pd.DataFrame({"site": sheet.text(sheet.need("SITE_ID")), "time": time})
    flagged = {}
    for name, source in ({"value": column} | _WEATHER).items():
        found = sheet.find(source)
        values = sheet.numbers(found) if found else np.full(len(rows), np.nan)
        flagged[source] = _invalid(sheet, table, source) & ~np.isnan(values)
        rows[name] = np.where(flagged[source], np.nan, values)
    empty = rows[["value", *_WEATHER]].isna().all(axis=1).to_numpy()
    for source, invalid in flagged.items():
        reason = f"of {source} flagged invalid (NaN beside the hour's valid measurements)"
        sheet.reading.drop((invalid & ~empty).sum(), reason)
    spoiled = empty & np.any(list(flagged.values()), axis=0)
    return rows.assign(invalid=spoiled)
