import io
import subprocess
import sys
from functools import cache

import dask.array as da
import geopandas
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
import xarray as xr
from matplotlib.text import Text
from numpy.testing import assert_allclose

import sildor_geo as sg
from sildor_geo._edges.plots.drawing.labels import pretty_units

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not converged")
SHORT = {"covariates": ["z1"], "chains": 2, "draws": 20, "warmup": 10, "seed": 0}
AWKWARD = r"_$\oops$"


@pytest.fixture(autouse=True)
def _headless():
    plt.switch_backend("agg")


@cache
def network():
    places = np.random.default_rng(0).uniform([-100, 35], [-90, 42], (12, 2))
    data = sg.simulate(seed=0, coordinates=places, crs="EPSG:4326", range=200, p=[0.1, 0.5, 0.9])
    data["q"].attrs["units"] = "ug m-3"
    data["q"][0, 0] = np.nan
    return data


@cache
def fitted(model="dor"):
    return network().sildor.fit(model=model, **SHORT)


@cache
def held_out():
    return network().sildor.cross_validate(2, model="dor", **SHORT)


def grid(crs="EPSG:4326", step=1):
    region = geopandas.GeoSeries([shapely.box(-99, 36, -91, 41)], crs=4326)
    return sg.make_grid(region, step, crs).assign(z1=0.5)


def texts(figure):
    figure.savefig(io.BytesIO(), format="raw", dpi=20)
    return {" ".join(text.get_text().split()) for text in figure.findobj(Text)}


def titles(figure):
    return [axes.get_title() for axes in figure.axes if axes.get_title()]


def painted(axes):
    return np.ma.filled(axes.collections[0].get_array(), np.nan)


@pytest.mark.parametrize("model", ["componentwise", "separable", "paper", "dor"])
def test_effects_and_traces_of_every_model(model):
    fit = fitted(model)
    axes, expected = fit.sildor.plot.effects().axes[1], fit.sildor.effects().sel(term="z1")
    assert_allclose(axes.lines[0].get_ydata(), expected["estimate"])
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(np.unique(band), np.unique([expected["lower"], expected["upper"]]))
    axes = fit.sildor.plot.traces().axes[1]
    assert axes.get_title().startswith("beta[z1, 0.5]")
    beta = fit.posterior["beta"].sel(term="z1", p=0.5)
    assert_allclose([line.get_ydata() for line in axes.lines], beta)


def test_effects_overlay_the_truth_and_a_fit_with_other_bounds():
    wide = network().sildor.fit(model="dor", covariate_bounds={"z1": (-0.5, 1.5)}, **SHORT)
    truth = network()["true_effects"]
    figure = sg.plot.effects(fitted(), truth=truth, other=wide, labels=["a", "b"])
    first, second, true = (line.get_ydata() for line in figure.axes[1].lines[:3])
    assert_allclose(second, first, atol=1e-6)
    assert_allclose(true, truth.sel(term="z1"))
    expected = {"a, 95% band", "b, 95% band", "truth", "effect on synthetic outcome (µg m⁻³)"}
    assert expected <= texts(figure)


def test_correlation_is_the_share_times_the_matern():
    fit = fitted("separable")
    (axes,) = fit.sildor.plot.correlation().axes
    distance, drawn = axes.lines[0].get_data()
    x = xr.DataArray(distance) / fit.posterior["range"]
    expected = (fit.posterior["spatial_share"] * (1 + x) * np.exp(-x)).mean(["chain", "draw"])
    assert_allclose(drawn, expected)
    assert axes.get_xlabel() == "distance (km)"
    default = fitted("componentwise")
    shown = [title.split(" (")[0] for title in titles(default.sildor.plot.correlation())]
    assert shown == default.sildor.structure().index[:4].tolist()


