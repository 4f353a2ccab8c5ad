"""Fit a model to quantile functions."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import dask
import numpy as np
import xarray as xr

from ..._core import chains as sampling
from ..._core.arguments import whole
from ..._core.arrays import Array
from ..._core.compute.runtime import single_threaded
from ..._core.network import Network
from ..._core.protocol import AVERAGED, Model, Sampler
from ..scheduling import run, stoppable
from ..waiting import announced, stage
from .choices import Bounds
from .companions import CURVES, PARTS, TREND, FitPart, Samples
from .derived.forecasts import rough_forecast
from .derived.gauges import with_gauges
from .derived.means import with_means
from .derived.tails import measurements, with_bends, with_tails
from .derived.trend import Learned, learn_trend
from .derived.weather import with_weather
from .diagnostics.cautions import caution
from .diagnostics.convergence import warn_if_unconverged
from .posterior import Fitted
from .setup import Setup
from .stations import standardise
from .terms import Covariates, covariate_names

SEGMENTS = 5
Results = dict[FitPart, Sequence[dict[str, Array]]]
"""For each sampled part: its constants, and then the segments of its chains."""


@dataclass(frozen=True)
class Plan:
    """How long to sample, and from which seed."""

    chains: int
    draws: int
    warmup: int
    thin: int
    seed: int

    @classmethod
    def of(
        cls,
        model: Model,
        chains: int | None = None,
        draws: int | None = None,
        warmup: int | None = None,
        thin: int = 1,
        seed: int | None = None,
    ) -> "Plan":
        """Fill in the model's defaults, and a fresh seed that is then recorded."""
        usual = model.schedule
        return cls(
            whole("chains", usual.chains if chains is None else chains, 1),
            whole("draws", usual.draws if draws is None else draws, 1),
            whole("warmup", usual.warmup if warmup is None else warmup, 0),
            whole("thin", thin, 1),
            int(np.random.default_rng().integers(2**53))
            if seed is None
            else whole("seed", seed, 0),
        )

    def seeds(self, part: FitPart) -> list[np.random.SeedSequence]:
        """One independent stream per chain of this part of the fit."""
        root = np.random.SeedSequence(self.seed, spawn_key=tuple(part.prefix.encode()))
        return root.spawn(self.chains)

    def _samples(self, constants: dict[str, Array], *segments: dict[str, Array]) -> Samples:
        """Join a part's segments, which come chain by chain."""
        samples = Samples(dict(constants), {})
        for name in segments[0]:
            pieces = [segment[name] for segment in segments]
            if name.startswith(AVERAGED):
                samples.constants[name] = np.sum(pieces, axis=0) / (self.chains * self.draws)
            else:
                joined = np.concatenate(pieces)
                samples.draws[name] = joined.reshape(self.chains, self.draws, *joined.shape[1:])
        return samples

    def collect(self, setup: Setup, results: Results, trend: Learned | None) -> Fitted:
        """Make a fit of what was sampled, and learn the companions that need no sampler."""
        parts = {part: self._samples(*own) for part, own in results.items()}
        fitted = Fitted.sampled(setup, parts, asdict(self))
        if trend is not None:
            fitted = fitted.with_part(TREND, trend.samples)
        with single_threaded(), stage("learning the tails"):
            if setup.is_measured:
                forecast = rough_forecast(fitted := with_gauges(fitted))
                measured = measurements(setup, trend.offsets.get(CURVES) if trend else None)
                fitted = with_tails(fitted, forecast, measured)
                fitted = with_bends(fitted, forecast, measured, at_sites=True)
                fitted = with_means(fitted, forecast)
                fitted = with_bends(fitted, forecast, measured, at_sites=False)
        return with_weather(fitted)


def _networks(setup: Setup, trend: Learned | None) -> dict[FitPart, Network]:
    """What the model is fitted to, by the part of the fit that it becomes."""
    networks = {part: network for part in PARTS if (network := part.network(setup)) is not None}
    offsets = dict(trend.offsets) if trend else {}
    if setup.allows_for_bias:
        offsets[CURVES] = offsets.get(CURVES, 0) + setup.bias
    for part, offset in offsets.items():
        records = networks[part].records._replace(offset=offset)
        networks[part] = replace(networks[part], records=records)
    return networks


def _prepare(model: Model, network: Network) -> Sampler:
    with single_threaded(), stage("calibrating"):
        return model.sampler(network)


