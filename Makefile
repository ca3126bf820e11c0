# Needs only Python 3.11 or newer. Everything is installed into .venv, at the versions in
# constraints.txt.

IS_NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11; do \
	$$python $(IS_NEW_ENOUGH) 2>/dev/null && echo $$python && exit; done; echo python3)

BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: help install demo test quick check constraints clean

help:
	@echo 'make demo          train on the bundled data and serve; PORT=8080 picks the port'
	@echo 'make install       only install, as .venv/bin/obligor'
	@echo 'make test          run the tests; ARGS="-k knn" goes to pytest'
	@echo 'make quick         the same without the slow tests and PostgreSQL'
	@echo 'make check         lint, formatting, types and import layers'
	@echo 'make constraints   pin what pyproject.toml needs; ARGS=--upgrade moves every pin'
	@echo 'make clean         remove .venv, caches and what the demo wrote'

install: .venv/.runtime

demo: .venv/.runtime
	$(BIN)/obligor demo $(if $(PORT),--port $(PORT))

test: .venv/.dev .venv/.clients
	$(BIN)/pytest -n auto --maxprocesses 4 $(ARGS)

quick: .venv/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 -m "not slow" -k "not postgresql" $(ARGS)

check: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# One version of each package for every platform and Python, so the markers can go. uv keeps the
# pins that it finds in its output file.
constraints: | $(BIN)/pip
	$(INSTALL) uv
	cp constraints.txt .venv/pins.txt
	$(BIN)/uv pip compile pyproject.toml --quiet --all-extras --universal --python-version 3.11 \
		--fork-strategy fewest --no-header --no-annotate --output-file .venv/pins.txt $(ARGS)
	@if cut -d= -f1 .venv/pins.txt | uniq -d | grep .; then \
		echo 'No one version of the above suits every platform and Python.' >&2; exit 1; fi
	sed 's/ *;.*//' .venv/pins.txt > constraints.txt

clean:
	rm -rf .venv dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
	rm -rf obligor-demo.db obligor-demo.db-* obligor-demo.db.lock models/demo
	find . -name __pycache__ -type d -prune -exec rm -rf {} +

.venv/.runtime: pyproject.toml constraints.txt | $(BIN)/pip
	@echo 'Installing Obligor into .venv. The first time takes a minute or two.'
	$(INSTALL) --constraint constraints.txt --editable .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo 'Installing Obligor and its development tools into .venv.'
	$(INSTALL) --no-compile --constraint constraints.txt --editable '.[dev,postgres,dask]'
	@touch $@ .venv/.runtime

# Other makers' clients, for one test. They need other versions of our dependencies, so they have a
# folder of their own.
.venv/.clients: tests/api/clients/requirements.txt | $(BIN)/pip
	rm -rf .venv/clients
	$(INSTALL) --no-compile --no-deps --target .venv/clients --requirement $<
	@touch $@

# Debian and Ubuntu ship Python without ensurepip. There, the system's pip can stand in for it.
$(BIN)/pip:
	@$(PYTHON) $(IS_NEW_ENOUGH) 2>/dev/null || { \
		echo "Obligor needs Python 3.11 or newer, and found $$($(PYTHON) -V 2>/dev/null || echo none)."; \
		echo 'Install one, or name it: make $(MAKECMDGOALS) PYTHON=/path/to/python3'; exit 1; } >&2
	@if $(PYTHON) -c 'import ensurepip' 2>/dev/null; then \
		$(PYTHON) -m venv --clear .venv; \
	elif $(PYTHON) -m pip --help 2>/dev/null | grep -q -e '--python '; then \
		$(PYTHON) -m venv --clear --without-pip .venv && \
		$(PYTHON) -m pip --python $(BIN)/python install --quiet pip; \
	else \
		echo '$(PYTHON) has neither ensurepip nor a recent pip, so it cannot set up .venv.' >&2; \
		echo "On Debian or Ubuntu: sudo apt-get install $$($(PYTHON) -V | \
			sed -E 's/Python ([0-9]+\.[0-9]+).*/python\1/')-venv" >&2; \
		exit 1; \
	fi
