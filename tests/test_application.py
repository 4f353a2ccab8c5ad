import numpy as np
import pandas as pd
import pytest

from benchmarks import application


def test_the_application_takes_station_meteorology(tmp_path):
    """Synthetic files in the two CASTNET layouts."""
    stamp = "%m/%d/%Y %H:%M:%S"
    weeks = pd.date_range("2010-01-05", "2012-12-20", freq="7D")
    weekly = {
        "DATEON": weeks.strftime(stamp),
        "DATEOFF": (weeks + pd.Timedelta("7D")).strftime(stamp),
    }
    pd.DataFrame({"SITE_ID": "ABT147", **weekly, "TNO3_CONC": 2.5}).to_csv(
        tmp_path / "w.csv", index=False
    )
    hours = pd.date_range("2009-01-01", "2011-12-31 23:00", freq="h")
    weather = {
        "TEMPERATURE": hours.year - 2000.0,
        "PRECIPITATION": np.where(hours.year == 2010, 1, 2),
    }
    table = pd.DataFrame({"SITE_ID": "ABT147", "DATE_TIME": hours.strftime(stamp), **weather})
    table.to_csv(tmp_path / "m.csv", index=False)
    april = application.load([tmp_path / "w.csv"], [tmp_path / "m.csv"]).sel(month=4)
    assert april.temperature.item() == pytest.approx(10.5)
    assert april.precipitation.item() == pytest.approx(1.5 * 30 * 24)
