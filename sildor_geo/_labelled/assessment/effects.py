"""The distributional effects of the covariates."""

import numpy as np
import xarray as xr

from ..._core.arguments import number
from ..._core.compute.runtime import single_threaded
from ..._core.protocol import Effects
from ..fitting.posterior import Fitted
from ..inputs.pooling import derived_attrs
from ..provenance import carried
from ..waiting import announced

TESTS = {"p_zero": "p-value of no effect", "p_constant": "p-value of one effect at all levels"}


@announced("Projecting effects")
def effects(
    fit: xr.DataTree,
    level: float = 0.95,
    *,
    simultaneous: bool = False,
    per_unit: bool = False,
    by_period: bool = False,
) -> xr.Dataset:
    """Summarise the projected effects ``beta_l(p)``.

    Every draw is first projected so that the fixed-effect curve is non-decreasing for all
    covariate values within their bounds. A `smooth`, `varying` or distributional term is
    shown by the best straight line through it; `response` and `effect_map` show all of it.

    Parameters
    ----------
    fit : xarray.DataTree
    level : float
        The probability of the band.
    simultaneous : bool
        Whether the band holds each whole curve with that probability, rather than each level.
    per_unit : bool
        Give slopes per unit of the covariate, rather than for its change from lower to upper
        bound. The intercept is always the curve with every covariate at its lower bound.
    by_period : bool
        Give each month's (or other period's) effects, rather than their average. Only the
        default model lets them differ.

    Returns
    -------
    xarray.Dataset
        `estimate`, `lower` and `upper` on (term, p), on the transformed scale if there is one.
        With `by_period` they are on (term, period, p).

        With `simultaneous`, also two p-values by term. A small `p_zero` says that the covariate has
        an effect, and a small `p_constant` that it changes the distribution's shape, and does not
        just shift it. Each is one less the level of the widest band that excludes zero: for the
        second, the band of the curve less its own mean.

        With over five numeric covariates, the default model selects among them. `inclusion` is
        then the probability that each matters.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> fit = sg.simulate(seed=0).sildor.fit(["z1", "z2"], model="dor", seed=0)
    >>> fit.sildor.effects().term.values.tolist()
    ['intercept', 'z1', 'z2']
    """
    level, fitted = number("level", level, 0, 1), Fitted.of(fit)
    setup, stored = fitted.setup, fitted.stored()
    with single_threaded():
        if by_period:
            parts = list(setup.model.effects_by_period(setup.network, stored))
            parts = [parts[j] for j in np.argsort(setup.orders["period"])]
        else:
            parts = [setup.model.effects(setup.network, stored)]
    curves = np.stack([_with_band(part, level, simultaneous) for part in parts], axis=2)

    per = ["at the lower bounds"]
    for covariate in setup.covariates:
        if covariate.categories:
            per += [f"against {covariate.categories[0]}"] * len(covariate.terms)
        elif per_unit:
            curves[:, len(per)] /= covariate.high - covariate.low
            per.append(f"per {covariate.units or 'unit'}")
        else:
            per.append(
                f"from {covariate.low:.4g} to {covariate.high:.4g} {covariate.units}".strip()
            )
        if covariate.levels or any(covariate.name in term.names for term in setup.design.terms):
            per[-1] += ", on average"
    about = derived_attrs(setup.data["q"].attrs)
    if setup.transform:
        about = {
            key: f"{setup.transform}({about[key]})"
            for key in ("long_name", "units")
            if key in about
        }
    about["long_name"] = f"effect on {about['long_name']}"
    dims, names = ("term", setup.period, "p"), ("estimate", "lower", "upper")
    result = xr.Dataset(
        {name: (dims, values, about) for name, values in zip(names, curves, strict=True)},
        {"term": setup.terms, "p": setup.data["p"].variable, "change": ("term", per)},
        carried(fitted.attrs, "effects")
        | {"level": level, "band": "simultaneous" if simultaneous else "pointwise"}
        | {"transform": setup.transform or "none"},
    )
    if simultaneous:
        tests = np.stack([chances_of_nothing(part) for part in parts], axis=-1)
        for (name, meaning), values in zip(TESTS.items(), tests, strict=True):
            result[name] = (("term", setup.period), values, {"long_name": meaning, "units": "1"})
    if "mean_matters" in stored:
        about = {"long_name": "posterior probability that the covariate matters", "units": "1"}
        result["inclusion"] = ("term", np.r_[1, stored["mean_matters"]], about)
    if by_period:
        return result.assign_coords({setup.period: setup.data[setup.period].variable})
    return result.squeeze(setup.period)


def chances_of_nothing(projected: Effects) -> np.ndarray:
    """The `TESTS`, on (test, term). A flat curve is one that is zero once its mean is taken out."""
    estimate, draws = projected
    rounding = 1e-9 * (draws.std(axis=0).max(axis=-1, keepdims=True) + 1e-300)
    found = []
    for centring in (0, 1):
        own, drawn = (v - centring * v.mean(axis=-1, keepdims=True) for v in (estimate, draws))
        spread = drawn.std(axis=0) + rounding
        reaches = (np.abs(drawn - own) / spread).max(axis=-1)  # (draw, term)
        found.append((reaches >= (np.abs(own) / spread).max(axis=-1)).mean(axis=0))
    return np.array(found)


def _with_band(projected: Effects, level: float, simultaneous: bool) -> np.ndarray:
    """The estimate and the ends of its band, on (statistic, term, level)."""
    estimate, draws = projected
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    if simultaneous:
        spread = np.maximum(draws.std(axis=0), 1e-300)
        reach = np.quantile((np.abs(draws - estimate) / spread).max(axis=-1), level, axis=0)
        lower = np.minimum(lower, estimate - reach[:, None] * spread)
        upper = np.maximum(upper, estimate + reach[:, None] * spread)
    curves = np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])
    # The intercept rises in every draw, so a band around it loses nothing by rising too.
    # For the estimate this removes only the solver's rounding.
    curves[:2, 0] = np.maximum.accumulate(curves[:2, 0], axis=-1)
    curves[2, 0] = np.maximum(np.minimum.accumulate(curves[2, 0, ::-1])[::-1], curves[0, 0])
    return curves
