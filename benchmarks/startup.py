"""The cost of importing the package, and of the demo with nothing compiled yet.

python -m benchmarks.startup
"""

import os
import statistics
import subprocess
import sys
import tempfile

from .common import publish, timed

IMPORT = """
from time import perf_counter as now
start = now(); import xarray
middle = now(); import sildor_geo
print(middle - start, now() - middle)
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, text=True, env=os.environ | environment)


def main():
    runs = [[float(part) for part in python(IMPORT).split()] for _ in range(7)]
    base, added = map(statistics.median, zip(*runs, strict=True))
    with tempfile.TemporaryDirectory() as folder:
        code = f"from sildor_geo._edges.cli import main; main(['demo', {folder!r}, '--overwrite'])"
        cold, warm = (timed(python, code, NUMBA_CACHE_DIR=f"{folder}/cache")[1] for _ in range(2))
    steps = {"`import xarray`": base, "`import sildor_geo` after it": added}
    steps |= {"`sildor demo`, first run": cold, "`sildor demo`, compiled": warm}
    publish(
        "startup", [{"Step": step, "Seconds": f"{seconds:.2g}"} for step, seconds in steps.items()]
    )


if __name__ == "__main__":
    main()
