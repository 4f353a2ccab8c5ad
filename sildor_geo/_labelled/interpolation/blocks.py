"""The lazy computation: the stations' evidence by run of time steps, then blocks of places."""

import math
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..._core.answers.forecast import Forecast
from ..._core.arrays import Targets
from ..._core.compute.runtime import single_threaded
from ..._core.interpolation.climates import Calendar, Scores, normal_scores
from ..._core.interpolation.dependence import Dependence
from ..._core.interpolation.learning import Weather, learn_weather, sampled_regions, sampled_slots
from ..._core.interpolation.maps import Maps, features_of
from ..._core.interpolation.noise import Fields
from ..._core.spatial.metrics import Embedding
from ..axes import grids
from ..fingerprints import fingerprint
from ..fitting.derived.forecasts import Recipe
from ..fitting.posterior import Fitted
from ..prediction.targets import Encoder, Target
from ..scheduling import worker_memory
from ..waiting import stage
from .clock import calendar_of
from .stations import Stations

# A block holds at most about so many values, so many places, and so many time steps.
BLOCK_VALUES, BLOCK_PLACES, BLOCK_STEPS = 6_000_000, 4096, 1100
# The distance knows at most so many of the covariates that do not change with time.
MOST_COVARIATES = 4


@dataclass(frozen=True)
class Network:
    """The stations that have a say, and what was learned from them."""

    sites: np.ndarray
    targets: Targets
    has_say: np.ndarray
    embedding: Embedding
    weather: Weather

    @classmethod
    @stage("learning how far weather is shared")
    def learn(
        cls, fitted: Fitted, recipe: Recipe, stations: Stations, chosen: np.ndarray
    ) -> "Network":
        """From all the measurements, whichever times are mapped."""
        core, sites = fitted.setup.network, np.flatnonzero(stations.has_say.any(axis=1))
        if not len(sites):
            raise ValueError("The fit has set aside every station that measured.")
        # A category has no nearer and farther.
        numeric = np.bincount(core.groups, minlength=1)[core.groups] == 1
        used = core.fixed & numeric
        embedding = Embedding.of(
            core.space, core.site_means, used & (used.cumsum() <= MOST_COVARIATES)
        )
        targets, has_say = stations.targets.take(sites), stations.has_say[sites]
        features = features_of(embedding, targets)

        regions, measured = sampled_regions(targets.points), stations.measured
        sample = np.concatenate(regions)
        times = measured.times[np.unique(measured.numbers, return_index=True)[1]]
        calendar = calendar_of(fitted, chosen, measured.clock, times, stations.labels)
        calendar = calendar.take(sampled_slots(calendar.periods >= 0))
        values = stations.at(calendar.numbers, sites[sample])
        prior = Dependence.prior(embedding.sites, core.space.points.shape[1])
        with single_threaded():
            scores = _scores(
                recipe.build(), targets.take(sample), has_say[sample], values, calendar
            )
            sizes = [len(region) for region in regions]
            weather = learn_weather(scores, features[sample], sizes, calendar, prior)
        return cls(sites, targets, has_say, embedding, weather)

    @property
    def features(self) -> np.ndarray:
        """On (site, feature)."""
        return features_of(self.embedding, self.targets)


def _scores(
    forecast: Forecast, sites: Targets, has_say: np.ndarray, values: np.ndarray, calendar: Calendar
) -> Scores:
    values = np.where(has_say[:, calendar.periods], values, np.nan)
    return normal_scores(forecast, sites, values, calendar)


@dataclass(frozen=True)
class _Steps:
    """A run of time steps, with the (site, slot) values."""

    calendar: Calendar
    values: np.ndarray

    def maps(self, forecast: Forecast, network: Network) -> Maps:
        features, calendar = network.features, self.calendar
        with worker_memory(), single_threaded():
            scores = _scores(forecast, network.targets, network.has_say, self.values, calendar)
            evidence = network.weather.evidence(scores, features, calendar)
        return Maps(network.embedding, network.weather, features, evidence, calendar)


@dataclass(frozen=True)
class Job:
    """What to compute in each block."""

    encoder: Encoder
    period: str
    level: float | None
    fields: Fields
    dtype: Any

    @property
    def statistics(self) -> int:
        """The estimate, any band's ends, and the members."""
        return (3 if self.level else 1) + self.fields.members

    def run(
        self, forecast: Forecast, joint: Forecast | None, maps: Maps, *arrays: np.ndarray
    ) -> np.ndarray:
        """One block, on (statistic, time, *dims)."""
        places, valid, targets = self.encoder.encode(*arrays)
        periods = maps.calendar.periods
        found = np.full((self.statistics, len(targets.points), len(periods)), np.nan, self.dtype)
        if len(targets.points):
            with worker_memory(), single_threaded():
                members = None if joint is None else (joint, self.fields)
                maps.at(forecast, targets, self.level, members, found)
        if not valid.all():
            found[:, ~valid[periods].T] = np.nan
        block = np.full((self.statistics, len(periods), *places.shape), np.nan, self.dtype)
        block[:, :, places] = found.swapaxes(1, 2)
        return block


def _constant(value: Any, kind: str) -> Any:
    """As one task, which is named by its content, so that another process can resume."""
    return dask.delayed(value, name=f"{kind}-{fingerprint(value)}", traverse=False)


def lazy_maps(
    job: Job,
    target: Target,
    recipes: tuple[Recipe, Recipe | None],
    network: Network,
    stations: Stations,
    calendar: Calendar,
) -> da.Array:
    """On (statistic, time, *dims), from the recipes of the estimate and of any members."""
    count = len(calendar.numbers)
    steps = math.ceil(count / math.ceil(count / BLOCK_STEPS))
    in_block = min(max(BLOCK_VALUES // (job.statistics * steps), 1), BLOCK_PLACES)
    side = math.isqrt(in_block) if target.gridded else min(in_block, 512)
    forecast, joint = (recipe and recipe.deferred() for recipe in recipes)

    shared, runs = _constant(network, "network"), []
    for first in range(0, count, steps):
        own = calendar.take(slice(first, first + steps))
        part = _constant(_Steps(own, stations.at(own.numbers)[network.sites]), "steps")
        maps = dask.delayed(_Steps.maps, pure=True)(part, forecast, shared)
        runs.append(da.from_delayed(maps, own.numbers.shape, object))

    dims, space = (job.period, *target.dims, "p"), "yx"[: len(target.dims)]
    blocks = dict.fromkeys(target.dims, side)
    inputs = [
        part
        for variable in target.variables()
        for part in (grids.lazy(variable, dims, blocks), f"j{space}p")
    ]
    return da.blockwise(
        Job.run,
        "st" + space,
        *(_constant(job, "job"), None, forecast, None, joint, None),
        *(da.concatenate(runs), "t"),
        *inputs,
        new_axes={"s": job.statistics},
        concatenate=True,
        meta=np.empty((0,) * (2 + len(space)), job.dtype),
        token="interpolate",
    )
