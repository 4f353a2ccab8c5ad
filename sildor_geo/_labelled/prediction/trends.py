"""How quantiles, chances and means change over the years."""

from functools import partial

import xarray as xr
from numpy.typing import ArrayLike

from ..fitting.posterior import Fitted
from ..waiting import announced
from . import questions
from .asking import Places, ask


@announced("Predicting")
def trend(
    fit: xr.DataTree,
    target: Places = None,
    *,
    level: float | None = 0.95,
    draws: int | None = None,
    periods: ArrayLike | None = None,
    p: ArrayLike | None = None,
    threshold: ArrayLike | None = None,
    below: bool = False,
    expectation: bool = False,
    pool: bool = False,
) -> xr.Dataset:
    """Give the change per decade in each quantile, in a chance or in the mean.

    It is the average over the fitted years, on the scale of the measurements. Its band allows for
    the weather that stations share, and for correlation between years.

    Parameters
    ----------
    fit : xarray.DataTree
        Of data from ``to_quantiles(trend=...)``. With a series, the change is per unit of that.
    target, level, draws, periods, p, pool
        As in `predict`.
    threshold, below : optional
        Give the change in the result of `exceedance` instead. As there, the threshold may have a
        unit, and differ by place and period.
    expectation : bool
        Give the change in the mean measurement instead; with a threshold, in its mean excess.

    Returns
    -------
    xarray.Dataset
        `estimate`, `lower` and `upper`, shaped as the result of `predict`; lazy on a grid.
        `beyond_levels` is as in the question whose change it is.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> obs = sg.example_data().measurements  # synthetic
    >>> fit = sg.to_quantiles(obs, trend=True).sildor.fit(model="dor", bounds=(0, None), seed=0)
    >>> fit.sildor.trend(p=0.95, pool=True).estimate.dims
    ('site',)
    """
    poser = partial(
        questions.chosen, p=p, threshold=threshold, below=below, expectation=expectation
    )
    options = {"level": level, "pool": pool, "trend": True}
    return ask(Fitted.of(fit), poser, target, "trend", draws=draws, periods=periods, **options)
