"""Execute notebooks in a temporary folder; fail on an error or on another package's warning."""

import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def execute(path):
    notebook, start = nbformat.read(path, as_version=4), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if re.search(r"(?<!Sildor)Warning: ", output.get("text", "")):
                sys.exit(f"{path} warns:\n{output['text']}")
    print(f"{Path(path).name} ran in {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    os.environ["SILDOR_DATA"] = str(Path(os.environ.get("SILDOR_DATA", DATA)).resolve())
    for argument in sys.argv[1:]:
        execute(argument)
