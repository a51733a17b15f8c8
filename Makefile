PYTHON ?= python3
BIN := .venv/bin

# The fits are small: more threads only get in each other's way.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

STUDIES := analysis chen_li_wu selection pseudo_weights small_area nonignorable
TIMINGS := speed against_release scaling large_files large_models beyond_memory peers mrp_peers

.PHONY: demo test test-slow combinations lint docs vignettes coverage $(STUDIES) $(TIMINGS)

demo: .venv/core.installed
	@$(BIN)/nonprobpy demo

test: .venv/test.installed
	$(BIN)/python -m pytest -q -n auto -m "not slow"

test-slow: .venv/test.installed
	$(BIN)/python -m pytest -q -n auto -m slow

combinations: .venv/test.installed
	NONPROBPY_DRAWS=2000 $(BIN)/python -m pytest -q -n auto tests/test_random_combinations.py

lint: .venv/lint.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs.installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

vignettes: .venv/test.installed
	$(BIN)/python docs/notebooks.py
	$(BIN)/python docs/pictures.py

coverage: .venv/test.installed
	rm -f benchmarks/coverage.csv
	$(BIN)/python benchmarks/coverage_study.py
	$(BIN)/python benchmarks/coverage_report.py

$(STUDIES): .venv/test.installed
	$(BIN)/python benchmarks/$@_study.py

$(TIMINGS): .venv/test.installed
	$(BIN)/python benchmarks/$@.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
