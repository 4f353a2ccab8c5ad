"""Results that were too small to measure, and so stand as an empty cell beside their limit."""

import re

import numpy as np

from ....._labelled.axes.names import plain
from ....._labelled.inputs.frames import UNIT_NAMES, below_limit_advice, note_below_limit
from ....._labelled.inputs.units import conversion
from ...sheets.sheet import Sheet

# The Water Quality Portal's columns, in its older and its newer profiles, and its conditions.
_CONDITION = r".*detectioncondition(?:text)?"
_LIMIT, _LIMIT_UNIT = r"detection.*limit.*measure(?:value|a)", r"detection.*limit.*unit(?:code|a)"
_BELOW = r"(?i)not detected|non-?detect|below|not quantified"


def with_non_detects(sheet: Sheet, column: str, values: np.ndarray) -> np.ndarray:
    """Give them `below_limit` times their limit, or refuse: dropping them raises every quantile."""

    def named(pattern: str) -> str | None:
        return next((own for own in sheet.columns if re.fullmatch(pattern, plain(own))), None)

    condition, limit, fraction = named(_CONDITION), named(_LIMIT), sheet.reading.below_limit
    if condition is None or column == limit:
        return values
    said = sheet.text(condition).astype(str)
    if not (below := said.str.contains(_BELOW).to_numpy() & np.isnan(values)).any():
        return values
    if fraction is None:
        advice = below_limit_advice(said[below].iloc[0])
        raise ValueError(f"Column {condition!r} of {sheet.name} {advice}.")
    limits = np.full(len(values), np.nan) if limit is None else sheet.numbers(limit)
    own_units, units = sheet.text(named(_LIMIT_UNIT)), sheet.text(sheet.guess(*UNIT_NAMES))
    unit = next((cell for cell in units[~np.isnan(values)] if cell), "")
    for own in own_units[below].unique():
        factor, _ = conversion(own, unit) or (np.nan, 0)
        limits = np.where(own_units == own, factor * limits, limits)
    if (unknown := below & np.isnan(limits)).any():
        raise ValueError(
            f"{unknown.sum():,} non-detect(s) in {sheet.name} have no detection limit in the unit "
            f"of {column!r}. Fill in their limits; dropping them would raise every quantile."
        )
    note_below_limit(int(below.sum()), fraction, f"{column!r} in {sheet.name}", sheet.reading.note)
    return np.where(below, fraction * limits, values)
