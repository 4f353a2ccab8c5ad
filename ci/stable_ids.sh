#!/usr/bin/env bash
# Collect the tests twice, at different times and hash seeds; the ids must be the same.
set -euo pipefail
ids() { PYTHONHASHSEED=$1 .venv/bin/pytest --collect-only --quiet | grep ::; }
first=$(ids 1)
sleep 2
second=$(ids 2)
diff <(echo "$first") <(echo "$second")
