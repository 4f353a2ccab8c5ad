import numpy as np
import pandas as pd
import pytest

import sildor_geo as sg

QUICK = {"chains": 1, "draws": 60, "warmup": 30, "seed": 0}


def stations(unit):
    rng, days = np.random.default_rng(0), pd.date_range("2001", "2008-12-31")
    own = {"site": list("abcdefghijklmn"), "lon": rng.uniform(5, 11, 14)}
    own |= {"lat": rng.uniform(46, 50, 14), "elevation": np.linspace(0, 1500, 14)}
    table = pd.DataFrame({name: np.repeat(values, len(days)) for name, values in own.items()})
    table["time"] = np.tile(days, 14)
    table.attrs["units"] = unit
    return table, rng


@pytest.fixture(scope="package")
def warmth():
    """Synthetic: normal with an sd of 3, around a season and a lapse rate."""
    table, rng = stations("degC")
    table["value"] = 12 - 0.006 * table.elevation - 8 * np.cos(table.time.dt.month * np.pi / 6)
    table["value"] += 3 * rng.normal(size=len(table))
    return table


@pytest.fixture(scope="package")
def fit(warmth):
    return sg.to_quantiles(warmth, covariates=["elevation"]).sildor.fit(["elevation"], **QUICK)


@pytest.fixture(scope="package")
def rain_fit():
    """Synthetic: 35% wet days, whose amounts are exponential with a mean of 8."""
    table, rng = stations("mm")
    table["value"] = rng.exponential(8, len(table)) * (rng.random(len(table)) < 0.35)
    return sg.to_quantiles(table).sildor.fit(bounds=(0, None), **QUICK)
