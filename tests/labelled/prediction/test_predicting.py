import dask
import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from scipy import stats
from scipy.spatial.distance import cdist

import sildor_geo as sg

POINTS = pd.DataFrame({"lon": [-95.0, -93.2], "lat": [38.0, 40.1], "z1": [0.2, 0.9], "z2": 0.5})


def rising(result):
    return not (result.diff("p").to_dataarray() < 0).any()


@pytest.mark.filterwarnings("ignore:The target's")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("draws", [None, 25])
def test_no_curve_ever_decreases(quick_fit, model, seed, draws):
    rng = np.random.default_rng(seed)
    data = sg.simulate(
        9, seed, effects=[lambda p: 0.01 * p, lambda p: -p, np.sin], gaps=0.1, n_periods=4
    )
    transform = [None, "sqrt", "log"][seed]
    fit = quick_fit(data.assign(q=np.exp(data.q / 2)), model=model, transform=transform)
    target = pd.DataFrame(
        rng.uniform([0, 0, -2, -2], [1, 1, 3, 3], (70, 4)), columns=["x", "y", "z1", "z2"]
    )
    for places in (None, target):
        results = [
            fit.sildor.predict(places, 0.8, band, draws=draws) for band in ("latent", "observed")
        ]
        for result in [*results, fit.sildor.sample(places, 25, seed=seed)]:
            assert np.isfinite(result.to_dataarray()).all()
            assert rising(result)


def test_separable_prediction_is_the_dense_kriging_of_its_draws(quick_fit):
    data = sg.simulate(16, 0, effects=[lambda p: 80 * p], range=0.4, n_periods=2)
    model = sg.Separable(level_functions=1, time_functions=1)
    fit = quick_fit(data, [], model, draws=1000, warmup=100)
    draws, sites = fit.posterior.to_dataset().isel(chain=0), np.c_[data.x, data.y]
    x = cdist(np.vstack([sites, [0.4, 0.1]]), sites) / draws["range"].values[:, None, None]
    share = draws.spatial_share.values[:, None, None]
    full = share * (1 + x) * np.exp(-x) + (1 - share) * np.eye(17, 16)
    weights = np.linalg.solve(full[:, :16], full[:, 16, :, None])[..., 0]
    mean = draws.beta.values[:, 0, 10] + (weights * draws.loadings.values[..., 0]).sum(axis=1)
    variance = draws.variance.values[:, 0] * (1 - (weights * full[:, 16]).sum(axis=1))
    for band, extra in (("latent", 0), ("observed", draws.noise_variance.values)):
        found = fit.sildor.predict(
            pd.DataFrame({"x": [0.4], "y": [0.1]}), 0.8, band, draws=1000, p=0.5, periods=1
        )
        assert found.q.item() == pytest.approx(mean.mean(), abs=0.01)
        below = stats.norm.cdf([found.q_lower, found.q_upper], mean, np.sqrt(variance + extra))
        np.testing.assert_allclose(below.mean(axis=1), [0.1, 0.9], atol=0.025)


@pytest.mark.parametrize("transform", [None, "log", "sqrt"])
def test_bands_are_order_statistics_of_the_back_transformed_draws(network, quick_fit, transform):
    # At fitted stations the separable model adds no randomness, so the two calls share draws.
    fit = quick_fit(network, model="separable", transform=transform, draws=60)
    draws, found = fit.sildor.sample(draws=60).q, fit.sildor.predict(level=0.8, draws=60)
    expected = np.quantile(draws, [0.1, 0.9], axis=0, method="weibull")
    np.testing.assert_allclose([found.q_lower, found.q_upper], expected, rtol=1e-7)
    np.testing.assert_allclose(found.q, draws.mean("draw"), rtol=1e-7)
    assert abs(found.q / network.true_q - 1).mean() < 0.05
    assert fit.sildor.effects().attrs["transform"] == (transform or "none")


@pytest.fixture(scope="module")
def joint(fit):
    """Three points, of which the first and last are close, and joint draws there."""
    points = pd.concat([POINTS, POINTS[:1].assign(lon=-95.01)])
    return points, fit.sildor.sample(points, 1500, seed=0).q


