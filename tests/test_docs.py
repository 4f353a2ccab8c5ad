import doctest
import json
import re
from pathlib import Path

import matplotlib
import pytest
import xarray as xr

import sildor_geo as sg

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")


@pytest.mark.parametrize("page", [p for p in PAGES if ">>>" in p.read_text()], ids=lambda p: p.name)
def test_examples_give_what_they_show(page):
    failed, attempted = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert attempted
    assert not failed


@pytest.mark.filterwarnings("ignore::sildor_geo.SildorWarning")
def test_the_readme_recipe_maps_more_frost_on_higher_ground():
    table, fields, _ = sg.example_data(kind="temperature")
    table[table.site.isin(table.site.unique()[:20])].to_csv("measurements.csv", index=False)
    fields[["elevation"]].thin(3).to_netcdf("elevation.nc")
    recipe = re.search(r"```python\n(import xarray.*?)```", PAGES[0].read_text(), re.DOTALL)[1]
    exec(recipe, names := {"sg": sg})
    with names["dem"] as dem:
        assert xr.corr(names["frost"].probability.sel(month=3), dem.elevation) > 0.5
    assert Path("frost.png").exists()


NOTEBOOKS = sorted((ROOT / "tutorials").glob("*.ipynb"))


def cells(notebook):
    found = json.loads(notebook.read_text())["cells"]
    return ["".join(cell["source"]) for cell in found]


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_manual_shows_each_tutorial_as_it_stands(notebook):
    page = (ROOT / "docs" / "tutorials" / f"{notebook.stem}.md").read_text()
    for cell in cells(notebook):
        assert cell.replace(".ipynb)", ".md)").replace("(../docs/", "(../") in page


@pytest.mark.filterwarnings("ignore::sildor_geo.SildorWarning")
def test_the_frost_tutorial_reads_downloads_under_noaa_s_names(monkeypatch, capsys):
    days = "".join(f"{25:5d}  0" for _ in range(31))
    lines = [f"USC00000001202301{element}{days}\n" for element in ("TMIN", "PRCP")]
    Path("USC00000001.dly").write_text("".join(lines))
    Path("ghcnd-stations.txt").write_text("USC00000001  39.0000 -106.0000 2000.0 CO SYNTHETIC\n")
    fields = sg.example_data(kind="rain").climate
    fields[["elevation"]].sildor.to_geotiff("synthetic.tif")
    monkeypatch.setenv("SILDOR_DATA", ".")
    exec(cells(NOTEBOOKS[1])[1], names := {})
    assert "GHCN" in capsys.readouterr().out
    assert names["obs"].value.tolist() == [2.5] * 31


HEADLINES = PAGES[0].read_text().split("## How well it does")[1].split("\n## ")[0]


def rows_of(text):
    """A Markdown table's rows, by their first cell and then by column."""
    lines = [line.strip("| ").split(" | ") for line in text.splitlines() if line[:1] == "|"]
    return {row[0]: dict(zip(lines[0], row, strict=True)) for row in lines[2:]}


def measured(table):
    page = (ROOT / "docs" / "benchmarks.md").read_text()
    return rows_of(page.split(f"<!-- {table} -->")[1].split(f"<!-- /{table} -->")[0])


def readme_table(lead):
    """The rows, by network, of the table that follows these words."""
    table = HEADLINES.split(lead)[1].split("\n\n")[1]
    return {re.search("`(.*)`", label)[1]: row for label, row in rows_of(table).items()}


def test_the_readme_gives_the_daily_maps_of_every_network_beside_their_peer():
    days, shown = measured("days"), readme_table("Single days at held-out")
    assert shown.keys() == days.keys()
    for network, row in shown.items():
        assert (row["RMSE"], row["CRPS"]) == (days[network]["RMSE"], days[network]["CRPS"])


def test_the_readme_gives_each_peer_its_best_form_on_every_network():
    peers = measured("peers")
    shown = readme_table("Quantiles at held-out")
    assert shown.keys() == peers.keys()
    for network, row in shown.items():
        for column in ("Stations", "PyKrige", "GPBoost", "sildor-geo"):
            forms = [cell for name, cell in peers[network].items() if name.startswith(column)]
            assert row[column].strip("*") == min(forms, key=lambda cell: float(cell.split()[0]))


def test_every_headline_figure_is_in_the_row_that_it_names():
    """A bold figure is followed by a comment: table, row, column."""
    prose = "\n".join(line for line in HEADLINES.splitlines() if line[:1] != "|")
    figures = re.findall(r"\*\*([\d,.]+)[^*]*\*\*(?:<!-- (.*?); (.*?); (.*?) -->)?", prose)
    assert figures
    for figure, table, row, column in figures:
        assert measured(table)[row][column] == figure
