"""A table in memory gets what a file gets."""

import warnings

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
import xarray as xr

import sildor_geo as sg


def table(sites=5, seed=0):
    rng, days = np.random.default_rng(seed), pd.date_range("2020-01-01", "2020-03-31")
    places = pd.DataFrame({"site": [f"s{i:02d}" for i in range(sites)]})
    places[["lon", "lat"]] = rng.uniform([5, 46], [11, 50], (sites, 2)).round(4)
    rows = places.merge(pd.DataFrame({"time": days}), how="cross")
    return rows.assign(value=rng.normal(20, 2, len(rows)).round(3))


def some(rows, rng):
    return rows.index.isin(rng.choice(rows.index, 4, replace=False))


FLAWS = {
    "fill": lambda t, rng: t.assign(value=t.value.mask(some(t, rng), rng.choice([-999, -9999.9]))),
    "copies": lambda t, rng: pd.concat([t, t[some(t, rng)]], ignore_index=True),
    "replicates": lambda t, rng: pd.concat([t, t[some(t, rng)].assign(value=7)], ignore_index=True),
    "resurveyed": lambda t, rng: t.assign(lon=t.lon + 1e-3 * some(t, rng)),
    "shuffled": lambda t, rng: t.sample(frac=1, random_state=rng).reset_index(drop=True),
    "one unit": lambda t, rng: t.assign(unit="ppb"),
    "two units": lambda t, rng: t.assign(unit=np.where(some(t, rng), "ppm", "ppb")),
    "two quantities": lambda t, rng: t.assign(parameter=np.where(some(t, rng), "o3", "no2")),
    "below a limit": lambda t, rng: t.assign(value=t.value.astype(object).mask(some(t, rng), "<2")),
}
# A file's messages also name the file, so they are compared by what they report.
REPORTS = ("mean missing", "repeating", "share their station", "detection limit", "mixes", "value=")


def outcome(make):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, said = make(), " ".join(str(w.message) for w in caught)
        except ValueError as error:
            result, said = None, str(error)
    return result, {report for report in REPORTS if report in said}


@pytest.mark.parametrize("seed", range(40))
def test_a_table_gives_the_same_as_a_file_and_in_memory(seed, tmp_path):
    rng, rows = np.random.default_rng(seed), table(seed=seed)
    for flaw in rng.choice(list(FLAWS), rng.integers(1, 4), replace=False):
        rows = FLAWS[flaw](rows, rng)
    rows.to_csv(path := tmp_path / "synthetic.csv", index=False)
    options = {"below_limit": 0.5} if rng.random() < 0.5 else {}
    stored, said = outcome(lambda: sg.to_quantiles(sg.read_table(path, **options)))
    held, also_said = outcome(lambda: sg.to_quantiles(rows, **options))
    assert said == also_said
    if stored is None:
        assert held is None and said
    else:
        xr.testing.assert_allclose(held.sortby("site"), stored)
        assert held.q.attrs.get("units") == stored.q.attrs.get("units")


def test_one_of_several_stacked_quantities_is_chosen_by_name():
    no2 = table().assign(parameter="no2", unit="ppb")
    both = pd.concat([no2, no2.assign(parameter="o3", unit="ppm", value=0.03)])
    with pytest.raises(ValueError, match=r"no2.*o3.*value="):
        sg.to_quantiles(both)
    chosen = sg.to_quantiles(both, value="NO2").q
    np.testing.assert_array_equal(chosen, sg.to_quantiles(table()).q)
    assert chosen.units == "ppb"


def test_fill_values_are_missing_in_outcomes_and_covariates():
    rows = table().assign(wind=3.0)
    rows.loc[:4, ["value", "wind"]] = -999
    with pytest.warns(sg.SildorWarning, match="5 cell.*-999"):
        found = sg.to_quantiles(rows, covariates=["wind"])
    np.testing.assert_array_equal(found.q, sg.to_quantiles(rows[5:]).q)
    assert (found.wind == 3).all()
    with pytest.warns(sg.SildorWarning, match="-999"):
        assert (sg.pool_covariates(rows, ["wind"]).wind == 3).all()


