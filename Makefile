# The first Python for which the libraries have wheels. `make PYTHON=/path/to/python` names another.
FITS := import sys, ensurepip; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 14))
PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11 python3.14 python; do \
	$$python -c '$(FITS)' 2>/dev/null && echo $$python && break; done)
BIN := .venv/bin

.PHONY: demo test bench lint dashboards kernels

demo: .venv/.installed
	$(BIN)/pumpd demo

test: .venv/.installed-dev kernels
	$(BIN)/pytest -n 3 --dist loadfile

# `make bench NETWORKS=FOLDER` adds networks that no wheel holds, and DATA=FOLDER real prices and demand.
bench: .venv/.installed-dev kernels
	$(BIN)/python -m benchmarks.readme $(if $(NETWORKS),--networks "$(NETWORKS)") $(if $(DATA),--data "$(DATA)")

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

dashboards: .venv/.installed-dev
	$(BIN)/python -m deploy.grafana.generate

# Fills Numba's cache, or each test worker would compile the search for itself. Status 3 is a plan that breaks a limit.
kernels: .venv/.installed-dev
	$(BIN)/pumpd plan adapters/simulation/demo/van_zyl.toml --evaluations 20000 > /dev/null || test $$? = 3

# pip and not python, which a `venv` that failed half-way leaves behind.
$(BIN)/pip:
	@$(or $(PYTHON),false) -c '$(FITS)' 2>/dev/null || { \
		echo "pumpd needs Python 3.11 to 3.14, with its venv module. Install Python 3.13 (on Debian or Ubuntu:" \
			"apt install python3-venv), or name one: make PYTHON=/path/to/python" >&2; exit 1; }
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed
