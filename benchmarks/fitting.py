"""Time, memory and convergence of a default fit, beside release 0.1.

python -m benchmarks.fitting
"""

import ast
import subprocess
import sys
import tempfile

import sildor_geo as sg

from .common import (
    RELEASE,
    ROOT,
    covariates,
    in_fresh_process,
    network,
    peak_gb,
    publish,
    quiet,
    timed,
)

RUNS = 5


def example():
    measurements, climate, _ = sg.example_data()
    return sg.to_quantiles(measurements).sildor.add_covariates(**climate), ["temp", "precip"]


def measure(source, model):
    quiet()
    if source == "example":
        data, names = example()
    else:
        data, names = network(source), covariates(source)
    fit, seconds = timed(data.sildor.fit, names, model, seed=0)
    peak, summary = peak_gb(), fit.sildor.summary()
    sizes = fit.observed_data.q.isel(p=0)
    return {
        "Data": source,
        "Model": model,
        "Stations": sizes.sizes["site"],
        "Empty cells": int(sizes.isnull().sum()),
        "Seconds": f"{seconds:.1f}",
        "Peak GB": f"{peak:.2f}",
        "Largest R-hat": f"{summary.r_hat.max():.3f}",
        "Smallest ESS": f"{summary.ess_bulk.min():.0f}",
    }


def in_release(folder, source):
    """Seconds for the same fit by the copy of the package in `folder`."""
    code = f"from benchmarks.fitting import measure as m; print(m({source!r}, 'componentwise'))"
    code = f"import sys; sys.path[:0] = [{folder!r}, {str(ROOT)!r}]; {code}"
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    return float(ast.literal_eval(output)["Seconds"])


def beside_release(folder, source):
    """Medians of alternating runs, since one run of a few seconds varies by a quarter."""
    ours, theirs = [], []
    for _ in range(RUNS):
        ours.append(in_fresh_process(measure, source, "componentwise"))
        theirs.append(in_release(folder, source))
    row = sorted(ours, key=lambda row: float(row["Seconds"]))[RUNS // 2]
    return row | {"Relative to 0.1": f"{float(row['Seconds']) / sorted(theirs)[RUNS // 2]:.2f}"}


def main():
    in_fresh_process(measure, "nitrate", "separable")  # compiles
    rows = [in_fresh_process(measure, "example", model) for model in ("separable", "paper")]
    rows = [row | {"Relative to 0.1": ""} for row in rows]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(f"git archive {RELEASE} sildor_geo | tar -xC {folder}", shell=True, cwd=ROOT)
        # Both versions compile their loops first.
        in_release(folder, "nitrate")
        in_fresh_process(measure, "nitrate", "componentwise")
        for source in ("example", "pm25", "australia_tmin", "pm25_frm_2014"):
            rows.append(beside_release(folder, source))
    publish("fitting", rows)


if __name__ == "__main__":
    main()
