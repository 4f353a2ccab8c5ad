import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import sildor_geo as sg


@pytest.fixture(autouse=True)
def _headless():
    plt.switch_backend("agg")


@pytest.fixture(scope="module")
def days():
    """Ten years at eight stations, whose ids are in no order; two stations have gaps."""
    rng, time = np.random.default_rng(0), pd.date_range("2001", "2010-12-31")
    table = pd.concat(
        pd.DataFrame({"site": site, "time": time, "value": rng.normal(i, 3, len(time))}).assign(
            lon=rng.uniform(5, 10), lat=rng.uniform(45, 50)
        )
        for i, site in enumerate("EAGCHBFD")
    )
    year, day = table.time.dt.year, table.time.dt.day
    gaps = (table.site == "C") & (((year == 2003) & (day > 5)) | ((year == 2004) & (day > 24)))
    return table[~gaps & ~((table.site == "A") & (year < 2005))]


@pytest.fixture(scope="module")
def daily_fit(days, quick_fit):
    return quick_fit(sg.to_quantiles(days, trend=True), ())


def bar(figure):
    return " ".join(figure.axes[-1].get_ylabel().split())


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_level_from_a_tail_is_marked(default_fit):
    levels = default_fit.sildor.predict(p=[0.01, 0.5, 0.99], periods=7)
    assert bar(levels.sildor.plot.cube(p=0.99)).endswith(", from the upper tail")
    assert bar(levels.sel(p=0.01).sildor.plot.band_width()).endswith(", from the lower tail")
    assert "tail" not in bar(levels.sildor.plot.cube())
