"""The value that a year reaches once in so many years."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..._core.arguments import flag
from ..fitting.companions import WEATHER
from ..fitting.derived.maxima import AnnualExtremes
from ..fitting.posterior import Fitted
from ..waiting import announced
from .asking import Places, ask
from .questions import Question, described
from .targets import Target

ROW = "return_period"
# A return period of more than this many times the record is marked.
FAR_BEYOND = 3


def _check_years(years: Any) -> np.ndarray:
    wanted = np.asarray(years)
    numbers = wanted.dtype.kind in "iuf" and wanted.ndim <= 1 and wanted.size
    if not numbers or not (np.isfinite(wanted) & (wanted > 1)).all():
        raise ValueError(
            f"years must be one or more return periods above 1, such as [10, 100]; not {years!r}."
        )
    return np.unique(wanted.astype(float))


def _question(fitted: Fitted, target: Target, years: Any, below: bool) -> Question:
    setup, wanted = fitted.setup, _check_years(years)
    own = AnnualExtremes.of(setup, target.periods, flag("below", below))
    values_a_year, extreme = float(own.whole_counts.sum()), "minimum" if below else "maximum"
    attrs = described(fitted, f"return level of the annual {extreme} of {{}}")
    attrs.pop("cell_methods", None)
    attrs["values_per_year"] = values_a_year
    record = int(own.usable(setup).any(axis=0).sum())
    marks = {
        "long_name": f"return period of over {FAR_BEYOND} times the record",
        "record_years": record,
        "flag_values": np.array([0, 1], np.int8),
        "flag_meanings": "within_reach far_beyond_record",
    }
    about = {"long_name": "return period", "units": "year", "side": "below" if below else "above"}
    coords = {
        ROW: xr.Variable(ROW, wanted, about),
        "beyond_record": xr.Variable(ROW, (wanted > FAR_BEYOND * record).astype(np.int8), marks),
    }
    if np.ndim(years) == 0:
        coords = {name: variable[0] for name, variable in coords.items()}
    quantity, pool = own.return_levels(fitted, wanted), own.whole_counts / values_a_year
    return Question(quantity, "estimate", attrs, ROW, coords, pool=pool)


@announced("Predicting")
def return_level(
    fit: xr.DataTree,
    years: ArrayLike,
    target: Places = None,
    *,
    below: bool = False,
    level: float | None = 0.95,
    draws: int | None = None,
    periods: ArrayLike | None = None,
    year: float | None = None,
) -> xr.Dataset:
    """Give the value that the year's largest measurement exceeds with the chance 1 / `years`.

    It is a far quantile of the fit's daily distribution. Which one is learned from the stations'
    own annual maxima, so that it allows for extreme days coming in spells. The band also allows
    for the weather that stations share.

    Parameters
    ----------
    fit : xarray.DataTree
        Of data that `to_quantiles` made from dated measurements.
    years : float or array_like
        Return periods above 1.
    target, level, draws, year
        As in `predict`.
    below : bool
        Give the value that the year's smallest measurement falls below instead.
    periods : array_like, optional
        Take the extreme within these months (or other periods) of each year. A season may run over
        New Year, and all twelve months from July make years that start in July.

    Returns
    -------
    xarray.Dataset
        `estimate`, `lower` and `upper` on `return_period`; lazy on a grid. The coordinate
        `beyond_record` is 1 for a period of over three times the measured years, where the level
        rests on the form of the tail.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> obs = sg.example_data().measurements  # synthetic
    >>> fit = sg.to_quantiles(obs).sildor.fit(model="dor", bounds=(0, None), seed=0)
    >>> levels = fit.sildor.return_level([10, 100])
    >>> levels.estimate.dims, levels.beyond_record.values.tolist()
    (('site', 'return_period'), [0, 1])
    """
    fitted, poser = Fitted.of(fit), partial(_question, years=years, below=below)
    band = "long_run" if WEATHER in fitted.parts else "latent"
    return ask(
        fitted,
        poser,
        target,
        "return_level",
        level=level,
        band=band,
        draws=draws,
        periods=periods,
        year=year,
    )
