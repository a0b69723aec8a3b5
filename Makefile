PYTHON ?= python3
BIN := .venv/bin
# RLlib and gymnax need an older Gymnasium, so the other libraries go in a second environment on top of .venv.
LIBRARIES := .venv/libraries
# BenchMARL needs an older TorchRL, and so a third.
BENCHMARL := .venv/benchmarl
LOWEST := .venv/lowest
INSTALL := -m pip install --quiet --constraint
PYTEST := -m pytest --numprocesses 2 --dist worksteal
SITE := -c 'import site; print(site.getsitepackages()[0])'

.PHONY: run test test-all test-lowest lint docs

run: .venv/core.stamp
	$(BIN)/essm compare

test: .venv/dev.stamp
	$(BIN)/python $(PYTEST) --ignore tests/integration -m "not slow"

test-all: test $(LIBRARIES)/all.stamp $(BENCHMARL)/all.stamp
	$(BIN)/python $(PYTEST) --ignore tests/integration -m slow
	$(LIBRARIES)/bin/python $(PYTEST) tests/essm_env/functional tests/integration --ignore tests/integration/test_benchmarl.py
	$(BENCHMARL)/bin/python -m pytest tests/integration/test_benchmarl.py

# Its kernels are cached apart, since one version of Numba would overwrite those of the other.
test-lowest: $(LOWEST)/all.stamp
	NUMBA_CACHE_DIR="$(CURDIR)/$(LOWEST)/kernels" $(LOWEST)/bin/python $(PYTEST) --ignore tests/integration --ignore tests/docs -m "not slow"
	NUMBA_CACHE_DIR="$(CURDIR)/$(LOWEST)/kernels" $(LOWEST)/bin/python $(PYTEST) tests/integration/functional

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Every warning, such as a broken link or anchor, is an error.
docs: .venv/docs.stamp
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs/tools --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "essm needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/core.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) constraints.txt --editable .
	touch $@

.venv/docs.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) constraints.txt --editable ".[docs]"
	touch $@ .venv/core.stamp

.venv/dev.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) constraints.txt torch
	$(BIN)/python $(INSTALL) constraints.txt --editable ".[train,dev,docs]"
	touch $@ .venv/core.stamp .venv/docs.stamp

# Starts the target's environment on top of .venv. Its constraints are ours, less those of package $(1).
define on_top
$(BIN)/python -m venv --without-pip $(@D)
$(BIN)/python $(SITE) > "$$($(@D)/bin/python $(SITE))/below.pth"
grep -v '^$(1)=' constraints.txt > $(@D)/constraints.txt
endef

$(LIBRARIES)/all.stamp: .venv/dev.stamp
	$(call on_top,gymnasium)
	$(@D)/bin/python $(INSTALL) $(@D)/constraints.txt --editable ".[jax,ray,integration]"
	touch $@

# BenchMARL is installed without its videos' and command line's packages: torchvision would replace our torch.
$(BENCHMARL)/all.stamp: .venv/dev.stamp
	$(call on_top,torchrl)
	$(@D)/bin/python $(INSTALL) $(@D)/constraints.txt --editable . torchrl==0.11.1 pyyaml tqdm
	$(@D)/bin/python $(INSTALL) $(@D)/constraints.txt --no-deps benchmarl
	touch $@

# Each >= of pyproject.toml becomes ==. On Linux that torch is a CUDA build of several GB.
$(LOWEST)/all.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m venv --clear $(@D)
	grep -oE '[a-z0-9-]+>=[0-9.]+' pyproject.toml | sed 's/>=/==/' > $(@D)/constraints.txt
	$(@D)/bin/python $(INSTALL) $(@D)/constraints.txt --editable ".[train,jax]" gymnax jaxmarl hypothesis pytest pytest-xdist sb3-contrib scikit-learn
	touch $@
