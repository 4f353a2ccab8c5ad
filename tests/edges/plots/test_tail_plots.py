import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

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


def test_the_curve_is_the_station_s_and_the_points_its_usable_maxima(daily_fit, days):
    figure = daily_fit.sildor.plot.return_level("C", level=0.8)
    (axes,) = figure.axes
    years, drawn = axes.lines[0].get_data()
    expected = daily_fit.sildor.return_level(years, level=0.8).sel(site="C")
    assert_allclose(drawn, expected.estimate, rtol=1e-5)
    band, whole, partial = axes.collections
    heights = band.get_paths()[0].vertices[:, 1]
    assert_allclose([heights.min(), heights.max()], [expected.lower[0], expected.upper[-1]], 1e-5)

    own = days[days.site == "C"]
    maxima = own.groupby(own.time.dt.year).value.max().drop(2003).sort_values(ascending=False)
    points = np.c_[10 / np.arange(1, 10), maxima]
    assert_allclose(whole.get_offsets(), points[maxima.index != 2004], rtol=1e-4)
    assert_allclose(partial.get_offsets(), points[maxima.index == 2004], rtol=1e-4)
    assert (axes.get_xscale(), axes.get_title(), axes.patches[0].get_x()) == ("log", "C", 30)
    assert ((years > 30) == expected.beyond_record).all()
    assert legend(figure)[::3] == ["return level, 80% band", "far beyond the fit's 10-year record"]


def test_the_curve_of_winter_minima_in_one_year_s_climate(daily_fit, days):
    options = {"below": True, "periods": [12, 1, 2], "year": 2009, "level": None}
    figure = daily_fit.sildor.plot.return_level("G", **options)
    (axes,) = figure.axes
    years, drawn = axes.lines[0].get_data()
    expected = daily_fit.sildor.return_level(years, **options).estimate.sel(site="G")
    assert_allclose(drawn, expected, rtol=1e-5)
    own = days[(days.site == "G") & days.time.dt.month.isin([12, 1, 2])]
    minima = own.groupby(own.time.dt.year + (own.time.dt.month == 12)).value.min()
    whole = axes.collections[0].get_offsets()[:, 1]
    assert_allclose(whole, np.sort(minima.loc[2002:2010]), rtol=1e-4)
    assert axes.get_title() == "G, Dec, Jan, Feb"
    assert legend(figure)[:2] == ["return level in 2009", "measured minimum"]


def test_the_curve_s_default_station_and_refusals(daily_fit, default_fit):
    _, axes = plt.subplots()
    daily_fit.sildor.plot.return_level(ax=axes)
    assert len(axes.collections[1].get_offsets()) == 10
    for data, site, message in [
        (daily_fit, "Z", "no site 'Z'"),
        (daily_fit, ["A", "B"], "one station"),
        (default_fit, None, "need each year's extremes"),
        (daily_fit.sildor.return_level(10), None, "plot.cube"),
    ]:
        with pytest.raises(ValueError, match=message):
            sg.plot.return_level(data, site)


def test_return_levels_are_mapped_by_return_period(daily_fit):
    cells = sg.make_grid((6, 46, 9, 49), 1, 4326)
    levels = daily_fit.sildor.return_level([2.5, 10, 100], cells, year=2005)
    figure = levels.sildor.plot.cube()
    titles = ["2.5 years", "10 years", "100 years\n(far beyond the record)"]
    assert [axes.get_title() for axes in figure.axes[:3]] == titles
    assert_allclose([axes.collections[0].get_array() for axes in figure.axes[:3]], levels.estimate)
    assert bar(figure).startswith("return level of the annual maximum")
    assert bar(figure).endswith("in 2005")
    axes, _ = levels.sildor.plot.band_width(periods=100).axes
    assert_allclose(axes.collections[0].get_array(), (levels.upper - levels.lower)[2])

    one = daily_fit.sildor.return_level(100, level=None)
    axes, _ = one.sildor.plot.cube().axes
    assert axes.get_title() == titles[2]
    assert_allclose(axes.collections[0].get_array(), np.sort(one.estimate))
    for draw, message in [
        (one.sildor.plot.band_width, "with a level"),
        (lambda: levels.sildor.plot.cube(p=0.5), "no p"),
        (lambda: levels.sildor.plot.cube(periods=7), "which have '?2.5"),
    ]:
        with pytest.raises(ValueError, match=message):
            draw()
