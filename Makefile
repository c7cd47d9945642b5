PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint dashboards kernels

demo: .venv/.installed
	$(BIN)/pumpd demo

test: .venv/.installed-dev kernels
	$(BIN)/pytest -n 3 --dist loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

dashboards: .venv/.installed-dev
	$(BIN)/python -m deploy.grafana.generate

# Fills Numba's cache, or each test worker would compile the search for itself. Status 3 is a plan that breaks a limit.
kernels: .venv/.installed-dev
	$(BIN)/pumpd plan adapters/demo/van_zyl.toml --evaluations 20000 > /dev/null || test $$? = 3

# pip and not python, which a `venv` that failed half-way leaves behind.
$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed
