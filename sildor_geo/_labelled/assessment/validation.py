"""Cross-validation on held-out stations."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed

from ..._core.models.settings import number
from ..fitting.sampling import Plan, fit_in_one_task
from ..fitting.setup import Setup
from ..fitting.stations import period_of, standardise
from ..fitting.terms import covariate_names
from ..messages import listing, warn
from ..prediction.blocks import Job, Recipe, encoder_of
from ..prediction.pointwise import make_request
from ..prediction.targets import resolve
from ..provenance import carried
from ..scheduling import run
from .folds import Folds, assign

SCORES = ("mspe", "coverage", "interval_score")
_SETUP = ("model", "transform", "bounds", "covariate_bounds")
_PLAN = ("chains", "draws", "warmup", "thin", "seed")
# Scores need tails that are steadier than a map's.
DRAWS = 400


def _hold_out(setup: Setup, plan: Plan, held: xr.Dataset, level: float) -> np.ndarray:
    """Fit without the held-out stations; give (statistic, site, period, p) for them."""
    fitted = fit_in_one_task(setup, plan)
    held_periods = held.sel({setup.period: setup.data[setup.period]})
    target = resolve(setup, held_periods.drop_vars("q"), quiet=True)
    request = make_request(fitted, level, "observed")
    job = Job(encoder_of(fitted, target), request, np.arange(request.rows), "f8")
    block = job.run(Recipe.of(fitted, target, DRAWS).build(), *target.arrays(setup.period))
    values = np.full((3, *held["q"].shape), np.nan)
    values[:, :, np.isin(held[setup.period], setup.data[setup.period])] = np.moveaxis(block, -1, 1)
    return values


class _Trial:
    """The folds of one choice of model, checked before any is fitted."""

    def __init__(
        self, original: xr.Dataset, folds: Folds, level: float, options: Mapping[str, Any]
    ) -> None:
        if unknown := set(options) - {"covariates", *_SETUP, *_PLAN}:
            raise TypeError(f"{listing(unknown)} is not an argument of fit.")
        covariates = options.get("covariates", ())
        names = covariate_names(covariates)
        chosen = {key: options[key] for key in _SETUP if key in options}
        self.data, self.level = standardise(original, names), number("level", level, 0, 1)
        model = Setup.learn(self.data, covariates, **chosen).model
        plan = Plan.of(model, **{key: options[key] for key in _PLAN if key in options})
        self.folds = assign(original, self.data, folds, plan.seed)
        self.tasks: list[Delayed] = []
        for fold in np.unique(self.folds):
            training = self.data.isel(site=self.folds != fold)
            training = training.dropna(period_of(training), how="all", subset=["q"])
            try:
                setup = Setup.learn(training, covariates, **chosen)
            except ValueError as error:
                raise ValueError(f"Without fold {fold}: {error}") from error
            inputs = (setup, plan, self.data.isel(site=self.folds == fold), self.level)
            self.tasks.append(dask.delayed(partial(_hold_out, *inputs))())

    def score(self, parts: Sequence[np.ndarray]) -> xr.Dataset:
        observed, period = self.data["q"], period_of(self.data)
        values = np.empty((3, *observed.shape))
        for fold, part in zip(np.unique(self.folds), parts, strict=True):
            values[:, self.folds == fold] = part
        q, lower, upper = (observed.copy(data=part) for part in values)
        if lost := int((observed.notnull() & q.isnull()).any("p").sum()):
            warn(
                f"{lost} cells are not scored: their {period} or category is only in their own "
                "fold."
            )
        outside = (lower - observed).clip(min=0) + (observed - upper).clip(min=0)
        pointwise = {
            "mspe": (q - observed) ** 2,
            "coverage": (outside == 0).where(outside.notnull()),
            "interval_score": upper - lower + 2 / (1 - self.level) * outside,
        }
        result = xr.Dataset({"q": q, "q_lower": lower, "q_upper": upper, "q_observed": observed})
        for name, score in pointwise.items():
            score = score.drop_attrs(deep=False)
            result[name] = score.mean()
            for dim in observed.dims:
                result[f"{name}_by_{dim}"] = score.mean(set(observed.dims) - {dim})
        result["wasserstein"] = pointwise["mspe"].mean("p").drop_attrs(deep=False)
        result["wasserstein"].attrs = {"long_name": "squared Wasserstein distance"}
        result.attrs = carried(self.data.attrs, "cross-validation") | {"level": self.level}
        return result.assign_coords(fold=("site", self.folds))


def cross_validate(
    data: xr.Dataset,
    folds: Folds = 5,
    *,
    level: float = 0.95,
    progress: bool | None = None,
    **fit_arguments: Any,
) -> xr.Dataset:
    """Predict each station from a fit that has never seen it, and score the result.

    Everything is learned anew in each fold, including the covariates' scaling and the bases.
    Folds run in parallel on dask.

    Parameters
    ----------
    data : xarray.Dataset
        As for `fit`.
    folds : int, str or xarray.DataArray
        A number of random folds of stations (drawn from `seed`); the fold of each station, or
        the name of that variable; or ``"blocks"`` for five `spatial_blocks`.
    level : float
        The probability of the observed band.
    progress : bool, optional
    **fit_arguments
        Passed to `fit`.

    Returns
    -------
    xarray.Dataset
        Held-out `q`, `q_lower` and `q_upper` beside `q_observed`. The scalars `mspe` (the mean
        squared Wasserstein error), `coverage` and `interval_score`, each also by site, period
        and level, as in `coverage_by_month`; and `wasserstein` per site and period.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> scores = sg.simulate(seed=0).sildor.cross_validate(model="dor", seed=0)
    >>> 0.9 < scores.coverage.item() < 0.99
    True
    """
    trial = _Trial(data, folds, level, fit_arguments)
    return trial.score(run(trial.tasks, "Folds", progress))


def compare(
    data: xr.Dataset,
    candidates: Sequence[Any] | Mapping[str, Any],
    *,
    folds: Folds = 5,
    level: float = 0.95,
    progress: bool | None = None,
    **fit_arguments: Any,
) -> pd.DataFrame:
    """Cross-validate several models or transforms on the same folds.

    Parameters
    ----------
    data : xarray.Dataset
    candidates : sequence or mapping
        Each is a model, or a dict of arguments to `fit`; a mapping also names them.
    folds, level, progress
        As in `cross_validate`.
    **fit_arguments
        Arguments to `fit` that the candidates share.

    Returns
    -------
    pandas.DataFrame
        One row per candidate, with `mspe`, `coverage` and `interval_score` on the scale of the
        measurements, and the lowest coverage of any level and of any period.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> options = {"plain": "dor", "log": {"model": "dor", "transform": "log"}}
    >>> sg.simulate(seed=0).sildor.compare(options, seed=0).index.tolist()
    ['plain', 'log']
    """
    if isinstance(candidates, str) or not len(candidates):
        raise ValueError(f"candidates must be a list or dict of models, not {candidates!r}.")
    named = candidates if isinstance(candidates, Mapping) else {str(c): c for c in candidates}
    if fit_arguments.get("seed") is None:
        fit_arguments["seed"] = int(np.random.default_rng().integers(2**53))
    trials = {
        name: _Trial(
            data, folds, level, fit_arguments | (c if isinstance(c, dict) else {"model": c})
        )
        for name, c in named.items()
    }
    parts = iter(
        run([task for trial in trials.values() for task in trial.tasks], "Folds", progress)
    )
    rows = {}
    for name, trial in trials.items():
        scores = trial.score([next(parts) for _ in trial.tasks])
        rows[name] = {score: scores[score].item() for score in SCORES}
        for what, dim in (("level", "p"), ("period", period_of(trial.data))):
            rows[name][f"worst_{what}_coverage"] = scores[f"coverage_by_{dim}"].min().item()
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("candidate")
