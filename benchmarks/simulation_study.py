"""The paper's simulation study (its Tables 1 and 2), with replicates on dask.

python -m benchmarks.simulation_study [--replicates 100] [--workers N]
"""

import argparse

import numpy as np
from distributed import Client

import sildor_geo as sg

from .common import publish, quiet

SIZES, TERMS = (25, 49, 100), ("beta_0", "beta_1", "beta_2")
# The paper's root squared bias, SD and RMSE, times 100, by term and then by size.
PAPER = {
    "paper": [
        [(0.080, 1.285, 1.285), (0.142, 0.948, 0.958), (0.051, 0.610, 0.612)],
        [(0.210, 1.520, 1.533), (0.150, 1.044, 1.058), (0.046, 0.703, 0.705)],
        [(0.126, 1.480, 1.487), (0.098, 0.978, 0.983), (0.065, 0.724, 0.727)],
    ],
    "dor": [
        [(1.192, 11.619, 11.662), (0.811, 10.954, 11.000), (1.616, 11.358, 11.446)],
        [(0.680, 10.149, 10.198), (0.469, 7.642, 7.655), (0.335, 5.070, 5.079)],
        [(1.473, 10.770, 10.863), (0.923, 7.450, 7.503), (0.365, 5.020, 5.040)],
    ],
}
PAPER_COVERAGE = [(0.95, 0.93, 0.95), (0.93, 0.93, 0.93), (0.93, 0.94, 0.93)]
CHAINS = {"paper": (500, 150), "dor": (500, 0), "componentwise": (400, 50)}


def replicate(sites, seed):
    """Per model: the effects' errors, whether their bands cover, and the in-sample error."""
    quiet()
    data, found = sg.simulate(sites, seed), {}
    unit = {"z1": (0, 1), "z2": (0, 1)}
    for model, (draws, warmup) in CHAINS.items():
        options = {"chains": 1, "draws": draws, "warmup": warmup, "seed": seed}
        fit = data.sildor.fit(list(unit), model, covariate_bounds=unit, **options)
        effects, truth = fit.sildor.effects(), data.true_effects
        covered = (effects.lower <= truth) & (truth <= effects.upper)
        error = (fit.sildor.predict(level=None, draws=50).q - data.q) ** 2
        found[model] = (effects.estimate - truth).values, covered.values, error.mean().item()
    return found


def use_own_thread():
    import dask

    dask.config.set(scheduler="synchronous")


def run(replicates, workers):
    with Client(n_workers=workers, threads_per_worker=1, dashboard_address="127.0.0.1:0") as client:
        client.run(use_own_thread)
        seeds = {n: range(1000 * n, 1000 * n + replicates) for n in SIZES}
        futures = {n: [client.submit(replicate, n, seed) for seed in seeds[n]] for n in SIZES}
        return client.gather(futures)


def scores(results, model):
    """Root squared bias, SD and RMSE (times 100) and coverage per term; the in-sample error."""
    errors, covered, fitted = (
        np.array(part) for part in zip(*(r[model] for r in results), strict=True)
    )
    parts = errors.mean(axis=0) ** 2, errors.var(axis=0), (errors**2).mean(axis=0)
    roots = [100 * np.sqrt(np.trapezoid(part, np.linspace(0, 1, 21))) for part in parts]
    return np.transpose(roots), covered.mean(axis=(0, 2)), fitted.mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    results = run(arguments.replicates, arguments.workers)
    found = {(model, n): scores(results[n], model) for model in CHAINS for n in SIZES}
    errors, bands = [], []
    for t, term in enumerate(TERMS):
        for i, n in enumerate(SIZES):
            row = {"Effect": term, "n": n}
            for model, label in (("paper", "SILDOR"), ("dor", "DOR")):
                pairs = zip(
                    ("bias", "SD", "RMSE"), found[model, n][0][t], PAPER[model][t][i], strict=True
                )
                row |= {
                    f"{label} {name}": f"{ours:.2f} ({theirs:.2f})" for name, ours, theirs in pairs
                }
            errors.append(row)
            sildor, default = found["paper", n], found["componentwise", n]
            bands.append(
                {
                    "Effect": term,
                    "n": n,
                    "SILDOR coverage": f"{sildor[1][t]:.3f} ({PAPER_COVERAGE[t][i]:.2f})",
                    "DOR coverage": f"{found['dor', n][1][t]:.3f}",
                    "Default coverage": f"{default[1][t]:.3f}",
                    "Default RMSE": f"{default[0][t][2]:.2f}",
                    "Default RMSE / SILDOR's": f"{default[0][t][2] / sildor[0][t][2]:.1f}",
                }
            )
    publish("table-1", errors)
    publish("table-2", bands)
    labels = {"paper": "SILDOR", "dor": "DOR", "componentwise": "Default"}
    publish(
        "in-sample",
        [{"n": n} | {labels[m]: f"{found[m, n][2]:.4f}" for m in CHAINS} for n in SIZES],
    )


if __name__ == "__main__":
    main()
