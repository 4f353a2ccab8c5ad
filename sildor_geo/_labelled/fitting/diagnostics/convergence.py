"""R-hat and effective sample size of the quantities that matter."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...messages import warn
from ..posterior import Fitted

MIN_DRAWS = 8


def monitored(fitted: Fitted, components: int | None = None) -> tuple[list[str], np.ndarray]:
    """Names and (parameter, chain, draw) values of the effects and the spatial covariances.

    `components` keeps only that many spatial components, those with the most variance.
    """
    setup, beta = fitted.setup, fitted.draws["beta"]
    names = [f"beta[{term}, {p:g}]" for term in setup.terms for p in setup.network.p]
    columns = [beta.reshape(beta.shape[0] * beta.shape[1], -1)]
    if parts := setup.model.structure(setup.network, fitted.stored()):
        order = np.argsort(-parts["variance"].mean(axis=0))[:components]
        for name in ("range", "spatial_share"):
            single = len(parts["label"]) == 1
            names += [name if single else f"{name}[{label}]" for label in parts["label"][order]]
            columns.append(parts[name][:, order])
    return names, np.hstack(columns).T.reshape(len(names), *beta.shape[:2])


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Blom's scores of the ranks among all of the values; ties share their mean rank."""
    _, which, ties = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[which].reshape(values.shape)


def _rhat(chains: np.ndarray) -> float:
    """Vehtari et al.'s (2021) R-hat of (chain, draw) values: the worse of location and spread.

    ArviZ gives the same, but importing it would cost a first fit over a second.
    """
    half = chains.shape[1] // 2
    halves = np.concatenate([chains[:, :half], chains[:, -half:]])
    found = []
    for scores in map(_normal_scores, (halves, np.abs(halves - np.median(halves)))):
        between, within = scores.mean(axis=1).var(ddof=1), scores.var(axis=1, ddof=1).mean()
        found.append(np.sqrt((half - 1) / half + between / within))
    return float(max(found))


def _ess(values: np.ndarray) -> np.ndarray:
    from arviz_stats.base import array_stats

    return array_stats.ess(values)


def diagnose(values: np.ndarray, statistic: str) -> np.ndarray:
    """Rank-normalised `rhat` or bulk `ess` per parameter; NaN for one that never moved."""
    result = np.full(len(values), np.nan)
    moved = np.ptp(values, axis=(1, 2)) > 0
    if values.shape[2] >= MIN_DRAWS and moved.any():
        if values.shape[1] == 1:
            values = values[..., : values.shape[2] // 2 * 2].reshape(len(values), 2, -1)
        # A value on a grid can be constant within the half of a chain.
        with np.errstate(invalid="ignore", divide="ignore"):
            own = values[moved]
            result[moved] = list(map(_rhat, own)) if statistic == "rhat" else _ess(own)
    return result


def table(fitted: Fitted, level: float, components: int | None = None) -> pd.DataFrame:
    """Posterior summaries and diagnostics, one row per monitored parameter."""
    names, values = monitored(fitted, components)
    lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=(1, 2))
    columns = {"mean": values.mean(axis=(1, 2)), "sd": values.std(axis=(1, 2))}
    columns |= {"lower": lower, "upper": upper}
    columns |= {"r_hat": diagnose(values, "rhat"), "ess_bulk": diagnose(values, "ess")}
    return pd.DataFrame(columns, index=pd.Index(names, name="parameter"))


def warn_if_unconverged(fitted: Fitted) -> None:
    """Warn when the chains plainly disagree; `check` applies the stricter limits."""
    names, values = monitored(fitted, components=10)
    if values.shape[2] < MIN_DRAWS:
        warn(f"{values.shape[2]} draws are too few to tell whether the chains have converged.")
        return
    rhat = np.nan_to_num(diagnose(values, "rhat"), nan=1)
    if rhat.max() > 1.05:
        warn(
            f"The chains have not converged: R-hat is {rhat.max():.2f} for {names[rhat.argmax()]}. "
            "Raise draws and warmup, and see fit.sildor.check()."
        )
