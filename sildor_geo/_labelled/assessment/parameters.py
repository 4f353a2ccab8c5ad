"""Tables of a fit's parameters."""

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.arguments import number
from ..fitting.diagnostics import convergence
from ..fitting.posterior import Fitted
from ..fitting.setup import Setup
from ..waiting import announced
from .effects import effects


@announced("Summarising")
def summary(fit: xr.DataTree, *, level: float = 0.95) -> pd.DataFrame:
    """Tabulate the sampler's draws of the effects, ranges and spatial shares.

    Parameters
    ----------
    fit : xarray.DataTree
    level : float
        The probability of the interval.

    Returns
    -------
    pandas.DataFrame
        `mean`, `sd`, `lower`, `upper`, `r_hat` and `ess_bulk` per parameter, before projection.
        An effect's rows also have its term's `p_zero`, `p_constant` and any `inclusion`; see
        `effects`.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> table = sg.simulate(seed=0).sildor.fit(model="dor", seed=0).sildor.summary()
    >>> bool(table.loc["beta[intercept, 0.5]", "r_hat"] < 1.01)
    True
    """
    fitted = Fitted.of(fit)
    table = convergence.table(fitted, number("level", level, 0, 1))
    by_term = effects(fit, simultaneous=True).drop_dims("p")
    for name, values in by_term.items():
        table[name] = pd.Series(
            values.values.repeat(len(fitted.setup.network.p)),
            table.index[: fitted.draws["beta"][0, 0].size],
        )
    return table


@announced("Summarising")
def structure(fit: xr.DataTree) -> pd.DataFrame:
    """Say which components carry the random effect's variance, and over what distance.

    Parameters
    ----------
    fit : xarray.DataTree

    Returns
    -------
    pandas.DataFrame
        One row per component, largest first (none for DOR): its `variance_fraction`; the
        posterior median of its `range` with a 90% interval, in km unless the coordinates are
        abstract; and its mean `spatial_share`, the part that neighbours can predict. Where the
        distance was learned, `distance` says in words what it counts besides separation.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> len(sg.simulate(seed=0).sildor.fit(["z1", "z2"], seed=0).sildor.structure())
    108
    """
    fitted = Fitted.of(fit)
    parts = fitted.setup.model.structure(fitted.setup.network, fitted.stored())
    names = ["variance_fraction", "range", "range_lower", "range_upper", "spatial_share"]
    if not parts:
        return pd.DataFrame(columns=names, dtype=float).rename_axis("component")
    variance = np.median(parts["variance"], axis=0)
    ranges = np.quantile(parts["range"], [0.5, 0.05, 0.95], axis=0)
    columns = np.array([variance / variance.sum(), *ranges, parts["spatial_share"].mean(axis=0)])
    table = pd.DataFrame(columns.T, pd.Index(parts["label"], name="component"), names)
    if "counts_as" in parts:
        learned = zip(parts["counts_as"], parts["elongation"], parts["bearing"], strict=True)
        table["distance"] = [_distance_in_words(fitted.setup, *row) for row in learned]
    return table.sort_values("variance_fraction", ascending=False)


def _distance_in_words(
    setup: Setup, counts_as: np.ndarray, elongation: float, bearing: float
) -> str:
    """Such as "100 m of height counts as 9 km; reaches 1.4 times as far along 30 degrees"."""
    owners = [(covariate, term) for covariate in setup.covariates for term in covariate.terms]
    text, phrases = setup.network.space.describe, []
    for (covariate, term), distance in zip(owners, counts_as, strict=True):
        if distance > 0 and covariate.categories:
            phrases.append(f"{term} counts as {text(distance)}")
        elif distance > 0:
            span = covariate.high - covariate.low
            step = 10 ** np.floor(np.log10(span / 3))
            amount = f"{step:,g} {covariate.units}".strip()
            phrases.append(f"{amount} of {term} counts as {text(distance * step / span)}")
    if elongation > 1.05:
        phrases.append(f"reaches {elongation:.1f} times as far along {bearing:.0f} degrees")
    return "; ".join(phrases) or "plain"
