"""`to_quantiles(reference=...)`, on synthetic measurements."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import sildor_geo as sg
from benchmarks.records import monthly, thin
from sildor_geo._edges.cli import main

EXTREMES = ["excess_min", "excess_low", "excess_high", "excess_max", "share_min", "share_max"]
ignore_uneven = pytest.mark.filterwarnings("ignore:.*The years that each station covers")


def error(found, truth):
    return np.sqrt(((found - truth) ** 2).mean()).item()


def as_dataset(table):
    data = table.set_index(["site", "time"])[["value"]].to_xarray()
    return data.assign_coords(table.groupby("site")[["x", "y"]].first().to_xarray())


@pytest.fixture(scope="module")
def referred(uneven):
    return sg.to_quantiles(uneven, covariates=["height", "fold"], reference="all")


@pytest.mark.parametrize("reference", ["all", (2003, 2008)])
def test_whole_records_keep_their_own_quantiles(whole, reference):
    rules = {"warmth": "total", "height": "mean"}
    first, last = (2001, 2010) if reference == "all" else reference
    plain = sg.to_quantiles(whole[whole.time.dt.year.between(first, last)], covariates=rules)
    found = sg.to_quantiles(whole, covariates=rules, reference=reference)
    names = ["q", "n_obs", "q_replicates", *EXTREMES, *rules]
    xr.testing.assert_allclose(found[names], plain[names], rtol=1e-12)
    assert found.attrs["time_coverage_end"] == f"{last}-12"


@pytest.mark.parametrize(
    ("rule", "by"),
    [("mean", "month"), ("total", "season"), ("quantiles", "month"), ("median", "half")],
)
@ignore_uneven
def test_quantiles_tails_and_covariates_come_close_to_the_whole_record_s(whole, uneven, rule, by):
    def pooled(table, **options):
        table = table.assign(half=np.where(table.time.dt.month > 6, "late", "early"))
        return sg.to_quantiles(table, by=by, covariates={"warmth": rule}, **options)

    truth, plain, found = pooled(whole), pooled(uneven), pooled(uneven, reference="all")
    for name in ("q", "warmth"):
        assert error(found[name], truth[name]) < error(plain[name], truth[name]) / 6
    largest, own, true = (data.q[..., -1] + data.excess_max for data in (found, plain, truth))
    assert error(largest, true) < error(own, true) / 2
    assert (found.n_completed == truth.n_obs).all()
    assert (found.n_obs == plain.n_obs).all()


def test_measurements_outside_the_years_help(whole, uneven):
    truth = sg.to_quantiles(whole[whole.time.dt.year >= 2009])
    found = sg.to_quantiles(uneven, reference=(2009, 2010))
    assert uneven.query("site == 'b'").time.dt.year.max() == 2004
    assert error(found.q.sel(site="b"), truth.q.sel(site="b")) < 0.25


def test_constant_measurements_stay_constant(uneven):
    assert (sg.to_quantiles(uneven.assign(value=3.0), reference="all").q == 3).all()


def test_cells_under_min_count_are_used(whole):
    year = whole[whole.time.dt.year == 2001]
    with pytest.warns(sg.SildorWarning, match="min_count=10.*reference='all'"):
        assert sg.to_quantiles(thin(year, "days")).q.isnull().mean() == 0.75
    found = sg.to_quantiles(thin(year, "days"), reference="all")
    assert found.q.notnull().all()
    assert error(found.q, sg.to_quantiles(year).q) < 0.35


@pytest.mark.parametrize("sampling", ["hourly", "monthly", "a day of its own each month"])
@ignore_uneven
def test_any_sampling_is_completed_at_its_own_pace(sampling):
    data, _, _ = monthly(0, 1, 0.2, sites=12, years=50)
    if sampling == "hourly":
        years = [pd.date_range(f"{y}-03-01", periods=120, freq="h") for y in range(2001, 2006)]
        data = data.assign_coords(time=np.concatenate(years))
    table = data.to_dataframe().reset_index()
    if sampling.startswith("a day"):
        table["time"] += pd.to_timedelta(2 * table.site + table.time.dt.year % 2, "D")
    truth, short = sg.to_quantiles(table), thin(table, "years")
    found = sg.to_quantiles(short, reference="all")
    assert (found.n_completed == truth.n_obs).all()
    assert error(found.q, truth.q) < error(sg.to_quantiles(short).q, truth.q) / 2


def test_order_unit_and_form_do_not_matter(uneven, referred):
    shuffled = uneven.sample(frac=1, random_state=0)
    shuffled = shuffled.assign(time=shuffled.time.astype(str), value=1.8 * shuffled.value + 32)
    found = sg.to_quantiles(shuffled, reference="all")
    np.testing.assert_allclose(found.q, 1.8 * referred.q + 32, rtol=1e-6)
    for data in (as_dataset(uneven), as_dataset(uneven).chunk(site=5)):
        np.testing.assert_allclose(data.sildor.to_quantiles(reference="all").q, referred.q)
    noleap = as_dataset(uneven).convert_calendar("noleap")
    assert error(sg.to_quantiles(noleap, reference="all").q, referred.q) < 0.05


@ignore_uneven
def test_a_lazy_dataset_stays_lazy_and_knows_the_same_years_as_a_table(uneven):
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = sg.to_quantiles(as_dataset(uneven).chunk(site=5, time=1000))
    names, table = ["n_by_year", "mean_by_year", "q_replicates"], sg.to_quantiles(uneven)
    xr.testing.assert_allclose(lazy[names].compute(), table[names])
    cell = uneven.query("site == 'b' and time.dt.year == 2003 and time.dt.month == 2").value
    found = table.sel(site="b", month=2, record_year=2003)
    assert (found.n_by_year, found.mean_by_year) == (28, pytest.approx(cell.mean()))


def test_uneven_records_get_a_warning_and_a_finding(whole, uneven, referred, quick_fit):
    def finding(data):
        return next(f for f in quick_fit(data, []).sildor.check() if f.name == "records")

    with pytest.warns(sg.SildorWarning, match="cells by over.*reference="):
        plain = sg.to_quantiles(uneven)
    assert not finding(plain).ok
    assert "reference=" in finding(plain).message
    assert finding(sg.to_quantiles(whole.sample(frac=0.7, random_state=0))).ok
    assert finding(referred).message == "All stations are referred to 2001-2010."


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": (1991, 2005)}, "no station measured: '1991'"),
        ({"reference": (2010, 2001)}, "first and last year"),
        ({"reference": "2001-2010"}, "first and last year"),
        ({"reference": 2001}, "first and last year"),
        ({"reference": "all", "by": "year"}, "keeps apart"),
    ],
)
def test_errors(uneven, options, message):
    with pytest.raises(ValueError, match=message):
        sg.to_quantiles(uneven, **options)


def test_a_gap_in_the_network_s_years_and_missing_times_are_errors(uneven):
    gap = uneven[uneven.time.dt.year != 2005]
    with pytest.raises(ValueError, match="no station measured: '2005'"):
        sg.to_quantiles(gap, reference=(2001, 2010))
    assert sg.to_quantiles(gap, reference="all").q.notnull().all()
    with pytest.raises(ValueError, match="needs measurements with their times"):
        sg.to_quantiles(gap.assign(month=gap.time.dt.month).drop(columns="time"), reference="all")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": sg.Componentwise(neighbours=6)},
        {"transform": "sqrt"},
        {"model": "separable"},
        {"model": "dor"},
    ],
    ids=["exact", "neighbours", "sqrt", "separable", "dor"],
)
def test_a_fit_covers_the_whole_records_and_survives_storage(
    whole, referred, quick_fit, options, tmp_path
):
    referred.sildor.to_zarr(tmp_path / "data.zarr")
    fit = quick_fit(sg.open_cube(tmp_path / "data.zarr"), [], **options)
    fit.sildor.to_zarr(tmp_path / "fit.zarr")
    truth, opened = sg.to_quantiles(whole).q, sg.open_fit(tmp_path / "fit.zarr")
    assert opened.identical(fit)
    for draws in (None, 100):
        found = opened.sildor.predict(band="observed", draws=draws)
        assert ((found.q_lower <= truth) & (truth <= found.q_upper)).mean() > 0.88


def test_a_completed_station_has_a_wider_band_than_a_whole_one(referred, quick_fit):
    fit = quick_fit(referred, [])
    draws = fit.sildor.sample(draws=200, seed=0).q.std("draw")
    for spread in (
        draws,
        *((r := fit.sildor.predict(draws=n)).q_upper - r.q_lower for n in (None, 99)),
    ):
        by_site = spread.mean(["month", "p"]).values.reshape(4, 4)
        assert by_site[:, 1:].min() > 1.5 * by_site[:, 0].max()


def test_dry_days_refer_to_the_same_years(whole, uneven, quick_fit):
    def rain(table):
        return table.assign(value=np.maximum(table.value - 14, 0) ** 2)

    fit = quick_fit(sg.to_quantiles(rain(uneven), reference="all"), [], bounds=(0, None))
    wet, own = ((rain(t).value > 0).groupby(t.site).mean().values for t in (whole, uneven))
    found = fit.sildor.exceedance(0, pool=True).probability
    assert abs(found - wet).mean() < abs(own - wet).mean() / 3


@ignore_uneven
def test_held_out_stations_do_not_help_to_complete_the_others(whole, uneven, referred):
    def held_out(data):
        return data.sildor.cross_validate("fold", chains=1, draws=20, warmup=10, seed=0).q

    spoiled = uneven.assign(value=uneven.value + (uneven.fold == 0) * uneven.time.dt.year % 7)
    spoiled = sg.to_quantiles(spoiled, covariates="fold", reference="all")
    assert error(spoiled.q[6:], referred.q[6:]) > 0.05
    found, truth = held_out(referred), sg.to_quantiles(whole).q
    np.testing.assert_array_equal(held_out(spoiled)[:6], found[:6])
    plain = held_out(sg.to_quantiles(uneven, covariates="fold"))
    assert error(found, truth) < 0.7 * error(plain, truth)
    converted = held_out(referred.assign(q=1.8 * referred.q + 32))
    np.testing.assert_allclose(converted, 1.8 * found + 32, rtol=1e-3)
    with pytest.raises(ValueError, match="lost 'q_measured'"):
        held_out(referred.drop_vars("q_measured"))


def test_the_plot_shows_each_station_s_years(referred):
    (axes, _) = referred.sildor.plot.records().axes
    names = [label.get_text() for label in axes.get_yticklabels()]
    shown = axes.images[0].get_array()
    assert shown[names.index("b")].filled(0).tolist() == [0, 0, 365, 366, *[0] * 6]
    assert (np.diff((~shown.mask).argmax(axis=1)) >= 0).all()
    with pytest.raises(ValueError, match="dated measurements"):
        sg.simulate(seed=0).sildor.plot.records()


def test_tables_and_the_command_line(uneven, referred, tmp_path):
    assert len(referred.sildor.to_geodataframe()) == referred.q.size
    uneven.rename(columns={"x": "lon", "y": "lat"}).to_csv(tmp_path / "a.csv", index=False)

    def run(reference):
        arguments = [str(tmp_path / "a.csv"), "--value", "value", "-o", str(tmp_path / "a.nc")]
        return CliRunner().invoke(main, ["quantiles", *arguments, "--reference", reference])

    assert "two years" in run("recent").output
    assert run("2001-2010").exit_code == 0
    assert error(xr.load_dataset(tmp_path / "a.nc").q.values, referred.q.values) < 0.02


def test_no_station_of_a_sparsely_sampled_network_is_dropped(data_dir):
    table = pd.read_csv(data_dir / "networks" / "pm25_frm_2014.csv.gz", dtype={"site": str})
    found = sg.to_quantiles(table, reference="all")
    assert found.q.notnull().any(["month", "p"]).sum() == table.site.nunique()
