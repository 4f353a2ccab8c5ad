"""Broken stations: what they cost at held-out stations, and which are named.

python -m benchmarks.screening
"""

import numpy as np
import xarray as xr

import sildor_geo as sg

from .common import as_recorded, covariates, measurements, publish, quiet

QUICK = {"chains": 1, "draws": 200, "seed": 0}


def spoil(table, rng):
    """One station times 10, one in kelvin, and one value of 9999 at a third; with their ids."""
    sites = rng.choice(table.site.unique(), 3, replace=False)
    value = table.value * np.where(table.site == sites[0], 10, 1) + 273.15 * (
        table.site == sites[1]
    )
    value[rng.choice(table.index[table.site == sites[2]])] = 9999
    return table.assign(value=value), sites


def spoiled_row(name):
    table, names, rng = measurements(name), covariates(name), np.random.default_rng(0)
    errors = {"Clean": [], "Spoiled": [], "Spoiled, `robust=False`": []}
    named, others = [], []
    for fold in range(5):
        training = table[table.fold != fold]
        held = sg.to_quantiles(table[table.fold == fold], covariates=names)
        bad, sites = spoil(training, rng)
        for label, rows in zip(errors, (training, bad, bad), strict=True):
            model = sg.Componentwise(robust="robust" not in label)
            fit = sg.to_quantiles(rows, covariates=names).sildor.fit(names, model, **QUICK)
            errors[label].append((as_recorded(fit, held).q - held.q) ** 2)
            if label == "Spoiled":
                suspect = fit.sildor.screen().suspect
                named.append(suspect[sites].sum())
                others.append(suspect.drop(sites).mean())
    means = {label: xr.concat(own, "site").mean() for label, own in errors.items()}
    row = {label: f"{mean:#.4g}".rstrip(".") for label, mean in means.items()}
    return (
        {"Network": name}
        | row
        | {"Named": f"{sum(named)} of 15", "Others named, at most": f"{max(others):.1%}"}
    )


if __name__ == "__main__":
    quiet()
    publish("spoiled", [spoiled_row(name) for name in ("croatia_temp", "lombardy_pm25")])
