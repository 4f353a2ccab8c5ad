"""Synthetic quantile functions from the paper's simulation design."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..._core.arguments import number, whole
from ..._core.bases import beta_densities, splines
from ..._core.spatial.kernels import matern
from ..._core.spatial.space import Space
from ..axes import geometry, periods
from ..provenance import LEVEL_ATTRS, carried
from ..waiting import announced
from .levels import check_levels

PAPER_EFFECTS: tuple[Callable[[np.ndarray], ArrayLike], ...] = (
    lambda p: 5 + 10 * p + 5 * p**2,
    lambda p: p**3 * (6 * p**2 - 15 * p + 10),
    lambda p: np.sin(np.pi / 2 * p),
)
MAX_REDRAWS = 100


@announced("Simulating")
def simulate(
    n_sites: int = 25,
    seed: int | None = None,
    *,
    coordinates: ArrayLike | None = None,
    crs: Any = None,
    n_periods: int = 12,
    p: ArrayLike | None = None,
    effects: Sequence[Callable[[np.ndarray], ArrayLike]] | None = None,
    range: float = 0.1,
    spatial_share: float = 0.9,
    smoothness: float = 1.5,
    variances: tuple[float, float] = (0.2, 0.05),
    noise: float = 0.1,
    gaps: float = 0.0,
) -> xr.Dataset:
    """Draw synthetic quantile functions; the defaults are the paper's simulation design.

    The random effect has three Beta-density functions of p, times four B-splines of time of
    degree 2, 3 and 4. A curve's noise is redrawn until the curve is non-decreasing; after 100
    tries the curve is sorted instead.

    Parameters
    ----------
    n_sites : int
        Sites on a square lattice over the unit square; the last row may be short.
    seed : int, optional
    coordinates : array_like, optional
        (x, y) pairs to use instead of the lattice.
    crs : optional
        Their CRS, in which case `range` is in km.
    n_periods : int
        With 12 the dimension is `month`, otherwise `period`. It is marked as not cyclic.
    p : array_like, optional
        The levels; 0, 0.05, ..., 1 by default.
    effects : sequence of callable, optional
        Functions of p: the intercept, then one slope per uniform covariate `z1`, `z2`, ...
    range, spatial_share, smoothness : float
        The Matern correlation of the loadings, and its share (r) against the nugget.
    variances : (float, float)
        The first and last of the twelve loadings' evenly spaced variances.
    noise : float
        The residual standard deviation.
    gaps : float
        The fraction of site-periods to leave empty.

    Returns
    -------
    xarray.Dataset
        `q`, the covariates, `true_effects(term, p)` and the noise-free `true_q`.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> dict(sg.simulate(49, seed=0).q.sizes)
    {'site': 49, 'month': 12, 'p': 21}
    """
    rng = np.random.default_rng(None if seed is None else whole("seed", seed, 0))
    limited = {"spatial_share": (spatial_share, 1), "gaps": (gaps, 1), "noise": (noise, math.inf)}
    limited |= {"variances[0]": (variances[0], math.inf), "variances[1]": (variances[1], math.inf)}
    for name, (value, most) in limited.items():
        if not 0 <= number(name, value, -math.inf) <= most:
            raise ValueError(f"{name} must be from 0 to {most}, not {value!r}.")
    system = None if crs is None else geometry.as_crs(crs)
    if coordinates is None:
        side = math.ceil(math.sqrt(whole("n_sites", n_sites, 2)))
        y, x = np.array(np.divmod(np.arange(n_sites), side)) / (side - 1)
    elif np.shape(coordinates)[1:] == (2,):
        x, y = np.asarray(coordinates, float).T
    else:
        raise ValueError(f"coordinates must be (x, y) pairs, not of shape {np.shape(coordinates)}.")
    geometry.check_positions(x, y, system)
    levels = np.round(np.linspace(0, 1, 21), 2) if p is None else np.sort(check_levels(p))
    sites, time = len(x), np.arange(1, whole("n_periods", n_periods, 2) + 1)
    truth = np.array(
        [np.broadcast_to(f(levels), levels.shape) for f in effects or PAPER_EFFECTS], float
    )

    distance = Space(geometry.to_points(x, y, system)).distances(number("smoothness", smoothness))
    correlation = spatial_share * matern(distance, number("range", range), smoothness)
    np.fill_diagonal(correlation, 1 + 1e-10)
    loadings = np.linalg.cholesky(correlation) @ rng.standard_normal((sites, 12))
    loadings = (loadings * np.sqrt(np.linspace(*variances, 12))).reshape(sites, 3, 4)
    bases = [splines(time.astype(float), 4, degree, drop_first=True) for degree in (2, 3, 4)]
    z = rng.uniform(size=(sites, len(time), len(truth) - 1))
    mean = truth[0] + z @ truth[1:]
    mean += np.einsum("imd,mjd,sm->ijs", loadings, bases, beta_densities(levels, 3), optimize=True)

    q, pending = mean.copy(), np.ones(mean.shape[:2], bool)
    for _ in np.arange(MAX_REDRAWS):
        q[pending] = rng.normal(mean[pending], noise)
        pending = (np.diff(q) < 0).any(axis=-1)
    q.sort(axis=-1)
    q.reshape(-1, len(levels))[rng.permutation(pending.size)[: round(gaps * pending.size)]] = np.nan

    period = "month" if len(time) == 12 else "period"
    names = [f"z{c}" for c in np.arange(1, len(truth))]
    variables: dict[str, Any] = {
        "q": (("site", period, "p"), q, {"long_name": "synthetic outcome"})
    }
    variables |= {name: (("site", period), z[..., c]) for c, name in enumerate(names)}
    variables |= {"true_effects": (("term", "p"), truth), "true_q": (("site", period, "p"), mean)}
    coords: dict[str, Any] = geometry.site_coords(np.arange(sites), x, y, system)
    coords |= {
        period: periods.coordinate(period, time, cyclic=False),
        "p": ("p", levels, LEVEL_ATTRS),
    }
    coords["term"] = ["intercept", *names]
    return xr.Dataset(variables, coords, carried({"source": "synthetic"}, "simulate"))
