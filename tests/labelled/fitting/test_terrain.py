"""Seasonal slopes, the learned distance and noise by count, on synthetic data."""

import numpy as np
import pytest
import xarray as xr

import sildor_geo as sg
from benchmarks import calibration

UNIT = {"z1": (0, 1), "z2": (0, 1)}
PLAIN = sg.Componentwise(seasonal_slopes=False, learned_distance=False, count_noise=False)


@pytest.mark.filterwarnings("ignore:The chains have not converged")
def test_a_seasonal_slope_is_recovered_with_calibrated_bands():
    errors, covered = np.transpose([calibration.seasonal(seed, 0.8, 100) for seed in range(4)])
    assert errors.max() < 0.1
    assert covered.mean() == pytest.approx(0.8, abs=0.1)


def test_effects_by_period_keep_their_labels_and_average_to_the_effects(network, quick_fit, model):
    winter = network.sel(month=[1, 2, 11, 12])
    data = winter.assign(q=winter.q + 200 * winter.p + 6 * winter.z1 * (winter.month == 11))
    fit = quick_fit(data, model=model)
    found = fit.sildor.effects(by_period=True).estimate
    assert found.dims == ("term", "month", "p")
    xr.testing.assert_allclose(found.mean("month"), fit.sildor.effects().estimate)
    if model == "componentwise":
        assert found.sel(term="z1").mean("p").idxmax() == 11


def test_a_scenario_moves_predictions_by_the_effect(network, quick_fit):
    data = network.assign(q=network.q + 200 * network.p, height=network.lat**2)
    fit = quick_fit(data, ["z1", "height"], covariate_bounds={"z1": (0, 2)})
    new = data.drop_vars("site")
    base, warm = (fit.sildor.predict(d, draws=30).q for d in (new, new.assign(z1=new.z1 + 0.5)))
    slope = fit.sildor.effects(by_period=True, per_unit=True).estimate.sel(term="z1", drop=True)
    np.testing.assert_allclose(warm - base, (slope / 2).broadcast_like(base), atol=1e-8)


def test_summits_resemble_summits_and_structure_says_so(quick_fit):
    data = sg.simulate(100, seed=0, n_periods=3, variances=(0.01, 0.01))
    height = xr.DataArray(np.random.default_rng(0).uniform(0, 3000, 100), dims="site")
    data = data.assign(q=data.q + 2 * np.sin(height / 400), height=height.assign_attrs(units="m"))
    old, new = data.isel(site=np.arange(100) % 5 > 0), data.isel(site=slice(0, None, 5))
    options = {"covariate_bounds": UNIT | {"height": (0, 3000)}}
    fits = [quick_fit(old, [*UNIT, "height"], m, **options) for m in ("componentwise", PLAIN)]
    learned, plain = (((fit.sildor.predict(new).q - new.q) ** 2).mean() for fit in fits)
    assert learned < plain / 3
    assert fits[0].sildor.structure().distance.iloc[0].startswith("1,000 m of height counts as")
    assert "distance" not in fits[1].sildor.structure()
    assert "seasonal" not in fits[1].posterior


def test_the_observed_band_follows_the_count(network, quick_fit):
    counts = xr.DataArray(np.resize([12, 40, 160], 14), dims="site")
    data = network.assign(n_obs=counts)

    def width(fit, target):
        result = fit.sildor.predict(target, band="observed")
        return (result.q_upper - result.q_lower).mean().item(), result.q_upper.attrs

    fit, plain = quick_fit(data), quick_fit(data, model=PLAIN)
    few, usual, many = (width(fit, network.assign(n_obs=n))[0] for n in (10, 40, 400))
    assert few > 1.1 * usual > 1.1 * many
    unknown, attrs = width(fit, network)
    assert (unknown, attrs["typical_count"]) == (usual, 40)
    assert width(plain, network.assign(n_obs=10)) == width(plain, network)
