"""The rules for GHCN-Daily, on synthetic files."""

import gzip

import pandas as pd
import pytest

from sildor_geo._edges.readers import read_ghcn

ID = "ZZ000000001"
SITES = pd.DataFrame({"id": [ID], "lon": [-100.5], "lat": [40.25]})


def record(element, days, site=ID):
    cells = (days.get(day, (-9999, "   ")) for day in range(1, 32))
    return f"{site}200102{element}" + "".join(f"{value:5}{flags}" for value, flags in cells)


RAIN = record("PRCP", {1: (25, "  7"), 2: (0, "T 7"), 4: (9000, " X7"), 28: (12345, "B 7")})
HEAT = record("TMAX", {1: (-123, "  7")})


def test_dly_tenths_traces_and_failed_checks(write, warned):
    result, message = warned(read_ghcn, write(RAIN, name="a.dly"), sites=SITES)
    assert result["value"].tolist() == [2.5, 0, 1234.5]
    assert result["time"].dt.strftime("%F").tolist() == ["2001-02-01", "2001-02-02", "2001-02-28"]
    assert result.attrs == {"units": {"value": "mm"}, "long_name": "precipitation (PRCP)"}
    assert message == "Left out 1 row that failed a quality check."


@pytest.mark.parametrize(
    ("element", "expected", "unit"),
    [("TMAX", 12.3, "degC"), ("SNOW", 123, "mm"), ("AWND", 12.3, "m s-1"), ("WDF2", 123, "degree")],
)
def test_each_element_has_its_scale(element, expected, unit, write):
    path = write(RAIN, record(element, {1: (123, "  7")}))
    result = read_ghcn(path, value=element.lower(), sites=SITES)
    assert (result["value"].tolist(), result.attrs["units"]["value"]) == ([expected], unit)


def test_the_default_element_is_the_same_for_all_files(write, warned):
    result, message = warned(read_ghcn, [write(HEAT, name="a.dly"), write(RAIN, name="b.dly")])
    assert result["value"].tolist() == [2.5, 0, 1234.5]
    assert "Read PRCP; pass value=" in message and "no PRCP in 'a.dly'" in message
    with pytest.raises(ValueError, match=r"TMIN.*value=.*'TMAX'"):
        read_ghcn(write(HEAT), value="TMIN")


def test_coordinates_come_from_the_station_list(write, warned):
    path = write(HEAT)
    result, message = warned(read_ghcn, path)
    assert result["value"].tolist() == [-12.3] and result[["lon", "lat"]].isna().all(axis=None)
    assert "sites=" in message
    stations = write(
        "ZZ000000000  -1.0000    2.0000   10.0    SYNTHETIC, ONE",
        f"{ID}  40.2500 -100.5000 -999.9 ZZ SYNTHETIC TWO",
        name="ghcnd-stations.txt",
    )
    assert read_ghcn(path, sites=stations)[["lon", "lat"]].to_numpy().tolist() == [[-100.5, 40.25]]


@pytest.mark.parametrize(
    "content",
    [
        f"{HEAT.rstrip()}\r\n\r\n".encode(),
        HEAT.encode("utf-16"),
        gzip.compress(HEAT.encode(), mtime=0),
    ],
    ids=["trimmed", "utf16", "gzip"],
)
def test_a_resaved_dly(content, write):
    assert read_ghcn(write(content), sites=SITES)["value"].tolist() == [-12.3]


def test_a_cut_record_is_refused(write):
    with pytest.raises(ValueError, match="Line 2"):
        read_ghcn(write(HEAT, RAIN[:100]))


@pytest.mark.parametrize("width", [5, 1], ids=["padded", "resaved"])
def test_csv_attributes(width, write, warned):
    days = [("25", ",,7,0700"), ("0", "T,,7"), ("900", ",X,7"), ("", ""), ("-9999", ",,")]
    lines = [
        f'{ID},2001-02-0{day},40.25,-100.5,"{value:>{width}}","{flags}"'
        for day, (value, flags) in enumerate(days, 1)
    ]
    path = write("STATION,DATE,LATITUDE,LONGITUDE,PRCP,PRCP_ATTRIBUTES", *lines)
    result, message = warned(read_ghcn, path)
    assert result["value"].tolist() == [2.5, 0]
    assert result["lat"].tolist() == [40.25] * 2
    assert "1 row that failed" in message


