"""Awkward but ordinary station data, and unusable data, for every model."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sildor_geo as sg

UNIT = {"z1": (0, 1), "z2": (0, 1)}


def valid(result):
    curves = result[["q_lower", "q", "q_upper"]].to_dataarray()
    return (
        curves.notnull().all()
        and (curves.diff("p") >= 0).all()
        and (curves.diff("variable") >= 0).all()
    )


def read_only(data):
    for variable in data.data_vars.values():
        variable.values.flags.writeable = False
    return data


SAME = {
    "transposed": lambda d: d.transpose("p", "month", "site"),
    "shuffled": lambda d: d.isel(
        site=np.r_[5:14, :5], month=np.r_[3:12, :3], p=slice(None, None, -1)
    ),
    "read-only": read_only,
    "dask": lambda d: d.chunk(site=5, p=3),
    "integer ids": lambda d: d.assign_coords(site=np.arange(14) * 97 % 14),
    "categorical ids": lambda d: d.assign_coords(site=pd.CategoricalIndex(d.site.values)),
    "aliases": lambda d: d.rename(site="station", lon="LON", lat="latitude").drop_vars(
        "spatial_ref"
    ),
    "CF attributes": lambda d: d.rename(lon="a", lat="b").reset_coords(),
    "0 to 360": lambda d: d.assign_coords(lon=d.lon % 360),
    "month names": lambda d: d.assign_coords(
        month=pd.date_range("2000", periods=12, freq="MS").month_name()
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_fit(network, quick_fit, model, fit, form):
    other = quick_fit(SAME[form](network), model=model, covariate_bounds=UNIT)
    xr.testing.assert_equal(other.posterior.beta, fit.posterior.beta)
    if form == "shuffled":
        expected = fit.sildor.predict(draws=30)
        xr.testing.assert_allclose(other.sildor.predict(draws=30).sortby("site"), expected)


def test_float32(network, quick_fit, model):
    single = network.astype("f4").assign_coords(p=network.p.astype("f4"))
    found, expected = (
        quick_fit(d, model=model) for d in (single, network.astype("f4").astype(float))
    )
    xr.testing.assert_equal(found.posterior.beta, expected.posterior.beta)


@pytest.mark.parametrize("shift", [95, 275])
def test_networks_across_greenwich_and_the_date_line(network, quick_fit, model, shift):
    east = network.assign_coords(lon=(network.lon + shift) % 360)
    signed = east.assign_coords(lon=(east.lon + 180) % 360 - 180)
    one, two = (quick_fit(d, model=model) for d in (east, signed))
    xr.testing.assert_equal(one.posterior.to_dataset(), two.posterior.to_dataset())
    if model != "dor":
        assert one.sildor.structure()["range"].iloc[0] < 3000


@pytest.mark.parametrize("apart", [0, 1e-8])
def test_twin_stations_are_both_fitted(network, quick_fit, model, apart):
    network.lon[1], network.lat[1] = network.lon[0] + apart, network.lat[0]
    result = quick_fit(network, model=model).sildor.predict(draws=30)
    assert valid(result)
    if model != "dor":
        assert abs(result.q - network.true_q)[:2].mean() < 0.15


def test_gaps_are_fitted_on_what_is_there(network, quick_fit, model):
    network.q[0, 3], network.q[5], network.q[:, 10], network.z1[2, 2] = (np.nan,) * 4
    with pytest.warns(sg.SildorWarning, match=r"1 cells that lack the covariate 'z1'.*'005'.*'11'"):
        fit = quick_fit(network, model=model, covariate_bounds=UNIT)
    assert fit.observed_data.q.isel(p=0).count() == 13 * 11 - 2
    result = fit.sildor.predict(draws=30)
    assert result.q.isnull().sum() == result.q.sel(site="002", month=3).isnull().sum() == 9
    assert abs(result.q - network.true_q).mean() < (0.8 if model == "dor" else 0.15)


@pytest.mark.parametrize("months", [list(range(4, 11)), [1, 2, 3, 11, 12], [6, 7], 7])
def test_part_of_the_year(network, quick_fit, model, months):
    data = network.sel(month=months)
    if model == "paper" and months == 7:
        with pytest.raises(ValueError, match="first period"):
            quick_fit(data, model=model)
        return
    result = quick_fit(data, model=model).sildor.predict(draws=30)
    assert valid(result)
    assert result.month.values.tolist() == np.atleast_1d(months).tolist()
    assert abs(result.q - network.true_q).mean() < (0.9 if model == "dor" else 0.4)


@pytest.mark.parametrize(
    "labels",
    [np.arange(2000, 2012), pd.date_range("2000", periods=12, freq="QS"), list("abcdefghijkl")],
)
def test_other_time_axes_and_few_levels(network, quick_fit, model, labels):
    data = network.rename(month="when").assign_coords(when=labels).isel(p=[0, 4, 8])
    result = quick_fit(data, [], model).sildor.predict(draws=30)
    assert valid(result)
    assert result.q.dims == ("site", "when", "p")


@pytest.mark.parametrize("factor", [1e-9, 1e6])
@pytest.mark.parametrize("name", ["componentwise", "dor"])
def test_results_rescale_with_the_unit(network, quick_fit, factor, name):
    network.q[0, :3] = np.nan
    plain, scaled = (quick_fit(network.assign(q=network.q * f), model=name) for f in (1, factor))
    for method in (lambda f: f.sildor.predict(band="observed", draws=30), sg.effects):
        xr.testing.assert_allclose(method(scaled) / factor, method(plain), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("transform", [None, "sqrt"])
def test_zeros_and_ties_stay_within_bounds(network, quick_fit, model, transform):
    network["q"] = (network.q - 14).clip(min=0).round()
    network.q[:, 5] = 0
    fit = quick_fit(network, model=model, bounds=(0, 4), transform=transform)
    result = fit.sildor.predict(band="observed", draws=40)
    assert valid(result)
    assert (result.q_lower.min(), result.q_upper.max()) == (0, 4)
    assert np.isfinite(fit.sildor.effects().to_dataarray()).all()


def test_negative_values(network, quick_fit, model):
    result = quick_fit(network.assign(q=network.q - 50), model=model).sildor.predict(draws=30)
    assert abs(result.q + 50 - network.true_q).mean() < (0.8 if model == "dor" else 0.15)


def test_categories_become_indicators(network, quick_fit, model):
    land = xr.DataArray(
        np.random.default_rng(0).choice(["crop", "town", "wood"], (14, 12)), dims=("site", "month")
    )
    data = network.assign(land=land, q=network.q + 3 * (land == "town"))
    fit = quick_fit(data, ["z1", "z2", "land"], model)
    effects = fit.sildor.effects().estimate.mean("p")
    np.testing.assert_allclose(effects.sel(term=["land[town]", "land[wood]"]), [3, 0], atol=0.35)
    with pytest.raises(ValueError, match="category 'sea'"):
        fit.sildor.predict(data.assign(land="sea"))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(z1=d.z1 * 0 + 3), {}, "'z1' is constant"),
        (lambda d: d.assign(z2=2 * d.z1 + 1), {}, "'z1', 'z2' are collinear"),
        (lambda d: d.assign(z1=d.z1 * np.nan), {}, "'z1' is missing"),
        (lambda d: d.assign(z1=d.z1.where(d.month > 1, np.inf)), {}, "'z1' holds infinite"),
        (lambda d: d.assign(z1=d.z1.expand_dims(a=2)), {}, "'z1' also varies along 'a'"),
        (lambda d: d.isel(site=[0, 1]), {}, "Too few stations: 2"),
        (lambda d: d.assign(q=d.q.where(d.p < 0.9, np.inf)), {}, "infinite at station '000'"),
        (lambda d: d.assign(q=-d.q), {}, "decreasing"),
        (lambda d: d.assign(q=d.q * np.nan), {}, "NaN in every cell"),
        (lambda d: d.assign(q=d.q * 0), {}, "constant"),
        (lambda d: d.assign_coords(lat=d.lat + 60), {}, "beyond 90"),
        (lambda d: d.assign_coords(lon=d.lon * 1e4), {}, "beyond 360"),
        (lambda d: d.assign_coords(lat=d.lat.where(d.site != "004")), {}, "NaN.*'004'"),
        (lambda d: d.assign_coords(site=["a"] * 14), {}, "station 'a'"),
        (lambda d: d.assign_coords(p=d.p * 100), {}, "levels from 0 to 1"),
        (lambda d: d.drop_vars(["lon", "lat"]), {}, "No coordinates"),
        (lambda d: d.drop_vars("q"), {}, "no variable 'q'"),
        (lambda d: d.drop_vars("z2"), {}, "'z2' is not in the data"),
        (lambda d: d.assign(q=(d.q - 8).clip(min=0)), {"transform": "log"}, "positive.*'sqrt'"),
        (lambda d: d.assign(q=d.q - 8), {"transform": "sqrt"}, "non-negative"),
        (None, {"transform": "cube"}, "transform"),
        (None, {"bounds": (3, 1)}, "bounds"),
        (None, {"bounds": 0}, "bounds"),
        (None, {"covariate_bounds": {"z1": (0.5, 1)}}, "covariate_bounds"),
        (None, {"covariate_bounds": {"z9": (0, 1)}}, "covariate_bounds"),
        (None, {"draws": 0}, "draws"),
        (None, {"chains": 1.5}, "chains"),
        (None, {"seed": -1}, "seed"),
    ],
)
def test_errors_come_before_sampling(network, model, monkeypatch, change, options, message):
    monkeypatch.setattr("sildor_geo._core.chains.warm_up", lambda *_: pytest.fail("sampled"))
    with pytest.raises(ValueError, match=message):
        sg.fit(change(network) if change else network, ["z1", "z2"], model, **options)


def test_a_covariate_of_time_alone_is_collinear_with_the_default_period_means(network):
    with pytest.raises(ValueError, match=r"'wave'.*collinear"):
        network.assign(wave=np.sin(network.month)).sildor.fit(["z1", "wave"])


@pytest.mark.parametrize(("name", "sites"), [("componentwise", 100_001), ("separable", 1001)])
def test_too_many_stations_are_refused_with_the_memory(network, name, sites):
    data = network.isel(site=np.arange(sites) % 14).assign_coords(site=np.arange(sites))
    with pytest.raises(ValueError, match=r"above the limit.*GB"):
        data.sildor.fit(model=name)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sg.Separable(time_functions=(4, 5)), "time_functions"),
        (lambda: sg.Separable(smoothness=0), "smoothness"),
        (lambda: sg.Separable(noise_prior=(1, -1)), "noise_prior"),
        (lambda: sg.Componentwise(shares=(0.5, 1)), "shares"),
        (lambda: sg.Componentwise(ranges=(9, 3)), "ranges"),
        (lambda: sg.DOR(degree=0), "degree"),
        (lambda: sg.simulate(seed=0).sildor.fit(model="kriging"), "'kriging' is unknown"),
    ],
)
def test_bad_settings(build, message):
    with pytest.raises(ValueError, match=message):
        build()
