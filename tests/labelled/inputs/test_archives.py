"""Tables, arrays and their lazy forms give the same, in blocks and tiles of any size."""

import os
import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from distributed import Client
from scipy.spatial.distance import cdist

import sildor_geo as sg
from sildor_geo._core.spatial import tiles
from sildor_geo._edges.cli import files, main
from sildor_geo._labelled.inputs import reduction
from sildor_geo._labelled.inputs.gate import measurements, pieces, sources

pytestmark = pytest.mark.filterwarnings("ignore:.*(min_count|years that each)")


def archive(seed, sites=14, days=2200):
    """Synthetic stations with shared weather and a trend; `whole` is without their gaps."""
    rng, time = np.random.default_rng(seed), pd.date_range("2001", periods=days)
    points = rng.uniform(size=(sites, 2))
    root = np.linalg.cholesky(0.9 * np.exp(-cdist(points, points)) + 0.1 * np.eye(sites))
    whole = root @ rng.normal(size=(sites, days)) + np.linspace(0, 3, days)
    opened = rng.integers(days * 3 // 4, size=(sites, 1)) * (np.arange(sites) % 2)[:, None]
    measured = (np.arange(days) >= opened) & (rng.random(whole.shape) < 0.97)
    variables = {
        "value": np.where(measured, whole, np.nan),
        "rain": np.where(measured, rng.gamma(1, 2, whole.shape), np.nan),
        "whole": whole,
    }
    coords = {"site": [f"s{i:03d}" for i in range(sites)], "time": time}
    coords |= {"lon": ("site", points[:, 0]), "lat": ("site", points[:, 1])}
    return xr.Dataset({name: (("site", "time"), v) for name, v in variables.items()}, coords)


def rows_of(data):
    return data.drop_vars("whole").to_dataframe().dropna().reset_index()


def in_small_blocks(monkeypatch, rows):
    for module, name in [(measurements, "BLOCK_ROWS"), (reduction, "BLOCK_ROWS")]:
        monkeypatch.setattr(module, name, rows)
    monkeypatch.setattr(reduction, "LEAST_PARTS", 2)
    monkeypatch.setattr(sources, "PIECE_VALUES", 2 * rows)


def in_small_tiles(monkeypatch, sites, margin):
    for name, value in [("VALUES", 1), ("LEAST_SITES", sites), ("MARGIN", margin)]:
        monkeypatch.setattr(tiles, name, value)


@pytest.mark.parametrize("seed", range(8))
def test_every_form_gives_the_same_dataset(seed, monkeypatch):
    rng, data = np.random.default_rng(seed), archive(seed)
    options = {"trend": bool(seed % 2), "reference": [None, (2002, 2005)][seed // 2 % 2]}
    options["covariates"] = {"rain": str(rng.choice(["mean", "total", "max", "quantiles"]))}
    options["by"] = str(rng.choice(["month", "season"]))
    if seed >= 4:
        in_small_tiles(monkeypatch, 4, 4)
    expected = sg.to_quantiles(rows_of(data), **options)
    if not options["reference"] and options["by"] == "month":
        july = data.value.sel(time=data.time.dt.month == 7)
        direct = july.quantile(expected.p.values, "time", method="weibull").T
        np.testing.assert_allclose(expected.q.sel(month=7), direct)

    in_small_blocks(monkeypatch, int(rng.integers(2000, 9000)))
    rows = rows_of(data).sample(frac=1, random_state=seed)
    array = data.isel({dim: rng.permutation(size) for dim, size in data.sizes.items()}).transpose()
    forms = [
        rows,
        dd.from_pandas(rows.reset_index(drop=True), npartitions=int(rng.integers(1, 6))),
        dd.from_pandas(rows.sort_values("time", ignore_index=True), npartitions=5),
        array,
        array.chunk(site=int(rng.integers(1, 15)), time=int(rng.integers(300, 2200))),
    ]
    for form in forms:
        xr.testing.assert_identical(sg.to_quantiles(form, **options).compute(), expected)


def test_tiles_complete_records_as_well_as_the_whole_network(monkeypatch):
    data = archive(0, sites=120, days=1500)
    truth = sg.to_quantiles(data, "whole", "season").q

    def error(**options):
        return float(((sg.to_quantiles(data, by="season", **options).q - truth) ** 2).mean())

    plain, together = error(), error(reference="all")
    in_small_tiles(monkeypatch, 20, 25)
    assert len(tiles.tiles_of(np.c_[data.lon, data.lat], 1500)) == 6
    assert together < plain / 10
    assert error(reference="all") == pytest.approx(together, rel=0.15)


def said_by(data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return sg.to_quantiles(data, **options), [str(own.message) for own in caught]
        except ValueError as error:
            return None, [str(error)]


def last(rows, count=3):
    return np.arange(len(rows)) >= len(rows) - count


FLAWS = {
    "mean missing": lambda t: t.assign(value=t.value.mask(last(t) | last(t)[::-1], -999)),
    "repeating": lambda t: pd.concat([t, t[:3]]),
    "share their station": lambda t: pd.concat([t, t[:3], t[5:6].assign(value=7.0)]),
    "mixes": lambda t: t.assign(unit=np.where(last(t, len(t) // 2), "ppm", "ppb")),
    "value=": lambda t: t.assign(parameter=np.where(last(t, len(t) // 2), "o3", "no2")),
    "more than one position": lambda t: t.assign(lon=t.lon + last(t, len(t) // 2)),
    "no station or no time": lambda t: t.assign(time=t.time.mask(last(t))),
}


@pytest.mark.parametrize("report", FLAWS)
def test_what_only_shows_across_partitions_is_decided_once(report):
    rows = FLAWS[report](rows_of(archive(0, 4, 400)).sort_values("time")).reset_index(drop=True)
    held, said = said_by(rows)
    lazy, also_said = said_by(dd.from_pandas(rows, npartitions=2))
    assert report in said[0] and said == also_said
    assert (held is None) == (lazy is None)
    if held is not None:
        xr.testing.assert_identical(lazy, held)


def test_a_code_is_real_if_another_partition_has_values_as_low():
    rows = rows_of(archive(0, 4, 400))
    rows.loc[[0, len(rows) - 1], "value"] = -99, -80
    found = sg.to_quantiles(dd.from_pandas(rows, npartitions=3))
    assert found.n_obs.sum() == len(rows)


def test_a_quantity_and_its_categories_may_be_missing_from_a_partition():
    rows = rows_of(archive(0, 4, 400))
    rows["kind"] = np.where(rows.site < "s002", "urban", "rural")
    both = pd.concat([rows.assign(parameter="o3"), rows.assign(parameter="no2", value=1.0)])
    lazy = dd.from_pandas(both.reset_index(drop=True), npartitions=4)
    found = sg.to_quantiles(lazy, "o3", covariates=["kind"])
    xr.testing.assert_equal(found, sg.to_quantiles(rows, covariates=["kind"]))
    assert found.kind[:, 0].values.tolist() == ["urban", "urban", "rural", "rural"]


def test_a_cluster_gives_the_same_though_a_worker_dies(tmp_path):
    data, options = archive(0), {"reference": "all", "trend": True}
    marker, parent = tmp_path / "died", os.getpid()

    def die_once(part):
        if len(part) and os.getpid() != parent and not marker.exists():
            marker.touch()
            os._exit(1)
        return part

    table = dd.from_pandas(rows_of(data), npartitions=4)
    expected = sg.to_quantiles(data, **options)
    (shelves := tmp_path / "shelves").mkdir()
    with (
        Client(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0", silence_logs=50),
        dask.config.set(temporary_directory=str(shelves)),
    ):
        for form in (table.map_partitions(die_once, meta=table), data.chunk(time=500), data):
            xr.testing.assert_identical(sg.to_quantiles(form, **options), expected)
    assert marker.exists() and not list(shelves.iterdir())


def test_limits_are_refused_before_anything_is_read(monkeypatch):
    data = archive(0)
    table, array = (
        dd.from_pandas(rows_of(data), npartitions=2),
        data.assign(value=data.value.variable.chunk({"site": 3})),
    )
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        with pytest.raises(ValueError, match="'snow' is not in the data"):
            sg.to_quantiles(table, "snow")
        monkeypatch.setattr(tiles, "MAX_BYTES", 1e6)
        with pytest.raises(ValueError, match="14 neighbouring stations at 2,200 times"):
            sg.to_quantiles(array, reference="all")
        monkeypatch.setattr(pieces, "on_every_worker", lambda *_: [True, False])
        with pytest.raises(ValueError, match="temporary_directory"):
            sg.to_quantiles(table)


@pytest.mark.parametrize("suffix", [".parquet", ".nc"])
def test_the_command_line_takes_a_file_a_year(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "LARGE_ARCHIVE", 0)
    data = archive(0)
    (folder := tmp_path / "years").mkdir()
    data.value.attrs["units"] = "K"
    for year, part in data.groupby("time.year"):
        path = folder / f"{year}{suffix}"
        rows = rows_of(part).rename(columns={"value": "value (K)"})
        part.to_netcdf(path) if suffix == ".nc" else rows.to_parquet(path)
    paths = sorted(folder.iterdir()) if suffix == ".nc" else [folder]
    output = tmp_path / "q.zarr"
    arguments = [*paths, "--value", "value", "--reference", "all", "-o", output]
    result = CliRunner().invoke(main, ["quantiles", *map(str, arguments)])
    assert result.exit_code == 0, result.output
    found = sg.open_cube(output)
    np.testing.assert_allclose(found.q, sg.to_quantiles(data, reference="all").q, atol=1e-5)
    assert found.q.units == "K"
