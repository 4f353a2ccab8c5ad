"""Joint draws across places."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..._core.answers.summary import answers
from ..._core.arguments import whole
from ..._core.compute.runtime import single_threaded
from ..._core.ensemble import DRAWS, Draws
from ..fitting.derived.forecasts import MAX_BYTES, Recipe
from ..fitting.posterior import Fitted
from ..waiting import announced
from . import questions
from .asking import Places, Posed, as_result
from .blocks import encoder_of
from .targets import resolve

MAX_PLACES = 5000


def seed_sequence(seed: int | None) -> np.random.SeedSequence:
    """The root of the random streams, from a checked seed."""
    return np.random.SeedSequence(None if seed is None else whole("seed", seed, 0))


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
) -> xr.Dataset:
    """Simulate the quantile functions jointly across places.

    Use this for anything that combines places, such as totals and differences. It takes at
    most 5,000 places.

    Parameters
    ----------
    fit : xarray.DataTree
    target, draws, periods, year
        As in `predict`.
    band : {"latent", "long_run"}
        Draw the quantile functions of the measured years, or those that they are a sample of.
    seed : int, optional

    Returns
    -------
    xarray.Dataset
        `q` with a leading `draw` dimension; every curve is non-decreasing.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> fit = sg.simulate(seed=0).sildor.fit(model="dor", seed=0)
    >>> dict(fit.sildor.sample(draws=50, seed=0).q.sizes)
    {'draw': 50, 'site': 25, 'month': 12, 'p': 21}
    """
    fitted = Fitted.of(fit)
    setup, rng = fitted.setup, np.random.default_rng(seed_sequence(seed))
    places = resolve(setup, target, periods)
    sizes = tuple(places.sizes.values())
    count = int(places.mask.sum()) * (math.prod(sizes) // places.mask.size)
    shape = (whole("draws", draws, 1), len(places.periods), len(setup.network.p))
    needed = 8.0 * (4 * count**2 + math.prod(shape) * (math.prod(sizes) + 2 * count))
    if count > MAX_PLACES or needed > MAX_BYTES:
        raise ValueError(
            f"{draws:,} joint draws at {count:,} places would need about {needed / 1e9:,.1f} GB of "
            f"memory; the limits are {MAX_PLACES:,} places and {MAX_BYTES / 1e9:.0f} GB. Use fewer "
            "places, periods or draws, or regional_mean for averages over areas."
        )
    inside, valid, targets = encoder_of(fitted, places).encode(*places.arrays(setup.period))
    values, where = np.full((*shape, inside.size), np.nan), np.flatnonzero(inside)
    question = questions.quantiles(fitted, places)
    posed = Posed.of(fitted, question, places, level=None, band=band, year=year, joint=True)
    own_draws = Draws(shape[0], moments=False, seed=int(rng.integers(2**63)))
    forecast = Recipe.of(fitted, places.periods, own_draws, posed.request).build()
    with single_threaded():
        for batch in forecast.joint(targets, rng).batches() if len(where) else ():
            curves = np.array(list(answers(batch, posed.request))).transpose(3, 1, 0, 2)
            values[..., where[batch.run]] = np.where(valid[:, None, batch.run], curves, np.nan)
    dims = ("draw", setup.period, "p", *places.dims)
    q = xr.Variable(dims, values.reshape(*shape, *sizes), dict(posed.question.attrs))
    result = posed.label({"q": q}, places.coords | {"draw": xr.Variable("draw", np.arange(draws))})
    step = f"sample {draws} joint draws" + " for the long run" * (band == "long_run")
    return as_result(fitted, places, result, step)
