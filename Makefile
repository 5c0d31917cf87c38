PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo check quick test bench

demo: .venv/installed
	mkdir -p out
	$(BIN)/cfarstream run --out out/demo.h5 --overwrite
	$(BIN)/cfarstream report out/demo.h5 --out out/demo.html --overwrite

check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

quick: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal --ignore tests/system

test: check
	$(BIN)/pytest -q -n 2 --dist worksteal

bench: .venv/installed-dev
	$(BIN)/python benchmarks/run.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[dev]'
	touch $@ .venv/installed
