#!/usr/bin/env bash
# The steps that .ci/run and the hosted workflow share.
set -euo pipefail
# Compile only the modules that are imported, and each of them once.
unset PYTHONDONTWRITEBYTECODE
export PIP_FLAGS=--no-compile
# Two jobs run side by side throughout, and idle BLAS threads would spin against each other.
export OPENBLAS_NUM_THREADS=1
# Installing keeps one core busy, so the two environments are set up side by side.
bash ci/lowest.sh &
lowest=$!
make lint docs
bash ci/stable_ids.sh
wait "$lowest"
# Tutorial 1 runs from the wheel. The others run on synthetic data, and beside them one that
# takes a download runs on the real ones.
SILDOR_DATA=no-downloads .venv/bin/python ci/notebooks.py tutorials/0[2-5]*.ipynb &
synthetic=$!
bash ci/installed.sh
SILDOR_DATA=no-downloads .venv/bin/python ci/notebooks.py tutorials/0[6-9]*.ipynb
if [ -d "${SILDOR_DATA:-}" ]; then
  .venv/bin/python ci/notebooks.py tutorials/05*.ipynb
else
  echo "No real data: skipping the tutorials and tests that read them."
fi
wait "$synthetic"
make test
