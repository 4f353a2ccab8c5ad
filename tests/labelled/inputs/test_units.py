import pytest

from sildor_geo._labelled.inputs.units import conversion


@pytest.mark.parametrize(
    ("source", "target", "factor", "offset"),
    [
        ("Mg m-3", "g cm-3", 1, 0),
        ("Mg/m3", "mg/m3", 1e9, 0),
        ("MG/M3", "ug m-3", 1e3, 0),
        ("Mg/L", "ug L-1", 1e3, 0),
        ("ppm", "ppb", 1e3, 0),
        ("ppbv", "mol mol-1", 1e-9, 0),
        ("1e-9", "ppb", 1, 0),
        ("ppmv", "1e-9", 1e3, 0),
        ("0.1 mm", "cm", 0.01, 0),
        ("degree_K", "degree_C", 1, -273.15),
    ],
)
def test_spellings_convert_as_udunits_has_them(source, target, factor, offset):
    assert conversion(source, target) == pytest.approx((factor, offset))


@pytest.mark.parametrize(("source", "target"), [("ppb", "ug m-3"), ("1e-9", "m"), ("0 m", "m")])
def test_other_kinds_of_quantity_do_not_convert(source, target):
    assert conversion(source, target) is None
