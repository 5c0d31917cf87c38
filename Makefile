PYTHON ?= python3
BIN := .venv/bin
# The tests start hundreds of processes, which should neither compile the sources again nor start threads for BLAS.
unexport PYTHONDONTWRITEBYTECODE
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

.PHONY: demo check kernels quick test test-all bench

demo: .venv/installed
	mkdir -p out
	$(BIN)/cfarstream run --out out/demo.h5 --overwrite
	$(BIN)/cfarstream report out/demo.h5 --out out/demo.html --overwrite

check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kernels: .venv/installed-dev
	$(BIN)/python -c 'import importlib, pkgutil, pipeline.detection.kernels as k; \
		[importlib.import_module(one.name) for one in pkgutil.iter_modules(k.__path__, k.__name__ + ".")]'

quick: .venv/installed-dev
	$(PYTEST) -m 'not slow' --ignore tests/system

test:
	$(MAKE) --no-print-directory -j 2 check kernels
	$(PYTEST) -m 'not slow'

test-all: test
	$(PYTEST) -m slow

bench: .venv/installed-dev
	$(BIN)/python benchmarks/run.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q --no-compile -e '.[dev]'
	touch $@ .venv/installed
