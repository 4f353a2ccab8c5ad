"""Held-out error and coverage on nine real networks, beside PyKrige and GPBoost.

The peers fit each month and level apart, so they get one level per month unless `--all-levels`.
`--own` runs no peer.

python -m benchmarks.networks [--all-levels | --times | --own]
"""

import itertools
import sys
from functools import partial

import dask
import numpy as np
from threadpoolctl import threadpool_limits

from . import peers
from .common import covariates, network, publish, quiet, timed

NETWORKS = (
    *("nitrate", "pm25", "lombardy_pm25", "rain", "catalonia_rain"),
    *("tmax", "croatia_temp", "colorado_tmin", "australia_tmin"),
)
TIMED = ("pm25", "croatia_temp", "australia_tmin")
PEERS = {
    "PyKrige": peers.pykrige,
    "GPBoost": peers.gpboost,
    "GPBoost, ARD": partial(peers.gpboost, ard=True),
}


def covered(result):
    inside = (result.q_lower <= result.q_observed) & (result.q_observed <= result.q_upper)
    return inside.where(result.q_observed.notnull())


def own_row(data, result):
    inside = covered(result).mean("p").values
    seen = ~np.isnan(inside)
    counts = data.n_obs.sel(site=result.site).values[seen]
    fifths = np.array_split(inside[seen][np.argsort(counts, kind="stable")], 5)
    return {
        "Stations": result.sizes["site"],
        "Error": f"{result.mspe:#.4g}",
        "Coverage": f"{result.coverage:.3f}",
        "Worst level": f"{result.coverage_by_p.min():.3f}",
        "Worst month": f"{result.coverage_by_month.min():.3f}",
        "Sparsest fifth": f"{fifths[0].mean():.3f}",
        "Densest fifth": f"{fifths[-1].mean():.3f}",
    }


def one_thread(peer, fields):
    with threadpool_limits(1):
        return peers.score(peer, fields)


def peer_row(data, names, result, pairs):
    fields = [peers.Field.of(data, names, *pair, fold) for pair in pairs for fold in range(5)]
    tasks = [dask.delayed(partial(one_thread, peer, fields))() for peer in PEERS.values()]
    scores = dict(zip(PEERS, dask.compute(*tasks, scheduler="processes", chunksize=1), strict=True))
    scores["sildor-geo"] = [
        np.nanmean([values.sel(month=month, p=p) for month, p in pairs])
        for values in ((result.q - result.q_observed) ** 2, covered(result))
    ]
    return {name: "{:#.3g} ({:.2f})".format(*score) for name, score in scores.items()}


def time_row(name):
    """Seconds to fit without fold 0 and predict it; the peers' twelve fields count 19 times."""
    data, names = network(name), covariates(name)
    held = (data.fold.max("month") == 0).values
    fields = [peers.Field.of(data, names, *pair, 0) for pair in peers.twelve(data)]

    def ours():
        fit = data.isel(site=~held).sildor.fit(names, seed=0)
        return fit.sildor.predict(data.isel(site=held), band="observed")

    runs = {label: partial(peer, threads=2) for label, peer in PEERS.items() if "GP" in label}
    runs = {"PyKrige": peers.pykrige} | runs
    seconds = {label: 19 * timed(peers.score, peer, fields)[1] for label, peer in runs.items()}
    seconds["sildor-geo"] = timed(ours)[1]
    return {"Network": name} | {label: f"{value:.0f}" for label, value in seconds.items()}


def times():
    time_row("nitrate")  # pays for imports and compilation
    publish("peer-times", [time_row(name) for name in TIMED])


def scores():
    own, beside = [], []
    for name in NETWORKS:
        data, names = network(name), covariates(name)
        result = data.sildor.cross_validate("fold", covariates=names, chains=1, draws=200, seed=0)
        own.append({"Network": name} | own_row(data, result))
        if "--own" in sys.argv:
            continue
        every = list(itertools.product(data.month.values, data.p.values))
        pairs = every if "--all-levels" in sys.argv else peers.twelve(data)
        beside.append({"Network": name} | peer_row(data, names, result, pairs))
        print(own[-1], beside[-1], flush=True)
    publish("networks", own)
    if beside:
        publish("peers", beside)


if __name__ == "__main__":
    quiet()
    if "--times" not in sys.argv:
        scores()
    if "--own" not in sys.argv:
        times()
