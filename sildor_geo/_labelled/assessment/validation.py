"""Cross-validation on held-out stations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed
from numpy.typing import ArrayLike

from ..._core.answers.quantities import Chances, Mean, Quantiles
from ..._core.answers.requests import Band, Request
from ..._core.arguments import flag, number
from ..._core.ensemble import Draws
from ..fitting.derived.forecasts import Recipe
from ..fitting.sampling import Plan, fit_in_one_task
from ..fitting.setup import Setup
from ..fitting.stations import period_of, standardise
from ..fitting.terms import covariate_names, entries_of
from ..inputs.fields.terrain import nearly_constant
from ..inputs.records.reference import COMPLETED
from ..messages import listing, warn
from ..prediction.blocks import Job, encoder_of
from ..prediction.targets import resolve
from ..provenance import carried
from ..scheduling import run, stoppable
from ..waiting import announced
from .folds import Folds, assign
from .rates import observed_rates, rate_scores
from .records import completed_alone

SCORES = ("mspe", "coverage", "interval_score")
_SETUP = ("model", "transform", "bounds", "covariate_bounds")
_PLAN = ("chains", "draws", "warmup", "thin", "seed")
# Scores need tails that are steadier than a map's.
DRAWS = Draws(400)


def _hold_out(
    setup: Setup, plan: Plan, held: xr.Dataset, requests: list[Request]
) -> list[np.ndarray]:
    """Fit without the held-out stations; give each (statistic, site, period, row) for them."""
    fitted, fitted_periods = fit_in_one_task(setup, plan), setup.data[setup.period]
    target = resolve(setup, held.sel({setup.period: fitted_periods}).drop_vars("q"), quiet=True)
    forecast, answers = Recipe.of(fitted, target.periods, DRAWS).build(), []
    if COMPLETED in held and forecast.recording:
        # The held-out quantiles are of completed cells, which have less bias than their `n_obs`.
        completed = forecast.recording._replace(least_count=np.nanmedian(held[COMPLETED]))
        forecast = replace(forecast, recording=completed)
    for request in requests:
        block = Job(encoder_of(fitted, target), request, "f8").run(
            forecast, *target.arrays(setup.period)
        )
        values = np.full((len(block), *held["q"].shape[:2], request.quantity.rows), np.nan)
        values[:, :, np.isin(held[setup.period], fitted_periods)] = np.moveaxis(block, -1, 1)
        answers.append(values)
    return answers


def _learn_fold(
    data: xr.Dataset, training: xr.Dataset, covariates: Any, options: dict[str, Any]
) -> Setup:
    """Set a fold up without the terrain covariates that only its held-out stations vary in."""
    if lost := set(nearly_constant(training)) - set(nearly_constant(data)):
        lost -= set(options.get("covariate_bounds") or ())
        covariates = [entry for entry in entries_of(covariates) if entry not in lost]
    return Setup.learn(training, covariates, **options)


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
        levels = Quantiles(self.data["p"].values)
        self.requests = [Request(levels, self.level, Band.OBSERVED, as_recorded=True)]
        self.inputs: list[tuple[Setup, Plan, xr.Dataset]] = []
        for fold in np.unique(self.folds):
            training = completed_alone(self.data.isel(site=self.folds != fold))
            training = training.dropna(period_of(training), how="all", subset=["q"])
            try:
                setup = _learn_fold(self.data, training, covariates, chosen)
            except ValueError as error:
                raise ValueError(f"Without fold {fold}: {error}") from error
            self.inputs.append((setup, plan, self.data.isel(site=self.folds == fold)))

    @property
    def tasks(self) -> list[Delayed]:
        return [stoppable(partial(_hold_out, *own, self.requests))() for own in self.inputs]

    def joined(self, parts: Sequence[list[np.ndarray]], request: int) -> np.ndarray:
        """One request's answers from all folds, in the order of the stations."""
        order = np.argsort(np.argsort(self.folds, kind="stable"))
        return np.concatenate([part[request] for part in parts], axis=1)[:, order]

    def score(self, parts: Sequence[list[np.ndarray]]) -> xr.Dataset:
        observed, period, values = self.data["q"], period_of(self.data), self.joined(parts, 0)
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