@pytest.mark.parametrize(
    "form",
    [
        polars.from_pandas,
        lambda t: polars.from_pandas(t).lazy(),
        pyarrow.Table.from_pandas,
        lambda t: t.set_index(["site", "time"]),
        lambda t: t.set_index("time").rename_axis(None),
        lambda t: t.astype({"value": object, "height": object}).replace(100.0, pd.NA),
        lambda t: t.convert_dtypes(),
    ],
)
def test_other_forms_of_a_table_give_the_same(form):
    rows = table().assign(height=lambda t: 100.5 + t.lon)
    rows.loc[0, "height"] = np.nan
    expected = sg.to_quantiles(rows, covariates=["height"])
    xr.testing.assert_allclose(sg.to_quantiles(form(rows), covariates=["height"]), expected)
    np.testing.assert_allclose(
        sg.pool_covariates(form(rows), ["height"]).height.max("month"), 100.5 + expected.lon
    )


def test_a_target_passes_the_gate_too(default_fit):
    points = pd.DataFrame({"lon": [-95.0, -96], "lat": 38.0, "z1": [0.5, -999], "z2": 0.5})
    with pytest.warns(sg.SildorWarning, match="-999"):
        found = default_fit.sildor.predict(polars.from_pandas(points)).q
    np.testing.assert_allclose(found[:1], default_fit.sildor.predict(points[:1]).q, rtol=1e-5)
    assert found[1].isnull().all()


def test_values_below_a_limit_leave_higher_quantiles_exact():
    rows = table(1)
    reported = rows.assign(value=rows.value.astype(object).mask(rows.value < 19, "<19"))
    with pytest.raises(ValueError, match="below_limit="):
        sg.to_quantiles(reported)
    with pytest.warns(sg.SildorWarning, match="detection limit"):
        found = sg.to_quantiles(reported, below_limit=0.5).q
    upper = {"p": slice(0.6, 1)}
    np.testing.assert_allclose(found.sel(upper), sg.to_quantiles(rows).q.sel(upper))
    assert (found[..., 0] == 9.5).all()


def test_rain_without_bounds_is_warned_of(quick_fit):
    rain = sg.to_quantiles(table(12).assign(value=lambda t: (t.value - 21).clip(0)))
    with pytest.warns(sg.SildorWarning, match=r"bounds=\(0, None\)"):
        quick_fit(rain, ())
    assert quick_fit(rain, (), bounds=(0, None)).sildor.predict().q.min() == 0


@pytest.mark.parametrize("model", ["separable", "paper"])
def test_priors_that_dominate_are_warned_of(network, quick_fit, model):
    with pytest.warns(sg.SildorWarning, match="prior"):
        quick_fit(network.assign(q=network.q * 1e-6), model=model, bounds=(0, None))


def test_an_id_is_one_station_as_a_float_and_as_text():
    rows = table(2)
    ids = rows.site.map({"s00": 1001.0, "s01": "B2"}).mask(rows.index < 40, "1001")
    found = sg.to_quantiles(rows.assign(site=ids))
    assert found.site.values.tolist() == ["1001", "B2"]
    np.testing.assert_array_equal(found.q, sg.to_quantiles(rows).q)


@pytest.mark.parametrize("pool", [sg.to_quantiles, sg.pool_covariates])
def test_a_covariate_may_lie_below_a_detection_limit(pool):
    rows = table(2)
    limited = rows.assign(h=rows.value.astype(str).mask(rows.index % 9 == 0, "<5"))
    with pytest.warns(sg.SildorWarning, match="kept at 0.5 times"):
        found = pool(limited, covariates=["h"], below_limit=0.5)
    expected = pool(rows.assign(h=rows.value.mask(rows.index % 9 == 0, 2.5)), covariates=["h"])
    xr.testing.assert_allclose(found.h, expected.h)
    with pytest.warns(sg.SildorWarning, match="pass below_limit.*kept as text"):
        pool(limited, covariates=["h"])
    classes = pool(rows.assign(h=rows.site.map({"s00": "<5", "s01": "5-10"})), covariates=["h"])
    assert set(classes.h.values.ravel()) == {"<5", "5-10"}
