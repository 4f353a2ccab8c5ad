"""The shapes of table that users bring, as synthetic files."""

import datetime as dt

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest

from sildor_geo._edges.readers import read_table

LONG = "site,date,lon,lat,value"
SITES = pd.DataFrame({"code": ["007", "012"], "lon": [8.5, 9.5], "lat": [47.0, 48.0]})
BARE = ("site,date,value", "012,2020-01-01,2", "007,2020-01-01,1")


def test_other_columns_and_units_are_kept(write):
    result = read_table(
        write(
            "Station ID,Date,LON,Latitude,PM2.5 (µg/m³),Temp [°C],Kind (new),zip,fold",
            "NA,2020-01-02,1,2,3.5,,urban,01234,1",
            "007,2020-01-01,3,4,-1,7.5,=1+1,20000,0",
        ),
        value="pm2.5",
    )
    assert list(result)[4:] == ["value", "Temp", "Kind (new)", "zip", "fold"]
    assert result["site"].tolist() == ["007", "NA"]
    np.testing.assert_array_equal(result["Temp"], [7.5, np.nan])
    assert result["Kind (new)"].tolist() == ["=1+1", "urban"]
    assert result["zip"].tolist() == ["20000", "01234"]
    assert result["fold"].dtype == np.int64
    assert result.attrs == {"units": {"value": "ug m-3", "Temp": "degC"}, "long_name": "PM2.5"}


def test_units_from_a_row_a_column_or_the_option(write):
    row = write(LONG, ",,deg,deg,mm/day", "A,2020-01-01,1,2,3")
    assert read_table(row).attrs["units"] == {"value": "mm day-1"}
    assert read_table(row, units="ug/m3").attrs["units"] == {"value": "ug m-3"}
    lines = [f"{LONG},unit,h", "A,2020-01-01,1,2,3,ppb,5"]
    assert read_table(write(*lines), units={"h": "m"}).attrs["units"] == {"value": "ppb", "h": "m"}
    with pytest.raises(ValueError, match="'ppb', 'ppm'"):
        read_table(write(*lines, "A,2020-01-02,1,2,3,ppm,5"))


def test_columns_of_unfamiliar_names(write):
    path = write("Synthetisch;2020", "Ort;Datum;L;B;NO2;O3", "A;13.01.2020;8,5;47,5;1;2")
    with pytest.raises(ValueError, match="site="):
        read_table(path)
    with pytest.raises(ValueError, match="value= as one of 'NO2', 'O3'"):
        read_table(path, site="Ort", lon="L", lat="B")
    result = read_table(path, site="Ort", lon="L", lat="B", value="O3")
    assert result.iloc[0].tolist() == ["A", pd.Timestamp("2020-01-13"), 8.5, 47.5, 2, 1]
    with pytest.raises(ValueError, match="time='Zeit' is not a column"):
        read_table(path, time="Zeit")


def test_a_row_number_is_not_the_station(write):
    path = write("id,location,date,lon,lat,value", "1,A,2020-01-01,1,2,3", "2,A,2020-01-02,1,2,3")
    assert read_table(path)["site"].tolist() == ["A", "A"]


def test_two_different_columns_of_one_name_are_refused(write):
    with pytest.raises(ValueError, match="several columns for 'value'"):
        read_table(write(f"{LONG},value", "A,2020-01-01,1,2,3,4"))


def test_a_stray_word_in_a_covariate_is_reported(write, warned):
    lines = [f"A,2020-01-0{day},1,2,3,{cell}" for day, cell in enumerate(["1", "2", "ca. 3"], 1)]
    result, message = warned(read_table, write(f"{LONG},wind", *lines))
    assert result["wind"].tolist() == ["1", "2", "ca. 3"]
    assert "'wind'" in message and "'ca. 3'" in message


@pytest.mark.parametrize(
    ("names", "cells"),
    [("date,time", "2020-03-02,13:30"), ("Year,Month,Day,Hour", "2020,Mar,2,1:30 PM")],
)
def test_time_in_several_columns(names, cells, write):
    result = read_table(write(f"site,lon,lat,no2,{names}", f"A,1,2,3,{cells}"))
    assert result["time"].tolist() == [pd.Timestamp("2020-03-02 13:30")]