def fit_in_one_task(setup: Setup, plan: Plan) -> Fitted:
    """The same draws as `fit`, for callers whose parallel unit is the whole fit."""
    results: Results = {}
    trend = learn_trend(setup)
    for part, network in _networks(setup, trend).items():
        sampler = _prepare(setup.model, network)
        starts = (sampling.warm_up(sampler, seed, plan.warmup) for seed in plan.seeds(part))
        chains = [sampling.advance(sampler, start, plan.draws, plan.thin).draws for start in starts]
        results[part] = [sampler.constants, *chains]
    return plan.collect(setup, results, trend)


def _tasks(model: Model, network: Network, plan: Plan, part: FitPart) -> list[Any]:
    """Chains advance in segments, so that progress shows and idle workers find work."""
    sampler = stoppable(_prepare)(*(dask.delayed(x, traverse=False) for x in (model, network)))
    lengths = [len(run) for run in np.array_split(range(plan.draws), min(SEGMENTS, plan.draws))]
    tasks = [sampler.constants]
    for stream in plan.seeds(part):
        segment = stoppable(sampling.warm_up)(sampler, stream, plan.warmup)
        for length in lengths:
            segment = stoppable(sampling.advance)(sampler, segment, length, plan.thin)
            tasks.append(dask.delayed(operator.attrgetter("draws"))(segment))
    return tasks


@announced("Fitting")
def fit(
    data: xr.Dataset,
    covariates: Covariates = (),
    model: str | Model = "componentwise",
    *,
    transform: str | None = None,
    bounds: Bounds | None = None,
    covariate_bounds: Mapping[str, tuple[float, float]] | None = None,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int = 1,
    seed: int | None = None,
    progress: bool | None = None,
) -> xr.DataTree:
    """Fit spatially-indexed longitudinal distributional outcome regression.

    Parameters
    ----------
    data : xarray.Dataset
        ``q(site, period, p)`` with station coordinates, as `to_quantiles` gives it.
    covariates : sequence of str or terms
        Variables on site, period or both. Text, booleans and categories become indicators. The
        default model also takes `smooth` and `varying` terms, and variables on `p`, whose whole
        distribution then predicts.
    model : str or model
        ``"componentwise"``, ``"separable"``, ``"paper"`` or ``"dor"``; or a `Componentwise`,
        `Separable` or `DOR` with its own settings.
    transform : {"sqrt", "log", "auto"}, optional
        Model the transformed quantiles. Predictions are transformed back; effects are not.
        ``"sqrt"`` implies a lower bound of zero. ``"auto"`` takes the one that predicts left-out
        stations best, or none; the fit's attribute `sildor_transform` says which.
    bounds : (float or None, float or None), optional
        Limits on predicted quantiles, such as ``(0, None)``. If 1% of the measurements or more
        lie at a bound, as dry days do, their share is modelled too.
    covariate_bounds : mapping, optional
        The (low, high) that scale a covariate to [0, 1]; by default its range in the data.
    chains, draws, warmup : int, optional
        The number of chains, the draws kept from each, and the sweeps discarded first.
        Each model has its own defaults.
    thin : int
        Keep one sweep in this many.
    seed : int, optional
        The same seed gives the same draws under any dask scheduler.
    progress : bool, optional
        Show a progress bar; by default only on a terminal or in a notebook.

    Returns
    -------
    xarray.DataTree
        `posterior`, `sample_stats`, `observed_data` and `constant_data`, as ArviZ reads them.
        The draws are those of the sampler; `effects` and `predict` project them.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> fit = sg.simulate(seed=0).sildor.fit(["z1", "z2"], seed=0)
    >>> dict(fit.posterior["beta"].sizes)
    {'chain': 4, 'draw': 500, 'term': 3, 'p': 21}
    """
    standard = standardise(data, covariate_names(covariates))
    setup = Setup.learn(standard, covariates, model, transform, bounds, covariate_bounds)
    plan = Plan.of(setup.model, chains, draws, warmup, thin, seed)
    trend = learn_trend(setup)
    networks = _networks(setup, trend)
    tasks = {part: _tasks(setup.model, own, plan, part) for part, own in networks.items()}
    done = iter(run([task for own in tasks.values() for task in own], "Sampling", progress))
    results: Results = {part: [next(done) for _ in own] for part, own in tasks.items()}
    fitted = plan.collect(setup, results, trend)
    with stage("checking the result"):
        warn_if_unconverged(fitted)
        caution(fitted)
    return fitted.to_tree()
