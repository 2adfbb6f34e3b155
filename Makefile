PYTHON ?= python3
RANKS ?= 2
BIN := .venv/bin

.PHONY: install run test lint bench bench-large clean

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[mpich,dev]"
	touch $@

run: install
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/hpcsim run inputs/copper/job.toml --output results/copper.nc --overwrite
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/hpcsim report results/copper.nc --output results/copper-report --overwrite

test: install
	$(BIN)/python -m pytest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks.small
	$(BIN)/python -m benchmarks.ratios

bench-large: install
	$(BIN)/python -m benchmarks.large

clean:
	rm -rf .venv results