@pytest.mark.parametrize("months", [("01", "01", "12"), ("Jan", "January", "dec")])
def test_a_period_in_place_of_time(months, write):
    path = write("site,Month,lon,lat,no2", *(f"A,{month},1,2,3" for month in months))
    result = read_table(path, missing=12)
    assert list(result) == ["site", "lon", "lat", "value", "month"]
    assert result["month"].tolist() == [1, 1, 12]


def test_one_column_per_station(write, warned):
    path = write("date,012,007,month", "2020-01-02,4,,1", "2020-01-01,3,1,1")
    result = read_table(path, sites=SITES.assign(height=[400, 500]), value="rain")
    assert result[["site", "value", "lon", "month", "height"]].to_numpy().tolist() == [
        ["007", 1, 8.5, 1, 400],
        ["012", 3, 9.5, 1, 500],
        ["012", 4, 9.5, 1, 500],
    ]
    assert result["time"].dt.day.tolist() == [1, 1, 2]
    assert result.attrs["long_name"] == "rain"
    unplaced, message = warned(read_table, path)
    assert unplaced["value"].tolist() == [1, 3, 4] and "sites=" in message


def test_one_file_per_station(write, warned):
    paths = [
        write("date,no2", f"2020-01-01,{i}", name=f"{s}.csv") for i, s in enumerate(SITES.code)
    ]
    result, _ = warned(read_table, paths, sites=SITES)
    assert result[["site", "lon", "value"]].to_numpy().tolist() == [
        ["007", 8.5, 0],
        ["012", 9.5, 1],
    ]


def test_stations_known_only_by_position(write, warned):
    path = write("date  lon  lat  value", "2020-01-01  1.5  2  3", "2020-01-01  2.5  2  4")
    assert warned(read_table, path)[0]["site"].tolist() == ["1.5 2.0", "2.5 2.0"]


@pytest.mark.parametrize("form", ["index", "lost zeros", "csv", "geojson", "gpkg", "parquet"])
def test_forms_of_station_table(form, write, tmp_path):
    points = gpd.GeoDataFrame(
        SITES[["code"]], geometry=gpd.points_from_xy(SITES.lon, SITES.lat), crs=4326
    )
    sites = tmp_path / f"sites.{form}"
    if form == "index":
        sites = SITES.set_index("code")
    elif form == "lost zeros":
        sites = SITES.assign(code=[7.0, 12.0])
    elif form == "csv":
        SITES.to_csv(sites, sep=";", decimal=",")
    else:
        (points.to_parquet if form == "parquet" else points.to_file)(sites)
    result = read_table(write(*BARE), sites=sites)
    assert result.drop(columns="time").to_numpy().tolist() == [
        ["007", 8.5, 47, 1],
        ["012", 9.5, 48, 2],
    ]


def test_projected_coordinates(write):
    path = write("site,date,Easting,Northing,value", "A,2020-01-01,500000,5200000,1")
    with pytest.raises(ValueError, match=r"'Easting'.*crs="):
        read_table(path)
    result = read_table(path, crs=32632)
    assert (result["x"][0], result["y"][0], result.attrs["crs"]) == (5e5, 5.2e6, "EPSG:32632")

    points = gpd.points_from_xy([1e5, 2e5], [3e5, 4e5])
    result = read_table(
        write(*BARE), sites=gpd.GeoDataFrame(SITES[["code"]], geometry=points, crs=5070)
    )
    assert list(result) == ["site", "time", "x", "y", "value"]
    assert (result["x"].tolist(), result.attrs["crs"]) == ([1e5, 2e5], "EPSG:5070")


def test_positions(write):
    path = write(LONG, "A,2020-01-01,179.9999,10,1", "A,2020-01-02,-180,10,1", "A,2020-01-03,,,1")
    assert read_table(path)["lon"].tolist() == [-180] * 3
    path = write(LONG, "A,2020-01-01,71.5 W,41°30'S,1")
    assert read_table(path)[["lon", "lat"]].to_numpy().tolist() == [[-71.5, -41.5]]
    with pytest.raises(ValueError, match=r"'lat'.*-100.0.*swapped"):
        read_table(write(LONG, "A,2020-01-01,40,-100,1"))
    with pytest.raises(ValueError, match="'A' is at both"):
        read_table(write(LONG, "A,2020-01-01,1,2,1", "A,2020-01-02,1,3,1"))


