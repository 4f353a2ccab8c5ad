#!/usr/bin/env bash
# Run the demo and the first tutorial from a built wheel, away from the checkout.
set -euo pipefail
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
python=$root/.venv/bin/python
"$python" -m pip wheel --quiet --no-deps --wheel-dir "$work/wheel" .
"$python" -m pip install --quiet --no-deps --target "$work/site" "$work"/wheel/*.whl
cd "$work"
export PYTHONPATH=$work/site
"$python" -c "import sildor_geo; assert sildor_geo.__file__.startswith('$work/site')"
site/bin/sildor demo out
"$python" "$root/ci/notebooks.py" "$root"/tutorials/01-*.ipynb