@pytest.mark.parametrize(
    "top",
    [[], ["Synthetic data", ""], ["ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME"]],
)
def test_csv_with_a_row_per_element(top, write, warned):
    lines = ["20010201,TMAX,-15,,,7,", "20010201,PRCP,3,,,7,0700", "20010202,TMAX,600,,X,7,"]
    path = write(*top, *(f"{ID},{line}" for line in lines))
    result, _ = warned(read_ghcn, path, value="TMAX", sites=SITES)
    assert result["value"].tolist() == [-1.5]


@pytest.mark.parametrize(
    ("element", "cell", "units", "expected"),
    [("TMAX", "71", "degF", 71), ("PRCP", "0.25", "inch", 0.25), ("PRCP", "T", "mm", 0)],
)
def test_a_converted_order_is_not_taken_for_tenths(element, cell, units, expected, write):
    path = write(f"STATION,NAME,DATE,{element}", f"{ID},SYNTHETIC,2001-02-01,{cell}")
    with pytest.raises(ValueError, match=rf"'{element}'.*units="):
        read_ghcn(path, sites=SITES)
    result = read_ghcn(path, sites=SITES, units=units)
    assert (result["value"].tolist(), result.attrs["units"]["value"]) == ([expected], units)


def test_units_cannot_relabel_stored_values(write):
    with pytest.raises(ValueError, match="units='degF' does not apply"):
        read_ghcn(write(HEAT), units="degF")


def test_a_converted_file_with_a_row_per_element(write, warned):
    head, heat = "ID,DATE,ELEMENT,VALUE", f"{ID},2020-07-01,TMAX,31"
    path = write(head, heat, f"{ID},2020-07-01,PRCP,0.5")
    with pytest.raises(ValueError, match=r"0\.5.*units="):
        read_ghcn(path, value="TMAX", sites=SITES)
    assert read_ghcn(path, value="TMAX", sites=SITES, units="degC")["value"].tolist() == [31]
    whole = write(head, heat)
    assert read_ghcn(whole, sites=SITES, units="degF")["value"].tolist() == [31]
    result, message = warned(read_ghcn, whole, sites=SITES)
    assert result["value"].tolist() == [3.1] and "tenths" in message


@pytest.mark.parametrize(("rain", "units"), [("    3", None), ("3", "tenths")])
def test_a_pressure_of_9999_is_real(rain, units, write):
    path = write("STATION,DATE,PRCP,ASTP", f'{ID},2020-01-01,"{rain}"," 9999"')
    assert read_ghcn(path, value="ASTP", sites=SITES, units=units)["value"].tolist() == [999.9]


@pytest.mark.parametrize(
    "lines",
    [
        [record("PRCP", {1: (25, "  7")}), record("MDPR", {4: (600, "  7")})],
        [f"{ID},20010201,PRCP,25,,,7,", f"{ID},20010204,MDPR,600,,,7,"],
        ["STATION,DATE,PRCP,MDPR", f'{ID},2001-02-01,"   25",', f'{ID},2001-02-04,,"  600"'],
    ],
    ids=["dly", "long", "wide"],
)
def test_totals_over_several_days_are_counted(lines, write, warned):
    result, message = warned(read_ghcn, write(*lines), value="PRCP", sites=SITES)
    assert result["value"].tolist() == [2.5] and "1 row of MDPR" in message
    result, message = warned(read_ghcn, write(*lines), value="MDPR", sites=SITES)
    assert result["value"].tolist() == [60] and "several days" in message


def test_a_later_download_can_withdraw_a_value(write, warned):
    early = write("ZZ000000001,20200101,TMAX,217,,,7,", "ZZ000000001,20200102,TMAX,100,,,7,")
    late = write("ZZ000000001,20200101,TMAX,217,,X,7,", name="late.csv")
    result, message = warned(read_ghcn, [early, late])
    assert result["value"].tolist() == [10] and "a later file marks as invalid" in message
    assert warned(read_ghcn, [late, early])[0]["value"].tolist() == [21.7, 10]
