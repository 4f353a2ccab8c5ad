"""Agencies' files that `read_table` reads, as synthetic copies of their layouts."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from sildor_geo._edges.readers import read_table
from sildor_geo._edges.readers.recognise import recognise

SITES = pd.DataFrame({"site": ["7"], "lon": [1.0], "lat": [50.0]})
DWD = "STATIONS_ID;MESS_DATUM;QN_4; TMK;eor\n 7;20200101; 3; 1.5;eor\n 7;20200102; 3;-999;eor\n"
ECAD_TOP = (
    "EUROPEAN CLIMATE ASSESSMENT & DATASET (ECA&D), synthetic\n\n"
    "FILE FORMAT (MISSING VALUE CODE IS -9999):\n\n"
    "24-28 TG   : mean temperature in 0.1 &#176;C\n\n"
)
ECAD = "STAID, SOUID,    DATE,   TG, Q_TG\n" + "".join(
    f"    7, 35000,2020010{day},{cells}\n"
    for day, cells in enumerate(["   21,    0", "  460,    1", "-9999,    9"], 1)
)


def archive(path, **members):
    with zipfile.ZipFile(path, "w") as packed:
        for name, text in members.items():
            packed.writestr(f"{name}.txt", text.encode("latin-1"))
    return path


def test_a_dwd_zip_places_its_station(tmp_path, warned):
    path = archive(
        tmp_path / "tageswerte.zip",
        Metadaten_Geographie_00007="Stations_id;Geogr.Breite;Geogr.Laenge;Stationsname\n"
        " 7; 52.0; 8.0;Süd\n 7; 52.5; 8.25;Süd\n",
        Metadaten_Parameter_00007="Legende: eins;zwei\na;b;c\n",
        produkt_klima_tag_00007=DWD,
    )
    for sites in (None, path):
        result, message = warned(read_table, path, value="TMK", sites=sites)
        assert result.iloc[:, :5].to_numpy().tolist() == [
            ["7", pd.Timestamp("2020-01-01"), 8.25, 52.5, 1.5]
        ]
        assert "latest position" in message


@pytest.mark.parametrize(
    "rule", ["----------- --------- --------- --------- ------------ ----------", ""]
)
def test_a_station_list_with_blanks_in_names(rule, write, warned):
    sites = write(
        "Stations_id von_datum geoBreite geoLaenge Stationsname Bundesland",
        rule,
        "00003 19500401     50.7827    6.0941 Dorf                 Hessen",
        "00007 19500401     51.8930    9.2370 Bad Dorf am See      Bayern",
        name="list.txt",
    )
    result, _ = warned(read_table, write(DWD.encode()), value="TMK", sites=sites)
    assert result.loc[0, ["lon", "Stationsname"]].tolist() == [9.237, "Bad Dorf am See"]


def test_odd_names_under_a_rule_leave_the_numbers_in_place(write, warned):
    sites = write(
        "Stations_id geoBreite geoLaenge Stationsname Bundesland Abgabe",
        "----------- --------- --------- ------------ ---------- ------",
        "00003   50.7827    6.0941 Dorf 2 Nord       Hessen",
        "00007   51.8930    9.2370 Dorf,  Bad        Bayern     Frei",
        name="list.txt",
    )
    result, _ = warned(read_table, write(DWD.encode()), value="TMK", sites=sites)
    assert result.loc[0, ["lon", "Bundesland"]].tolist() == [9.237, "Bayern"]


def test_blanks_that_settle_nothing_are_refused(write):
    with pytest.raises(ValueError, match=r"blanks in the row 'Bad Dorf 2020-01-01 1 2 3'"):
        read_table(write("site date lon lat value", "Bad Dorf 2020-01-01 1 2 3"))


def test_an_ecad_zip(tmp_path, warned):
    path = archive(
        tmp_path / "ECA_blend_tg.zip",
        TG_STAID000007=ECAD_TOP + ECAD,
        stations="STAID,STANAME,CN,      LAT,       LON\n\n    7,HILL   ,GB,+51:30:00,-000:27:00\n",
        elements="ELEID,DESC,UNIT\nTG1,mean,0.1 C\n",
    )
    result, message = warned(read_table, path)
    np.testing.assert_allclose(result[["lon", "lat", "value"]], [[-0.45, 51.5, 21]])
    assert result.attrs["units"] == {"value": "0.1 degC"} and "1 row that 'Q_TG'" in message
    assert warned(read_table, path, units="0.1 degC")[0]["value"].tolist() == [21]


def test_ecad_without_its_title_lines_is_not_converted(write, warned):
    result, message = warned(read_table, write(ECAD.encode()), sites=SITES)
    assert result["value"].tolist() == [21] and "tenths" in message


@pytest.mark.parametrize(
    ("names", "row"),
    [
        ("NO2,status,unit,CO,status,unit", "5,S,ugm-3,{},{},mgm-3 (Ref.eq)"),
        ("NO2,Status,CO,Status", "5,S ugm-3,{},{} mgm-3"),
    ],
)
def test_uk_air_has_a_status_and_unit_per_pollutant(names, row, write, warned):
    rows = [f"31-01-2023,0{h}:00,{row.format(h, s)}" for h, s in ((1, "R"), (2, "S"), (3, "P"))]
    path = write("All Data GMT hour ending", f"Date,time,{names}", *rows, name="7.csv")
    result, _ = warned(read_table, path, value="CO", sites=SITES)
    assert result["value"].tolist() == [1, 3] and result["time"].dt.hour.tolist() == [1, 3]
    assert result.attrs["units"] == {"value": "mg m-3"}


def test_eea_validity(tmp_path, warned):
    table = {"Samplingpoint": "XX/SPO_1", "Start": pd.date_range("2023", periods=4, freq="h")}
    table |= {"Value": [1.0, 2, 3, 4], "Unit": "ug.m-3", "Validity": [1, -1, 2, -99]}
    pd.DataFrame(table | {"AggType": ["hour", "hour", "day", "day"]}).to_parquet(tmp_path / "a")
    sites = pd.DataFrame({"Sampling Point Id": ["SPO_1"], "Longitude": [5], "Latitude": [52]})
    result, message = warned(read_table, tmp_path / "a", sites=sites)
    assert result[["lon", "value"]].to_numpy().tolist() == [[5, 1], [5, 3]]
    assert result.attrs["units"] == {"value": "ug m-3"}
    assert "2 rows that 'Validity'" in message and "'AggType'" in message


@pytest.mark.parametrize(
    ("name", "cells", "kept"),
    [
        ("Period over which rainfall was measured (days)", ("1", "3", ""), [1, 3]),
        ("accumulation_days", ("1", "3", "1"), [1, 3]),
        ("ndays", ("1", "3", "1"), [1, 2, 3]),
        ("is_valid", ("True", "False", "True"), [1, 3]),
        ("rain_flag", ("ok", "invalid", ""), [1, 3]),
        ("QC", ("0", "4", "0"), [1, 2, 3]),
    ],
)
def test_a_flag_is_applied_or_named(name, cells, kept, write, warned):
    rows = [f"7,2020-01-0{day},{day},{cell},invalid" for day, cell in enumerate(cells, 1)]
    path = write(f"site,date,rain,{name},wind_flag", *rows)
    result, message = warned(read_table, path, value="rain", sites=SITES)
    assert result["value"].tolist() == kept and name in message


def test_fill_values_that_the_file_or_its_format_states(write, warned):
    rows = ["7,2020-01-01,999.9,0", "7,2020-01-02,9999.9,0"]
    gsod = write("STATION,DATE,SLP,FRSHTT", *rows)
    stated = write("# missing value: 9999.9", "site,date,SLP,other", *rows, name="b.csv")
    for path in (gsod, stated):
        result, message = warned(read_table, path, value="SLP", sites=SITES)
        assert result["value"].tolist() == [999.9] and "9999.9" in message


def test_the_command_tells_gsod_from_ghcn(write):
    assert recognise(write("STATION,DATE,PRCP,FRSHTT")) == "table"
    assert recognise(write("ID,DATE,ELEMENT,DATA_VALUE")) == "ghcn"


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize(
    ("station", "kind"),
    [
        ("B1", "table"),
        ("SOUTHAMPTON", "table"),
        ("USW00003870", "ghcn"),
        ("GHCND:US10adam002", "ghcn"),
    ],
)
def test_only_its_ids_make_a_table_with_tmax_one_of_ghcn(tmp_path, ending, station, kind):
    table, path = (
        pd.DataFrame({"station": [station], "date": "2020-01-31", "tmax": 21}),
        tmp_path / f"a.{ending}",
    )
    getattr(table, f"to_{ending.replace('xlsx', 'excel')}")(path, index=False)
    assert recognise(path) == kind
