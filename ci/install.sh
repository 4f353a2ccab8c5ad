#!/usr/bin/env bash
# Make the environment $1, and install the other arguments into it. uv takes a quarter of pip's
# time; pip steps in where uv cannot reach the index.
set -euo pipefail
venv=$1
shift
"${PYTHON:-python3}" -m venv "$venv"
"$venv/bin/pip" install --quiet uv
"$venv/bin/uv" pip install --quiet --python "$venv" "$@" ||
  "$venv/bin/pip" install --quiet --no-compile "$@"
