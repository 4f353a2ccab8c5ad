import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from scipy import stats

import sildor_geo as sg

QUICK = {"covariates": ["z1", "z2"], "chains": 1, "draws": 30, "warmup": 15, "seed": 0}


@pytest.fixture
def folds(network):
    return xr.DataArray(np.arange(14) % 2, {"site": network.site.values})


@pytest.mark.filterwarnings("ignore:The target's")
def test_a_fold_is_a_fit_that_never_saw_its_stations(network, quick_fit, folds, model):
    # If anything were learned from the held-out stations, these would change it.
    network["z1"] = network.z1.where(folds == 0, 3 * network.z1)
    network["q"] = network.q.where(folds == 0, network.q**2)
    result = network.sildor.cross_validate(folds[::-1], model=model, **QUICK)
    fit = quick_fit(network.isel(site=slice(0, None, 2)), model=model)
    expected = fit.sildor.predict(
        network.isel(site=slice(1, None, 2)),
        band="observed",
        draws=None if model == "componentwise" else 400,
    )
    for name in ("q", "q_lower", "q_upper"):
        np.testing.assert_allclose(result[name][1::2], expected[name], rtol=1e-9)


def test_scores_are_the_textbook_ones_over_observed_cells(network):
    network.q[0, :5] = np.nan
    result = network.sildor.cross_validate(3, level=0.8, **QUICK)
    q, seen = network.q.values, network.q.notnull().values
    mean, lower, upper = (result[name].values for name in ("q", "q_lower", "q_upper"))
    assert result.mspe == pytest.approx(((mean - q)[seen] ** 2).mean())
    assert result.coverage == pytest.approx(((lower <= q) & (q <= upper))[seen].mean())
    penalty = 10 * ((lower - q) * (q < lower) + (q - upper) * (q > upper))
    assert result.interval_score == pytest.approx((upper - lower + penalty)[seen].mean())
    np.testing.assert_allclose(result.mspe_by_month, np.nanmean((mean - q) ** 2, axis=(0, 2)))
    assert sorted(np.bincount(result.fold)) == [4, 5, 5]


def test_spatial_blocks_are_compact(network):
    network["lon"] = network.lon + 40 * (np.arange(14) % 2)
    blocks = sg.spatial_blocks(network, 2).values
    assert len(set(blocks[::2])) == len(set(blocks[1::2])) == 1
    assert blocks[0] != blocks[1]


def test_compare_scores_every_candidate_on_the_same_folds(network, folds):
    data = network.assign(fold=folds.broadcast_like(network.z1).where(network.month > 2))
    table = data.sildor.compare(
        {"plain": "dor", "log": {"transform": "log"}}, folds="fold", **QUICK
    )
    assert table.mspe["log"] == network.sildor.cross_validate(folds, transform="log", **QUICK).mspe
    assert (
        table.mspe["plain"]
        == network.sildor.cross_validate(folds.values, model="dor", **QUICK).mspe
    )


def test_bad_folds(network, folds):
    for bad, message in [
        (1, "folds"),
        (15, "folds"),
        (folds * 0, "two different"),
        (folds[1:], "'000'"),
        ("fold", "neither"),
    ]:
        with pytest.raises(ValueError, match=message):
            network.sildor.cross_validate(bad)
    with pytest.raises(ValueError, match="Without fold 0: Too few stations"):
        network.sildor.cross_validate((network.site > "011").astype(int))
    with pytest.raises(TypeError, match="'modle'"):
        network.sildor.cross_validate(modle="dor")


def universal_kriging(distances, design, values, known):
    """Predict the (site, field) values at every site, from the known sites.

    Each field is linear in the design, with an exponential covariance plus a nugget. Its range
    and share maximise the likelihood on a grid, with the coefficients and variance profiled out.
    """
    x, y, n = design[known], values[known], known.sum()
    best, predicted = np.full(y.shape[1], -np.inf), np.full(values.shape, np.nan)
    for range_ in distances.max() * np.geomspace(0.01, 3, 12):
        for share in np.linspace(0, 0.99, 10):
            cross = share * np.exp(-distances[:, known] / range_)
            matrix = cross[known] + (1 - share) * np.eye(n)
            inverse = np.linalg.inv(matrix)
            coefficients = np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y)
            residuals = y - x @ coefficients
            variance = (residuals * (inverse @ residuals)).mean(axis=0)
            log_likelihood = -(n * np.log(variance) + np.linalg.slogdet(matrix).logabsdet) / 2
            better = log_likelihood > best
            best[better] = log_likelihood[better]
            predicted[:, better] = (design @ coefficients + cross @ inverse @ residuals)[:, better]
    return predicted


def cross_validated_kriging(data, names, folds):
    """Krige each month and level apart, from the stations of the other folds that have it."""
    lon, lat = (np.tile(data[name], (data.sizes["site"], 1)) for name in ("lon", "lat"))
    distances = pyproj.Geod(ellps="WGS84").inv(lon, lat, lon.T, lat.T)[2]
    predicted = xr.full_like(data.q, np.nan)
    for month in range(data.sizes["month"]):
        cells = data.isel(month=month)
        design = np.column_stack([np.ones(len(folds)), *(cells[name] for name in names)])
        observed = cells.q.notnull().all("p").values
        for fold in np.unique(folds):
            held = folds == fold
            kriged = universal_kriging(distances, design, cells.q.values, observed & ~held)
            predicted.values[held, month] = kriged[held]
    return predicted


