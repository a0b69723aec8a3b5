PYTHON ?= python3
BIN := .venv/bin
# RLlib needs an older Gymnasium, so the other libraries go in a second environment on top of .venv.
LIBRARIES := .venv/libraries
INSTALL := -m pip install --quiet --constraint
PYTEST := -m pytest --numprocesses 2 --dist worksteal
SITE := -c 'import site; print(site.getsitepackages()[0])'

.PHONY: run test test-all lint

run: .venv/core.stamp
	$(BIN)/essm compare

test: .venv/dev.stamp
	$(BIN)/python $(PYTEST) --ignore tests/integration

test-all: test $(LIBRARIES)/all.stamp
	$(LIBRARIES)/bin/python $(PYTEST) tests/integration

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "essm needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/core.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) constraints.txt --editable .
	touch $@

.venv/dev.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) constraints.txt torch
	$(BIN)/python $(INSTALL) constraints.txt --editable ".[train,dev]"
	touch $@ .venv/core.stamp

$(LIBRARIES)/all.stamp: .venv/dev.stamp
	$(BIN)/python -m venv --without-pip $(LIBRARIES)
	$(BIN)/python $(SITE) > "$$($(LIBRARIES)/bin/python $(SITE))/below.pth"
	grep -v '^gymnasium=' constraints.txt > $(LIBRARIES)/constraints.txt
	$(LIBRARIES)/bin/python $(INSTALL) $(LIBRARIES)/constraints.txt --editable ".[ray,integration]"
	touch $@