def test_copies_go_and_replicates_stay(write, warned):
    zero, one = "A,2020-01-01,1,2,0", "A,2020-01-01,1,2,1"
    result, message = warned(read_table, write(LONG, zero, zero))
    assert len(result) == 1 and "1 row repeating" in message
    paths = [write(LONG, zero, zero, one), write(LONG.upper(), zero, one, name="overlap.csv")]
    result, message = warned(read_table, paths)
    assert result["value"].tolist() == [0, 0, 1]
    assert "2 rows repeating" in message and "Kept 2 row" in message


def test_files_must_agree_on_their_quantity(write):
    def file(header):
        return write(f"site,date,lon,lat,{header}", "A,2020-01-01,1,2,3", name=f"{header}.csv")

    with pytest.raises(ValueError, match="both 'ppb' and 'ppm'"):
        read_table([file("O3 (ppb)"), file("O3 (ppm)")])
    with pytest.raises(ValueError, match="'O3', 'NO2'"):
        read_table([file("O3"), file("NO2")])


def test_parquet_keeps_the_local_clock(tmp_path):
    time = pd.to_datetime(["2020-01-31 23:00"]).tz_localize("America/Denver")
    table = pd.DataFrame(
        {"site": [7], "time": time, "lon": 1.0, "lat": 2.0, "value": np.float32(3)}
    )
    table.assign(kind=pd.Categorical(["rural"])).set_index(["site", "time"]).to_parquet(
        tmp_path / "t"
    )
    result = read_table(tmp_path / "t")
    assert result.iloc[0].tolist() == ["7", pd.Timestamp("2020-01-31 23:00"), 1, 2, 3, "rural"]
    assert result["value"].dtype == float


def test_a_workbook_with_data_and_stations(tmp_path, warned):
    book, path = openpyxl.Workbook(), tmp_path / "synthetic.xlsx"
    book.active.append(["Notes on the synthetic data"])
    data, stations = book.create_sheet("data"), book.create_sheet("stations")
    for row in (["Nitrate"], [], ["site", "date", "value"], [7, dt.datetime(2020, 2, 1), 1.234]):
        data.append(row)
    data["A4"].number_format = "000"
    for row in (["site", "lon", "lat"], ["007", "8,5", "47,5"]):
        stations.append(row)
    book.save(path)
    result, message = warned(read_table, path, sites=path)
    assert result.iloc[0].tolist() == ["007", pd.Timestamp("2020-02-01"), 8.5, 47.5, 1.234]
    assert "sheet=" in message

    book.copy_worksheet(data).title = "more"
    book.save(path)
    with pytest.raises(ValueError, match=r"'more'.*sheet="):
        read_table(path, sites=path)
    assert read_table(path, sites=path, sheet="more")["value"].tolist() == [1.234]


def test_stacked_quantities_need_value(write):
    path = write(
        f"{LONG},parameter,unit", "A,2020-01-01,1,2,3,no2,ppb", "A,2020-01-02,1,2,4,co,ppm"
    )
    with pytest.raises(ValueError, match=r"'parameter'.*'no2', 'co'.*value="):
        read_table(path)
    result = read_table(path, value="CO")
    assert result["value"].tolist() == [4]
    assert result.attrs == {"units": {"value": "ppm"}, "long_name": "co"}


def test_hemispheres_in_the_header(write):
    path = write("site,date,time,Longitude (°W),Lat (deg N),value", "A,2020-01-01,0900,71,42,3")
    assert read_table(path).iloc[0].tolist() == [
        "A",
        pd.Timestamp("2020-01-01"),
        -71,
        42,
        3,
        "0900",
    ]


@pytest.mark.parametrize("ending", ["csv", "csv.gz", "csv.bz2", "csv.xz", "xlsx"])
def test_a_file_per_station_is_named_alike_in_any_form(tmp_path, warned, ending):
    paths = [tmp_path / f"{name}.{ending}" for name in ("B1", "B2")]
    for rain, path in enumerate(paths):
        table = pd.DataFrame({"date": ["2020-01-31"], "rain": rain})
        (table.to_excel if ending == "xlsx" else table.to_csv)(path, index=False)
    assert warned(read_table, paths)[0]["site"].tolist() == ["B1", "B2"]


def test_a_sheet_with_a_name_of_its_own_names_the_station(tmp_path, warned):
    path = tmp_path / "2020.xlsx"
    pd.DataFrame({"date": ["2020-01-31"], "rain": 1}).to_excel(path, sheet_name="B1", index=False)
    result, message = warned(read_table, path)
    assert result["site"].tolist() == ["B1"] and "sheet's name" in message
