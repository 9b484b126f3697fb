PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# The tests start many processes, which is far quicker with cached bytecode and no BLAS threads.
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest

.PHONY: run test lint stack up bench faults dashboards servers

run: .venv/.all  ## Run every service in one process: your sunsurge.toml, or the simulated demo
	$(BIN)/sunsurge run

test: .venv/.dev servers  ## Run the tests, against real Kafka, Redis and Prometheus
	$(PYTEST) --numprocesses 2 --dist loadfile $(ARGS)

lint: .venv/.dev  ## Check style, types and which package may import which
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

stack: .venv/.dev servers  ## Start Kafka, Redis, Prometheus and Alertmanager without Docker
	$(BIN)/python -m tests.stack

up:  ## Start the whole stack, Grafana included, in Docker
	sh infra/compose/make-env.sh
	docker compose up --build --wait

bench: .venv/.bench servers  ## Measure speed and memory; ARGS=detector runs one file
	$(BIN)/python -m tests.benchmarks $(ARGS)

faults: .venv/.dev servers  ## Run the whole fault suite, of which `make test` runs a part
	$(PYTEST) tests/faults -m 'soak or not soak' -rP $(ARGS)

dashboards: .venv/.dev  ## Regenerate the Grafana dashboards
	$(BIN)/python -m infra.grafana.generate

servers:
	@sh infra/install-test-servers.sh

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "sunsurge needs Python 3.11 or newer: make PYTHON=python3.11"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/.all: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[all]'
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[all,dev]'
	@touch $@ .venv/.all

.venv/.bench: .venv/.dev
	$(PIP) --editable '.[all,dev,bench]'
	@touch $@
