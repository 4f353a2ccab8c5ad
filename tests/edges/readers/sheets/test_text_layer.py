"""Every reader gives the same result however a synthetic file was saved."""

import csv
import gzip
import io
import re
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from sildor_geo._edges.readers import read_aqs, read_castnet, read_ghcn, read_table
from sildor_geo._edges.readers.reading import Reading
from sildor_geo._edges.readers.sheets.sources import open_sheets

SAMPLES = {
    "castnet": (
        read_castnet,
        "SITE_ID|DATEON|DATEOFF|TNO3_CONC|NOTE",
        "ABT147|01/14/2001 09:00:00|01/16/2001 09:00:00|1.5|Peña, süd",
        "ABT147|01/15/2001 09:00:00|01/17/2001 09:00:00|2.5|",
    ),
    "aqs": (
        read_aqs,
        "Date|Site ID|Daily Mean PM2.5 Concentration|Site Name|SITE_LATITUDE|SITE_LONGITUDE",
        "01/15/2001|019990001|1.5|Peña, süd|41.8405|-72.0104",
        "01/16/2001|019990001|2.5|Peña, süd|41.8405|-72.0104",
    ),
    "ghcn": (
        read_ghcn,
        "STATION|DATE|LATITUDE|LONGITUDE|NAME|PRCP|PRCP_ATTRIBUTES",
        "ZZ000000001|2001-01-15|41.8405|-72.0104|Peña, süd|   15|,,7",
        "ZZ000000001|2001-01-16|41.8405|-72.0104|Peña, süd|   25|,,7",
    ),
    "table": (
        read_table,
        "site|date|lon|lat|value|name",
        "007|2001-01-15|-72.0104|41.8405|1.5|Peña, süd",
        "007|2001-01-16|-72.0104|41.8405|2.5|Peña, süd",
    ),
}


def text(rows, separator=",", **dialect):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return buffer.getvalue()


def zipped(rows):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo("download/data.csv"), text(rows))
        archive.writestr(zipfile.ZipInfo("download/data_columninfo.csv"), "COLUMN,UNIT\nA,m\n")
        archive.writestr(zipfile.ZipInfo("__MACOSX/download/._data.csv"), b"\0\5")
        archive.writestr(zipfile.ZipInfo("README.txt"), "Synthetic data")
    return buffer.getvalue()


def commas(rows):
    return [rows[0], *([cell.replace(".", ",") for cell in row] for row in rows[1:])]


