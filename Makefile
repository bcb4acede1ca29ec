PYTHON ?= python3
DATA_DIR ?= farfield-data
PORT ?= 8000

BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

# Tests start many processes, each of which would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo serve test bench lint install constraints lowest

demo: .venv/installed
	$(BIN)/farfield demo

serve: .venv/installed
	exec $(BIN)/farfield serve --data-dir "$(DATA_DIR)" --port $(PORT)

# Compiled once here, the modules and kernels are not compiled by every process of the tests.
.venv/compiled: .venv/installed-dev
	FARFIELD_JOB_NICENESS=0 $(BIN)/python -c \
		'import farfield_api._app, farfield_worker._compute as c; c.warm_up()'
	@touch $@

test: .venv/compiled
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 3 --dist loadgroup \
		--no-loadscope-reorder

# Needs an idle machine. ROWS names some rows of the table in docs/methods/performance.md.
bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed $(ROWS)

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	POSTGRES_PASSWORD=unused REDIS_PASSWORD=unused $(BIN)/docker-compose config --quiet

install: .venv/installed-dev

# Needs uv. Keeps the pins that still fit; UPGRADE=--upgrade moves them all.
constraints:
	PATH="$(BIN):$$PATH" uv pip compile pyproject.toml --quiet --extra dev --universal $(UPGRADE) \
		--python-version 3.11 --no-header --no-annotate --output-file constraints.txt

# Tests every dependency at its lower bound, in a throwaway environment. TESTS names some tests.
lowest:
	PYTHON="$(PYTHON)" .ci/lowest $(TESTS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Farfield needs Python 3.11 or newer. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Farfield into .venv; the first time takes a few minutes."
	$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Farfield and its test tools into .venv; the first time takes a few minutes."
	$(INSTALL) --no-compile --editable ".[dev]"
	@touch $@ .venv/installed
