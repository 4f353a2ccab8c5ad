"""The deviance information criterion, and choosing bases by it."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.compute.runtime import single_threaded
from ..._core.models import Separable
from ..fitting.choices import as_model
from ..fitting.posterior import Fitted
from ..fitting.sampling import Plan, fit_in_one_task
from ..fitting.setup import Setup
from ..fitting.stations import standardise
from ..fitting.terms import covariate_names
from ..scheduling import run, stoppable
from ..waiting import announced


class Selection(NamedTuple):
    """The candidates in order of DIC, and the first of them as a model."""

    table: pd.DataFrame
    best: Separable


def _criteria(fitted: Fitted) -> dict[str, float]:
    setup = fitted.setup
    with single_threaded():
        mean, at_mean = setup.model.deviance(setup.network, fitted.posterior())
    return {
        "dic": 2 * mean - at_mean,
        "mean_deviance": mean,
        "effective_parameters": mean - at_mean,
    }


@announced("Scoring")
def dic(fit: xr.DataTree) -> xr.DataArray:
    """Give the deviance information criterion; lower is better.

    It is the posterior mean deviance plus ``p_D``, its excess over the deviance at the
    posterior mean, given the random effects and from observed cells only. Compare it between
    settings of one model on the same data and transform; between models, use `compare`.

    Parameters
    ----------
    fit : xarray.DataTree

    Returns
    -------
    xarray.DataArray
        A scalar, with `mean_deviance` and `effective_parameters` as attributes.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> data = sg.simulate(seed=0)
    >>> line, curve = (data.sildor.fit(model=sg.DOR(degree=n)).sildor.dic() for n in (1, 3))
    >>> bool(curve < line)
    True
    """
    criteria = {name: float(value) for name, value in _criteria(Fitted.of(fit)).items()}
    return xr.DataArray(criteria.pop("dic"), name="dic", attrs=criteria)


def _try(setup: Setup, plan: Plan) -> dict[str, float]:
    return _criteria(fit_in_one_task(setup, plan))


@announced("Comparing bases")
def select_basis(
    data: xr.Dataset,
    covariates: str | Sequence[str] = (),
    *,
    model: str | Separable = "separable",
    degree: Sequence[int] = (3, 5, 7),
    level_functions: Sequence[int] = (2, 3, 4),
    time_functions: Sequence[int] = (5, 7, 9),
    transform: str | None = None,
    covariate_bounds: Mapping[str, tuple[float, float]] | None = None,
    draws: int = 500,
    seed: int | None = None,
    progress: bool | None = None,
) -> Selection:
    """Choose the paper's basis sizes N, M and D by DIC, fitting the candidates on dask.

    Parameters
    ----------
    data, covariates, transform, covariate_bounds, seed, progress
        As in `fit`.
    model : {"separable", "paper"} or Separable
        Supplies every other setting.
    degree, level_functions, time_functions : sequence of int
        The values of N, M and D; every combination is tried.
    draws : int
        The length of the one chain that each candidate gets.

    Returns
    -------
    table : pandas.DataFrame
        `dic`, `mean_deviance` and `effective_parameters`, indexed by the three sizes.
    best : Separable
        The model with the lowest DIC, to pass to `fit`.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> table, best = sg.simulate(seed=0).sildor.select_basis(
    ...     ["z1", "z2"], degree=[5], level_functions=[1, 3], time_functions=[7], seed=0
    ... )
    >>> best.level_functions
    3
    """
    base, names = as_model(model), covariate_names(covariates)
    if not isinstance(base, Separable):
        raise ValueError(
            f"model={model!r} has no N, M and D; use 'separable' or 'paper', or compare()."
        )
    options = {
        "degree": degree,
        "level_functions": level_functions,
        "time_functions": time_functions,
    }
    sizes = list(
        itertools.product(*(np.atleast_1d(values).tolist() for values in options.values()))
    )
    if not sizes:
        raise ValueError("degree, level_functions and time_functions each need a value.")
    models = [replace(base, **dict(zip(options, size, strict=True))) for size in sizes]
    setup = Setup.learn(
        standardise(data, names), covariates, base, transform, None, covariate_bounds
    )
    # The criteria judge the curves alone, so a transform's bound needs no model of its mass.
    setup = replace(setup, bounds=(None, None))
    plan = Plan.of(base, chains=1, draws=draws, seed=seed)
    tasks = [stoppable(partial(_try, replace(setup, model=m), plan))() for m in models]
    index = pd.MultiIndex.from_tuples(sizes, names=list(options))
    table = pd.DataFrame(run(tasks, "Candidates", progress), index)
    return Selection(table.sort_values("dic"), models[int(table["dic"].argmin())])
