#!/usr/bin/env bash
# The steps that .ci/run and the hosted workflow share.
set -euo pipefail
# Compile only the modules that are imported, and each of them once.
unset PYTHONDONTWRITEBYTECODE
# Two jobs run side by side throughout, and idle BLAS threads would spin against each other.
export OPENBLAS_NUM_THREADS=1
# Installing keeps one core busy, so the two environments are set up side by side.
bash ci/lowest.sh &
lowest=$!
bash ci/install.sh .venv --editable ".[dev]"
touch .venv/boto .venv/installed-dev .venv/installed-test
make lint docs
bash ci/stable_ids.sh
wait "$lowest"
# Tutorial 1 runs from the wheel, and tutorial 5 on real data where there are any. The others run
# on synthetic data.
SILDOR_DATA=no-downloads .venv/bin/python ci/notebooks.py tutorials/0[2-47-9]*.ipynb &
synthetic=$!
bash ci/installed.sh
SILDOR_DATA=no-downloads .venv/bin/python ci/notebooks.py tutorials/06*.ipynb
if [ ! -d "${SILDOR_DATA:-}" ]; then
  echo "No real data: tutorial 5 runs on synthetic data, and the tests that read them skip."
fi
.venv/bin/python ci/notebooks.py tutorials/05*.ipynb
wait "$synthetic"
make test
