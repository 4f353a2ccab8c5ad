"""Shrink the sites' rates, by how they compare with the weather that is in them.

For each component, the estimates at the sites are a Gaussian `Process` whose noise is the weather.
S is an exponential correlation with a nugget, and v N comes from `noise.py`. The sizes m and f and
the form of S are learned per *group*: a term's annual mean, its annual cycle, or its other
harmonics, whose sds fall as one over their frequency. The annual mean shift is never shrunk.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import softmax

from ..arrays import Array
from ..spatial.process import Posterior, Process
from ..spatial.space import Space, coarse_to_fine
from .fields import Trend, groups_of
from .noise import Noise
from .yearly import SiteRates, cell_spreads, usable_cells

# Most of a trend's error is weather that all share, so further stations than these add little.
ANCHORS = 300
# The forms of S: a range over the network's width, and a spatial share.
FORMS = ((0.1, 0.99), (0.4, 0.99), (1.5, 0.99), (0.1, 0.6), (0.4, 0.6), (1.5, 0.9), (1.0, 0.0))
# The prior sds tried, in units of the weather's in an estimate; each is as likely as the next.
# None is zero: that would hide weak changes, and real bands would cover too little.
MEAN_SDS, FIELD_SDS = np.geomspace(0.2, 100, 19), np.geomspace(0.03, 100, 25)
# A cell's spread counts as at least this part of the mean, so that a dry one can change too.
LEAST_SPREAD = 0.2


class Yearly(NamedTuple):
    """A network's years, which are consecutive.

    Attributes
    ----------
    scores : (site, period, year, term)
        From `yearly_scores`.
    counts : (site, period, year)
    x : (year,)
    """

    scores: Array
    counts: Array
    x: Array


def learn_rates(
    yearly: Yearly, q: Array, p: Array, time_basis: Array, space: Space
) -> Trend | None:
    """For (site, period, level) curves q. None if under three sites have years enough."""
    information = usable_cells(*yearly) * ~np.isnan(q[..., 0])
    sites = _anchors(information.sum(axis=1), space.points)
    if len(sites) < 3:
        return None
    # In the curves' own unit a warming is alike in all seasons, whatever their spread.
    spread_floor = LEAST_SPREAD * np.nanmean(cell_spreads(q, p)) + 1e-12 * np.nanstd(q)
    values = yearly.scores[sites] * cell_spreads(q[sites], p, spread_floor)[..., None, None]
    counts = yearly.counts[sites] * (information[sites] > 0)[..., None]
    rates, anchors = SiteRates.of(values, counts, yearly.x, time_basis), Space(space.points[sites])

    groups: list[dict[str, Array]] = []
    for term, harmonics in groups_of(*rates.estimates.shape[:2]):
        noise = Noise.of(rates.residuals[term, harmonics], rates, yearly.x, anchors)
        frequencies = np.maximum((np.arange(len(time_basis))[harmonics] + 1) // 2, 1)
        estimates = rates.estimates[term, harmonics]
        groups.append(_shrink(estimates, noise, frequencies, anchors, shrink_mean=bool(groups)))
        if len(groups) == 1:
            dof = noise.dof

    def by_component(name: str) -> Array:
        joined = np.concatenate([group[name] for group in groups])
        return joined.reshape(*rates.estimates.shape[:2], *joined.shape[1:])

    return Trend(
        points=anchors.points,
        sites=sites,
        time_basis=time_basis,
        spread_floor=np.array(spread_floor),
        dof=np.array(dof),
        **{
            name: np.array([group[name] for group in groups])
            for name in ("range", "share", "modes")
        },
        **{name: by_component(name) for name in Posterior._fields[1:]},
    )


def _anchors(information: Array, points: Array) -> Array:
    """The sites that say anything; of too many, the one that says most in each part of space."""
    sites = np.flatnonzero(information)
    if len(sites) <= ANCHORS:
        return sites
    centres = points[sites][list(islice(coarse_to_fine(points[sites]), ANCHORS))]
    sites = sites[np.argsort(-information[sites], kind="stable")]
    return np.sort(sites[np.unique(KDTree(centres).query(points[sites])[1], return_index=True)[1]])


def _shrink(
    estimates: Array, noise: Noise, frequencies: Array, space: Space, shrink_mean: bool
) -> dict[str, Array]:
    """One group's part of a `Trend`, from its (component, site) estimates."""
    distance, sites = cdist(space.points, space.points), estimates.shape[1]
    width = distance.max() + 1e-300
    # The weather in the best estimate at one site, and in the best mean over all.
    unit = noise.variances.mean()
    at_site = unit * noise.matrix.diagonal().min()
    in_mean = unit / linalg.solve(noise.matrix, np.ones(sites), assume_a="pos").sum()
    # On (tried, component).
    field_variances = at_site * (FIELD_SDS[:, None] / frequencies) ** 2
    mean_variances = in_mean * (MEAN_SDS[:, None] / frequencies) ** 2
    if not shrink_mean:
        mean_variances = 1e8 * mean_variances[-1:]

    processes, log_evidence = [], []
    for reach, share in FORMS:
        signal = share * np.exp(-distance / (reach * width)) + (1 - share) * np.eye(sites)
        processes.append(Process.of(signal, noise.matrix))
        log_evidence.append(
            processes[-1].log_evidence(estimates, field_variances, noise.variances, mean_variances)
        )
    posterior = softmax(np.array(log_evidence))  # (form, field sd, mean sd)
    form = posterior.sum(axis=(1, 2)).argmax()
    posterior = posterior[form] / posterior[form].sum()

    # One size stands for each posterior: the field's mean variance, and the mean's mean weight.
    field_variance = posterior.sum(axis=1) @ field_variances
    mean_variance = mean_variances[0]
    if shrink_mean:
        weight = posterior.sum(axis=0) @ (MEAN_SDS**2 / (1 + MEAN_SDS**2))
        mean_variance = in_mean * weight / (1 - weight) / frequencies**2

    given = processes[form].given(estimates, field_variance, noise.variances, mean_variance)
    return {
        "range": np.array(FORMS[form][0] * width),
        "share": np.array(FORMS[form][1]),
    } | given._asdict()
