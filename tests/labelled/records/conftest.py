import numpy as np
import pandas as pd
import pytest

from benchmarks.records import thin


@pytest.fixture(scope="session")
def whole():
    """Synthetic days of ten warming years at 16 stations that share most of their weather."""
    rng, times = np.random.default_rng(0), pd.date_range("2001-01-01", "2010-12-31")
    x, y = rng.uniform(size=(2, 16))
    months = rng.normal(0, 1, 120)[12 * (times.year - 2001) + times.month - 1]
    shared = months + rng.normal(0, 2, len(times)) + np.linspace(0, 4, len(times))
    values = (10 + 3 * x)[:, None] + shared + rng.normal(0, 0.5, (16, len(times)))
    table = pd.MultiIndex.from_product([list("abcdefghijklmnop"), times], names=["site", "time"])
    table = table.to_frame(index=False).assign(value=values.ravel())
    fixed = {"x": x, "y": y, "height": rng.uniform(size=16), "fold": np.arange(16) // 6}
    table = table.assign(**{name: own.repeat(len(times)) for name, own in fixed.items()})
    return table.assign(warmth=table.value / 2 + rng.normal(0, 0.2, len(table)))


@pytest.fixture(scope="session")
def uneven(whole):
    return thin(whole, "years")