def test_the_default_beats_kriging_on_a_real_network(data_dir):
    names = ["temp_clim_c", "precip_clim_mm"]
    with pytest.warns(sg.SildorWarning, match="min_count"):
        data = sg.to_quantiles(
            pd.read_csv(data_dir / "networks" / "nitrate.csv.gz"), covariates=[*names, "fold"]
        )
    result = data.sildor.cross_validate("fold", covariates=names, chains=1, draws=400, seed=0)
    kriged = cross_validated_kriging(data, names, result.fold.values)
    errors = (kriged - data.q).values[data.q.notnull()]
    assert result.mspe < 0.8 * np.mean(errors**2)
    assert 0.92 < result.coverage < 0.98
    # A month's 23 stations give its coverage a standard error of 0.045, if a cell's levels agree.
    np.testing.assert_allclose(result.coverage_by_month, 0.95, atol=0.1)
    assert result.coverage_by_month.std() < 0.045 and result.coverage_by_month.min() < 0.95


def test_dic_is_the_paper_definition(network, quick_fit):
    network.q[0, :3] = np.nan
    fit = quick_fit(network, [], sg.Separable(level_functions=1, time_functions=1))
    draws = fit.posterior.to_dataset().isel(chain=0, term=0, component=0)

    def deviance(draw):
        mean = (draw.loadings + draw.beta).values[:, None]
        return -2 * np.nansum(stats.norm.logpdf(network.q, mean, np.sqrt(draw.noise_variance)))

    average = np.mean([deviance(draws.isel(draw=d)) for d in range(30)])
    assert fit.sildor.dic() == pytest.approx(2 * average - deviance(draws.mean("draw")))


def test_dic_prefers_an_adequate_basis(quick_fit):
    data = sg.simulate(seed=0)
    sizes = {"degree": [1, 5], "level_functions": [1, 3], "time_functions": [3, 7]}
    table, best = data.sildor.select_basis(["z1", "z2"], model="paper", draws=40, seed=0, **sizes)
    assert best == sg.Separable(time_basis="paper")
    assert table.index[0] == (5, 3, 7)
    assert len(table) == 8
    small, adequate = (
        quick_fit(data, model=sg.Componentwise(degree=n)).sildor.dic() for n in (1, 5)
    )
    assert adequate < small
    assert 0 < adequate.attrs["effective_parameters"] < data.q.size


def findings(fit):
    return {finding.name: finding for finding in fit.sildor.check()}


def test_a_good_fit_passes_every_check():
    report = sg.simulate(seed=0).sildor.fit(["z1", "z2"], seed=0).sildor.check()
    # These curves come with no measurements to learn tails from, and need none.
    assert report.ok, report


@pytest.mark.filterwarnings("ignore:The data are never negative", "ignore:.*prior")
def test_each_check_can_fail_and_says_what_to_do(network, quick_fit, default_fit):
    short = findings(default_fit)
    assert "raise warmup" in short["r_hat"].message
    assert "raise draws" in short["ess"].message
    trend = network.assign(q=network.q + 3 * (network.lat - 35))
    assert (
        "longest range"
        in findings(quick_fit(trend, model=sg.Componentwise(ranges=(10, 20, 200))))["range"].message
    )
    spiked = network.assign(q=0.01 * network.q + 30 * network.z1**6 * (network.p > 0.85))
    found = findings(quick_fit(spiked, model=sg.DOR(degree=2)))
    assert not (found["basis"].ok or found["projection"].ok or found["bounds"].ok)
    assert findings(quick_fit(spiked, model="dor", bounds=(0, None)))["bounds"].ok
    assert not findings(quick_fit(network.assign(q=network.q / 1e3), model="separable"))[
        "priors"
    ].ok


def test_structure_finds_what_carries_the_variance(quick_fit):
    data = sg.simulate(49, 0).assign_coords(month=np.arange(1, 13))
    data["q"] = data.q + 5 * np.sin(3 * data.x) * np.cos(2 * np.pi * (data.month - 1) / 12)
    table = quick_fit(data).sildor.structure()
    assert table.index[0] == "shape 1, cosine 1"
    assert table.variance_fraction.sum() == pytest.approx(1)
    assert table.iloc[0].spatial_share > 0.9


@pytest.mark.filterwarnings("ignore::sildor_geo.SildorWarning")
def test_check_puts_what_fails_first_and_knows_the_bounds(network, quick_fit):
    below = network.assign(q=network.q - network.q.quantile(0.02).item())
    report = quick_fit(below, bounds=(0, None)).sildor.check()
    passed = [line[0] == "o" for line in str(report).splitlines() if line[0] != " "]
    assert passed == sorted(passed)
    assert not passed[0]
    assert "No answer goes below the bound of 0" in str(report)
    assert "[" not in str(report)
