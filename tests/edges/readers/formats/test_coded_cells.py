"""Cells that are not plain numbers, and that would bias the quantiles if they were dropped."""

import pytest

import sildor_geo as sg

PORTAL = "value,ResultDetectionConditionText,DetectionQuantitationLimitMeasure/MeasureValue"


@pytest.fixture
def read(tmp_path):
    def values(header, *rows, title="", **options):
        lines = [f"a,10.5,50.5,2020-01-{day:02},{row}" for day, row in enumerate(rows, 1)]
        (path := tmp_path / "a.csv").write_text(
            "\n".join([f"{title}site,lon,lat,time,{header}", *lines])
        )
        return sg.read_table(path, **options).value.tolist()

    return values


def test_a_value_with_its_quality_code_is_refused(read):
    with pytest.raises(ValueError, match="ISD"):
        read("value", '"+0123,1"', '"-0011,1"')


@pytest.mark.parametrize("trace", ["T", "Ip", "tr"])
def test_a_trace_of_rain_is_nearly_dry(read, trace):
    with pytest.warns(sg.SildorWarning, match="1 trace"):
        assert read("value", "1.5", trace, "0") == [1.5, 0, 0]


def test_no_advice_drops_a_censored_value(read):
    with pytest.raises(ValueError, match="below_limit") as raised:
        read("value", "1.5", "ND", "0.5")
    assert "missing=" not in str(raised.value)


def test_a_non_detect_stands_beside_its_limit(read):
    rows = ["0.3,,", ",Not Detected,0.02"]
    with pytest.raises(ValueError, match="below_limit"):
        read(PORTAL, *rows)
    with pytest.warns(sg.SildorWarning):
        assert read(PORTAL, *rows, below_limit=0.5) == [0.3, 0.01]


def test_the_portal_s_substances_are_told_apart(read):
    with pytest.raises(ValueError, match="Chloride"):
        read("value,CharacteristicName", "0.3,Phosphorus", "20,Chloride")


def test_a_file_that_declares_its_code_may_hold_another_as_a_value(read):
    assert read("value", "21", "-99", "5", title="MISSING VALUE CODE IS -9999\n\n") == [21, -99, 5]
