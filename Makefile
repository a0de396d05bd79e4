# Each target sets up what it needs, in .venv and .tools. Only python3 and make must be installed,
# and g++ for the tests.

PYTHON ?= python3
# Many tests wait on servers, so it takes four to keep two cores busy.
JOBS ?= 4
# Installing and fetching run side by side, and then the checks and the tests.
MAKEFLAGS += --jobs=3
# The tests start hundreds of processes, and each would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

BIN := .venv/bin
INSTALL := -m pip install --quiet --disable-pip-version-check
export PATH := $(CURDIR)/.tools/bin:$(PATH)
AS_ROOT = $(if $(filter 0,$(shell id -u)),,sudo env "PATH=$$PATH")

.PHONY: help demo srsran test suite test-srsran quick oldest lint bench format references stubs lock tools

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile

demo: .venv/has-runtime ## Watch the controller run an emulated city
	@$(BIN)/cellnap demo

srsran: .venv/has-runtime .venv/has-zmq ## Watch it run an installed srsRAN 4G, with no radio
	@$(AS_ROOT) $(BIN)/python -B examples/srsran/run.py

test: lint suite ## Run every check and every test

suite: .venv/has-dev tools
	$(BIN)/pytest -n $(JOBS) -rsfE

test-srsran: .venv/has-dev .venv/has-zmq ## Test the run of `make srsran`, which `make test` does not
	$(AS_ROOT) $(BIN)/python -B -m pytest -s -p no:cacheprovider -o pythonpath=examples/srsran \
		examples/srsran

quick: .venv/has-dev tools ## Run the tests that are not marked slow
	$(BIN)/pytest -n $(JOBS) -rsfE -m "not slow"

oldest: .tools/uv/ready .tools/stubs/ready tools ## Run every test on the oldest dependencies allowed
	.tools/uv/bin/uv pip compile pyproject.toml --extra dask --extra gym --extra o1 --extra postgres --quiet \
		--resolution lowest-direct --only-binary :all: --no-binary ncclient -o .tools/oldest.txt
	$(PYTHON) -m venv .tools/oldest
	.tools/oldest/bin/python $(INSTALL) -c .tools/oldest.txt -e '.[dev]'
	.tools/oldest/bin/pytest -n $(JOBS) -rsfE $(ARGS)

lint: .venv/has-dev .tools/stubs/ready tools ## Check style, types, imports, schema and stubs
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	@if command -v buf >/dev/null; then set -x; buf lint && buf format --diff --exit-code; \
	else echo "Skipped buf lint. Install micromamba, or put buf on PATH." >&2; fi
	scripts/stubs check

bench: .venv/has-dev tools ## Measure speed and memory, each beside its baseline
	@$(BIN)/python -m benchmarks.table

references: .venv/has-dev ## Regenerate the references, the dashboards and the record of what is public
	$(BIN)/python -m scripts.references

format: .venv/has-dev ## Format the Python code and sort its imports
	$(BIN)/ruff check --select I --fix
	$(BIN)/ruff format

stubs: .tools/stubs/ready ## Regenerate controller/cellnap/v1 from proto/
	scripts/stubs write

lock: .tools/uv/ready ## Pin the dependencies; ARGS=--upgrade also moves existing pins
	.tools/uv/bin/uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 \
		--quiet --no-annotate --custom-compile-command "make lock" -o requirements.lock $(ARGS)

tools: ## Fetch the servers and programs that the checks use
	@$(PYTHON) scripts/fetch_tools.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "cellnap needs Python 3.11 or later. Name one: make PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv .venv

.venv/has-runtime: pyproject.toml requirements.lock | $(BIN)/pip
	$(BIN)/python $(INSTALL) -c requirements.lock -e .
	@touch $@

.venv/has-dev: pyproject.toml requirements.lock | $(BIN)/pip
	$(BIN)/python $(INSTALL) --no-compile -c requirements.lock -e '.[dev]'
	@touch $@ .venv/has-runtime

.venv/has-zmq: | $(BIN)/pip
	$(BIN)/python $(INSTALL) 'pyzmq>=25'
	@touch $@

# Stubs refuse a runtime older than their generator. So the generator is the oldest that we
# support, and since it holds protobuf back, it gets an environment of its own.
.tools/stubs/ready: PACKAGES := grpcio-tools==1.71.0 mypy-protobuf==3.6.0 protobuf==5.29.6
.tools/uv/ready: PACKAGES := uv

.tools/%/ready: Makefile
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python $(INSTALL) $(PACKAGES)
	@touch $@
