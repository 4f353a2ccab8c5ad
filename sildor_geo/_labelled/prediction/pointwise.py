"""Predicted quantiles, chances and means, place by place."""

from functools import partial

import xarray as xr
from numpy.typing import ArrayLike

from ..fitting.posterior import Fitted
from ..waiting import announced
from . import questions
from .asking import Places, ask


@announced("Predicting")
def predict(
    fit: xr.DataTree,
    target: Places = None,
    level: float | None = 0.95,
    band: str = "latent",
    *,
    draws: int | None = None,
    periods: ArrayLike | None = None,
    p: ArrayLike | None = None,
    pool: bool = False,
    year: float | None = None,
) -> xr.Dataset:
    """Predict quantile functions at the fitted stations, at new points or on a grid.

    Parameters
    ----------
    fit : xarray.DataTree
    target : Dataset, DataFrame or GeoDataFrame, optional
        Points or a grid in any CRS, with the fit's covariates. By default the fitted stations.
        A point counts as a fitted station only if it has both its id and its position.
    level : float or None
        The probability of the pointwise band, or None to skip the band.
    band : {"latent", "observed", "long_run"}
        What the band holds: that place's quantile function over the measured years; the one that
        a station there would have recorded; or the one that those years are a sample of, which
        allows for the weather that all stations share.
        The default model's observed band is for the target's `n_obs` measurements where it has
        that variable, and otherwise for the `typical_count` in the band's attributes.
    draws : int, optional
        Predict from this many posterior draws. By default the default model predicts from the
        moments of all its draws, which is faster and closer, and the others use 200.
    periods : array_like, optional
        Only these months (or other periods).
    p : array_like, optional
        Any levels strictly between 0 and 1; by default the fitted ones. Those beyond them come
        from the tails, and the coordinate `beyond_levels` then marks them.
    pool : bool
        Give one distribution for the periods together, such as the year's: their mixture,
        weighted by length. The result then has no period dimension. If the fitted levels leave a
        wide tail, a pooled level that rests mostly on it is marked too, with a warning.
    year : number, optional
        Give the distribution in this year's climate, not its weather, for a fit with a trend. The
        band then holds the trend's error too.

    Returns
    -------
    xarray.Dataset
        `q`, `q_lower` and `q_upper`, all non-decreasing in `p`. `q` is the posterior mean, but
        exactly the bound where the level is more likely than not within a mass, such as the dry
        days. Points are on (site, period, p). A grid is on (period, p, y, x), lazy, in float32.
        Masked cells and places that lack a covariate are NaN.

    Examples
    --------
    >>> import pandas as pd, sildor_geo as sg
    >>> fit = sg.simulate(seed=0).sildor.fit(["z1"], seed=0)
    >>> point = pd.DataFrame({"x": [0.4], "y": [0.6], "z1": [0.5]})
    >>> dict(fit.sildor.predict(point).q.sizes)
    {'site': 1, 'month': 12, 'p': 21}
    """
    fitted, poser = Fitted.of(fit), partial(questions.quantiles, p=p)
    options = {"level": level, "band": band, "pool": pool, "year": year}
    result = ask(fitted, poser, target, "predict", draws=draws, periods=periods, **options)
    typical = fitted.posterior().constants.get("typical_count", 0)
    if level and band == "observed" and typical:
        for end in ("q_lower", "q_upper"):
            result[end].attrs["typical_count"] = float(typical)
    return result


@announced("Predicting")
def exceedance(
    fit: xr.DataTree,
    threshold: ArrayLike,
    target: Places = None,
    *,
    level: float | None = 0.95,
    band: str = "latent",
    draws: int | None = None,
    periods: ArrayLike | None = None,
    below: bool = False,
    pool: bool = False,
    year: float | None = None,
    total: bool = False,
) -> xr.Dataset:
    """Give the chance that one measurement exceeds a threshold, or falls below it.

    The chance is that of a recorded value: on whole degrees, above 25 means 26 or more.
    For the chance of a wet day, fit with ``bounds=(0, None)`` or ``transform="sqrt"``.

    Parameters
    ----------
    fit : xarray.DataTree
    threshold : float, array_like, str, pint.Quantity, DataArray or Series
        Plain numbers are in the unit of the measurements. One with a unit, such as ``"30 degC"``
        or in ``attrs["units"]``, is converted. A DataArray on the sites, the periods or the grid's
        cells, or a Series indexed by site, is matched by its labels, and NaN gives NaN. It may
        have one further dimension of several thresholds, which the result keeps in place of the
        coordinate `threshold`.
    target, level, band, draws, periods, pool, year
        As in `predict`. Pooled, the chance is the share of the days.
    below : bool
        Give the chance of a value strictly below the threshold, rather than strictly above.
    total : bool
        Also give the number of days in each period, or in the pooled ones; or of hours, weeks or
        months, if the stations measure that often.

    Returns
    -------
    xarray.Dataset
        `probability`, `probability_lower` and `probability_upper`; and `beyond_levels`, which
        is 1 where the threshold is above the highest level in most draws, -1 where it is below
        the lowest, and otherwise 0. Pooled, that must hold in every period, unless the fitted
        levels leave a wide tail on which the chance mostly rests. With `total`, also `total`,
        `total_lower` and `total_upper`.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> fit = sg.simulate(seed=0).sildor.fit(model="dor", seed=0)
    >>> round(fit.sildor.exceedance(12.0).probability.mean().item(), 1)
    0.5
    """
    poser = partial(questions.chances, threshold=threshold, below=below)
    options = {"level": level, "band": band, "pool": pool, "year": year, "total": total}
    return ask(Fitted.of(fit), poser, target, "exceedance", draws=draws, periods=periods, **options)


@announced("Predicting")
def expectation(
    fit: xr.DataTree,
    target: Places = None,
    *,
    level: float | None = 0.95,
    band: str = "latent",
    draws: int | None = None,
    periods: ArrayLike | None = None,
    pool: bool = False,
    year: float | None = None,
    threshold: ArrayLike | None = None,
    below: bool = False,
    total: bool = False,
) -> xr.Dataset:
    """Give the mean measurement, or the mean amount by which it passes a threshold.

    If the fit's lower bound is a detection limit, the mean counts the values under it as they were
    kept, and its band as anything from zero to the limit.

    Parameters
    ----------
    fit : xarray.DataTree
    target, level, band, draws, periods, pool, year
        As in `predict`. Pooled over all months, this is the annual mean.
    threshold, below : optional
        As in `exceedance`. A value that does not pass the threshold counts as zero.
    total : bool
        Also give the sum over each period's time steps, or over the pooled periods': mm a year,
        or with a threshold degree days.

    Returns
    -------
    xarray.Dataset
        `expectation`, `expectation_lower` and `expectation_upper`. If the fitted levels leave half
        of the distribution or more to the tails, there is a warning, and the coordinate
        `beyond_levels` is -1 or 1 for the tail, lower or upper, that holds more. With a threshold
        it is as in `exceedance`. With `total`, also `total`, `total_lower` and `total_upper`.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> fit = sg.simulate(seed=0).sildor.fit(model="dor", seed=0)
    >>> fit.sildor.expectation(pool=True).expectation.dims
    ('site',)
    """
    poser = partial(questions.chosen, p=None, threshold=threshold, below=below, expectation=True)
    options = {"level": level, "band": band, "pool": pool, "year": year, "total": total}
    return ask(
        Fitted.of(fit), poser, target, "expectation", draws=draws, periods=periods, **options
    )
