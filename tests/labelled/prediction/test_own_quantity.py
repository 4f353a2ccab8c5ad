"""A new quantity needs one file. docs/architecture.md has another example."""

from dataclasses import dataclass

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats

import sildor_geo as sg
from sildor_geo._core.answers.quantities import Quantity
from sildor_geo._labelled.fitting.posterior import Fitted
from sildor_geo._labelled.prediction.asking import ask
from sildor_geo._labelled.prediction.questions import Question, described
from sildor_geo._labelled.prediction.regions import ask_regions

GRID, IQR = sg.make_grid((0, 0, 1, 1), 0.5, None), 2 * stats.norm.ppf(0.75)


@dataclass(frozen=True)
class InterquartileRange(Quantity):
    def of(self, distribution):
        return [distribution.quantile(0.75) - distribution.quantile(0.25)]


def pose(fitted, target):
    return Question(InterquartileRange(), "iqr", described(fitted, "interquartile range of {}"))


@pytest.fixture(scope="module")
def fitted(quick_fit):
    """Synthetic normal days of twenty years, whose sd is 2 and grows by 0.3 a decade."""
    rng, days = np.random.default_rng(0), pd.date_range("1991", "2010-12-31")
    site, time = np.repeat(np.arange(12), len(days)), pd.DatetimeIndex(np.tile(days, 12))
    x, y = rng.uniform(size=(2, 12))[:, site]
    value = x + rng.normal(0, 2 + 0.03 * (time.year - 2000.5))
    table = pd.DataFrame({"site": site, "time": time, "x": x, "y": y, "value": value})
    return Fitted.of(quick_fit(sg.to_quantiles(table, trend=True), []))


def test_it_is_mapped_pooled_and_follows_the_year(fitted):
    # From 87,660 values the sd is known to 0.4%, and in the last year to 0.8%.
    for options, sd in (({}, 2), ({"pool": True}, 2), ({"year": 2010}, 2.285)):
        found = ask(fitted, pose, GRID, "iqr", **options)
        assert found.iqr.chunks and set(found) == {"iqr", "iqr_lower", "iqr_upper"}
        assert found.iqr.mean() == pytest.approx(IQR * sd, rel=0.03)
    change = ask(fitted, pose, GRID, "iqr", pool=True, trend=True)
    assert change.estimate.mean() == pytest.approx(IQR * 0.3, rel=0.15)


def test_a_region_has_the_mean_of_its_map(fitted):
    region = geopandas.GeoSeries([shapely.box(0, 0, 1, 1)])
    found = ask_regions(fitted, pose, region, GRID, pool=True, year=2005, seed=0)
    assert_allclose(
        found.iqr, ask(fitted, pose, GRID, "iqr", pool=True, year=2005).iqr.mean(), 1e-5
    )
    assert found.iqr_lower < found.iqr < found.iqr_upper


def test_rows_that_do_not_match_their_labels_are_refused():
    with pytest.raises(ValueError, match=r"`rows` is 1, but coords\[.p.\] labels 2"):
        Question(InterquartileRange(), "iqr", {}, "p", {"p": np.array([0.5, 0.9])})
