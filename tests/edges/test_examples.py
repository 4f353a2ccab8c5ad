import numpy as np
import pytest

import sildor_geo as sg


@pytest.mark.parametrize("kind", ["concentration", "pm25", "temperature", "rain"])
def test_examples_are_seeded_and_called_synthetic(kind):
    table, fields, _ = sg.example_data(kind=kind)
    assert table.notna().all(axis=None)
    assert table.equals(sg.example_data(kind=kind).measurements)
    assert table.attrs["source"] == fields.source == "synthetic"


def test_temperatures_have_the_stated_lapse_rates():
    table = sg.example_data(kind="temperature").measurements
    months = [table[table.time.dt.month == month] for month in (1, 7)]
    found = [1000 * np.polyfit(rows.elevation, rows.value, 1)[0] for rows in months]
    assert found == pytest.approx([-3.5, -6.5], abs=0.6)


def test_stations_have_dry_days_and_the_model_drizzles():
    table = sg.example_data(kind="rain").measurements
    assert (table.value == 0).mean() > 0.6
    assert (table.model_rain == 0).mean() < 0.1
