#!/usr/bin/env bash
# Install every direct dependency at its lower bound, and run the demo away from the checkout.
set -euo pipefail
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
"${PYTHON:-python3}" - > "$work/lowest.txt" <<'PYTHON'
import tomllib

with open("pyproject.toml", "rb") as file:
    for requirement in tomllib.load(file)["project"]["dependencies"]:
        name, bound = requirement.split(">=")
        print(f"{name}=={bound}")
PYTHON
bash ci/install.sh "$work/venv" --requirement "$work/lowest.txt" .
cd "$work"
venv/bin/sildor demo out
