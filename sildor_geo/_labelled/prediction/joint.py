"""Joint draws of any answer."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..._core.arguments import whole
from ..._core.ensemble import DRAWS, Draws
from ..fitting.derived.forecasts import MAX_BYTES
from ..fitting.posterior import Fitted
from ..waiting import announced
from . import questions
from .asking import Places, Posed, as_result
from .blocks import summaries
from .targets import Target, resolve

# A block holds at most about so many values, and so many places.
BLOCK_VALUES, BLOCK_PLACES = 12_000_000, 1024


def joint_draws(draws: int, seed: int | None) -> Draws:
    """From checked arguments; without a seed, with a fresh one."""
    seeds = np.random.SeedSequence(None if seed is None else whole("seed", seed, 0))
    return Draws(
        whole("draws", draws, 1), moments=False, seed=int(seeds.generate_state(1, "u8")[0])
    )


@announced("Sampling")
def sample(
    fit: xr.DataTree,
    target: Places = None,
    draws: int = DRAWS,
    *,
    periods: ArrayLike | None = None,
    band: str = "latent",
    year: float | None = None,
    seed: int | None = None,
    p: ArrayLike | None = None,
    threshold: ArrayLike | None = None,
    below: bool = False,
    expectation: bool = False,
    pool: bool = False,
) -> xr.Dataset:
    """Draw quantiles, chances or means jointly across places.

    Use this for anything that combines places: totals, differences, the area above a standard, or
    exposures whose uncertainty goes into a health model.

    Parameters
    ----------
    fit : xarray.DataTree
    target, periods, year, p, pool
        As in `predict`.
    draws : int
    band : {"latent", "long_run"}
        Draw the answers for the measured years, or for those that they are a sample of.
    seed : int, optional
        With one seed and number of draws, a place's draws do not depend on what else is asked
        for. So places may come in batches, and writing a grid can resume.
    threshold, below : optional
        Draw the result of `exceedance` instead.
    expectation : bool
        Draw the mean measurement instead; with a threshold, its mean excess.

    Returns
    -------
    xarray.Dataset
        `q`, `probability` or `expectation`, with a leading `draw` dimension. Every curve is
        non-decreasing. A grid is lazy, and in float32.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> fit = sg.simulate(seed=0).sildor.fit(model="dor", seed=0)
    >>> dict(fit.sildor.sample(draws=50, seed=0).q.sizes)
    {'draw': 50, 'site': 25, 'month': 12, 'p': 21}
    >>> fit.sildor.sample(draws=50, expectation=True, pool=True, seed=0).expectation.dims
    ('draw', 'site')
    """
    fitted, jointly = Fitted.of(fit), joint_draws(draws, seed)
    places = resolve(fitted.setup, target, periods)
    question = questions.chosen(fitted, places, p, threshold, below, expectation)
    posed = Posed.of(
        fitted, question, places, level=None, band=band, year=year, pool=pool, joint=True
    )
    request, question = posed.request, posed.question
    per_place = draws * request.quantity.rows * (1 if pool else len(places.periods))
    in_block = min(max(BLOCK_VALUES // per_place, 1), BLOCK_PLACES)

    if places.gridded:
        side = math.isqrt(in_block)
        blocked = replace(places, blocks=dict.fromkeys(places.dims, side))
        values = summaries(fitted, blocked, question, request, jointly)
    else:
        _refuse_too_large(per_place, places.sizes["site"])
        order = near_together(places)
        blocked = replace(places.take(order), blocks={"site": in_block})
        by_place = question.by_place
        by_place = None if by_place is None else by_place.isel(site=order, missing_dims="ignore")
        lazy = summaries(fitted, blocked, replace(question, by_place=by_place), request, jointly)
        values = lazy.compute()[..., order.argsort()]

    dims = (posed.period, question.row, *places.dims)
    variables = {question.name: xr.Variable(("draw", *dims), values, dict(question.attrs))}
    if request.quantity.marked:
        marks = summaries(fitted, blocked if places.gridded else places, question, request, Draws())
        marked = posed.variables(marks if places.gridded else marks.compute(), places.dims)
        variables["beyond_levels"] = marked["beyond_levels"]
    result = posed.label(variables, places.coords | {"draw": xr.Variable("draw", np.arange(draws))})
    step = f"sample {draws} joint draws" + " for the long run" * (band == "long_run")
    return as_result(fitted, places, result, step)


def _refuse_too_large(per_place: int, count: int) -> None:
    if (needed := 16.0 * per_place * count) > MAX_BYTES:
        raise ValueError(
            f"These joint draws at {count:,} places would need about {needed / 1e9:,.1f} GB of "
            f"memory, above the limit of {MAX_BYTES / 1e9:.0f} GB. Ask for fewer levels, periods "
            "or draws; or give the places in batches, which with one seed give the same draws."
        )


def near_together(points: Target) -> np.ndarray:
    """An order in which runs of points share their nearest stations."""
    return KDTree(np.nan_to_num(np.column_stack([points.x.values, points.y.values]))).indices
