"""The public door to the synthetic data sets."""

from typing import Literal

import numpy as np

from . import concentrations, mountains
from .parts import Example

_KINDS = {
    "concentration": concentrations.weekly,
    "pm25": concentrations.daily,
    "temperature": mountains.temperature,
    "rain": mountains.rain,
}


def example_data(
    *,
    seed: int = 0,
    kind: Literal["concentration", "pm25", "temperature", "rain"] = "concentration",
) -> Example:
    """Make synthetic measurements at stations, with synthetic fields and an outline.

    Nothing is real but the positions of the 92 CASTNET stations, and the outline of the
    contiguous US (Natural Earth), which the first two kinds use.

    Parameters
    ----------
    seed : int
    kind : {"concentration", "pm25", "temperature", "rain"}
        - ``"concentration"``: ten years of skewed weekly values. Cold raises their upper tail,
          and rain lowers them. The fields are monthly `temp` and `precip`.
        - ``"pm25"``: three years of daily values with rare smoke, and the same fields.
        - ``"temperature"``: three years of daily minima at 60 stations in invented mountains,
          with `elevation` as a column and as a field. They fall with height by 3.5 degrees per
          km in January and 6.5 in July.
        - ``"rain"``: daily rain in those mountains, mostly zero. The field `model_rain` is a
          climate model's daily series, which drizzles; the column holds it at each station.

    Returns
    -------
    measurements : pandas.DataFrame
        `site`, `time`, `lon`, `lat`, `value`, and the columns named above.
    climate : xarray.Dataset
        The fields.
    outline : geopandas.GeoDataFrame

    Examples
    --------
    >>> import sildor_geo as sg
    >>> measurements, climate, outline = sg.example_data()
    >>> measurements["site"].nunique()
    92
    """
    if kind not in _KINDS:
        raise ValueError(f"kind must be one of {', '.join(map(repr, _KINDS))}, not {kind!r}.")
    return _KINDS[kind](np.random.default_rng(seed))