@pytest.mark.parametrize("draws", [None, 1500])
def test_joint_draws_agree_with_the_bands_and_are_correlated(fit, joint, draws):
    points, sample = joint
    band = fit.sildor.predict(points, 0.8, draws=draws)
    inside = (sample >= band.q_lower) & (sample <= band.q_upper)
    # DOR's draws only repeat its 30 stored ones, and each end of the band may fall on one.
    on_ends = 2 / 30 * ("range" not in fit.posterior)
    assert 0.8 - 0.02 < inside.mean() < 0.8 + 0.02 + on_ends
    correlation = np.corrcoef(sample.sel(month=7, p=0.5).T)
    assert correlation[0, 2] > max(0.2, correlation[0, 1])


def test_observed_band_holds_the_latent_one_around_the_same_mean(fit):
    latent, observed = (fit.sildor.predict(band=band) for band in ("latent", "observed"))
    xr.testing.assert_identical(latent.q, observed.q)
    assert (latent.q_upper > latent.q_lower).all()
    assert (observed.q_upper - latent.q_upper).min() >= 0
    assert (observed.q_upper - latent.q_upper).mean() > 0.01


def test_a_new_point_never_shares_a_station_nugget(default_fit, network):
    own = default_fit.sildor.predict()
    xr.testing.assert_allclose(
        default_fit.sildor.predict(network.isel(site=[3, 1])), own.isel(site=[3, 1])
    )
    renamed = default_fit.sildor.predict(network.assign_coords(site=np.arange(100, 114)))
    assert (renamed.q_upper - renamed.q_lower).mean() > 2 * (own.q_upper - own.q_lower).mean()


def in_crs(crs):
    shapes = geopandas.points_from_xy(POINTS.lon, POINTS.lat, crs=4326)
    return geopandas.GeoDataFrame(POINTS[["z1", "z2"]], geometry=shapes).to_crs(crs)


TARGETS = {
    "Dataset": lambda: POINTS.rename_axis("station").to_xarray(),
    "0 to 360": lambda: POINTS.assign(lon=POINTS.lon + 360).rename(columns={"lat": "Latitude"}),
    "projected": lambda: in_crs(5070),
    "feet": lambda: in_crs(2263),
    "long": lambda: POINTS.merge(pd.DataFrame({"month": range(12, 0, -1)}), how="cross"),
}


@pytest.mark.parametrize("form", TARGETS)
@pytest.mark.parametrize("draws", [None, 20])
def test_forms_of_points(fit, form, draws):
    found, expected = (fit.sildor.predict(t, draws=draws) for t in (TARGETS[form](), POINTS))
    np.testing.assert_allclose(found.to_dataarray(), expected.to_dataarray(), atol=1e-6)


@pytest.mark.parametrize("draws", [None, 20])
def test_a_choice_of_months_and_levels_is_a_slice_of_the_whole(fit, grid, draws):
    whole = fit.sildor.predict(grid, draws=draws).compute()
    part = fit.sildor.predict(grid, None, draws=draws, periods=[7, 1], p=[0.5, 0.9])
    xr.testing.assert_allclose(part, whole[["q"]].sel(month=[7, 1], p=[0.5, 0.9]))
    for month in (3, [3]):
        xr.testing.assert_allclose(
            fit.sildor.predict(grid.sel(month=month), draws=draws), whole.sel(month=month)
        )


@pytest.mark.parametrize("draws", [None, 20])
def test_cubes_are_lazy_and_independent_of_chunks_and_equal_to_points(fit, grid, draws):
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        cube = fit.sildor.predict(grid.chunk(x=5, y=7, month=4), draws=draws)
    assert (cube.q.dims, cube.q.dtype) == (("month", "p", "y", "x"), np.float32)
    cube = cube.compute(scheduler="threads")
    xr.testing.assert_allclose(
        cube, fit.sildor.predict(grid, draws=draws).compute(scheduler="sync"), rtol=2e-7
    )
    assert (cube.q.notnull() == grid.mask).all()
    cell = {"x": 4, "y": 8}
    point = fit.sildor.predict(grid.isel(cell), draws=draws)
    np.testing.assert_allclose(
        point.to_dataarray()[:, 0], cube.isel(cell).to_dataarray(), rtol=2e-7
    )