SAVED = {
    "plain": text,
    "bom": lambda rows: text(rows).encode("utf-8-sig"),
    "utf16": lambda rows: text(rows, "\t").encode("utf-16"),
    "utf16 without mark": lambda rows: text(rows).encode("utf-16-be"),
    "crlf": lambda rows: text(rows, lineterminator="\r\n"),
    "cr": lambda rows: text(rows, lineterminator="\r"),
    "no last line end": lambda rows: text(rows).rstrip(),
    "decimal commas": lambda rows: text(commas(rows), ";"),
    "quoted decimal commas": lambda rows: text(commas(rows)),
    "tabs": lambda rows: text(rows, "\t"),
    "spaced quotes": lambda rows: text(rows, quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "titles": lambda rows: "Station data, by site and date\nSite:,all\nLat,4.5\n\n" + text(rows),
    "sep line": lambda rows: "sep=;\n" + text(rows, ";"),
    "blank rows": lambda rows: text([rows[0], [], rows[1], [""] * len(rows[0]), ["  "], rows[2]]),
    "lower case": lambda rows: text([[f" {name.lower()} " for name in rows[0]], *rows[1:]]),
    "upper case": lambda rows: text([[name.upper() for name in rows[0]], *rows[1:]]),
    "trailing separator": lambda rows: text([rows[0], *([*row, ""] for row in rows[1:])]),
    "gzip": lambda rows: gzip.compress(text(rows).encode(), mtime=0),
    "zip": zipped,
}


@pytest.fixture(params=SAMPLES)
def sample(request):
    reader, *lines = SAMPLES[request.param]
    return reader, [line.split("|") for line in lines]


def assert_right(result):
    assert result["value"].tolist() == [1.5, 2.5]
    assert result["time"].dt.strftime("%F").tolist() == ["2001-01-15", "2001-01-16"]
    assert result[["lon", "lat"]].to_numpy().tolist() == [[-72.0104, 41.8405]] * 2
    assert list(result)[:5] == ["site", "time", "lon", "lat", "value"]


@pytest.mark.parametrize("saved", SAVED)
def test_the_way_a_file_was_saved_changes_nothing(sample, saved, write):
    reader, rows = sample
    content = SAVED[saved](rows)
    assert_right(reader(write(content if isinstance(content, bytes) else content.encode())))


def test_a_legacy_code_page_is_read_and_named(sample, write, warned):
    reader, rows = sample
    path = write(text(rows), encoding="cp1252")
    result, message = warned(reader, path)
    assert_right(result)
    assert "cp1252" in message and "encoding=" in message
    assert_right(reader(path, encoding="cp1252"))


def test_totals_notes_and_repeated_headers_are_counted(sample, write, warned):
    reader, rows = sample
    total = ["Total", *["4"] * (len(rows[0]) - 1)]
    lines = [rows[0], rows[1], rows[0], rows[2], total, ["Source: synthetic"]]
    result, message = warned(reader, write(text(lines)))
    assert_right(result)
    assert "3 rows of notes" in message


@pytest.mark.parametrize(
    ("content", "match"),
    [
        (b"", "is empty"),
        (gzip.compress(b"site,value\n" * 50, mtime=0)[:-12], "cut short"),
        (b"\xd0\xcf\x11\xe0 old", "save it as xlsx"),
        (b"site,date,value\nA\0,2020-01-01,1\n", "line 2 holds a NUL"),
        (b"A,2020-01-01,1.5\nA,2020-01-02,2.5\n", "no header row"),
        (b"site,date,value\nA,2020-01-01,1,5\n", "4 fields in the row 'A,2020-01-01,1,5'"),
        (b'site,date,value,note\nA,2020-01-01,1,"x\nA,2020-01-02,2,y\n', "never closed"),
        (b'site,date,value\n"A,2020-01-01,1\nA,2020-01-02,2\nA,2020-01-03,2\n', "quote"),
    ],
)
def test_broken_files_are_refused(content, match, write):
    with pytest.raises(ValueError, match=match):
        read_table(write(content))


def test_a_header_alone_is_refused(sample, write):
    reader, rows = sample
    with pytest.raises(ValueError, match="no usable measurement"):
        reader(write(text(rows[:1])))


@pytest.fixture
def column(write):
    """Read a table of one station in which the given columns vary."""

    def read(dates=None, values=None, separator="\t", place=("8", "47"), **options):
        dates = dates or [f"2020-01-{i + 1:02}" for i in range(len(values))]
        rows = [
            ["A", *place, *pair] for pair in zip(dates, values or "1" * len(dates), strict=True)
        ]
        path = write(text([["site", "lon", "lat", "date", "value"], *rows], separator))
        return read_table(path, **options)

    return read


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["01/02/2020", "13/02/2020"], ["2020-02-01", "2020-02-13"]),
        (["01/02/2020", "1/13/2020"], ["2020-01-02", "2020-01-13"]),
        (["31.12.99", "1.2.18"], ["1999-12-31", "2018-02-01"]),
        (["01/01/2020"], ["2020-01-01"]),
        (["2020/1/2", "20200103", "2020010406"], ["2020-01-02", "2020-01-03", "2020-01-04 06:00"]),
        (["2 Jan 2020", "03-JAN-20", "Jan 4th, 2020"], ["2020-01-02", "2020-01-03", "2020-01-04"]),
        (["1/13/2020 12:05 AM", "1/13/2020 1:05 PM"], ["2020-01-13 00:05", "2020-01-13 13:05"]),
        (["2020-01-31 24:00"], ["2020-02-01"]),
        (
            ["2020-01-31T23:30:00-05:00", "2020-07-01T00:30Z"],
            ["2020-01-31 23:30", "2020-07-01 00:30"],
        ),
        (["2020-01", "2020-02"], ["2020-01-01", "2020-02-01"]),
    ],
)
def test_date_spellings(cells, expected, column):
    assert column(dates=cells)["time"].tolist() == [pd.Timestamp(e) for e in expected]


def test_spreadsheet_day_numbers_are_read_with_a_warning(column):
    with pytest.warns(UserWarning, match="spreadsheet day numbers"):
        assert column(dates=["45292.5"])["time"][0] == pd.Timestamp("2024-01-01 12:00")


