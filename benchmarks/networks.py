"""Held-out error and coverage on real networks, beside PyKrige and GPBoost.

The peers fit each month and level apart, so on large networks they get one level per month.

python -m benchmarks.networks [own] [peers] [times]
"""

import sys
import time
from functools import partial

import dask
import numpy as np
from threadpoolctl import threadpool_limits

from . import peers
from .common import covariates, network, publish, quiet

# The spatial model was chosen with these in view, and the others came later.
NETWORKS = (
    *("nitrate", "pm25", "lombardy_pm25", "rain", "catalonia_rain"),
    *("tmax", "croatia_temp", "colorado_tmin", "australia_tmin"),
)
LATER = (
    *("germany_tmax", "ireland_tmax", "ceara_rain", "madrid_no2", "tampa_chlorophyll"),
    *("danube_flow", "australia_gust", "beijing_pm25_hourly"),
)
# Where transform="auto" takes the log, the peers get it too.
LOGGED = ("danube_flow",)
TIMED = ("pm25", "croatia_temp", "catalonia_rain", "germany_tmax")
MOST_FOR_ALL_FIELDS, TURNS = 200, 3
PEERS = {
    "PyKrige": peers.pykrige,
    "PyKrige, universal": partial(peers.pykrige, universal=True),
    "GPBoost": peers.gpboost,
    "GPBoost, ARD": partial(peers.gpboost, ard=True),
}


def significant(value, digits):
    text = f"{value:#.{digits}g}"
    return f"{float(text):.0f}" if "e+" in text else text.rstrip(".")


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
        "Error": significant(result.mspe, 4),
        "Coverage": f"{result.coverage:.3f}",
        "Worst level": f"{result.coverage_by_p.min():.3f}",
        "Worst month": f"{result.coverage_by_month.min():.3f}",
        "Sparsest fifth": f"{fifths[0].mean():.3f}",
        "Densest fifth": f"{fifths[-1].mean():.3f}",
    }


def peer_row(data, names, result, log):
    pairs = peers.every(data) if data.sizes["site"] <= MOST_FOR_ALL_FIELDS else peers.twelve(data)
    fields = [peers.Field.of(data, names, *pair, fold) for pair in pairs for fold in range(5)]
    scores = {label: peers.score(peer, fields, log) for label, peer in PEERS.items()}
    scores["sildor-geo"] = [
        np.nanmean([values.sel(month=month, p=p) for month, p in pairs])
        for values in ((result.q - result.q_observed) ** 2, covered(result))
    ]
    best = min(scores[label][0] for label in PEERS)
    row = {
        label: f"{significant(error, 3)} ({coverage:.2f})"
        for label, (error, coverage) in scores.items()
    }
    ratio = f"{scores['sildor-geo'][0] / best:.2f}"
    return {"Stations": result.sizes["site"], "Fields": len(pairs), **row, "Over the best": ratio}


def processor_seconds(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def time_row(name):
    """To fit without fold 0 and predict it."""
    data, names = network(name), covariates(name)
    held = (data.fold.max("month") == 0).values
    fields = [peers.Field.of(data, names, *pair, 0) for pair in peers.every(data)]

    def ours():
        fit = data.isel(site=~held).sildor.fit(names, seed=0)
        fit.sildor.predict(data.isel(site=held), band="observed")
        return fit

    ours()  # pays for imports and compilation
    for peer in PEERS.values():
        peers.score(peer, fields[:2])
    seconds = {key: processor_seconds(peers.score, own, fields)[1] for key, own in PEERS.items()}
    # One run of a few seconds varies by a third, so the two that are compared take turns.
    theirs, own = [], []
    for _ in range(TURNS):
        theirs.append(processor_seconds(peers.score, peers.gpboost, fields)[1])
        fit, used = processor_seconds(ours)
        own.append(used)
    seconds |= {"GPBoost": np.median(theirs), "sildor-geo": np.median(own)}
    summary = fit.sildor.summary()
    return {
        "Network": name,
        **{label: f"{value:.1f}" for label, value in seconds.items()},
        "Over GPBoost": f"{seconds['sildor-geo'] / seconds['GPBoost']:.2f}",
        "Largest R-hat": f"{summary.r_hat.max():.3f}",
        "Smallest ESS": f"{summary.ess_bulk.min():.0f}",
    }


def main(parts):
    own, beside = [], []
    for name in (*NETWORKS, *LATER) if {"own", "peers"} & set(parts) else ():
        data, names = network(name), covariates(name)
        log = name in LOGGED
        options = {"transform": "log" if log else None, "chains": 1, "draws": 200, "seed": 0}
        result = data.sildor.cross_validate("fold", covariates=names, **options)
        own.append({"Network": name} | own_row(data, result))
        if "peers" in parts:
            beside.append({"Network": name} | peer_row(data, names, result, log))
        print(own[-1], *beside[-1:], flush=True)
    for table, rows in (("networks", own), ("peers", beside)):
        if rows:
            publish(table, rows)
    if "times" in parts:
        publish("peer-times", [time_row(name) for name in TIMED])


if __name__ == "__main__":
    quiet()
    # One thread, so that none spends processor time on waiting for another.
    with dask.config.set(scheduler="sync"), threadpool_limits(1):
        main(sys.argv[1:] or ("peers", "times"))
