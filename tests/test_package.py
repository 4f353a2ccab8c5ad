import ast
import subprocess
import sys
from pathlib import Path

import pytest

import sildor_geo as sg

PACKAGE = Path(sg.__file__).parent
FOLDERS = sorted(path.parent for path in PACKAGE.glob("*/**/__init__.py"))


def test_importing_loads_nothing_heavy():
    code = "import sys, sildor_geo; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"matplotlib", "numba", "geopandas", "arviz", "arviz_stats", "scipy.linalg"}


def test_every_public_name_resolves_and_is_documented():
    assert {"fit", "plot"} < set(sg.__all__)
    assert all(getattr(sg, name).__doc__ for name in sg.__all__)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_a_subpackage_is_small_and_says_what_it_may_import(folder):
    assert len(list(folder.glob("*.py"))) <= 12
    assert "import" in ast.get_docstring(ast.parse((folder / "__init__.py").read_text()))