def test_station_maps_share_a_scale_and_cross_out_empty_cells():
    data = network()
    figure = data.sildor.plot.stations(p=0.9, periods=[1, 7])
    january, july, _ = figure.axes
    order = np.argsort(data["q"].sel(month=7, p=0.9).values)
    assert_allclose(painted(july), data["q"].sel(month=7, p=0.9)[order])
    assert_allclose(july.collections[0].get_offsets()[:, 0], data["lon"][order])
    assert_allclose(january.collections[1].get_offsets(), [[data["lon"][0], data["lat"][0]]])
    assert january.collections[0].norm is july.collections[0].norm
    assert {"Jan", "Jul", "no data", "0.9 quantile of synthetic outcome (µg m⁻³)"} <= texts(figure)


def test_observed_stands_beside_predicted():
    figure = fitted().sildor.plot.observed_predicted(periods=7)
    assert titles(figure) == ["Jul observed", "Jul predicted"]
    for axes, data in zip(figure.axes, [network(), fitted().sildor.predict()], strict=False):
        assert_allclose(painted(axes), np.sort(data["q"].sel(month=7, p=0.5)))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda d: d.sel(month=3), ["Mar"]),
        (lambda d: d.sel(month=[3]), ["Mar"]),
        (lambda d: d.sel(month=3, drop=True), []),
        (lambda d: d.rename(month="season").assign_coords(season=["DJF", "MAM"]), ["DJF", "MAM"]),
        (lambda d: d.rename(month="year").assign_coords(year=[2020, 2021]), ["2020", "2021"]),
        (
            lambda d: d.rename(month="year_month").assign_coords(year_month=["2020-12", "2021-01"]),
            ["2020-12", "2021-01"],
        ),
    ],
)
def test_any_period(change, expected):
    data = change(network().sel(month=[2, 3]))
    assert titles(data.sildor.plot.stations()) == expected
    panels = max(len(expected), 1)
    fit = data.sildor.fit(model="dor", **SHORT)
    assert len(titles(fit.sildor.plot.observed_predicted())) == 2 * panels
    scores = data.sildor.cross_validate(2, model="dor", seed=0)
    assert len(scores.sildor.plot.curves().axes) == 3 * panels
    assert len(scores.sildor.plot.calibration().axes[1].lines[0].get_ydata()) == panels


def test_abstract_coordinates_and_many_periods():
    figure = sg.simulate(9, seed=0, n_periods=24).sildor.plot.stations()
    assert titles(figure) == [f"period {n}" for n in range(1, 24, 2)]


def test_a_network_across_the_date_line_stays_in_one_piece():
    data = network().assign_coords(lon=(network()["lon"] + 455) % 360 - 180)
    assert np.ptp(data.sildor.plot.stations(periods=2).axes[0].get_xlim()) < 15


def test_cube_maps_project_their_stations_and_outline():
    cube = fitted().sildor.predict(grid("EPSG:5070", 100_000), draws=20).sel(month=7, p=0.5)
    outline = geopandas.GeoSeries([shapely.box(-99, 36, -91, 41)], crs=4326)
    axes = cube.sildor.plot.cube(stations=network(), outline=outline).axes[0]
    assert_allclose(painted(axes), cube["q"])
    border = axes.collections[1].get_segments()[0]
    assert_allclose(border.max(axis=0), outline.to_crs(5070).total_bounds[2:], rtol=0.01)
    points = geopandas.points_from_xy(network()["lon"], network()["lat"], crs=4326).to_crs(5070)
    assert_allclose(np.sort(axes.collections[2].get_offsets()[:, 0]), np.sort(points.x))
    width = cube.sildor.plot.band_width().axes[0]
    assert_allclose(painted(width), cube["q_upper"] - cube["q_lower"], rtol=1e-5)


def test_only_the_drawn_chunks_are_computed():
    computed = []

    def block(block_id=None):
        computed.append(block_id[:2])
        return np.ones((1, 1, 5, 8))

    values = da.map_blocks(block, chunks=((1,) * 3, (1, 1), (5,), (8,)), meta=np.empty((0,) * 4))
    cube = grid().assign(q=(("month", "p", "lat", "lon"), values))
    cube.assign_coords(month=[1, 2, 3], p=[0.5, 0.9]).sildor.plot.cube(p=0.9, periods=[1, 3])
    assert sorted(computed) == [(0, 1), (2, 1)]


