"""From a file to quantiles, against pandas, and at ten times the rows.

python -m benchmarks.reading
"""

import gzip
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import sildor_geo as sg

from .common import DATA, in_fresh_process, peak_gb, publish, quiet, timed


def ours(path):
    return sg.to_quantiles(sg.read_table(path))


def with_pandas(path):
    table = pd.read_csv(path, dtype={"site": str}, parse_dates=["time"])
    return table.groupby(["site", table.time.dt.month]).value.quantile(np.arange(1, 20) / 20)


def measure(function, path):
    quiet()
    return timed(function, path)[1], peak_gb()


def main():
    source = DATA / "networks" / "pm25_large.csv.gz"
    header, body = gzip.decompress(source.read_bytes()).split(b"\n", 1)
    count, rows = body.count(b"\n"), []
    with tempfile.TemporaryDirectory() as folder:
        larger = Path(folder, "larger.csv.gz")
        with gzip.open(larger, "wb", compresslevel=1) as file:
            file.write(header + b"\n")
            for copy in range(10):
                prefix = b"\n%d-" % copy
                file.write((b"\n" + body.rstrip()).replace(b"\n", prefix)[1:] + b"\n")
        runs = [
            ("sildor-geo", ours, source, 1),
            ("pandas", with_pandas, source, 1),
            ("sildor-geo", ours, larger, 10),
        ]
        results = [
            np.median([in_fresh_process(measure, f, path) for _ in range(3)], axis=0)
            for _, f, path, _ in runs
        ]
    for (name, _, _, copies), (seconds, peak) in zip(runs, results, strict=True):
        rows.append(
            {
                "Run": name,
                "Rows": f"{count * copies:,}",
                "Seconds": f"{seconds:.1f}",
                "Relative time": f"{seconds / results[0][0]:.1f}",
                "Peak GB": f"{peak:.2f}",
                "Relative memory": f"{peak / results[0][1]:.1f}",
            }
        )
    publish("reading", rows)


if __name__ == "__main__":
    main()
