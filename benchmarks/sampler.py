"""Effective draws per second of the paper's posterior: this package, as printed, and NumPyro.

python -m benchmarks.sampler
"""

import os

import dask
import numpy as np
from arviz_stats.base import array_stats
from threadpoolctl import threadpool_limits

import sildor_geo as sg

from . import dense
from .common import publish, timed

NAMES = ("beta", "range", "spatial_share")


def ours(data, draws, warmup):
    unit = {"z1": (0, 1), "z2": (0, 1)}
    options = {"chains": 1, "draws": draws, "warmup": warmup, "covariate_bounds": unit, "seed": 0}
    with dask.config.set(scheduler="synchronous"):
        posterior = data.sildor.fit(list(unit), "paper", **options).posterior
    return {name: posterior[name].values[0] for name in NAMES}


def main():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    from . import nuts

    data = sg.simulate(100, seed=0)
    design = dense.paper_design(data, ["z1", "z2"])
    ours(data, 200, 200)  # pays for the imports
    runs = {
        "sildor-geo": (lambda draws, warmup: ours(data, draws, warmup), 4000, 250),
        "As printed, dense": (lambda *length: dense.sample(design, *length, seed=0), 1500, 250),
        "NumPyro NUTS": (lambda *length: nuts.sample(design, *length, seed=0), 1000, 250),
    }
    rows, speeds = [], []
    for name, (sample, draws, warmup) in runs.items():
        with threadpool_limits(1):
            found, seconds = timed(sample, draws, warmup)
        columns = np.hstack([found[key].reshape(draws, -1) for key in NAMES])
        ess = array_stats.ess(columns.T[:, None, :]).min()
        speeds.append(ess / seconds)
        rows.append(
            {
                "Sampler": name,
                "Warm-up + draws": f"{warmup} + {draws}",
                "Seconds": f"{seconds:.1f}",
                "Smallest ESS": f"{ess:.0f}",
                "ESS per second": f"{speeds[-1]:.3g}",
                "Times slower": f"{speeds[0] / speeds[-1]:.0f}",
                "Mean range": f"{found['range'].mean():.4f}",
                "Mean share": f"{found['spatial_share'].mean():.3f}",
            }
        )
    publish("sampler", rows)


if __name__ == "__main__":
    main()