@announced("Cross-validating")
def cross_validate(
    data: xr.Dataset,
    folds: Folds = 5,
    *,
    level: float = 0.95,
    measurements: pd.DataFrame | xr.Dataset | None = None,
    value: str = "value",
    thresholds: ArrayLike | None = None,
    below: bool = False,
    progress: bool | None = None,
    **fit_arguments: Any,
) -> xr.Dataset:
    """Predict each station from a fit that has never seen it, and score the result.

    Everything is learned anew in each fold, including the covariates' scaling and the bases.
    Folds run in parallel on dask. Data made with `reference` are completed anew in each fold too,
    from the training stations' yearly means alone. A covariate from `add_terrain` is left out of
    a fold whose training stations hardly differ in it.

    Parameters
    ----------
    data : xarray.Dataset
        As for `fit`.
    folds : int, str or xarray.DataArray
        A number of random folds of stations (drawn from `seed`); the fold of each station, or
        the name of that variable; or ``"blocks"`` for five `spatial_blocks`.
    level : float
        The probability of the observed band.
    measurements : DataFrame or Dataset, optional
        What `data` was made from, to score the means and the chances of rare events against.
    value : str
        The name of the measurement in it.
    thresholds : array_like, optional
        By default the measurements' 90th, 98th, 99th and 99.8th percentiles.
    below : bool
        Score the chance of a value below each threshold; the default ones are then mirrored.
    progress : bool, optional
    **fit_arguments
        Passed to `fit`.

    Returns
    -------
    xarray.Dataset
        Held-out `q`, `q_lower` and `q_upper` beside `q_observed`; like those, they have the bias
        of each cell's few values, where the model allows for it. The scalars `mspe` (the mean
        squared Wasserstein error), `coverage` and `interval_score`, each also by site, period
        and level, as in `coverage_by_month`; and `wasserstein` per site and period.

        With `measurements`, by threshold: `rate_predicted`, `rate_observed`, the `brier` score,
        and `brier_reference` for the other folds' rate in each period. And per cell, the
        `probability` beside the `frequency` among its `n_measured`. Likewise
        `mean_predicted` and `mean_observed`, and per cell `expectation` and `mean_measured`.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> scores = sg.simulate(seed=0).sildor.cross_validate(model="dor", seed=0)
    >>> 0.9 < scores.coverage.item() < 0.99
    True
    """
    trial = _Trial(data, folds, level, fit_arguments)
    if measurements is None:
        if thresholds is not None or below:
            raise ValueError("thresholds and below need measurements=, to count events in.")
        return trial.score(run(trial.tasks, "Folds", progress))
    observed = observed_rates(trial.data, measurements, value, thresholds, flag("below", below))
    trial.requests.append(Request(Chances(observed["threshold"].values, below)))
    trial.requests.append(Request(Mean()))
    parts = run(trial.tasks, "Folds", progress)
    chances, means = trial.joined(parts, 1)[0], trial.joined(parts, 2)[0, ..., 0]
    return trial.score(parts).assign(rate_scores(observed, chances, means, trial.folds))


@announced("Comparing")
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
        measurements, and the lowest coverage of any level and of any period. `mspe_difference` is
        from the best candidate, and `mspe_difference_se` is its standard error over the stations.
        Within about two of those, the stations cannot tell the two apart.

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
    rows, squares = {}, {}
    for name, trial in trials.items():
        scores = trial.score([next(parts) for _ in trial.inputs])
        rows[name] = {score: scores[score].item() for score in SCORES}
        for what, dim in (("level", "p"), ("period", period_of(trial.data))):
            rows[name][f"worst_{what}_coverage"] = scores[f"coverage_by_{dim}"].min().item()
        squares[name] = scores["wasserstein"]
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("candidate")
    best = table["mspe"].idxmin()
    table["mspe_difference"] = table["mspe"] - table["mspe"].min()
    table["mspe_difference_se"] = [_standard_error(own - squares[best]) for own in squares.values()]
    return table


def _standard_error(differences: xr.DataArray) -> float:
    """That of their mean over (site, period) cells, of which those of one site are dependent."""
    sums = (differences - differences.mean()).sum(differences.dims[1:])
    sites = int(differences.notnull().any(differences.dims[1:]).sum())
    return float(np.sqrt((sums**2).sum() * sites / max(sites - 1, 1)) / differences.count())
