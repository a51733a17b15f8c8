PYTHON ?= python3
BIN := .venv/bin

# The fits are small: more threads only get in each other's way.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint speed vignettes

demo: .venv/core.installed
	@$(BIN)/nonprobpy demo

test: .venv/test.installed
	$(BIN)/python -m pytest -q -n auto

lint: .venv/lint.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

speed: .venv/test.installed
	$(BIN)/python benchmarks/speed.py

vignettes: .venv/test.installed
	$(BIN)/jupyter execute --inplace --NotebookClient.record_timing=False vignettes/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
