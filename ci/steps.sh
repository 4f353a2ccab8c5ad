#!/usr/bin/env bash
# The steps that .ci/run and the hosted workflow share.
set -euo pipefail
# Compile only the modules that are imported, and each of them once.
unset PYTHONDONTWRITEBYTECODE
export PIP_FLAGS=--no-compile
# Installing keeps one core busy, so the two environments are set up side by side.
bash ci/lowest.sh &
lowest=$!
make lint docs
bash ci/stable_ids.sh
wait "$lowest"
# Tutorial 1 runs from the wheel. The others run on synthetic data, and beside them those that
# take downloads run on the real ones.
SILDOR_DATA=no-downloads .venv/bin/python ci/notebooks.py tutorials/0[2-9]*.ipynb &
synthetic=$!
bash ci/installed.sh
if [ -d "${SILDOR_DATA:-}" ]; then
  .venv/bin/python ci/notebooks.py tutorials/0[235]*.ipynb
else
  echo "No real data: skipping the tutorials and tests that read them."
fi
wait "$synthetic"
make test
