"""Time, memory and convergence of a default fit, on real networks and as stations grow.

python -m benchmarks.fitting
"""

import numpy as np

import sildor_geo as sg

from .common import COVARIATES, in_fresh_process, network, peak_gb, publish, quiet, timed


def example():
    measurements, climate, _ = sg.example_data()
    return sg.to_quantiles(measurements).sildor.add_covariates(**climate), ["temp", "precip"]


def measure(source, model):
    quiet()
    if source == "example":
        data, covariates = example()
    elif isinstance(source, str):
        data, covariates = network(source), COVARIATES[source]
    else:
        places = np.random.default_rng(0).uniform(size=(source, 2))
        data, covariates = sg.simulate(seed=0, coordinates=places, gaps=0.002), ["z1", "z2"]
    fit, seconds = timed(data.sildor.fit, covariates, model, seed=0)
    peak, summary = peak_gb(), fit.sildor.summary()
    sizes = fit.observed_data.q.isel(p=0)
    return {
        "Data": source if isinstance(source, str) else "simulated",
        "Model": model,
        "Stations": sizes.sizes["site"],
        "Empty cells": int(sizes.isnull().sum()),
        "Seconds": f"{seconds:.1f}",
        "Peak GB": f"{peak:.2f}",
        "Largest R-hat": f"{summary.r_hat.max():.3f}",
        "Smallest ESS": f"{summary.ess_bulk.min():.0f}",
    }


def main():
    runs = [("example", "separable"), ("example", "paper")]
    runs += [
        (source, "componentwise") for source in ("example", "pm25", "pm25_large", 100, 1000, 3000)
    ]
    publish("fitting", [in_fresh_process(measure, *run) for run in runs])


if __name__ == "__main__":
    main()