@pytest.mark.parametrize("gridded", [True, False])
def test_exceedance_marks_where_the_chance_is_from_a_tail(gridded):
    result = fitted().sildor.exceedance([12, 99, -9], grid() if gridded else None, periods=7)
    for threshold, words in [(12, []), (99, ["above"]), (-9, ["below"])]:
        figure = result.sildor.plot.exceedance(threshold=threshold)
        expected = result["probability"].sel(threshold=threshold)
        assert_allclose(np.sort(painted(figure.axes[0]), None), np.sort(expected, None))
        assert len(figure.axes[0].collections) == 1 + len(words)
        assert [text.split()[4] for text in texts(figure) if "the tail:" in text] == words
        assert f"chance of exceeding {threshold} µg m⁻³" in texts(figure)


@pytest.mark.parametrize(("below", "words"), [(False, "exceeding"), (True, "a value below")])
def test_exceedance_maps_thresholds_that_differ_by_place(below, words):
    own = fitted().sildor.predict(grid(), level=None, periods=7).q
    result = fitted().sildor.exceedance(own, grid(), below=below, periods=7)
    figure = result.sel(p=0.5).sildor.plot.exceedance()
    expected = result["probability"].sel(p=0.5)
    assert_allclose(np.sort(painted(figure.axes[0]), None), np.sort(expected, None))
    assert f"chance of {words} the threshold" in texts(figure)
    assert titles(result.sildor.plot.exceedance()) == ["p 0.1", "p 0.5", "p 0.9"]
    with pytest.raises(ValueError, match="differ by place or period"):
        result.sel(p=0.5).sildor.plot.exceedance(threshold=3)


def test_curves_match_a_second_model_by_station():
    scores = held_out()
    other = scores.assign(q=scores["q"] + 1).isel(site=slice(None, None, -1))
    (axes,) = scores.sildor.plot.curves(sites=3, periods=7, other=other).axes
    cell = scores.sel(site=3, month=7)
    expected = [cell["q"], cell["q"] + 1, cell["q_observed"]]
    assert_allclose([line.get_ydata() for line in axes.lines], expected)
    assert axes.get_title() == "3, Jul"
    point = fitted().sildor.predict(level=None).sel(site=3, month=7)
    assert_allclose(point.sildor.plot.curves().axes[0].lines[0].get_ydata(), point["q"])


def test_calibration_and_errors_show_the_scores():
    scores = held_out()
    for axes, dim in zip(scores.sildor.plot.calibration().axes, ["p", "month"], strict=True):
        assert_allclose(axes.lines[0].get_ydata(), 100 * scores[f"coverage_by_{dim}"])
        assert_allclose(axes.lines[1].get_ydata(), 95)
    figure = sg.plot.errors({"dor": scores})
    (mean,) = (line for line in figure.axes[0].lines if line.get_marker() == "D")
    assert_allclose(mean.get_ydata(), scores["mspe"])
    assert {"dor", "squared Wasserstein error, in (µg m⁻³)²"} <= texts(figure)


def test_users_text_stays_literal():
    data = network().sel(month=[2, 3]).rename(z1=AWKWARD, month="kind")
    data = data.assign_coords(site=[f"{AWKWARD}{i}" for i in range(12)], kind=[AWKWARD, "b"])
    data["q"].attrs = {"long_name": AWKWARD, "units": AWKWARD}
    fit = data.sildor.fit([AWKWARD], model="dor", seed=0)
    scores = data.sildor.cross_validate(2, model="dor", seed=0)
    # Drawing would fail on the unknown command if any of these were read as mathtext.
    assert f"{AWKWARD}, 95% band" in texts(sg.plot.effects(fit, labels=[AWKWARD]))
    assert f"{AWKWARD}0, {AWKWARD}" in texts(sg.plot.curves(scores, sites=f"{AWKWARD}0"))
    assert AWKWARD in texts(sg.plot.stations(data)) & texts(sg.plot.traces(fit))
    assert AWKWARD in texts(sg.plot.errors({AWKWARD: scores})) & texts(sg.plot.calibration(scores))


