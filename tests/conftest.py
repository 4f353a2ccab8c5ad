import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import shapely

import sildor_geo as sg


def pytest_make_parametrize_id(val, argname):
    """Keep file contents out of ids: archives hold a timestamp, and workers must agree on ids."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(autouse=True)
def _no_open_figures():
    """Close what earlier tests left open; beforehand, since doctests do not get this fixture."""
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real files, which the repository does not hold."""
    path = Path(os.environ.get("SILDOR_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not path.is_dir():
        pytest.skip(f"real data not found at {path}; set SILDOR_DATA")
    return path


@pytest.fixture(scope="session")
def quick_fit():
    """Fit with chains too short to converge, which most tests do not need."""

    def fit(data, covariates=("z1", "z2"), model="componentwise", **options):
        options = {"chains": 1, "draws": 30, "warmup": 15, "seed": 0} | options
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The chains have not converged")
            return sg.fit(data, covariates, model, **options)

    return fit


@pytest.fixture(scope="session")
def _network():
    places = np.random.default_rng(0).uniform([-100, 35], [-90, 42], (14, 2)).round(4)
    data = sg.simulate(
        seed=0, coordinates=places, crs="EPSG:4326", range=200, p=np.arange(1, 10) / 10
    )
    data = data.assign_coords(site=[f"{i:03d}" for i in range(14)], month=np.arange(1, 13))
    return data.assign(q=data.q.assign_attrs(units="ug m-3")).drop_vars(["true_effects", "term"])


@pytest.fixture
def network(_network):
    """Synthetic quantile functions at 14 stations on the globe."""
    return _network.copy(deep=True)


@pytest.fixture(scope="session", params=["componentwise", "separable", "paper", "dor"])
def model(request):
    return request.param


@pytest.fixture(scope="session")
def fit(_network, quick_fit, model):
    """A small fit of each model to `network`. Do not change it."""
    return quick_fit(_network, model=model, covariate_bounds={"z1": (0, 1), "z2": (0, 1)})


@pytest.fixture(scope="session")
def default_fit(_network, quick_fit):
    return quick_fit(_network, covariate_bounds={"z1": (0, 1), "z2": (0, 1)})


@pytest.fixture
def grid():
    """A masked, projected grid over `network`, with its covariates in memory."""
    outline = shapely.Point(80e3, 1720e3).buffer(330e3)
    cells = sg.make_grid(outline, 55e3, "EPSG:5070").assign_coords(month=np.arange(1, 13))
    rng = np.random.default_rng(1)
    return cells.assign(
        z1=(("month", "y", "x"), rng.uniform(size=(12, 12, 12))),
        z2=(("x", "y"), rng.uniform(size=(12, 12))),
    )
