PYTHON ?= python3
BIN := .venv/bin
# The tests start hundreds of processes, which should neither compile the sources again nor start threads for BLAS.
unexport PYTHONDONTWRITEBYTECODE
# With COVERAGE_FILE, an absolute path, each of them records its coverage beside that file.
TRACE := $(if $(COVERAGE_FILE),COVERAGE_PROCESS_START="$(CURDIR)/pyproject.toml")
PYTEST := OPENBLAS_NUM_THREADS=1 $(TRACE) $(BIN)/pytest -q -n 2 --dist worksteal

.PHONY: demo check kernels peak-kernels quick test slow test-all bench docs

demo: .venv/installed
	mkdir -p out
	$(BIN)/cfarstream run --out out/demo.h5 --overwrite
	$(BIN)/cfarstream report out/demo.h5 --out out/demo.html --overwrite

check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Compiled once ahead of the tests, and not by each of their processes. The peak finder takes nearly as long as the rest.
peak-kernels: .venv/installed-dev
	$(BIN)/python -c 'import pipeline.detection.kernels.grouping'

kernels: .venv/installed-dev
	for name in forms range_window low_rank reductions robust_statistic idle_cells weighting tail_counts tail_fit several beams local_levels real_forms; do \
		echo "import pipeline.detection.kernels.$$name"; done | $(BIN)/python -

quick: .venv/installed-dev
	$(PYTEST) -m 'not slow' --ignore tests/system

test:
	$(MAKE) --no-print-directory -j 3 peak-kernels check kernels
	$(PYTEST) -m 'not slow'

slow: kernels peak-kernels
	$(PYTEST) -m slow

test-all: test slow docs

bench: .venv/installed-dev
	$(BIN)/python benchmarks/run.py

docs: .venv/installed-docs
	$(BIN)/mkdocs build

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q --no-compile -e '.[dev]'
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[docs]'
	touch $@
