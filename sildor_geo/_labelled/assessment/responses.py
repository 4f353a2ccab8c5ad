"""How the whole fitted model responds to one covariate."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..._core.answers.changes import averaged
from ..._core.answers.quantities import Quantiles
from ..._core.answers.requests import Request
from ..._core.answers.summary import describe
from ..._core.arguments import number
from ..._core.compute.runtime import single_threaded
from ..._core.ensemble import DRAWS, Draws
from ..axes.names import refuse_taken
from ..fitting.derived.forecasts import Recipe
from ..fitting.posterior import Fitted
from ..fitting.stations import cell_values
from ..inputs.pooling import derived_attrs
from ..messages import warn
from ..prediction.asking import Places, ask
from ..prediction.blocks import encoder_of
from ..prediction.questions import Question, quantiles
from ..prediction.targets import Target, resolve
from ..provenance import carried
from ..waiting import announced

NAMES = ("estimate", "lower", "upper")
STEPS = 25
# Larger networks are averaged over this many stations, evenly spread through them.
MOST_SITES = 200


@announced("Predicting")
def response(
    fit: xr.DataTree, name: str, at: ArrayLike | None = None, *, level: float = 0.95
) -> xr.Dataset:
    """Give the change in each quantile when one covariate is set to a value, against its mean.

    The change is averaged over the fitted cells, which keep their other covariates. It is that
    of the whole model: a slope, a `smooth` or `varying` term, and the learned distance all count,
    and it is on the scale of the measurements whatever the transform.

    Parameters
    ----------
    fit : xarray.DataTree
    name : str
        A numeric covariate. A distributional one is shifted, so that its mean is `at`.
    at : float or array_like, optional
        By default 25 values across the fitted range.
    level : float
        The probability of the pointwise band.

    Returns
    -------
    xarray.Dataset
        `estimate`, `lower` and `upper` on (`name`, p).

    Examples
    --------
    >>> import sildor_geo as sg
    >>> fit = sg.simulate(seed=0).sildor.fit(["z1", "z2"], model="dor", seed=0)
    >>> fit.sildor.response("z1", at=[0.1, 0.9]).estimate.dims
    ('z1', 'p')
    """
    fitted, level = Fitted.of(fit), number("level", level, 0, 1)
    setup, index = fitted.setup, fitted.setup.design.numeric(name)
    covariate = setup.design.covariates[index]
    refuse_taken({name} & set(NAMES))
    values = np.linspace(covariate.low, covariate.high, STEPS) if at is None else np.asarray(at)
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not np.isfinite(values).all():
        raise ValueError(f"at must be one or more finite values of {name!r}, not {at!r}.")
    if not values.size:
        raise ValueError(f"at is empty; give values of {name!r}, or leave it out.")
    if beyond := covariate.beyond(values.reshape(-1, 1)):
        warn(f"In at, {beyond}; its effect is extrapolated.")

    seen = setup.data["q"].notnull().values[..., 0]
    mean = cell_values(setup.trusted, name)[seen].mean()
    count = min(len(seen), MOST_SITES)
    sites = setup.orders["site"][np.arange(count) * len(seen) // count]
    # Without their ids the stations are new places, where the distance can count.
    places = resolve(setup, setup.trusted.isel(site=sites).drop_vars("site"), quiet=True)
    encoder, arrays = encoder_of(fitted, places), places.arrays(setup.period)
    forecast = Recipe.of(fitted, places.periods, Draws(DRAWS)).build()
    position = index - len(places.covariates)
    shape = arrays[position] - arrays[position].mean(axis=-1, keepdims=True)

    def curves_at(value: float) -> np.ndarray:
        arrays[position] = shape + value
        inside, _, targets = encoder.encode(*arrays)
        return averaged(forecast, targets, seen[sites][inside], Request(Quantiles(setup.network.p)))

    with single_threaded():
        changes = np.array([curves_at(value) for value in values.ravel()]) - curves_at(mean)
    about = derived_attrs(setup.data["q"].attrs)
    about["long_name"] = f"change in {about['long_name']}"
    summary = zip(
        NAMES,
        describe(changes, changes @ forecast.ensemble.weights, forecast.ensemble, level),
        strict=True,
    )
    units = {"units": covariate.units} if covariate.units else {}
    result = xr.Dataset(
        {statistic: ((name, "p"), part, about) for statistic, part in summary},
        {name: (name, values.ravel().astype(float), units), "p": setup.data["p"].variable},
        carried(fitted.attrs, f"response to {name}") | {"level": level, "reference": float(mean)},
    )
    return result if values.ndim else result.squeeze(name)


@announced("Predicting")
def effect_map(
    fit: xr.DataTree,
    name: str,
    target: Places = None,
    *,
    level: float = 0.95,
    periods: ArrayLike | None = None,
    p: ArrayLike | None = None,
) -> xr.Dataset:
    """Give the change in each quantile per unit of one covariate, at each place and period.

    It is the slope of the whole model, as in `response`, over 2% of the covariate's fitted
    range on either side of the target's own value.

    Parameters
    ----------
    fit : xarray.DataTree
    name : str
        A numeric covariate. A distributional one is shifted as a whole.
    target, level, periods, p
        As in `predict`.

    Returns
    -------
    xarray.Dataset
        `estimate`, `lower` and `upper`, shaped as the result of `predict`; lazy on a grid.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> fit = sg.simulate(seed=0).sildor.fit(["z1", "z2"], model="dor", seed=0)
    >>> fit.sildor.effect_map("z1", p=0.5).estimate.dims
    ('site', 'month')
    """
    fitted, level = Fitted.of(fit), number("level", level, 0, 1)
    index = fitted.setup.design.numeric(name)

    def slopes(fitted: Fitted, places: Target) -> Question:
        question = quantiles(fitted, places, p)
        about, per = derived_attrs(question.attrs), fitted.setup.design.covariates[index].units
        about["long_name"] = f"change in {about['long_name']} per {per or 'unit'} of {name}"
        if per and "units" in about:
            about["units"] = f"({about['units']})/({per})"
        return replace(question, name="estimate", attrs=about, slope_of=index)

    result = ask(fitted, slopes, target, f"effect map of {name}", level=level, periods=periods)
    return result.assign_attrs(level=level)
