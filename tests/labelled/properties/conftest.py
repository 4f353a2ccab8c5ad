import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def _days():
    rng, times = np.random.default_rng(0), pd.date_range("2001", "2012-12-31")
    x, y = rng.uniform(size=(2, 16))
    decades = (times.year.to_numpy() - 2006.5) / 10
    weather = 0.8 * rng.normal(size=len(times)) + 0.6 * rng.normal(size=(16, len(times)))
    rows = pd.MultiIndex.from_product([list("abcdefghijklmnop"), times], names=["site", "time"])
    return rows.to_frame(index=False).assign(
        x=x.repeat(len(times)),
        y=y.repeat(len(times)),
        value=((10 + x + rng.normal(0, 0.1, 16))[:, None] + decades + 2 * weather).ravel(),
    )


@pytest.fixture
def days(_days):
    """Twelve synthetic years at 16 stations, with an sd of 2 and a rise of 1 a decade."""
    return _days.copy()
