"""Recognise the units that people write, spell them as UDUNITS does, and convert them."""

import re
import unicodedata
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

_SPELLINGS = {
    "ug m-3": ("ug/m3", "ugm-3", "ugm3", "mcg/m3", "micrograms/cubicmeter"),
    "ng m-3": ("ng/m3", "ngm-3", "nanograms/cubicmeter"),
    "mg m-3": ("mg/m3", "mgm-3", "milligrams/cubicmeter"),
    "mg L-1": ("mg/l", "mgl-1"),
    "ug L-1": ("ug/l", "ugl-1"),
    "ppm": ("partspermillion", "ppmv"),
    "ppb": ("partsperbillion", "ppbv"),
    "degC": ("°c", "c", "celsius", "degreec", "degreesc", "degreescelsius", "degreescentigrade"),
    "degF": ("°f", "f", "fahrenheit", "degreef", "degreesf", "degreesfahrenheit"),
    "K": ("kelvin", "degk", "degreek", "degreesk", "degreeskelvin"),
    "percent": ("%", "percentrelativehumidity"),
    "degree": ("°", "deg", "degrees", "degreescompass", "decimaldegrees", "dd"),
    **{
        f"degrees_{way}": tuple(
            degree + end for degree in ("°", "deg", "degree", "degrees") for end in (way[0], way)
        )
        for way in ("east", "north", "west", "south")
    },
    "mm": ("millimeters", "millimetres"),
    "cm": (),
    "m": ("meter", "metre", "meters", "metres", "masl"),
    "km": (),
    "inch": ("in", "inches"),
    "ft": ("feet",),
    "US_survey_foot": ("ussurveyfoot", "ussurveyfeet", "ftus", "us-ft", "footus"),
    "kg": (),
    "mm h-1": ("mm/h", "mm/hr"),
    "mm day-1": ("mm/d", "mm/day"),
    "m s-1": ("m/s", "m/sec"),
    "km h-1": ("km/h", "kph"),
    "mile h-1": ("mph",),
    "knot": ("knots", "kt"),
    "m3 s-1": ("m3/s",),
    "ft3 s-1": ("ft3/s", "cfs"),
    "L min-1": ("l/min", "lpm"),
    "W m-2": ("w/m2",),
    "hPa": ("mb", "mbar", "millibars"),
    "kPa": (),
    "Pa": (),
}
_UNITS = {
    spelling: unit
    for unit, others in _SPELLINGS.items()
    for spelling in (unit.lower().replace(" ", ""), *others)
}
# CF's attribute that tells a temperature from a difference of two.
METADATA, DIFFERENCE, ON_SCALE = "units_metadata", "difference", "on_scale"
UNIT_ATTRS = ("units", METADATA)
# A millimetre of water on a square metre weighs a kilogram.
_PER_DENSITY = "mm m2 kg-1"
_BRACKETED = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]+)[)\]]")
_RATIO = re.compile(r"([A-Za-z]{1,4}\d?)/([A-Za-z]{1,3})(\d?)")