def test_the_graph_is_small_and_holds_the_posterior_once(default_fit):
    grid = sg.make_grid((-100, 35, -90, 42), 0.01, 4326).assign(z1=0.5, z2=0.5)
    cube = default_fit.sildor.predict(grid)
    keys = [str(key) for key in cube.__dask_graph__()]
    assert cube.q.dims == ("month", "p", "lat", "lon")
    assert sum(key.startswith("posterior") for key in keys) == 1
    assert len(keys) < 10 * cube.q.data.npartitions < 2000


@pytest.mark.parametrize("draws", [None, 20])
def test_a_curvilinear_grid(fit, grid, draws):
    lon, lat = pyproj.Transformer.from_crs(5070, 4326, always_xy=True).transform(
        *np.meshgrid(grid.x, grid.y)
    )
    curved = grid.drop_vars(["x", "y", "spatial_ref"]).assign_coords(
        lon=(("y", "x"), lon), lat=(("y", "x"), lat)
    )
    np.testing.assert_allclose(
        *(fit.sildor.predict(g, draws=draws).q for g in (curved, grid)), rtol=1e-6
    )


def test_monthly_covariates_serve_a_seasonal_fit(network, quick_fit, grid):
    fit = quick_fit(
        network.groupby(
            xr.DataArray(
                np.roll(np.repeat(["DJF", "MAM", "JJA", "SON"], 3), -1), dims="month", name="season"
            )
        ).mean(),
        covariate_bounds={"z1": (0, 1), "z2": (0, 1)},
    )
    summer = grid.sel(month=[6, 7, 8]).mean("month").assign_coords(season="JJA")
    xr.testing.assert_allclose(
        fit.sildor.predict(grid).sel(season="JJA"), fit.sildor.predict(summer)
    )
    curves = grid.z1.broadcast_like(network.p).broadcast_like(grid.month)
    with pytest.raises(ValueError, match="their mean is not a season's"):
        fit.sildor.predict(grid.assign(z1=curves))


def test_coordinates_can_be_covariates_in_any_crs(network, quick_fit):
    data = network.assign_coords(lon=network.lon % 360)
    fit = quick_fit(data.assign(q=data.q + 5 * data.lon - 2 * data.lat), ["lon", "lat"], "dor")
    expected = network.q.mean() + 5 * 265 - 2 * 38
    for target in (POINTS, in_crs(5070)):
        assert fit.sildor.predict(target).q[0].mean() == pytest.approx(float(expected), abs=1)


@pytest.mark.parametrize("draws", [None, 10])
def test_a_missing_covariate_gives_nan(fit, grid, draws):
    grid.z1[2, 6, 6] = np.nan
    cube = fit.sildor.predict(grid, draws=draws).isel(y=6, x=6)
    assert (
        cube.to_dataarray().isnull().sum() == cube.sel(month=3).to_dataarray().isnull().sum() == 27
    )


@pytest.mark.parametrize("draws", [None, 5])
def test_extrapolation_warns(default_fit, grid, draws):
    with pytest.warns(sg.SildorWarning, match="'z1' reaches 0.2 to 5, outside"):
        default_fit.sildor.predict(POINTS.assign(z1=[0.2, 5]))
    lazy = default_fit.sildor.predict(grid.assign(z2=grid.z2 + 1).chunk(x=4), draws=draws)
    with pytest.warns(sg.SildorWarning, match="'z2' reaches") as caught:
        lazy.compute(scheduler="sync")
    assert len(caught) == 1
    swapped = in_crs(5070).get_coordinates().assign(z1=0.5, z2=0.5)
    for table in (
        swapped.rename(columns={"x": "y", "y": "x"}),
        swapped.assign(x=swapped.x / 1e3, y=swapped.y / 1e3),
    ):
        table.attrs["crs"] = "EPSG:5070"
        with pytest.warns(sg.SildorWarning, match=r"[\d,]+ km from the nearest station"):
            default_fit.sildor.predict(table)


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (POINTS.drop(columns="z2"), {}, "lacks the covariate 'z2'.*give a table that column"),
        (POINTS.assign(lat=np.nan), {}, "NaN"),
        (POINTS.assign(lat=95), {}, "beyond 90"),
        (POINTS.assign(site="a"), {}, "'a' has more than one position"),
        (POINTS.assign(month=13), {}, "no month '13'"),
        (POINTS, {"p": 1}, "strictly between 0 and 1"),
        (POINTS, {"level": 95}, "level"),
        (POINTS, {"band": "wide"}, "band"),
        (POINTS, {"draws": 10**8}, "GB of memory"),
    ],
)
def test_errors(default_fit, target, options, message):
    with pytest.raises(ValueError, match=message):
        default_fit.sildor.predict(target, **options)


