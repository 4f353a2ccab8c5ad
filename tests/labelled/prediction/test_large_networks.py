"""The neighbour solver, and predictions from moments, on synthetic data."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import sildor_geo as sg
from benchmarks.national import synthetic
from sildor_geo._core.solvers import approaches

NAMES = ["height", "warmth"]
UNIT = {"covariate_bounds": dict.fromkeys(NAMES, (0, 1))}


@pytest.fixture(scope="module")
def data():
    return synthetic(150).isel(p=[0, 4, 9, 14, 18])


@pytest.fixture(scope="module")
def local_fit(data, quick_fit):
    return quick_fit(data.isel(site=slice(120)), NAMES, sg.Componentwise(neighbours=12), **UNIT)


def test_size_chooses_the_solver_which_then_predicts_as_well(
    data, quick_fit, monkeypatch, tmp_path
):
    old, new = data.isel(site=slice(120)), data.isel(site=slice(120, None))
    exact = quick_fit(old, NAMES, **UNIT)
    monkeypatch.setattr(approaches, "MOST_EXACT", 100)
    quick_fit(old, NAMES, **UNIT).sildor.to_zarr(tmp_path / "fit.zarr")
    monkeypatch.undo()
    local = sg.open_fit(tmp_path / "fit.zarr")
    assert exact.constant_data.sildor_neighbours == 0 < local.constant_data.sildor_neighbours
    errors = [((fit.sildor.predict(new).q - new.q) ** 2).mean().item() for fit in (exact, local)]
    assert errors[1] == pytest.approx(errors[0], rel=0.1)
    gaps, truth = local.sildor.predict(band="observed"), synthetic(150).q[:120]
    widths = (gaps.q_upper - gaps.q_lower).mean("p")
    assert widths.where(truth[..., 0].isnull()).mean() > widths.mean()
    assert np.isfinite(local.sildor.dic())


def test_a_map_has_no_seams(local_fit):
    def largest_step(count):
        line = pd.DataFrame(
            {"x": np.linspace(0.3, 0.6, count), "y": 0.5, "height": 0.5, "warmth": 0.5}
        )
        return abs(
            local_fit.sildor.predict(line, periods=7, p=0.5).to_dataarray().diff("site")
        ).max()

    # A jump would stay as large however fine the steps.
    assert largest_step(4000) < largest_step(400) / 5


def test_joint_draws_and_regions_agree_with_the_bands(local_fit, data):
    points = data.isel(site=[0, 130, 131, 131]).assign_coords(site=[0, 200, 201, 202])
    draws = local_fit.sildor.sample(points, 1000, seed=0).q
    band = local_fit.sildor.predict(points, 0.8)
    assert ((draws >= band.q_lower) & (draws <= band.q_upper)).mean() == pytest.approx(
        0.8, abs=0.03
    )
    correlation = np.corrcoef(draws.sel(month=7, p=0.5).T)
    assert correlation[2, 3] > correlation[1, 2] + 0.1
    grid = sg.make_grid((0, 0, 1, 1), 0.05, None).assign(height=0.5, warmth=0.5)
    mean = local_fit.sildor.regional_mean(
        geopandas.GeoSeries([shapely.box(0, 0, 1, 1)]), grid, seed=0
    )
    np.testing.assert_allclose(
        mean.q[0], local_fit.sildor.predict(grid).q.mean(["y", "x"]), atol=0.05
    )


def test_empty_cells_are_stored_once_and_not_per_draw(local_fit):
    assert "empty_cell" not in local_fit.posterior.dims
    assert (
        local_fit.constant_data.sizes["empty_cell"]
        == local_fit.observed_data.q[..., 0].isnull().sum()
    )


@pytest.mark.parametrize(
    "options", [{"bounds": (1, None)}, {"transform": "log"}, {"transform": "sqrt"}]
)
@pytest.mark.parametrize("band", ["latent", "observed"])
def test_moments_agree_with_many_draws(quick_fit, options, band):
    data = sg.simulate(30, 0, gaps=0.05, n_periods=4, p=[0.1, 0.3, 0.5, 0.7, 0.9], range=0.3)
    data = data.assign(q=np.exp((data.q - 5) / 5))
    fit = quick_fit(
        data.isel(site=slice(24)),
        draws=300,
        covariate_bounds={"z1": (0, 1), "z2": (0, 1)},
        **options,
    )
    found, drawn = (fit.sildor.predict(data, band=band, draws=draws) for draws in (None, 1500))
    misses = np.sqrt(((found - drawn) ** 2).mean() / ((drawn.q_upper - drawn.q_lower) ** 2).mean())
    assert misses.q < 0.015
    assert max(misses.q_lower, misses.q_upper) < 0.06


def test_a_cube_from_moments_does_not_depend_on_its_chunks(default_fit, grid):
    whole, parts = (default_fit.sildor.predict(g).compute() for g in (grid, grid.chunk(x=5, y=7)))
    xr.testing.assert_allclose(whole, parts, rtol=1e-6)


def test_neighbours_predict_from_as_many_draws_as_were_asked_for(local_fit, data):
    points = data.isel(site=slice(118, 124))
    default = local_fit.sildor.predict(points)
    few, many = (abs(local_fit.sildor.predict(points, draws=n) - default) for n in (4, 2000))
    assert 0 < many.q_upper.mean() < few.q_upper.mean() / 5


@pytest.mark.filterwarnings("ignore:The target's")
@pytest.mark.parametrize("neighbours", [None, 24])
def test_a_scenario_at_the_stations_carries_the_uncertainty_of_the_slope(quick_fit, neighbours):
    model = sg.Componentwise(seasonal_slopes=False, neighbours=neighbours)
    data = sg.simulate(25, seed=0, n_periods=4, gaps=0.05, p=[0.1, 0.3, 0.5, 0.7, 0.9])
    data = data.assign(q=data.q + 50 * data.p, h=data.z1.isel(period=0, drop=True))
    fit = quick_fit(data, ["h"], model, covariate_bounds={"h": (0, 3)}, draws=300)
    now, shifted = (fit.sildor.predict(data.assign(h=data.h + step)) for step in (0, 2))
    added = ((shifted.q_upper - shifted.q_lower) ** 2 - (now.q_upper - now.q_lower) ** 2) / 3.92**2
    slope_variance = fit.posterior.beta.sel(term="h").var(["chain", "draw"])
    expected = slope_variance.mean() * (2 / 3) ** 2
    assert added.mean().item() == pytest.approx(expected.item(), rel=0.15)