def test_given_axes_are_used_and_settings_left_alone():
    figure, axes = plt.subplots(2, 2)
    before = dict(mpl.rcParams)
    assert sg.plot.effects(fitted(), ax=axes[0]) is figure
    assert sg.plot.stations(network(), periods=7, ax=axes[1, 0]) is figure
    assert sg.plot.correlation(fitted("componentwise"), ax=axes[1, 1]) is figure
    assert [a.get_title().split()[0] for a in axes.flat] == ["intercept", "z1", "Jul", "shape"]
    assert plt.get_fignums() == [figure.number]
    assert dict(mpl.rcParams) == before


def test_a_figure_shown_as_a_cells_result_is_not_shown_again(monkeypatch):
    figure = sg.plot.effects(fitted())
    monkeypatch.setattr(plt, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure._repr_mimebundle_(include=None, exclude=None)
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sg.plot.correlation(fitted()), "DOR has no spatial correlation"),
        (lambda: sg.plot.effects(network()), "takes a fit"),
        (lambda: sg.plot.effects(fitted(), truth=[1]), "truth must be"),
        (lambda: sg.plot.effects(fitted(), labels=["a", "b"]), "one name per model"),
        (lambda: sg.plot.effects(fitted(), ax="left"), "ax must be"),
        (lambda: sg.plot.traces(fitted(), parameters="range"), "no parameter 'range'"),
        (lambda: sg.plot.stations(network(), p=0.95), "p=0.95 is not in the data"),
        (lambda: sg.plot.stations(network(), p=[0.1, 0.5]), "one number"),
        (lambda: sg.plot.stations(network(), periods=13), "no month '13'"),
        (lambda: sg.plot.stations(network(), outline=3), "outline must be"),
        (lambda: sg.plot.stations(network(), ax=plt.gca()), "12 panels, but ax holds 1"),
        (lambda: sg.plot.stations(network().where(False)), "every selected value is NaN"),
        (lambda: sg.plot.cube(network().expand_dims(draw=2)), "varies along 'draw', 'month'"),
        (lambda: sg.plot.cube(network(), stations=grid()), "stations must be"),
        (lambda: sg.plot.band_width(network()), "lack 'q_lower'"),
        (lambda: sg.plot.curves(held_out(), sites="X"), "no site 'X'"),
        (lambda: sg.plot.calibration(network()), "result of cross_validate"),
        (lambda: sg.plot.errors(held_out()), "by name"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("units", "shown"),
    [("ug m-3", "µg m⁻³"), ("ug/m^3", "µg/m³"), ("degC", "°C"), ("kg NO3 ha-1", "kg NO3 ha⁻¹")],
)
def test_pretty_units(units, shown):
    assert pretty_units(units) == shown


def test_matplotlib_waits_for_the_plot_module():
    code = "import sys, sildor_geo as sg; sg.fit; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_effects_by_period():
    fit = fitted("componentwise")
    axes = fit.sildor.plot.effects(by_period=True).axes[1]
    expected = fit.sildor.effects(by_period=True).estimate.sel(term="z1")
    assert_allclose([line.get_ydata() for line in axes.lines[:3]], expected.T)


def test_response_and_effect_map():
    (axes,) = fitted().sildor.plot.response().axes
    expected = fitted().sildor.response("z1").estimate
    assert_allclose([line.get_ydata() for line in axes.lines[:3]], expected.T)
    result = fitted().sildor.effect_map("z1", grid(), periods=7, p=0.9)
    axes = result.sildor.plot.effect_map().axes[0]
    assert_allclose(painted(axes), result.estimate)
    assert axes.collections[0].norm(0) == 0.5
