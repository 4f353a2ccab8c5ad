#!/usr/bin/env bash
# The steps that .ci/run and the hosted workflow share.
set -euo pipefail
make lint docs
bash ci/stable_ids.sh
bash ci/lowest.sh
bash ci/installed.sh
# Tutorial 1 ran just now, from the wheel. The others need the real data.
if [ -d "${SILDOR_DATA:-}" ]; then
  .venv/bin/python ci/notebooks.py tutorials/0[2-9]*.ipynb
else
  echo "No real data: skipping the tutorials and tests that read them."
fi
make test
