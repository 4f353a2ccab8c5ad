"""Rules from the agencies' own documents, on synthetic files."""

import pandas as pd
import pytest

import sildor_geo as sg

AQS = (
    "State Code,County Code,Site Num,Parameter Code,POC,Latitude,Longitude,Parameter Name,"
    "Sample Duration,Date Local,Units of Measure,Event Type,Arithmetic Mean,1st Max Value,"
    "Method Code"
)
ORDER = "STATION,STATION_NAME,LATITUDE,LONGITUDE,DATE"
PLACE = "GHCND:USC00000001,SYNTHETIC,45,-100"


def aqs(site=1, code=88101, poc=1, duration="24-HR BLK AVG", mean=8, most=8, method=170):
    return (
        f"01,001,{site},{code},{poc},33,-86,Synthetic,{duration},2023-05-01,"
        f"Micrograms/cubic meter (LC),None,{mean},{most},{method}"
    )


@pytest.mark.parametrize("method", [236, 238])
def test_a_correction_replaces_what_it_supersedes(write, warned, method):
    rows = aqs(mean=12, method=method), aqs(poc=21, mean=9, method=method + 500)
    table, said = warned(sg.read_aqs, write(AQS, *rows, aqs(2, mean=5, method=method)))
    assert table.value.tolist() == [9, 5]
    assert "read high" in said


def test_a_filter_sample_has_no_daily_maximum(write, warned):
    path = write(AQS, aqs(duration="1 HOUR", most=30), aqs(2, duration="24 HOUR"))
    assert warned(sg.read_aqs, path, value="1st Max Value")[0].value.tolist() == [30]


def test_ozone_is_named_as_eight_hour_averages(write):
    path = write(AQS, aqs(code=44201, duration="8-HR RUN AVG BEGIN HOUR", most=9))
    table = sg.read_aqs(path, value="1st Max Value")
    assert table.value.item() == 9
    assert "8-hour" in table.attrs["long_name"]


def test_the_station_list_of_aqs_places_stations(write):
    sites = write(
        "State Code,County Code,Site Number,Latitude,Longitude",
        "01,001,0001,33.001,-86.001",
        name="aqs_sites.csv",
    )
    assert sg.read_aqs(write(AQS, aqs()), sites=sites).lat.item() == 33.001


def test_old_orders_have_their_own_gaps_flags_and_ids(write, warned):
    days = [("20100101", 31, " "), ("20100102", 9999, " "), ("20100103", 700, "X")]
    path = write(
        f"{ORDER},TMAX,Measurement Flag,Quality Flag,Source Flag,Time of Observation",
        *(f"{PLACE},{day},{value}, ,{flag},0,0700" for day, value, flag in days),
    )
    table, _ = warned(sg.read_ghcn, path, units="tenths")
    assert (table.site.item(), table.value.item()) == ("USC00000001", pytest.approx(3.1))


def test_presumed_zeros_are_counted(write, warned):
    path = write("USC00000001195004PRCP" + "   40  6" + "    0P 6" * 29 + "-9999   ", name="a.dly")
    table, said = warned(sg.read_ghcn, path)
    assert table.value.tolist() == [4] + [0] * 29
    assert "29 zero(s) that were not measured" in said


@pytest.mark.filterwarnings("ignore:.*coordinates")
def test_whole_degrees_are_not_taken_for_tenths_in_silence(write):
    path = write("STATION,DATE,TMAX,TMAX_ATTRIBUTES", 'USW00000001,2024-07-01,96,",,W"')
    with pytest.raises(ValueError, match="units="):
        sg.read_ghcn(path)
    table = sg.read_ghcn(path, units="degF")
    assert (table.value.item(), table.attrs["units"]["value"]) == (96, "degF")


def test_a_value_below_a_detection_limit_can_be_kept(write, warned):
    path = write("site,lon,lat,date,value", "A,1,51,2020-01-01,<0.4", "A,1,51,2020-01-02,3")
    with pytest.raises(ValueError, match="below_limit="):
        sg.read_table(path)
    assert warned(sg.read_table, path, below_limit=0.5)[0].value.tolist() == [0.2, 3]


def test_a_full_time_wins_over_split_columns(write):
    path = write(
        "Longitude (x),Latitude (y),Climate ID,Date/Time (LST),Year,Month,Day,Temp",
        "-70,50,1,2021-03-04 17:00,2021,03,04,2.5",
    )
    table = sg.read_table(path, value="Temp")
    assert (table.lon.item(), table.time.item()) == (-70, pd.Timestamp("2021-03-04 17:00"))


def test_the_row_of_widths_in_an_rdb_file_is_no_measurement(write):
    lines = "# synthetic", "site_no\tlon\tlat\tdatetime\tflow", "15s\t9n\t9n\t20d\t14n"
    path = write(*lines, "01\t-77\t39\t2020-01-01\t12")
    assert sg.read_table(path, value="flow").value.tolist() == [12]


@pytest.mark.parametrize("day", ["2020-01-31 ", "2020-01-31T", "31/01/2020 ", "31 Jan 2020 "])
def test_hour_24_is_the_next_midnight(write, day):
    table = sg.read_table(write("site,lon,lat,time,value", f"A,1,51,{day}24:00,3"))
    assert table.time.item() == pd.Timestamp("2020-02-01")