def test_an_undecidable_date_column_needs_dayfirst(column):
    cells = ["01/02/2020", "03/04/2020"]
    with pytest.raises(ValueError, match=r"'date'.*'01/02/2020'.*dayfirst=True"):
        column(dates=cells)
    assert column(dates=cells, dayfirst=True)["time"].dt.month.tolist() == [2, 4]
    assert column(dates=cells, dayfirst=False)["time"].dt.month.tolist() == [1, 3]


@pytest.mark.parametrize(
    "cells",
    [["13/01/2020", "01/13/2020"], ["2021-02-29"], ["2020.5"], ["18-02-16"], ["1601010000"]],
)
def test_wrong_dates_are_named(cells, column):
    with pytest.raises(ValueError, match=rf"'date'.*'{cells[0]}'"):
        column(dates=cells)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "2.5"], [1234, 2.5]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["1\N{NO-BREAK SPACE}234,5", "1'234,5"], [1234.5, 1234.5]),
        (["\N{MINUS SIGN}1.5", "+2E-3", ".5"], [-1.5, 0.002, 0.5]),
        (["1.5 mm", "2 mm"], [1.5, 2]),
    ],
)
def test_number_spellings(cells, expected, column):
    assert column(values=cells)["value"].tolist() == expected


@pytest.mark.parametrize(("cell", "decimal"), [("1,234", ","), ("1.234", ".")])
def test_a_doubtful_mark_needs_decimal(cell, decimal, column):
    with pytest.raises(ValueError, match=rf"'value'.*'{cell}'.*decimal="):
        column(values=[cell], separator=";")
    assert column(values=[cell], separator=";", decimal=decimal)["value"][0] == 1.234


def test_other_columns_settle_the_mark(column):
    assert column(values=["1,234"], separator=";", place=("8,5", "47,5"))["value"][0] == 1.234


@pytest.mark.parametrize("cell", ["about 3", "inf", "12\N{SUPERSCRIPT TWO}", "(3)"])
def test_a_cell_that_is_no_number_is_named(cell, column):
    with pytest.raises(ValueError, match=rf"'value'.*'{re.escape(cell)}'.*missing="):
        column(values=["1", cell])


def test_missing_values_are_counted(column):
    cells = ["1.5", "", "NA", "n/a", "#DIV/0!", "-", "-9999", "ND", "99.90"]
    with pytest.warns(UserWarning, match="8 rows with no value.*-9999"):
        assert column(values=cells, missing=["ND", 99.9])["value"].tolist() == [1.5]


def test_a_fill_value_among_its_like_is_a_measurement(column):
    assert column(values=["-99", "-120", "3"])["value"].tolist() == [-99, -120, 3]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1251", "Москва, главная станция наблюдений"), ("shift_jis", "東京の観測所です")],
)
def test_other_scripts_are_detected(encoding, name, write, warned):
    path = write("site;date;lon;lat;value", f"{name};2020-01-01;1;2;3", encoding=encoding)
    assert warned(read_table, path)[0]["site"][0] == name


def test_ids_that_look_alike_are_one_station(write, warned):
    ids = ["Köln Süd".encode(), "Ko\u0308ln\xa0Su\u0308d".encode(), b"K\xc3\xb6ln S\xfcd"]
    rows = b"".join(b"%s,2020-01-0%d,1,2,3\n" % (name, i) for i, name in enumerate(ids, 1))
    result, _ = warned(read_table, write(b"site,date,lon,lat,value\n" + rows))
    assert result["site"].tolist() == ["Köln Süd"] * 3


def test_importing_the_readers_loads_no_optional_library():
    code = (
        "import sys, pandas, xarray; before = set(sys.modules); import sildor_geo._edges.readers;"
        "heavy = {'geopandas', 'pyarrow', 'pyarrow.csv', 'openpyxl', 'charset_normalizer'};"
        "print(sorted(heavy & (set(sys.modules) - before)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("count", [40, 30_000], ids=["one block", "several"])
def test_short_and_long_rows_keep_their_places(write, count):
    ends = ["", ",1", ',"two\nlines"', ",1,", ",1\n", ",1\n# a note"]
    chosen = np.random.default_rng(0).choice(ends, count, p=[0.1, 0.5, 0.1, 0.1, 0.1, 0.1])
    path = write("row,text,last", *(f"{i},{'x' * 300}{end}" for i, end in enumerate(chosen)))
    (sheet,) = open_sheets(path, Reading())
    assert sheet.numbers("row").tolist() == list(range(count))
