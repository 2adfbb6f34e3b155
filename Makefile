PYTHON ?= python3
RANKS ?= 2
WORKERS ?= 2
MEMORY_CAP ?= 12000000
REPEATS ?= 5
BIN := .venv/bin

.PHONY: install bytecode run test test-oldest lint bench bench-truth bench-large clean

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[mpich,dev]"
	touch $@

# Tests and benchmarks start hundreds of processes, and no rank should have to parse the sources.
bytecode: install
	$(BIN)/python -m compileall -q hpcsim

run: bytecode
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/hpcsim run inputs/copper/job.toml --output results/copper.nc --overwrite
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/hpcsim report results/copper.nc --output results/copper-report --overwrite

test: bytecode
	$(BIN)/python -m pytest --numprocesses $(WORKERS) --dist loadfile --no-loadscope-reorder

# The least version of each library that pyproject.toml allows, on the tests that use most of them.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	sed -n '/^dependencies/,/^]/s/^ *"\([^>]*\)>=\([^,"]*\).*/\1==\2/p' pyproject.toml > .venv-oldest/least.txt
	.venv-oldest/bin/python -m pip install --quiet --constraint .venv-oldest/least.txt --editable ".[mpich]" pytest
	.venv-oldest/bin/python -m pytest tests/test_libraries.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# No process of a benchmark, or of a peer, may take more than this many kilobytes.
bench bench-truth bench-large: SHELL := /bin/bash
bench bench-truth bench-large: .SHELLFLAGS := -ec 'ulimit -v $(MEMORY_CAP) || true; eval "$$0"'

bench: bytecode
	$(BIN)/python -m benchmarks.small --repeats $(REPEATS)
	$(BIN)/python -m benchmarks.study
	$(BIN)/python -m benchmarks.first_run
	$(BIN)/python -m benchmarks.ratios --repeats $(REPEATS)
	$(BIN)/python -m benchmarks.features --repeats $(REPEATS)
	$(BIN)/python -m benchmarks.pits
	$(BIN)/python -m benchmarks.infill --cost
	$(BIN)/python -m benchmarks.wireframes
	$(BIN)/python -m benchmarks.scale composites
	$(BIN)/python -m benchmarks.assembly

bench-truth: bytecode
	$(BIN)/python -m benchmarks.truth
	$(BIN)/python -m benchmarks.blocks
	$(BIN)/python -m benchmarks.averages
	$(BIN)/python -m benchmarks.weights
	$(BIN)/python -m benchmarks.rock_volumes
	$(BIN)/python -m benchmarks.lenses
	$(BIN)/python -m benchmarks.soft
	$(BIN)/python -m benchmarks.infill
	$(BIN)/python -m benchmarks.fits
	$(BIN)/python -m benchmarks.checks

bench-large: bytecode
	$(BIN)/python -m benchmarks.large
	$(BIN)/python -m benchmarks.scale sparse weak budget defaults billion
	$(BIN)/python -m benchmarks.projection

clean:
	rm -rf .venv .venv-* results
