"""CASTNET's rules, on synthetic files."""

import numpy as np
import pandas as pd
import pytest

from sildor_geo._edges.readers import read_castnet

WEEKLY = "SITE_ID,YEAR,DATEON,DATEOFF,NO3_CONC,TNO3_CONC"
DRYCHEM = "SITE_ID,DATEON,DATEOFF,TNO3,TNO3_F,NHNO3,NHNO3_F,NA,TOTAL_NO3,QA_CODE"
HOURLY = (
    "SITE_ID,DATE_TIME,TEMPERATURE,TEMPERATURE_F,PRECIPITATION,PRECIPITATION_F,"
    "OZONE,OZONE_F,QA_CODE"
)


def week(start):
    days = pd.date_range(start, periods=2, freq="7D")
    return ",".join(days.strftime("%m/%d/%Y 09:00:00"))


def weekly(site, start, total):
    return f"{site},2001.0,{week(start)},0.25,{total}"


def test_weekly_total_nitrate_is_sorted_and_dated_at_the_midpoint(write, warned):
    rows = [("BEL116", "2001-01-02", 3), ("ABT147", "2001-01-30", 2), ("ABT147", "2001-01-02", 1)]
    path = write(WEEKLY, *(weekly(*row) for row in rows), weekly("ABT147", "2001-01-09", ""))
    result, message = warned(read_castnet, path)
    assert result["site"].tolist() == ["ABT147", "ABT147", "BEL116"]
    assert result["value"].tolist() == [1, 2, 3]
    assert result["time"][1] == pd.Timestamp("2001-02-02 21:00")
    assert (result["lon"][0], result["lat"][0]) == (-72.0104, 41.8405)
    assert result.attrs == {
        "units": {"value": "ug m-3"},
        "long_name": "total nitrate concentration",
    }
    assert message == "Left out 1 row with no value."


def test_the_documented_order_settles_doubtful_dates(write):
    path = write(WEEKLY, weekly("ABT147", "2001-01-02", 1))
    assert read_castnet(path)["time"][0] == pd.Timestamp("2001-01-05 21:00")


def test_value_picks_another_column(write):
    path = write(WEEKLY, weekly("ABT147", "2001-01-02", 1))
    assert read_castnet(path, value="no3_conc")["value"][0] == 0.25
    with pytest.raises(ValueError, match=r"'SO4'.*value=.*'TNO3_CONC'"):
        read_castnet(path, value="SO4")


def test_overlapping_downloads_count_once_and_the_last_wins(write, warned):
    first, second = weekly("ABT147", "2001-01-02", 1), weekly("ABT147", "2001-01-09", 2)
    revised = weekly("ABT147", "2001-01-09", 2.5)
    paths = [write(WEEKLY, first, second), write(WEEKLY, first, revised, name="later.csv")]
    result, message = warned(read_castnet, paths)
    assert result["value"].tolist() == [1, 2.5]
    assert "1 row repeating" in message and "1 row with another value" in message


def test_stations_without_coordinates(write, warned):
    path = write(WEEKLY, weekly("ABT147", "2001-01-02", 1), weekly("ZZZ001", "2001-01-02", 2))
    result, message = warned(read_castnet, path)
    assert result["site"].tolist() == ["ABT147"]
    assert "1 row of 1 station" in message and "'ZZZ001'" in message and "sites=" in message

    sites = pd.DataFrame({"SITE_ID": ["ZZZ001", "ABT147"], "LONGITUDE": [1, 2], "LATITUDE": [3, 4]})
    assert read_castnet(path, sites=sites)["lon"].tolist() == [2, 1]

    result, message = warned(read_castnet, write(WEEKLY, weekly("ZZZ001", "2001-01-02", 2)))
    assert result["value"].tolist() == [2] and result["lon"].isna().all()
    assert "sites=" in message


def test_drychem_total_and_flags(write, warned):
    cases = [",,3", "U,,3", "L,U,2", "I,,3", "M,,3", "N,,3", ",I,3", ",,1X"]
    starts = pd.date_range("2001-01-02", periods=len(cases), freq="7D")
    template = "ABT147,{},0.5,{},1,{},0.1,{total},{}"
    lines = [
        template.format(week(start), *case.split(","), total=i)
        for i, (start, case) in enumerate(zip(starts, cases, strict=True))
    ]
    path = write(DRYCHEM, *lines)
    result, message = warned(read_castnet, path)
    assert result["value"].tolist() == [0, 1, 2]
    assert message == "Left out 5 rows flagged invalid."

    teflon, _ = warned(read_castnet, path, value="TNO3")
    assert teflon["value"].tolist() == [0.5] * 4
    assert teflon.attrs["long_name"] == "particulate nitrate concentration"
    assert warned(read_castnet, path, value="NA")[0]["value"].tolist() == [0.1] * 7


def test_hourly_meteorology(write, warned):
    cases = ["1,,0.5,,9,,3", "2,I,0,<,9,,3", "3,Y,7,M,9,Y,3", "4,B,7,P,,,3", "5,,7,,9,,1X"]
    path = write(HOURLY, *(f"ABT147,01/02/2001 0{i}:00:00,{c}" for i, c in enumerate(cases)))
    result, message = warned(read_castnet, path)
    np.testing.assert_array_equal(result["temperature"], [1, np.nan, 3])
    np.testing.assert_array_equal(result["value"], [1, np.nan, 3])
    np.testing.assert_array_equal(result["precipitation"], [0.5, 0, np.nan])
    assert result["time"][2] == pd.Timestamp("2001-01-02 02:00")
    assert result.attrs["units"] == {
        "value": "degC",
        "temperature": "degC",
        "precipitation": "mm h-1",
    }
    assert "2 rows flagged invalid" in message and "1 row of TEMPERATURE" in message
    ozone, _ = warned(read_castnet, path, value="ozone")
    np.testing.assert_array_equal(ozone["value"], [9, 9, np.nan])


def test_wrong_files_are_refused(write):
    nitrate = write(WEEKLY, weekly("ABT147", "2001-01-02", 1))
    weather = write(HOURLY, "ABT147,01/02/2001 00:00:00,1,,0,,9,,3", name="hourly.csv")
    with pytest.raises(ValueError, match="separate calls"):
        read_castnet([nitrate, weather])
    with pytest.raises(ValueError, match="read_table"):
        read_castnet(write("site,date,value", "A,2001-01-01,1"))
    with pytest.raises(ValueError, match="before its DATEON"):
        read_castnet(write(WEEKLY, "ABT147,2001,01/20/2001,01/13/2001,1,1"))


def test_a_later_download_can_withdraw_or_restore_a_value(write, warned):
    def hours(name, *rows):
        lines = [f"ABT147,01/30/2001 {h}:00:00,{v},{flag},,,,,3" for h, v, flag in rows]
        return write(HOURLY, *lines, name=name)

    early = hours("early.csv", (10, 1, ""), (11, 2, "I"), (12, 3, ""))
    late = hours("late.csv", (10, 1, "I"), (11, 2, ""), (13, 4, ""), (13, 5, "I"))
    result, message = warned(read_castnet, [early, late])
    assert result["value"].tolist() == [2, 3, 4]
    assert "1 row that a later file marks as invalid" in message and "3 rows flagged" in message
