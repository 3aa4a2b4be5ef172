PYTHON ?= python3
BIN := .venv/bin
UV := $(BIN)/uv
INSTALL := $(UV) pip install --quiet --python $(BIN)/python --editable .
RUNNABLE := .venv/.runnable
INSTALLED := .venv/.installed

.PHONY: install demo test test-slow lint bench pins docs

install: $(INSTALLED)

# Python's own pip can fetch uv, which saves putting another pip into the environment.
$(UV):
	@echo "Making .venv."
	@$(PYTHON) -m venv --without-pip .venv
	@$(PYTHON) -m pip --quiet --python $(BIN)/python install uv 2>/dev/null \
		|| { $(PYTHON) -m venv .venv && $(BIN)/pip install --quiet uv; }

$(RUNNABLE): pyproject.toml requirements.txt | $(UV)
	@echo "Installing mccm, without Dask or the test tools."
	$(INSTALL) --constraint requirements.txt
	@touch $@

# Without bytecode compiled at install, imports are several times slower where it cannot be written.
$(INSTALLED): pyproject.toml requirements.txt requirements-dev.txt | $(UV)
	@echo "Installing mccm, with Dask and the test tools."
	$(INSTALL) --compile-bytecode -r requirements.txt -r requirements-dev.txt
	@touch $@ $(RUNNABLE)

# Python then keeps the bytecode of just what is imported, which is quicker than compiling it all.
demo: $(RUNNABLE)
	env -u PYTHONDONTWRITEBYTECODE $(BIN)/mccm demo

PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

test: install
	$(PYTEST) -m "not slow"

test-slow: install
	$(PYTEST) -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install
	$(BIN)/python -m benchmarks

docs: install
	$(BIN)/python -m tests.support.command_reference
	$(BIN)/python -m tests.storage.parameters.inputs.test_reference
	$(BIN)/python -m tests.test_public_api

PIN := $(UV) pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate

pins: $(UV)
	$(PIN) pyproject.toml --extra dask -o requirements.txt
	$(PIN) --group dev -c requirements.txt -o requirements-dev.txt
