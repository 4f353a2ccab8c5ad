"""Answers at the fitted stations over the same figures of their measurements, and `"auto"`.

python -m benchmarks.agreement [stations] [degree_days] [transforms]
"""

import sys

import numpy as np
import pandas as pd

import sildor_geo as sg

from .common import covariates, measurements, network, publish, quiet, timed

# NAME:N keeps a network's last N years.
STATIONS = ("catalonia_rain", "ceara_rain", "ceara_rain:2", "rain", "tampa_chlorophyll:20")
STATIONS += ("nitrate", "tmax", "australia_gust")
TRANSFORMED = ("danube_flow", "nitrate", "madrid_no2", "pm25", "catalonia_rain")
TRANSFORMED += ("tampa_chlorophyll", "beijing_pm25_hourly")


def usable(label):
    """The measurements in cells of ten values or more."""
    name, _, years = label.partition(":")
    table = measurements(name)[["site", "time", "lon", "lat", "value"]].dropna()
    table = table.assign(time=pd.to_datetime(table.time))
    if years:
        table = table[table.time.dt.year > table.time.dt.year.max() - int(years)]
    return table[table.groupby(["site", table.time.dt.month]).value.transform("size") >= 10]


def station_row(label):
    table = usable(label)
    data, values = sg.to_quantiles(table), table.value
    fit = data.sildor.fit(bounds=None if label == "tmax" else (0, None), seed=0).sildor

    def ratio(answer, measured):
        return f"{answer.weighted(data.n_obs).mean().item() / measured:.3f}"

    row = {"Network": label, "Mean": ratio(fit.expectation().expectation, values.mean())}
    thresholds = {f"Above the {p}th": np.percentile(values, p) for p in (90, 99)}
    for column, x in (thresholds | {"Above 0.999 mm": 0.999}).items():
        wanted = "mm" not in column or "rain" in label
        row[column] = ratio(fit.exceedance(x).probability, (values > x).mean()) if wanted else ""
    return row


def stations():
    publish("agreement", [station_row(label) for label in STATIONS])


def degree_days():
    table, year = usable("germany_tmax"), {"pool": True, "total": True}
    fit, values = sg.to_quantiles(table).sildor.fit(seed=0).sildor, table.value
    figures = {
        "Degree days above 10": (fit.expectation(threshold=10, **year), (values - 10).clip(0)),
        "Degree days below 5": (
            fit.expectation(threshold=5, below=True, **year),
            (5 - values).clip(0),
        ),
        "Days above 25": (fit.exceedance(25, **year), values > 25),
    }
    rows = []
    for name, (answer, daily) in figures.items():
        measured = 365.25 * daily.groupby(table.site).mean().mean()
        predicted = answer.total.mean().item()
        rows.append(
            {
                "A year's": name,
                "Predicted": f"{predicted:.1f}",
                "Measured": f"{measured:.1f}",
                "Ratio": f"{predicted / measured:.3f}",
            }
        )
    publish("degree-days", rows)


def transform_row(name):
    data, names, options = network(name), covariates(name), {"seed": 0, "chains": 1, "draws": 200}
    errors, seconds = {}, {None: [], "auto": []}
    for transform in seconds:
        scores = data.sildor.cross_validate(
            "fold", covariates=names, transform=transform, **options
        )
        errors[transform] = scores.mspe.item()
    for transform in 3 * list(seconds):
        fit, taken = timed(data.sildor.fit, names, transform=transform, seed=0)
        seconds[transform].append(taken)
    return {
        "Network": name,
        "Chosen": fit.attrs["sildor_transform"],
        "Error without": f"{errors[None]:.5g}",
        "With, over that": f"{errors['auto'] / errors[None]:.3f}",
        "Time, over that": f"{np.median(seconds['auto']) / np.median(seconds[None]):.2f}",
    }


def transforms():
    publish("auto", [transform_row(name) for name in TRANSFORMED])


if __name__ == "__main__":
    quiet()
    parts = {part.__name__: part for part in (stations, degree_days, transforms)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