def known_unit(text: str) -> str | None:
    """Return the UDUNITS spelling of a unit, or None if `text` is not clearly one."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).strip("()[] ")
    text = text.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\N{MINUS SIGN}", "-")
    # EPA appends the conditions under which a volume of air is measured.
    text = re.sub(r"(?<=\S)\s+\(?(?:LC|SC|STP|TSP|25 ?C)\)?$", "", text)
    if unit := _UNITS.get(re.sub(r"[\s^*_]", "", text).lower()):
        # Case is ignored, as agencies write capitals; but a soil's density is in megagrams.
        return "Mg m-3" if unit == "mg m-3" and text.startswith("Mg") else unit
    if (match := _RATIO.fullmatch(text.replace("^", ""))) and text.lower() not in ("n/a", "y/n"):
        return f"{match[1]} {match[2]}-{match[3] or 1}"
    return None


def split_header(header: str) -> tuple[str, str | None]:
    """Split `PM2.5 (ug/m3)` into its name and unit; brackets around anything else stay."""
    if (match := _BRACKETED.fullmatch(header)) and (unit := known_unit(match[2])):
        return match[1], unit
    return header, None


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    if "ppb" not in registry:
        registry.define("ppb = 1e-9")
    registry.define("@alias survey_foot = US_survey_foot")
    return registry


def _scaled(unit: str) -> tuple[float, str]:
    """Split off a leading factor, as in "0.1 mm", or "1e-9" alone."""
    match = re.fullmatch(r"(\d+\.?\d*(?:[eE][-+]?\d+)?)(?:\s+(\w.*))?", unit.strip())
    if match and float(match[1]):
        return float(match[1]), match[2] or "dimensionless"
    return 1.0, unit


def _parsed(unit: str) -> Any:
    spelled = re.sub(r"(?<=[A-Za-z])\^?(-?\d+)", r"**\1", known_unit(unit) or unit)
    return _registry().parse_units(re.sub(r"(?<=\w)\.(?=[A-Za-z])", " ", spelled))


def conversion_between(
    given: Mapping[Any, Any], fitted: Mapping[Any, Any], name: str
) -> tuple[float, float] | None:
    """The `conversion` of values with these attributes, by all that those say of them."""
    source, target = (str(attrs.get("units", "")) for attrs in (given, fitted))
    if {_fraction_kind(given), _fraction_kind(fitted)} == {"mass", "moles"}:
        raise ValueError(
            f"{name} is a fraction by {_fraction_kind(given)}, in {source!r}, but was fitted by "
            f"{_fraction_kind(fitted)}, in {target!r}. Convert it with the molar masses, and set "
            "its units and standard_name."
        )
    return conversion(source, target, difference=_are_differences(given, fitted, name))


def _fraction_kind(attrs: Mapping[Any, Any]) -> str | None:
    """Whether it is of mass or of moles, which pint cancels alike."""
    meaning, unit = str(attrs.get("standard_name")), re.sub(r"[\s*^.]", "", str(attrs.get("units")))
    if re.match("mass_fraction|.*mass_mixing", meaning) or re.fullmatch(r"k?g(/k?g|k?g-1)", unit):
        return "mass"
    # A solid's ppm is by mass, and is then converted from mg/kg, which is of neither kind here.
    by_moles = re.fullmatch(r"pp[mbt]v?|[munp]?mol(/mol|mol-1)", known_unit(unit) or unit)
    return "moles" if meaning.startswith("mole_fraction") or by_moles else None


def marked(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """With CF's mark on a temperature that its other attributes show to be a difference."""
    if METADATA in attrs or _temperature_kind(attrs) != DIFFERENCE or not is_temperature(attrs):
        return dict(attrs)
    return {**attrs, METADATA: f"temperature: {DIFFERENCE}"}


def _are_differences(given: Mapping[Any, Any], fitted: Mapping[Any, Any], name: str) -> bool:
    """Whether either set of attributes says that temperatures are differences."""
    kinds = [_temperature_kind(attrs) for attrs in (given, fitted)]
    if {DIFFERENCE, ON_SCALE} == set(kinds):
        raise ValueError(
            f"{name} is marked 'temperature: {kinds[0]}', but was fitted as 'temperature: "
            f"{kinds[1]}'. Give the same quantity, or correct its attrs[{METADATA!r}]."
        )
    return DIFFERENCE in kinds


def is_temperature(attrs: Mapping[Any, Any]) -> bool:
    """Whether these attributes have the unit of one."""
    return bool(attrs.get("units")) and conversion(str(attrs["units"]), "K") is not None


def _temperature_kind(attrs: Mapping[Any, Any]) -> str | None:
    if str(attrs.get("units", "")).startswith("delta_"):  # pint's way to say so
        return DIFFERENCE
    match = re.search(r"temperature:\s*(\w+)", str(attrs.get(METADATA, "")))
    if match:
        return match[1]
    methods = re.search(r": *(range|standard_deviation)\b", str(attrs.get("cell_methods")))
    named = re.search(r"_anomaly|difference|change_over_time", str(attrs.get("standard_name")))
    return (
        DIFFERENCE if methods or named or "anomal" in str(attrs.get("long_name")).lower() else None
    )


def as_depth(unit: str) -> str:
    """The depth of water, for a unit that is its mass per area; any other unit as it is."""
    water = unit and any(conversion(unit, mass) for mass in ("kg m-2", "kg m-2 s-1"))
    return f"{known_unit(unit) or unit} {_PER_DENSITY}" if water else unit


def conversion(source: str, target: str, *, difference: bool = False) -> tuple[float, float] | None:
    """The factor and the offset that take values to `target`; None if nothing does.

    A `difference` of temperatures does not depend on where their scales start.
    """
    if difference:
        change = conversion(source.removeprefix("delta_"), target.removeprefix("delta_"))
        return change and (change[0], 0.0)
    if not source or not target or (known_unit(source) or source) == (known_unit(target) or target):
        return 1.0, 0.0
    (source_factor, source), (target_factor, target) = _scaled(source), _scaled(target)
    try:
        given = _registry().Quantity(source_factor * np.array([0, 1e6]), _parsed(source))
        zero, large = given.to(_parsed(target)).m / target_factor
    except Exception:  # pint's parser raises whatever Python's tokenizer and operators do
        return None
    return float(large - zero) / 1e6, float(zero)
