"""The rules for AQS files, on synthetic ones."""

import pandas as pd
import pytest

from sildor_geo._edges.readers import read_aqs

DAILY = {
    "State Code": "01",
    "County Code": "999",
    "Site Num": "0001",
    "Parameter Code": "88101",
    "POC": 1,
    "Latitude": 33.5,
    "Longitude": -86.5,
    "Parameter Name": "PM2.5 - Local Conditions",
    "Sample Duration": "24 HOUR",
    "Date Local": "2001-01-02",
    "Units of Measure": "Micrograms/cubic meter (LC)",
    "Event Type": "None",
    "Arithmetic Mean": 5,
    "1st Max Value": 9,
}
SHORT = {
    "poc": "POC",
    "mean": "Arithmetic Mean",
    "peak": "1st Max Value",
    "duration": "Sample Duration",
    "event": "Event Type",
    "date": "Date Local",
    "code": "Parameter Code",
    "name": "Parameter Name",
    "state": "State Code",
    "lat": "Latitude",
    "unit": "Units of Measure",
}
EXPORT = "Date,Source,Site ID,POC,{},Units,AQS Parameter Code,Site Latitude,Site Longitude"
PM25 = EXPORT.format("Daily Mean PM2.5 Concentration")


@pytest.fixture
def daily(write):
    def write_daily(*changes):
        rows = [DAILY | {SHORT[key]: cell for key, cell in change.items()} for change in changes]
        return write(pd.DataFrame(rows).to_csv(index=False), name="daily.csv")

    return write_daily


def test_event_type_none_and_negative_values_are_kept(daily):
    result = read_aqs(daily({"mean": -1.5}, {"state": "CC"}))
    assert result["site"].tolist() == ["01-999-0001", "CC-999-0001"]
    assert result["value"].tolist() == [-1.5, 5]
    assert result.attrs["units"] == {"value": "ug m-3"}


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([{"poc": 1, "mean": 4}, {"poc": 2, "mean": 8}], 6),
        ([{"duration": "24-HR BLK AVG", "mean": 4}, {"duration": "1 HOUR", "mean": 4.04}], 4),
        ([{"event": "Included", "mean": 90}, {"event": "Excluded", "mean": 4}], 90),
        ([{"event": "Events Included", "mean": 90}, {"event": "Concurred Events Excluded"}], 90),
        ([{"mean": 4}, {"mean": 4}, {"mean": 4}, {"poc": 2, "mean": 8}], 6),
        ([{"mean": 4}, {"code": "88502", "name": "Acceptable PM2.5", "mean": 8}], 4),
    ],
)
def test_a_station_day_counts_once(rows, expected, daily, warned):
    result, message = warned(read_aqs, daily(*rows))
    assert result["value"].tolist() == [expected]
    assert "station-day" in message


def test_the_daily_maximum_comes_from_the_hourly_row(daily, warned):
    path = daily({"duration": "1 HOUR", "peak": 20}, {"duration": "24-HR BLK AVG", "peak": 5})
    assert warned(read_aqs, path, value="1st Max Value")[0]["value"].tolist() == [20]


def test_several_parameters_need_value(daily):
    path = daily({}, {"code": "44201", "name": "Ozone", "mean": 0.04, "unit": "Parts per million"})
    with pytest.raises(ValueError, match=r"'44201 Ozone'.*value="):
        read_aqs(path)
    for value in (44201, "ozone"):
        result = read_aqs(path, value=value)
        assert (result["value"].tolist(), result.attrs["units"]) == ([0.04], {"value": "ppm"})


def test_a_resaved_export_joins_the_daily_file(daily, write):
    export = write(PM25, "1/3/01,AQS,19990001,1,7,ug/m3 LC,88101,33.5,-86.5")
    result = read_aqs([daily({}), export])
    assert result["site"].tolist() == ["01-999-0001"] * 2
    assert result["time"].dt.day.tolist() == [2, 3]
    assert result["value"].tolist() == [5, 7]


def test_preliminary_rows_yield_to_validated_ones(write, warned):
    row = "01/02/2001,{},019990001,{},ug/m3 LC,88101,33.5,-86.5"
    path = write(PM25, row.format("AQS", "1,7"), row.format("AirNow", "3,9"))
    assert warned(read_aqs, path)[0]["value"].tolist() == [7]


def test_different_statistics_are_not_mixed(daily, write):
    header = EXPORT.format("Daily Max 8-hour Ozone Concentration")
    export = write(header, "01/03/2001,AQS,019990001,1,0.05,ppm,44201,33.5,-86.5")
    means = daily({"code": "44201", "name": "Ozone", "unit": "Parts per million"})
    with pytest.raises(ValueError, match="daily maximum 8-hour"):
        read_aqs([means, export])


def test_an_id_rounded_by_a_spreadsheet_is_refused(write):
    with pytest.raises(ValueError, match=r"'Site ID'.*'3.7E\+08'"):
        read_aqs(write(PM25, "01/02/2001,AQS,3.7E+08,1,7,ug/m3 LC,88101,33.5,-86.5"))


def test_a_station_has_one_position(daily):
    days = [{"date": "2002-01-01"}, {"date": "2003-01-01"}]
    assert read_aqs(daily({"lat": 33.501}, *days))["lat"].tolist() == [33.5] * 3
    moved = daily({"lat": 34.5}, *days)
    with pytest.raises(ValueError, match=r"'01-999-0001'.*111.2 km.*sites="):
        read_aqs(moved)
    sites = pd.DataFrame({"site": [19990001], "lon": [-86.0], "lat": [34.0]})
    assert read_aqs(moved, sites=sites)["lat"].tolist() == [34] * 3
