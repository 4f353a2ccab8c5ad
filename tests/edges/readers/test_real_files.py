"""The agencies' own files, against a parse that uses only the standard library."""

import csv
import gzip
import io
import zipfile
from collections import defaultdict
from datetime import datetime

import pytest

from sildor_geo._edges.readers import read_aqs, read_castnet, read_ghcn, read_table

pytestmark = pytest.mark.filterwarnings("ignore::sildor_geo._labelled.messages.SildorWarning")

WEEKLY = ["weekly_25sites_2010-2018.csv", "weekly_california.csv"]


def records(path):
    return list(csv.DictReader(io.StringIO(path.read_text())))


def assert_holds(result, expected):
    """Compare every row, in order, with a mapping from (site, time) to value."""
    keys = sorted(expected)
    assert result["site"].tolist() == [site for site, _ in keys]
    assert result["time"].to_numpy("datetime64[us]").tolist() == [time for _, time in keys]
    assert max(abs(v - expected[k]) for k, v in zip(keys, result["value"], strict=True)) < 1e-9


@pytest.mark.parametrize(
    ("names", "count", "built_in"),
    [(WEEKLY[:1], 8442, 20), (WEEKLY[1:], 6932, 5), (WEEKLY, 13248, 20)],
)
def test_castnet_weekly(names, count, built_in, data_dir):
    paths = [data_dir / "castnet" / name for name in names]
    expected = {}
    for row in (row for path in paths for row in records(path) if row["TNO3_CONC"]):
        on, off = (datetime.strptime(row[c], "%m/%d/%Y %H:%M:%S") for c in ("DATEON", "DATEOFF"))
        expected[row["SITE_ID"], on + (off - on) / 2] = float(row["TNO3_CONC"])
    site_list = data_dir / "castnet" / "site_list.csv"
    result = read_castnet(paths, sites=site_list)
    assert len(result) == count
    assert_holds(result, expected)
    listed = {(r["stat_id"], float(r["lon"]), float(r["lat"])) for r in records(site_list)}
    assert set(result[["site", "lon", "lat"]].itertuples(index=False, name=None)) <= listed
    assert read_castnet(paths)["site"].nunique() == built_in


@pytest.mark.parametrize(("year", "count"), [(2022, 106134), (2023, 95189)])
def test_aqs_daily(year, count, data_dir):
    path = data_dir / "aqs" / f"daily_88502_{year}.zip"
    whole_days, hours, places = defaultdict(list), defaultdict(list), set()
    with zipfile.ZipFile(path) as archive, archive.open(archive.namelist()[0]) as file:
        for row in csv.DictReader(io.TextIOWrapper(file, "utf-8")):
            site = "-".join(row[c] for c in ("State Code", "County Code", "Site Num"))
            places.add((site, float(row["Longitude"]), float(row["Latitude"])))
            if row["Event Type"] != "Excluded":
                kind = hours if row["Sample Duration"] == "1 HOUR" else whole_days
                day = datetime.fromisoformat(row["Date Local"])
                kind[site, day].append(float(row["Arithmetic Mean"]))
    result = read_aqs(path)
    assert len(result) == count
    assert_holds(result, {key: sum(v) / len(v) for key, v in (hours | whole_days).items()})
    assert set(result[["site", "lon", "lat"]].drop_duplicates().itertuples(index=False)) == places
    assert result["value"].min() < 0


@pytest.mark.parametrize(
    ("name", "spelling", "count", "unit"),
    [
        ("EPAair_O3_NC2018_raw.csv", "%m/%d/%y", 10781, "ppm"),
        ("ad_viz_plotval_data_slc.csv", "%m/%d/%Y", 365, "ug m-3"),
    ],
)
def test_aqs_export(name, spelling, count, unit, data_dir):
    days = defaultdict(list)
    for row in records(data_dir / "aqs" / name):
        code, value = row["Site ID"], float(list(row.values())[4])
        site = f"{code[:2]}-{code[2:5]}-{code[5:]}"
        days[site, datetime.strptime(row["Date"], spelling)].append(value)
    result = read_aqs(data_dir / "aqs" / name)
    assert (len(result), result.attrs["units"]) == (count, {"value": unit})
    assert_holds(result, {key: sum(v) / len(v) for key, v in days.items()})


@pytest.mark.parametrize(
    ("station", "element", "count"),
    [
        ("USC00411885", "PRCP", 30),
        ("USC00411885", "TMAX", 726),
        ("USW00003870", "PRCP", 18317),
        ("USW00003870", "TMAX", 18318),
    ],
)
def test_ghcn(station, element, count, data_dir):
    path, expected = data_dir / "ghcn" / f"{station}.dly", {}
    for line in path.read_text().splitlines():
        for day in range(31 if line[17:21] == element else 0):
            cell = line[21 + 8 * day :][:8]
            if cell[:5] != "-9999" and cell[6] == " ":
                date = datetime(int(line[11:15]), int(line[15:17]), day + 1)
                expected[line[:11], date] = int(cell[:5]) / 10
    result = read_ghcn(path, value=element)
    assert len(result) == count
    assert_holds(result, expected)


def test_a_benchmark_network(data_dir):
    path = data_dir / "networks" / "nitrate.csv.gz"
    rows = csv.DictReader(io.StringIO(gzip.decompress(path.read_bytes()).decode()))
    expected = {(r["site"], datetime.fromisoformat(r["time"])): float(r["value"]) for r in rows}
    assert_holds(read_table(path), expected)
