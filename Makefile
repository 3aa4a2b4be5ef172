PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: install demo test test-slow lint bench pins

install: $(INSTALLED)

# Without bytecode compiled at install, imports are several times slower where it cannot be written.
$(INSTALLED): pyproject.toml requirements.txt requirements-dev.txt
	test -x $(BIN)/uv || { $(PYTHON) -m venv .venv && $(BIN)/pip install --quiet uv; }
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode \
		-r requirements.txt -r requirements-dev.txt --editable .
	touch $@

demo: install
	$(BIN)/mccm demo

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

PIN := $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate

pins:
	$(PIN) pyproject.toml --extra dask -o requirements.txt
	$(PIN) --group dev -c requirements.txt -o requirements-dev.txt
