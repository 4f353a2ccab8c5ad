"""The paper's CASTNET application, on the files at hand or on a full EPA download.

python -m benchmarks.application
python -m benchmarks.application --weekly "Concentration - Weekly.csv" --meteorology metdata.zip
"""

import argparse
from importlib.resources import files

import numpy as np
import pandas as pd
import xarray as xr

import sildor_geo as sg

from .common import DATA, network, publish, quiet

LEVELS, YEARS = np.linspace(0, 1, 21), (2010, 2019)
COVARIATES = ["temperature", "precipitation"]
PAPER_WIDTHS = {"paper": (0.126, 0.364, 0.578), "dor": (0.301, 0.501, 3.249)}
PAPER_ERRORS = {"paper": 0.54, "dor": 1.24}
MIN_EASTERN = 8


def in_years(table):
    return table[table.time.dt.year.between(*YEARS)]


def load(weekly, meteorology):
    """The paper's stations, with their own weather if it is given, else with climatologies."""
    data = sg.to_quantiles(in_years(sg.read_castnet(weekly)), p=LEVELS)
    if meteorology:
        rules = {"temperature": "mean", "precipitation": "total"}
        return data.sildor.add_covariates(
            **sg.pool_covariates(in_years(sg.read_castnet(meteorology)), rules)
        )
    fields = {}
    for name, variable in zip(COVARIATES, ("air", "precip"), strict=True):
        fields[name] = xr.load_dataset(
            DATA / "climate" / f"{variable}.mon.ltm.nc", decode_times=False
        )[variable]
    return data.sildor.add_covariates(**fields)


def effect_rows(label, fit, terms=COVARIATES):
    effects = fit.sildor.effects()
    for term in terms:
        row = {"Data": label, "Effect": term}
        for p in (0.05, 0.5, 0.95):
            at = effects.sel(term=term, p=p)
            row[f"p = {p}"] = f"{at.estimate:.2f} ({at.lower:.2f}, {at.upper:.2f})"
        yield row | {
            "p = 0.95, unprojected": f"{fit.posterior.beta.sel(term=term, p=0.95).mean():.2f}"
        }


def first_month_rows(data):
    """A degree's effect on the 95th percentile, by model and by the month that comes first."""
    curves, split = data[["q", *COVARIATES]], [sg.split("temperature"), "precipitation"]
    fits = {
        f"`paper`, from {month}": curves.roll(month=-3 * i).sildor.fit(COVARIATES, "paper", seed=0)
        for i, month in enumerate(["January", "April", "July", "October"])
    }
    fits["`separable`"] = data.sildor.fit(COVARIATES, "separable", seed=0)
    fits["The default"] = data.sildor.fit(COVARIATES, seed=0)
    fits["The default, split"] = data.sildor.fit(split, seed=0)
    for name, fit in fits.items():
        found = fit.sildor.effects(per_unit=True).sel(p=0.95)
        for term in (term for term in found.term.values if term.startswith("temperature")):
            at = found.sel(term=term)
            effect = f"{at.estimate:+.3f} ({at.lower:.3f}, {at.upper:.3f})"
            yield {"Model": name, "Term": term, "Effect": effect}


def hold_out(data, model):
    """Five 80/20 splits that hold out each station once; the paper makes one such split."""
    scores = data.sildor.cross_validate(5, covariates=COVARIATES, model=model, seed=0)
    by_split = scores.wasserstein.groupby("fold").mean(...)
    paper = f"{PAPER_ERRORS[model]:.2f}" if model in PAPER_ERRORS else ""
    span = f"{by_split.min():.2f} to {by_split.max():.2f}"
    return {
        "Model": model,
        "Held-out error": f"{scores.mspe:.2f}",
        "Over the splits": span,
        "Paper": paper,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weekly", nargs="+", help="weekly or DRYCHEM concentration files")
    parser.add_argument("--meteorology", nargs="+", help="hourly meteorology files")
    arguments = parser.parse_args()
    quiet()
    at_hand = [
        DATA / "castnet" / f"weekly_{name}.csv" for name in ("25sites_2010-2018", "california")
    ]
    data = load(arguments.weekly or at_hand, arguments.meteorology)
    fits = {
        model: data.sildor.fit(COVARIATES, model, seed=0)
        for model in ("paper", "dor", "componentwise")
    }
    sites = fits["paper"].observed_data.sizes["site"]
    rows = [*effect_rows(f"{sites} stations", fits["paper"])]
    rows += effect_rows(f"{sites} stations, default model", fits["componentwise"])

    stations = pd.read_csv(files("sildor_geo") / "_data" / "stations.csv")
    eastern = data.isel(site=data.site.isin(stations.site[stations.eastern15]).values)
    if eastern.sizes["site"] >= MIN_EASTERN:
        rows += effect_rows(
            f"{eastern.sizes['site']} eastern", eastern.sildor.fit(COVARIATES, "paper", seed=0)
        )
    else:
        print(f"No eastern analysis: {eastern.sizes['site']} stations of {MIN_EASTERN} needed.")
    if not arguments.weekly:
        nitrate = network("nitrate", p=LEVELS).rename(
            temp_clim_c="temperature", precip_clim_mm="precipitation"
        )
        rows += effect_rows("`nitrate` network", nitrate.sildor.fit(COVARIATES, "paper", seed=0))
    publish("application-effects", rows)
    publish("application-first-month", list(first_month_rows(data)))

    widths = [{"Effect": term} for term in ("intercept", *COVARIATES)]
    for model, label in (("paper", "SILDOR"), ("dor", "DOR")):
        effects = fits[model].sildor.effects()
        found = (effects.upper - effects.lower).mean("p").values
        for row, ours, theirs in zip(widths, found, PAPER_WIDTHS[model], strict=True):
            row[label] = f"{ours:.3f} ({theirs:.3f})"
    publish("application-widths", widths)
    publish("application-hold-out", [hold_out(data, model) for model in fits])


if __name__ == "__main__":
    main()
