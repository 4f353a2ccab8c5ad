"""Split slopes, the tests of an effect, and the selection among many covariates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose

import sildor_geo as sg
from benchmarks import effects as study
from sildor_geo._edges.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not converged")
QUICK = {"chains": 1, "draws": 150, "seed": 0}


def two_slopes(between, within, sites=40):
    square = study.Square(0, sites)
    place = 3 * square.noise(1)
    season = -(8 + 2 * square.noise(1)) * np.cos(2 * np.pi * np.arange(12) / 12)
    centres = 20 + between * place + within * season + 0.5 * square.noise(1)
    data = square.stations(centres, np.full((sites, 1), 2), {"temp": place + season}, 12)
    data.temp.attrs["units"] = "degC"
    return data


@pytest.fixture(scope="module")
def opposed():
    data = two_slopes(0.3, -0.3)
    return data, data.sildor.fit([sg.split("temp")], **QUICK)


def test_each_slope_is_found_also_where_stations_lack_their_winter(opposed):
    data, fit = opposed
    gappy = data.where((data.site > 9) | data.month.isin(range(4, 10)))
    # Least squares on the whole records has a standard error of 0.5 / (3 sqrt(40)).
    by_hand = np.polyfit(data.temp.mean("month"), data.q.sel(p=0.5).mean("month"), 1)[0]
    for own in (fit, gappy.sildor.fit([sg.split("temp")], **QUICK)):
        found = own.sildor.effects(per_unit=True).estimate.sel(p=0.5)
        assert found.sel(term="temp_between").item() == pytest.approx(by_hand, abs=0.05)
        assert found.sel(term="temp_within").item() == pytest.approx(-0.3, abs=0.03)
    assert "slopes" not in [finding.name for finding in fit.sildor.check()]


def test_a_fit_warns_only_if_the_slopes_differ(opposed):
    with pytest.warns(
        sg.SildorWarning, match=r"0\.\d+ per unit between.*-0\.3 .*sg.split\('temp'\)"
    ):
        fit = opposed[0].sildor.fit(["temp"], **QUICK)
    assert "sg.split" in str(fit.sildor.check())
    two_slopes(0.3, 0.3).sildor.fit(["temp"], **QUICK)


def test_a_target_gives_the_covariate_whole_in_any_unit_and_order(opposed, tmp_path):
    data, fit = opposed
    fit.sildor.to_zarr(tmp_path / "fit.zarr")
    fit, new = sg.open_fit(tmp_path / "fit.zarr"), data.drop_vars(["site", "q"])
    base = fit.sildor.predict(new).q
    kelvin = new.assign(temp=(new.temp + 273.15).assign_attrs(units="K")).isel(month=np.s_[::-1])
    assert_allclose(fit.sildor.predict(kelvin, periods=7).q, base.sel(month=7), atol=1e-6)
    assert_allclose(fit.sildor.predict(data).q, fit.sildor.predict().q)
    with pytest.raises(ValueError, match="needs that covariate in every month"):
        fit.sildor.predict(new.sel(month=[7]))

    grid = xr.Dataset(
        {"temp": data.temp[0].drop_vars(["site", "x", "y"])}, {"x": [10, 20], "y": [5, 6]}
    )
    grid = grid.assign(temp=grid.temp.expand_dims(y=2, x=2).chunk(x=1).assign_attrs(units="degC"))
    cube, point = fit.sildor.predict(grid), grid.isel(x=1, y=0).compute()
    assert cube.q.chunks
    assert_allclose(cube.q.isel(x=1, y=0), fit.sildor.predict(point).q[0], atol=1e-3)
    slope = fit.sildor.effect_map("temp_within", grid).estimate.mean()
    assert float(slope) == pytest.approx(-0.3, abs=0.03)


def test_a_fitted_station_s_series_needs_no_whole_year(opposed):
    _, fit = opposed
    median = fit.sildor.predict(p=0.5).q.sel(site=3, month=7).item()
    row = pd.DataFrame({"site": [3], "time": "2020-07-01", "value": median, "temp": 30.0})
    assert fit.sildor.rank(row).item() == pytest.approx(0.5, abs=0.02)


def test_a_model_s_distribution_is_split_too():
    square = study.Square(0, 50)
    climate = 2 + 0.4 * square.noise(1)
    values = np.exp(climate[..., None] + 0.5 * square.noise(2, 12, 60).swapaxes(0, 1))
    data = square.stations(climate, climate, {}, 12)
    curves = np.moveaxis(np.quantile(values, study.P, axis=-1, method="weibull"), 0, -1)
    data = data.assign(q=(data.q.dims, curves[0]), model=(data.q.dims, curves[1]))
    fit = data.isel(site=slice(35)).sildor.fit([sg.split("model")], bounds=(0, None), **QUICK)
    found = fit.sildor.predict(data.isel(site=slice(35, None)), p=0.5, pool=True).q
    # The median of 720 values errs by 2.3%, and the places differ by 40%.
    assert 0.005 < np.std(np.log(found.values) - climate[35:, 0]) < 0.06


@pytest.mark.parametrize(
    ("covariates", "said"),
    [([sg.split("x")], "changes from month"), ([sg.split("temp"), "temp"], "temp_between")],
)
def test_what_cannot_be_split_is_refused(opposed, covariates, said):
    with pytest.raises(ValueError, match=said):
        opposed[0].sildor.fit(covariates)


def test_the_command_line_splits_and_compare_knows_its_error(opposed, tmp_path):
    data = opposed[0]
    data.sildor.to_zarr(tmp_path / "q.zarr")
    arguments = [
        tmp_path / "q.zarr",
        "--split",
        "temp",
        "--model",
        "dor",
        "-o",
        tmp_path / "f.zarr",
    ]
    assert CliRunner().invoke(main, ["fit", *map(str, arguments)]).exit_code == 0
    assert "temp_within" in sg.open_fit(tmp_path / "f.zarr").sildor.effects().term

    options = {"plain": {"covariates": ["temp"]}, "split": {"covariates": [sg.split("temp")]}}
    table = data.sildor.compare(options, model="dor", seed=0)
    plain, split = (
        data.sildor.cross_validate(model="dor", seed=0, **own).wasserstein.mean("month")
        for own in options.values()
    )
    expected = [(plain - split).mean(), (plain - split).std(ddof=1) / np.sqrt(40)]
    assert_allclose(table[["mspe_difference", "mspe_difference_se"]], [expected, [0, 0]], rtol=1e-6)


def test_p_zero_is_where_the_simultaneous_band_reaches_zero():
    square = study.Square(1, 50)
    x = square.half_smooth(2)
    centres, spreads = 0.25 * x[:, :1] + square.noise(1), 3 + 0.5 * x[:, 1:] + 0.1 * square.noise(1)
    data = square.stations(centres, spreads, {"weak": x[:, 0], "widens": x[:, 1]})
    fit = data.sildor.fit(["weak", "widens"], chains=1, draws=1000, seed=0)
    tested = fit.sildor.effects(simultaneous=True)
    p = tested.p_zero.sel(term="weak").item()
    for level, excludes in [(1 - 1.3 * p, True), (1 - 0.7 * p, False)]:
        band = fit.sildor.effects(level, simultaneous=True).sel(term="weak")
        assert (band.lower * band.upper > 0).any() == excludes
    assert tested.p_constant.sel(term="widens") == 0
    assert fit.sildor.summary().loc["beta[weak, 0.5]", "p_zero"] == p
    assert fit.sildor.effects(simultaneous=True, by_period=True).p_zero.dims == ("term", "month")
    assert "inclusion" not in tested
    figure = fit.sildor.plot.effects()
    assert figure.axes[2].get_title().endswith("flat: p < 0.01")
    figure.clear()


@pytest.mark.filterwarnings("ignore:The target")
def test_three_among_thirty_are_found():
    many, three, covered, _, of_true, of_others = np.mean([study.selected(s) for s in range(4)], 0)
    assert 0.9 < many / three < 1.25
    assert covered == pytest.approx(0.95, abs=0.045)  # three standard errors of 200 places
    assert of_true > 0.8 and of_others < 0.1


def test_the_paper_s_model_says_that_its_first_period_decides(opposed):
    fit = opposed[0].sildor.fit([sg.split("temp")], "paper", **QUICK)
    (finding,) = [own for own in fit.sildor.check() if own.name == "effects"]
    assert not finding.ok and "first period" in finding.message
