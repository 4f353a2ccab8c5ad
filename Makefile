PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs tutorials benchmarks

demo: $(VENV)/installed-base
	$(BIN)/sildor demo demo --overwrite

test: $(VENV)/installed-test
	$(BIN)/pytest -n 2 --dist worksteal

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed-dev
	$(BIN)/mkdocs build --strict

# Rewrites docs/tutorials and the README's figure from the real data.
tutorials: export SILDOR_DATA ?= ../shared/data
tutorials: $(VENV)/installed-dev
	$(BIN)/python ci/notebooks.py --render tutorials/*.ipynb
	$(BIN)/python -m benchmarks.figure

# Takes over an hour, and rewrites the tables in docs/.
benchmarks: $(VENV)/installed-bench
	for name in networks agreement records trends tails return_levels days series terrain screening effects terms calibration fitting sampler projection cube pooled joint national reading archives startup geweke \
		simulation_study application; do SILDOR_PUBLISH=1 $(BIN)/python -m benchmarks.$$name || exit; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# s3fs holds botocore back. Left to find the boto3 that matches it, pip searches for minutes.
$(VENV)/boto: | $(BIN)/python
	$(BIN)/python -m pip install --quiet s3fs
	$(BIN)/python -m pip install --quiet "boto3==$$($(BIN)/python -c 'import botocore; print(botocore.__version__)')"
	touch $@

$(VENV)/installed-test $(VENV)/installed-dev: | $(VENV)/boto

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable "$(if $(filter base,$*),.,.[$*])"
	touch $@ $(if $(filter dev,$*),$(VENV)/installed-test)