def test_exceedance_inverts_the_drawn_curves(network, quick_fit):
    fit = quick_fit(network, model="separable", draws=40)
    draws = fit.sildor.sample(draws=40).q.values
    expected = 1 - np.apply_along_axis(lambda q: np.interp(12, q, network.p.values), -1, draws)
    assert (draws[..., 0] < 12).all()
    found = fit.sildor.exceedance(12, level=0.8, draws=40)
    np.testing.assert_allclose(found.probability, expected.mean(axis=0), atol=1e-7)
    np.testing.assert_allclose(
        found.probability_upper,
        np.maximum(np.quantile(expected, 0.9, axis=0, method="weibull"), expected.mean(axis=0)),
        atol=1e-7,
    )


@pytest.mark.parametrize("draws", [None, 20])
def test_thresholds_beyond_the_levels_are_flagged(fit, grid, draws):
    found = fit.sildor.exceedance([-100, 12, 100], grid, draws=draws).isel(x=6, y=6).compute()
    np.testing.assert_allclose(found.probability[:, [0, 2]], [[1, 0]] * 12, atol=1e-3)
    assert (found.beyond_levels == [-1, 0, 1]).all()


def test_joint_draws_refuse_a_result_that_is_too_large(default_fit):
    points = pd.concat([POINTS] * 25_000, ignore_index=True)
    with pytest.raises(ValueError, match=r"0,000 places would need about .* GB.* in batches"):
        default_fit.sildor.sample(points)


def test_regional_means_weight_cells_by_true_area(fit):
    grid = sg.make_grid((-100, 35, -90, 42), 1, 4326)
    grid = grid.assign(z1=(grid.lat - 35) / 7, z2=0.5)
    boxes = [shapely.box(-98, 36, -94.5, 41), shapely.box(0, 0, 1, 1)]
    regions = geopandas.GeoDataFrame({"name": ["in", "out"]}, geometry=boxes, crs=4326)
    with pytest.warns(sg.SildorWarning, match="'out' overlap no"):
        found = fit.sildor.regional_mean(regions, grid, names="name", draws=600, periods=7, seed=0)
    inside = grid.sel(lon=slice(-98, -94), lat=slice(41, 36))
    weights = np.cos(np.radians(inside.lat)) * xr.where(inside.lon > -95, 0.5, 1)
    means = (
        fit.sildor.sample(inside, 600, periods=7, seed=1).q.weighted(weights).mean(["lat", "lon"])
    )
    region, spread = found.sel(region="in"), means.std("draw")
    assert (abs(region.q - means.mean("draw")) < 0.3 * spread).all()
    np.testing.assert_allclose(region.q_upper - region.q_lower, 3.92 * spread, rtol=0.2)
    area = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(boxes[0].segmentize(0.1))[0])
    assert region.area == pytest.approx(area / 1e6, rel=5e-3)
    assert found.q.sel(region="out").isnull().all()


def test_large_regions_are_merged_without_moving_the_mean(default_fit):
    region = geopandas.GeoSeries([shapely.box(-98, 36, -92, 41)], crs=4326)
    grid = sg.make_grid(region, 12_000, "EPSG:3857")
    grid = grid.assign(z1=(grid.x > grid.x.mean()) * 1.0, z2=0.5)
    found = default_fit.sildor.regional_mean(region, grid, periods=7, seed=0)
    assert grid.mask.sum() > 3000
    assert found.area == pytest.approx(region.segmentize(0.1).to_crs(5070).area[0] / 1e6, rel=0.01)
    weights = np.cosh(grid.y / 6378137) ** -2
    expected = (
        default_fit.sildor.predict(grid, None, periods=7).q.weighted(weights).mean(["y", "x"])
    )
    np.testing.assert_allclose(found.q[0], expected, atol=0.06)


def test_a_rectangle_around_the_network_is_not_far_but_a_continent_is(default_fit):
    def predict(bounds):
        return default_fit.sildor.predict(sg.make_grid(bounds, 1).assign(z1=0.5, z2=0.5))

    assert predict((-103, 32, -86, 45)).q.size
    with pytest.warns(sg.SildorWarning, match="from the nearest station"):
        predict((-125, 25, -66, 50))
