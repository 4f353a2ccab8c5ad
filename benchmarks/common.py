"""What the benchmark scripts share: the real networks, timing, and their tables."""

import os
import re
import resource
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import sildor_geo as sg
from sildor_geo._core.answers.quantities import Quantiles
from sildor_geo._core.answers.requests import Band, Request
from sildor_geo._core.ensemble import Draws
from sildor_geo._labelled.fitting.derived.forecasts import Recipe
from sildor_geo._labelled.fitting.posterior import Fitted
from sildor_geo._labelled.prediction.blocks import Job, encoder_of
from sildor_geo._labelled.prediction.targets import resolve

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("SILDOR_DATA", ROOT.parent / "shared" / "data"))


def quiet():
    """Hide the counts of thin cells, which are the same in every run."""
    warnings.simplefilter("ignore", sg.SildorWarning)


@cache
def measurements(name):
    return pd.read_csv(DATA / "networks" / f"{name}.csv.gz", dtype={"site": str})


def covariates(name):
    return list(measurements(name).columns.drop(["site", "time", "lon", "lat", "value", "fold"]))


def network(name, **options):
    return sg.to_quantiles(measurements(name), covariates=[*covariates(name), "fold"], **options)


def as_recorded(fit, stations):
    """The quantiles that these stations are expected to record, with the observed band.

    Empirical quantiles are biased and `predict`'s are not, so this is what they are scored against,
    as in `cross_validate`.
    """
    fitted = Fitted.of(fit)
    places = resolve(fitted.setup, stations.drop_vars("q"), quiet=True)
    request = Request(Quantiles(stations.p.values), 0.95, Band.OBSERVED, as_recorded=True)
    forecast = Recipe.of(fitted, places.periods, Draws()).build()
    job = Job(encoder_of(fitted, places), request, "f8")
    summary = job.run(forecast, *places.arrays("month"))  # (statistic, month, p, site)
    named = zip(("q", "q_lower", "q_upper"), summary, strict=False)
    return xr.Dataset({name: (("month", "p", "site"), own) for name, own in named}, stations.coords)


def width_ratio(estimate, lower, upper, truth):
    """The errors' root mean square over that which their 95% bands claim."""
    claimed = (upper - lower) / 3.92
    return float(np.sqrt(np.mean((estimate - truth) ** 2) / np.mean(claimed**2)))


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - start


def peak_gb():
    """This process's own peak memory; ru_maxrss would include its parent's on Linux."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def in_fresh_process(function, *arguments):
    """Run a function where no earlier work has warmed a cache or raised the peak memory."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def alternating(function, cases, repeats=3):
    """The median (case, figure) of runs in fresh processes, each case a tuple of arguments.

    The cases take turns, so that a slow spell of the machine falls on all of them.
    """
    runs = [[in_fresh_process(function, *case) for case in cases] for _ in range(repeats)]
    return np.median(runs, axis=0)


def publish(name, rows):
    """Print rows as a Markdown table; with SILDOR_PUBLISH=1, put it in the docs too."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    table = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    print(f"\n{name}\n\n{table}", flush=True)
    if os.environ.get("SILDOR_PUBLISH"):
        slot = re.compile(rf"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
        pages = [page for page in (ROOT / "docs").glob("*.md") if slot.search(page.read_text())]
        if not pages:
            raise LookupError(f"No page in docs/ has a place for the table {name!r}.")
        for page in pages:
            page.write_text(slot.sub(lambda m: f"{m[1]}\n{table}\n\n{m[2]}", page.read_text()))
